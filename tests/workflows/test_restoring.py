import threading
import time
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import zarr
from registries import own_registry  # noqa: F401
from scipy import ndimage

import napari_deblur as nd
from napari_deblur import io, progress
from napari_deblur.io.recipe import Recipe
from napari_deblur.io.restoring import restore_data, restore_to_zarr

PIXELS = np.random.default_rng(0).random((2, 100, 150), np.float32)
IMAGE = io.ImageData(da.from_array(PIXELS, chunks=(1, 30, 150)), "CYX", {"Y": 0.5, "X": 0.5})
KERNEL = np.outer([1, 2, 1], [1, 2, 1]) / 16
RECIPE = Recipe(KERNEL, "counted", tile_shape=(50, 50))
TILE_SHAPES = {(66, 66), (66, 82)}


class Counted:
    """A method that blurs, and that fails once it has been called `limit` times."""

    def __init__(self):
        self.calls, self.limit = [], np.inf

    def run(self, image, psf, weight: float = 1.0):
        if image.shape in TILE_SHAPES:  # and not a trial of the margins
            self.calls.append(image.shape)
        if len(self.calls) > self.limit:
            raise InterruptedError
        return weight * ndimage.convolve(image, psf)


@pytest.fixture
def counted():
    method = Counted()
    nd.register("method", "counted")(method.run)
    return method


def interrupt(counted, path):
    counted.limit = 7
    with pytest.raises(InterruptedError):
        restore_to_zarr(IMAGE, RECIPE, path)
    counted.calls, counted.limit = [], np.inf
    return len(list(path.parent.glob("*.partial/tiles/*")))


def test_the_store_holds_what_memory_would(tmp_path):
    recipe = Recipe(KERNEL, "wiener", tile_shape=(50, 50))
    stored, in_memory = restore_to_zarr(IMAGE, recipe, tmp_path / "a.zarr"), restore_data(IMAGE, recipe)
    np.testing.assert_array_equal(stored.array, in_memory.array)
    assert (stored.record, stored.spacing, stored.axes) == (in_memory.record, IMAGE.spacing, "CYX")


def test_a_broken_run_is_no_store_and_goes_on_at_the_tile(tmp_path, counted):
    done = interrupt(counted, tmp_path / "a.zarr")
    assert done >= 5
    assert not (tmp_path / "a.zarr").exists()
    for draft in (tmp_path / "a.zarr.partial", tmp_path / "a.zarr.partial" / "store"):
        with pytest.raises(nd.DeblurError):
            io.read(draft)

    resumed = restore_to_zarr(IMAGE, RECIPE, tmp_path / "a.zarr")
    assert len(counted.calls) == 12 - done
    np.testing.assert_allclose(resumed.array, ndimage.convolve(PIXELS, KERNEL[None]), rtol=1e-6)
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


@pytest.mark.parametrize(("scale", "weight"), [(2, 1), (1, 2)])
def test_tiles_of_other_pixels_or_options_are_not_taken_up(tmp_path, counted, scale, weight):
    interrupt(counted, tmp_path / "a.zarr")
    recipe = RECIPE if weight == 1 else replace(RECIPE, parameters={"weight": weight})
    restored = restore_to_zarr(replace(IMAGE, array=scale * IMAGE.array), recipe, tmp_path / "a.zarr")
    np.testing.assert_allclose(restored.array, 2 * ndimage.convolve(PIXELS, KERNEL[None]), rtol=1e-6)


def test_progress_comes_on_this_thread_and_cancel_reaches_a_running_tile(tmp_path):
    started, threads = threading.Event(), set()

    @nd.register("method", "endless")
    def endless(image, psf):
        started.set()
        for _ in range(3000):
            progress.report(0.5)
            time.sleep(0.01)
        pytest.fail("The tile was not cancelled.")

    def listener(fraction):
        threads.add(threading.current_thread())
        if started.is_set():
            raise progress.Cancelled

    with pytest.raises(progress.Cancelled), progress.listening(listener):
        restore_to_zarr(IMAGE, Recipe(KERNEL, "endless"), tmp_path / "a.zarr")
    assert threads == {threading.current_thread()}
    assert list(tmp_path.iterdir()) == []


def test_two_runs_cannot_share_a_draft(tmp_path):
    @nd.register("method", "rival")
    def rival(image, psf):
        with pytest.raises(nd.DeblurError, match="Another run"):
            restore_to_zarr(IMAGE, Recipe(KERNEL, "wiener"), tmp_path / "a.zarr")
        return image

    np.testing.assert_array_equal(restore_to_zarr(IMAGE, Recipe(KERNEL, "rival"), tmp_path / "a.zarr").array, PIXELS)


def test_a_full_disk_is_named_and_loses_nothing(tmp_path, counted, monkeypatch):
    restore_to_zarr(IMAGE, RECIPE, tmp_path / "a.zarr")
    before = io.read(tmp_path / "a.zarr")[0].array.compute()

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(zarr.Array, "__setitem__", full)
    with pytest.raises(nd.DeblurError, match="No space left"):
        restore_to_zarr(IMAGE, replace(RECIPE, parameters={"weight": 2}), tmp_path / "a.zarr", overwrite=True)
    np.testing.assert_array_equal(io.read(tmp_path / "a.zarr")[0].array, before)


def test_missing_pixels_are_counted_once(tmp_path, counted):
    holed = PIXELS.copy()
    holed[:, 49:51, 50] = np.nan
    with pytest.warns(nd.DeblurWarning, match="^4 NaN") as caught:
        restored = restore_to_zarr(replace(IMAGE, array=holed), RECIPE, tmp_path / "a.zarr")
    assert len(caught) == 1
    assert np.isfinite(restored.array).all()
