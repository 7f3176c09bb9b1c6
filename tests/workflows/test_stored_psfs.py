import json

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import napari_deblur as nd
from napari_deblur import io
from napari_deblur.cli import main
from napari_deblur.io.recipe import Recipe, load_recipe, make_record, save_recipe
from napari_deblur.io.restoring import restore_data

POSITIONS = [[40, 35.5], [5, 4], [40, 4], [5, 35.5]]
MEMBERS = [nd.make_psf("gaussian:sigma=1.4"), np.arange(1.0, 13).reshape(3, 4), np.ones((2, 5)), np.ones((1, 1))]
VARYING = nd.VaryingPsf(MEMBERS, POSITIONS, (0.1, 0.1))
PIXELS = np.random.default_rng(0).poisson(300, (48, 40)).astype(np.float32)


def assert_same(psf, other):
    assert_array_equal(psf.positions, other.positions)
    assert psf.spacing == other.spacing
    for one, two in zip(psf.psfs, other.psfs, strict=True):
        assert_array_equal(one.array, two.array)
        assert (one.name, one.diagnostics.get("total")) == (two.name, two.diagnostics.get("total"))


@pytest.mark.parametrize("name", ["psf.ome.tif", "psf.ome.zarr"])
def test_it_is_saved_as_its_mosaic_and_comes_back_to_the_bit(tmp_path, name):
    io.write_psf(tmp_path / name, VARYING)
    assert_array_equal(io.read(tmp_path / name)[0].array, VARYING.mosaic())
    assert_same(io.read_psf(tmp_path / name), VARYING)


def test_channels_may_differ_in_their_grids_or_have_none(tmp_path):
    stacks = [np.random.default_rng(seed).random((3, 4 + seed, 5)) for seed in range(3)]
    psfs = [
        nd.VaryingPsf(stacks, [[0, 0], [0, 9], [0, 30]]),
        nd.Psf(stacks[0]),
        nd.VaryingPsf(stacks[:2], [[0, 0], [7, 0]]),
    ]
    io.write_psf(tmp_path / "psf.tif", psfs)
    first, plain, last = io.read_psfs(tmp_path / "psf.tif")
    assert_same(first, psfs[0])
    assert_same(last, psfs[2])
    assert not isinstance(plain, nd.VaryingPsf)


def test_a_cropped_mosaic_is_refused(tmp_path):
    io.write_psf(tmp_path / "psf.tif", VARYING)
    (image,) = io.read(tmp_path / "psf.tif")
    io.write(tmp_path / "cropped.tif", io.ImageData(image.array[2:], "YX", optics=image.optics))
    with pytest.raises(nd.DeblurError, match="cropped"):
        io.read_psf(tmp_path / "cropped.tif")


def test_a_recipe_holds_it_as_version_2(tmp_path):
    save_recipe(tmp_path / "r.json", Recipe(VARYING, "wiener"))
    assert json.loads((tmp_path / "r.json").read_text())["version"] == 2
    assert_same(load_recipe(tmp_path / "r.json").psf, VARYING)


def test_the_command_line_uses_its_file_and_the_record_needs_it_no_more(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    varying = nd.VaryingPsf([nd.make_psf("gaussian", sigma=sigma) for sigma in (1.4, 0.7, 1, 1.1)], POSITIONS)
    io.write_psf("psf.tif", varying)
    tifffile.imwrite("a.tif", PIXELS)
    assert main(["restore", "a.tif", "--psf", "psf.tif", "-m", "wiener", "-o", "o.tif"]) == 0
    (restored,) = io.read("o.tif")
    assert_array_equal(restored.array, nd.restore(PIXELS, varying, "wiener").image)
    (tmp_path / "psf.tif").unlink()
    assert restored.record["version"] == 2
    assert_array_equal(restore_data(io.read("a.tif")[0], load_recipe("o.tif")).array, restored.array)


def test_a_model_stays_with_its_psf_until_the_pixels_are_changed(tmp_path):
    model = {"name": "widefield", "options": {"na": 1.2}}
    psf = nd.Psf(MEMBERS[1], (0.1, 0.1), name="widefield", diagnostics={"model": model})
    io.write_psf(tmp_path / "psf.tif", [psf, MEMBERS[0]])
    for again in (io.read_psfs(tmp_path / "psf.tif")[0], Recipe.from_dict(Recipe(psf).as_dict()).psf):
        assert_array_equal(again.array, psf.array)
        assert (again.name, again.diagnostics["model"]) == ("widefield", model)
    (image,) = io.read(tmp_path / "psf.tif")
    io.write(tmp_path / "edited.tif", io.ImageData(image.array**2, image.axes, optics=image.optics))
    assert "model" not in io.read_psfs(tmp_path / "edited.tif")[0].diagnostics


def test_the_command_line_measures_a_grid_on_beads(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y, x = np.indices((96, 192))
    spots = [(row, column, 1.2 if column < 96 else 2.0) for row in (24, 72) for column in (24, 72, 120, 168)]
    beads = sum(3000 * np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * s**2)) for row, column, s in spots)
    tifffile.imwrite("beads.tif", np.random.default_rng(0).poisson(beads + 20).astype(np.uint16))
    assert main(["estimate", "beads.tif", "-m", "beads", "--grid", "1,2", "-o", "psf.tif"]) == 0
    psf = io.read_psf("psf.tif")
    sigmas = [(2 * np.pi * psf.at([48, column]).array.max()) ** -0.5 for column in (0, 191)]
    assert sigmas == pytest.approx([1.2, 2.0], rel=0.1)


def test_a_record_holds_the_optics_that_were_fitted_to_each_channel():
    def fitted(depth):
        model = {"options": {"na": 1.4, "sample_index": 1.38, "depth": depth, "towards_coverslip": False}}
        return nd.Psf([1], name="widefield", diagnostics={"fitted": {"depth": depth}, "model": model})

    result = nd.Result(PIXELS, (nd.Psf([1], name="none"), fitted(2), fitted(5)), "wiener", {}, {})
    record = make_record(Recipe("widefield", optics=({"wavelength": 461}, {"wavelength": 520})), result)
    shared = {"sample_index": 1.38, "towards_coverslip": False}
    assert record["optics"] == [{}, shared | {"wavelength": 461, "depth": 2}, shared | {"wavelength": 520, "depth": 5}]
