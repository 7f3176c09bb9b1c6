"""Ways in which a run could destroy, repeat or misstate work."""

import json
import os
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from microscope_files import write_file_set
from numpy.testing import assert_array_equal

import napari_deblur as nd
from napari_deblur import io

WIENER = "--psf gaussian:sigma=1 -m wiener"
PLANES = np.random.default_rng(0).poisson(200, (4, 12, 14)).astype(np.uint16)


def names(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


@pytest.fixture
def plane(command):
    tifffile.imwrite("a.tif", PLANES[0])


def test_every_file_of_a_set_is_an_input(command):
    write_file_set(Path(), PLANES[:2])
    assert "would replace the input" in command(f"restore s_C0.ome.tif {WIENER} -o s_C1.ome.tif --overwrite").err
    assert "part of an image" in command(f"restore s_C0.ome.tif {WIENER} --save-recipe s_C1.ome.tif --overwrite").err
    np.save(".hidden.npy", PLANES[:2])
    assert "would replace" in command("restore .hidden.npy --psf s_C0.ome.tif -o s_C1.ome.tif --overwrite").err
    assert command(f"restore . {WIENER} -o out").out.endswith("1 restored, 1 skipped, 0 failed.\n")
    write_file_set(Path(), PLANES[[0, 2]])
    assert "was not made from this input" in command(f"restore s_C0.ome.tif {WIENER} -o out").err


def test_a_pattern_is_expanded_gives_distinct_outputs_and_can_be_repeated(command):
    with tifffile.TiffWriter("m.ome.tif") as file:
        for each in PLANES[:2]:
            file.write(each, metadata={"axes": "YX"})
    for name in ("m_1.tif", "n.tif", "n_1.tif"):
        tifffile.imwrite(name, PLANES[2])
    assert command(f"restore *.tif {WIENER}").out.endswith("5 restored, 0 skipped, 0 failed.\n")
    assert command(f"restore *.tif {WIENER}").out.endswith("0 restored, 5 skipped, 0 failed.\n")
    assert [name.partition("_deblurred")[0] for name in names() if "_deblurred" in name] == [
        "m_1",
        "m_1_tif",
        "m_2",
        "n_1",
        "n",
    ]
    assert "No file matches *.czi" in command(f"restore *.czi {WIENER}").err
    assert "restored twice" in command(f"restore n_deblurred.ome.tif {WIENER}").err


def test_another_zarr_version_is_not_finished_work(command, plane):
    command(f"restore a.tif {WIENER} -o a.zarr")
    assert "already finished" in command(f"restore a.tif {WIENER} -o a.zarr").out
    assert "was not made" in command(f"restore a.tif {WIENER} -o a.zarr --zarr-version 0.4").err


def test_a_changed_mask_is_not_finished_work(command, plane):
    for status, column in enumerate((3, 4)):
        np.save("mask.npy", np.arange(14) != column * np.ones((12, 1)))
        assert command(f"restore a.tif {WIENER} --mask mask.npy --keep-masked -o o.tif").status == status
    assert_array_equal(tifffile.imread("o.tif")[:, 3], PLANES[0, :, 3])


def test_typed_values_reach_a_saved_recipe(command):
    typed = "--memory 600kB --na 1,4 --wavelength 461,525 --excitation 0,405um --immersion-index oil --spacing 0,13"
    outcome = command(f"restore {WIENER} {typed} --transmitted no --save-recipe r.json")
    content = json.loads(Path("r.json").read_text())
    assert (outcome.err, content["memory"], content["spacing"]) == ("", 600_000, {"Y": 0.13, "X": 0.13})
    oil = pytest.approx(1.515, abs=0.005)
    assert content["optics"][1] == {
        "na": 1.4,
        "wavelength": 525,
        "excitation": 405,
        "immersion_index": oil,
        "transmitted": False,
    }
    assert "comma" in command(f"restore {WIENER} --spacing 6,5 --save-recipe s.json").err


def test_a_slash_makes_a_folder_and_an_unknown_ending_is_refused(command, plane):
    assert command(f"restore a.tif {WIENER} -o results.new/").status == 0
    assert ".ome.tif" in command(f"restore a.tif {WIENER} -o out.h5").err
    assert names() == ["a.tif", "results.new"]


def test_slices_are_separate_images_unless_asked(command):
    Path("day/scan").mkdir(parents=True)
    for z, each in enumerate(PLANES):
        tifffile.imwrite(f"day/scan/slice{z}.tif", each)
    assert "no image in the folder" in command(f"restore day {WIENER} -o none").err
    assert command(f"restore day/scan {WIENER}").out.endswith("4 restored, 0 skipped, 0 failed.\n")
    assert command(f"restore day --slices {WIENER} -o day/scan").status == 0
    assert io.read("day/scan/scan_deblurred.ome.tif")[0].array.shape == PLANES.shape
    assert "already finished" in command(f"restore day/scan --slices {WIENER} -o day/scan").out


def test_datasets_are_named_for_the_image_and_its_frames(command):
    with h5py.File("a.h5", "w") as file:
        file["one"], file["two"], file["dark"] = PLANES[0], PLANES[1], PLANES[2] // 10
    assert command(f"restore a.h5 --dataset two --dark a.h5::/dark {WIENER} -o o.tif").status == 0
    expected = nd.restore(PLANES[1], "gaussian:sigma=1", "wiener", dark=PLANES[2] // 10).image
    assert_array_equal(tifffile.imread("o.tif"), expected)
    assert "already finished" in command(f"restore a.h5::two --dark a.h5::/dark {WIENER} -o o.tif").out
    assert "was not made" in command(f"restore a.h5::/one --dark a.h5::/dark {WIENER} -o o.tif").err


@pytest.mark.parametrize("output", ["o.ome.tif", "o.ome.zarr"])
def test_an_output_larger_than_the_disk_is_refused_at_once(command, output):
    zarr.create_array("huge.zarr", shape=(10**8, 10**8), chunks=(10**5, 10**5), dtype="u2")
    assert "PiB of disk space" in command(f"restore huge.zarr {WIENER} -o {output}").err
    assert names() == ["huge.zarr"]


def test_a_psf_file_over_the_budget_is_refused(command, plane):
    np.save("psf.npy", np.ones((600, 600), np.uint8))
    assert "600 x 600 needs at least" in command("restore a.tif --psf psf.npy -m wiener --memory 2MB").err


def test_a_warning_names_its_file_and_a_contradiction(command):
    io.write("b.ome.tif", io.ImageData(PLANES[:2], "CYX", optics=({"na": 1.2, "wavelength": 500},) * 2))
    outcome = command(f"restore b.ome.tif {WIENER} --wavelength 500,600")
    assert outcome.err.startswith("warning: b.ome.tif: The settings override")
    assert "600 in place of 500 (channel 2)" in outcome.err


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux allows names that are not Unicode")
def test_a_name_and_a_recipe_in_a_windows_code_page(command):
    tifffile.imwrite(os.fsdecode(b"10\xb5m.tif"), PLANES[0])
    Path("0.1µm.csv").write_text("1,2,1\n2,4,2\n1,2,1\n")
    recipe = {"format": "napari-deblur recipe", "version": 1, "method": "wiener", "psf": {"file": "0.1µm.csv"}}
    Path("r.json").write_bytes(json.dumps(recipe, ensure_ascii=False).encode("cp1252"))
    assert command("restore *.tif --recipe r.json -o o.zarr").status == 0
    assert zarr.open_group("o.zarr").attrs["ome"]["multiscales"][0]["name"] == "10µm"


def test_a_switch_reaches_the_run_its_record_and_another_method(command):
    pixels = np.random.default_rng(0).poisson(200, (48, 48)).astype(np.uint16)
    pixels[20, 20] = 30_000
    tifffile.imwrite("a.tif", pixels)
    command(f"restore a.tif {WIENER} -o on.tif")
    command(f"restore a.tif {WIENER} --no-find-defects -o off.tif")
    command("restore a.tif --recipe off.tif -m tikhonov -o again.tif")
    assert tifffile.imread("on.tif").mean() < 205 < tifffile.imread("off.tif").mean()  # the hot pixel adds 13
    assert io.read("again.tif")[0].record["parameters"]["find_defects"] is False


def test_a_psf_that_cannot_fit_is_refused_and_one_that_dwarfs_its_image_is_warned_of(command, plane):
    assert "4001 x 4001 needs" in command("restore a.tif --psf disk:radius=2000 -m wiener --memory 30MB").err
    assert "dwarfs an image of 12 x 14" in command("restore a.tif --psf gaussian:sigma=12 -m wiener").err
    np.save("narrow.npy", np.pad(nd.make_psf("gaussian:sigma=1"), 40))
    assert "dwarfs" not in command("restore a.tif --psf narrow.npy -m wiener --overwrite").err
