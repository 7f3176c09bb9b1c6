import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_deblur import io

SETTINGS = "--psf gaussian:sigma=1 -m wiener"
# Runs the command line, and dies without warning in the middle of its nth write of a file or a tile.
KILLED = """
import itertools, os, signal, sys
from napari_deblur.cli import main
from napari_deblur.io import ome_tiff
from napari_deblur.io import zarr_draft

def dying(write, calls=itertools.count(1)):
    def run(*arguments):
        outcome = write(*arguments)
        return os.kill(os.getpid(), signal.SIGKILL) if next(calls) == int(sys.argv[1]) else outcome
    return run

ome_tiff.write, zarr_draft.Draft.write = dying(ome_tiff.write), dying(zarr_draft.Draft.write)
main(sys.argv[2:])
"""
needs_kill = pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="no SIGKILL here")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    for seed, name in enumerate(["a.tif", "b é.TIF", "c.tif"]):
        tifffile.imwrite(tmp_path / "in" / name, np.random.default_rng(seed).poisson(50, (96, 96)).astype(np.uint16))
    (tmp_path / "in" / "notes.txt").write_text("Not an image.")
    return tmp_path / "in"


def contents(folder):
    return {path.name: np.asarray(io.read(path)[0].array).tobytes() for path in Path(folder).iterdir()}


def killed_at(write, line):
    run = subprocess.run([sys.executable, "-c", KILLED, str(write), *line.split()], capture_output=True, text=True)
    assert run.returncode == -signal.SIGKILL, run.stderr


def test_goes_on_past_a_bad_file_and_skips_finished_work(command, folder):
    whole = (folder / "a.tif").read_bytes()
    (folder / "a.tif").write_bytes(whole[:500])
    first = command(f"restore in {SETTINGS} -o out")
    assert first.status == 1
    assert first.out.endswith("2 restored, 0 skipped, 1 failed: a.tif\n")
    assert first.err.count("\n") == 1
    dates = {path: path.stat().st_mtime_ns for path in Path("out").iterdir()}

    (folder / "a.tif").write_bytes(whole)
    second = command(f"restore in {SETTINGS} -o out")
    assert second.status == 0
    assert second.out.endswith("1 restored, 2 skipped, 0 failed.\n")
    assert dates == {path: path.stat().st_mtime_ns for path in dates}


def test_other_settings_or_pixels_overwrite_only_when_asked(command, folder):
    command(f"restore in {SETTINGS} -o out")
    before = contents("out")
    assert command(f"restore in {SETTINGS} --strength 3 -o out").out.startswith("0 restored, 0 skipped, 3 failed")
    shutil.copy(folder / "a.tif", folder / "c.tif")
    changed = command(f"restore in {SETTINGS} -o out")
    assert "c_deblurred.ome.tif exists" in changed.err
    assert (changed.status, contents("out")) == (1, before)
    assert command(f"restore in {SETTINGS} -o out --overwrite").status == 0
    assert contents("out")["c_deblurred.ome.tif"] == before["a_deblurred.ome.tif"]


def test_outputs_and_the_psf_beside_the_inputs_are_no_inputs(command, folder):
    np.save(folder / "psf.npy", np.ones((3, 3)))
    command("restore in --psf in/psf.npy -m wiener")
    assert command("restore in --psf in/psf.npy -m wiener").out.endswith("0 restored, 3 skipped, 0 failed.\n")
    assert "skipped" in command("restore in/a.tif in/a_deblurred.ome.tif --psf in/psf.npy -m wiener").out
    assert len(list(folder.glob("*_deblurred*"))) == 3


def test_names_that_would_clash_are_told_apart(command, folder):
    shutil.copytree(folder, "other")
    np.save(folder / "a.npy", np.ones((8, 8)))
    assert command(f"restore in/a.tif other/a.tif in/a.npy in/c.tif ./in/c.tif {SETTINGS} -o out").status == 0
    assert set(contents("out")) == {f"{name}_deblurred.ome.tif" for name in ("in_a_tif", "other_a_tif", "a_npy", "c")}


@pytest.mark.real_data
def test_dicom_slices_are_one_stack_and_unrelated_files_are_not(command, real_data):
    Path("mixed").mkdir()
    for name in ("JPEG-LL.dcm", "emri_small.dcm"):
        shutil.copy(real_data / "dicom" / name, "mixed")
    assert command(f"restore mixed {SETTINGS} -o out", real_data / "xray_catphan_cbct").status == 0
    shapes = {io.read(path)[0].array.shape for path in Path("out").iterdir()}
    assert shapes == {(1024, 256), (10, 64, 64), (5, 512, 512)}


@needs_kill
def test_a_killed_batch_run_again_gives_the_unbroken_result(command, folder):
    killed_at(2, f"restore in {SETTINGS} -o out")
    assert [path.name for path in Path("out").glob("[!.]*")] == ["a_deblurred.ome.tif"]
    assert command(f"restore in {SETTINGS} -o out").out.endswith("2 restored, 1 skipped, 0 failed.\n")
    command(f"restore in {SETTINGS} -o unbroken")
    assert contents("out") == contents("unbroken")


@needs_kill
def test_a_killed_zarr_write_goes_on_at_the_tile(command, folder):
    line = f"restore in/a.tif {SETTINGS} --tile-shape 32,32 -o"
    killed_at(6, f"{line} out/a.ome.zarr")
    assert not Path("out/a.ome.zarr").exists()
    first_chunk = Path("out/a.ome.zarr.partial/store/0/c") / next(
        note.name[2:].replace("-", "/") for note in Path("out/a.ome.zarr.partial/tiles").iterdir() if note.read_text()
    )
    written = first_chunk.stat().st_mtime_ns

    assert command(f"{line} out/a.ome.zarr").status == 0
    assert Path(first_chunk.as_posix().replace(".partial/store", "")).stat().st_mtime_ns == written
    command(f"{line} unbroken/a.ome.zarr")
    assert contents("out") == contents("unbroken")
    assert io.read("out/a.ome.zarr")[0].record == io.read("unbroken/a.ome.zarr")[0].record
