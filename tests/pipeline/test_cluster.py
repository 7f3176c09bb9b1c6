"""A real cluster of separate processes, on the loopback interface."""

import os
import sys
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
from registries import own_registry  # noqa: F401
from scipy import ndimage

import napari_deblur as nd
from napari_deblur import io, progress
from napari_deblur.cli import main
from napari_deblur.io.recipe import Recipe
from napari_deblur.io.restoring import restore_to_zarr

distributed = pytest.importorskip("distributed")

PSF = np.outer([1, 2, 1], [1, 3, 2]) / 24
PIXELS = ndimage.gaussian_filter(np.random.default_rng(0).random((2, 90, 130), np.float32), (0, 1, 1))
TILED = {"tile_shape": (32, 48)}


@pytest.fixture(scope="module")
def cluster():
    settings = {"dashboard_address": None, "silence_logs": 50, "memory_limit": "2GB"}
    # Even with no dashboard the scheduler serves HTTP, by default on every interface.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    # A worker tries a dead peer for this long before it asks the scheduler.
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "3s"}),
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=scheduler, **settings
        ) as cluster,
    ):
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as client:
        yield client


@pytest.mark.parametrize("persisted", [False, True])
def test_the_same_graph_gives_the_same_on_threads_and_on_the_cluster(client, persisted):
    image = da.from_array(PIXELS, 50) + 0
    result = nd.restore(image.persist() if persisted else image, PSF, "wiener", **TILED)
    eager = nd.restore(PIXELS, PSF, "wiener", **TILED)
    np.testing.assert_array_equal(result.image.compute(), eager.image)
    assert result.parameters == eager.parameters


def test_tiles_are_sized_for_the_workers(client):
    limit = min(worker["memory_limit"] for worker in client.scheduler_info()["workers"].values())
    image = da.zeros((100_000, 100_000), dtype=np.float32)
    sized = nd.restore(image, PSF, "wiener", memory=limit // 2).image
    assert nd.restore(image, PSF, "wiener").image.chunksize == sized.chunksize
    assert sized.chunksize != nd.restore(image, PSF, "wiener", memory=limit).image.chunksize


def test_strategies_that_the_workers_cannot_import_are_sent_to_them(client, tmp_path, monkeypatch):
    (tmp_path / "my_script.py").write_text("import os\ndef solver(h, m):\n    return [[os.getpid()]]\n")
    monkeypatch.syspath_prepend(tmp_path)
    nd.register("pinv", "mine")(__import__("my_script").solver)

    @nd.register("method", "where")
    def where(image, psf):
        from napari_deblur.registry import lookup

        return np.full(image.shape, lookup("pinv", "mine").function(psf, 1)[0][0])

    processes = np.unique(nd.restore(da.from_array(PIXELS), PSF, "where", **TILED).image.compute())
    del sys.modules["my_script"]
    assert set(processes) <= set(client.run(os.getpid).values())


def test_the_command_line_runs_on_a_scheduler(cluster, tmp_path):
    nd.register("method", "where")(lambda image, psf: np.full(image.shape, os.getpid()))
    np.save(tmp_path / "in.npy", PIXELS)
    line = ["restore", str(tmp_path / "in.npy"), "--psf", "[1 1]", "-m", "where"]
    assert main([*line, "--scheduler", cluster.scheduler_address]) == 0
    processes = np.unique(io.read(tmp_path / "in_deblurred.ome.tif")[0].array)
    assert set(processes) <= {worker.pid for worker in cluster.workers.values()}


def test_a_refusal_on_a_worker_arrives_as_it_is(client, tmp_path):
    nd.register("method", "wrong")(lambda image, psf: image[1:])
    with pytest.raises(nd.DeblurError, match="returned shape"):
        restore_to_zarr(io.ImageData(PIXELS, "CYX"), Recipe(PSF, "wrong"), tmp_path / "a.zarr")


def test_a_worker_lost_midway_changes_nothing(client, tmp_path):
    @nd.register("method", "fatal")
    def fatal(image, psf, *, folder: str):
        if len(list(Path(folder).glob("*.partial/tiles/*"))) >= 5 and not Path(folder, "died").exists():
            Path(folder, "died").touch()
            os._exit(1)
        return ndimage.convolve(image, psf)

    fractions, recipe = [], Recipe(PSF, "fatal", {"folder": str(tmp_path)}, **TILED)
    with progress.listening(fractions.append):
        stored = restore_to_zarr(io.ImageData(da.from_array(PIXELS), "CYX"), recipe, tmp_path / "a.zarr")
    assert (tmp_path / "died").exists()
    assert fractions[-1] == 1
    np.testing.assert_allclose(stored.array, ndimage.convolve(PIXELS, PSF[None]), rtol=1e-6)
