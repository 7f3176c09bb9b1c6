"""What a recipe and its image's file each bring, and how they combine."""

import json
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_allclose, assert_array_equal

import napari_deblur as nd
from napari_deblur import io
from napari_deblur.io.json_values import packed_mask, unpacked_array
from napari_deblur.io.recipe import Recipe, load_recipe, save_recipe
from napari_deblur.io.restoring import restore_data, restore_to_zarr
from napari_deblur.workflows import recipe as recipe_module

PSF = "gaussian:sigma=1"
RECIPE = Recipe(PSF, "wiener")
PIXELS = np.random.default_rng(0).poisson(300, (2, 40, 44)).astype(np.float32)
GAP, SPOT = np.ones((2, 40, 44), bool)
GAP[:, 20:23], SPOT[5:9, 5:9] = False, False


@given(arrays.arrays(bool, arrays.array_shapes(max_side=13)))
def test_any_mask_survives_json(mask):
    assert_array_equal(unpacked_array(json.loads(json.dumps(packed_mask(mask)))), mask, strict=True)


def test_a_recipe_is_version_1_until_it_needs_more_and_a_large_mask_stays_small():
    disc = np.hypot(*np.ogrid[-1024:1024, -1024:1024]) < 1000
    assert RECIPE.as_dict()["version"] == 1
    assert replace(RECIPE, file_frames=False).as_dict()["version"] == 2
    content = replace(RECIPE, mask=disc).as_dict()
    assert content["version"] == 2
    assert len(json.dumps(content)) < 20_000


def test_a_mask_file_is_embedded_or_pinned_and_makes_the_result_again(tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "mask.tif", SPOT * np.uint8(255))
    save_recipe(tmp_path / "r.json", replace(RECIPE, mask=tmp_path / "mask.tif"))
    image = io.ImageData(PIXELS[0], "YX")
    restored = restore_data(image, load_recipe(tmp_path / "r.json"))
    assert_array_equal(restored.array, nd.restore(PIXELS[0], PSF, "wiener", mask=SPOT).image)
    monkeypatch.setattr(recipe_module, "_EMBEDDED_CHARACTERS", 10)
    pinned = restore_data(image, load_recipe(tmp_path / "r.json")).record

    tifffile.imwrite(tmp_path / "mask.tif", GAP)
    assert_array_equal(restore_data(image, Recipe.from_dict(restored.record)).array, restored.array)
    with pytest.raises(nd.DeblurError, match="has changed"):
        restore_data(image, Recipe.from_dict(pinned))


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_the_files_mask_joins_the_recipes_and_its_pixels_come_back(tmp_path, wrap):
    marked = np.where(GAP, PIXELS, -1)
    image = io.ImageData(wrap(marked), "CYX", mask=wrap(marked) >= 0)
    restored = restore_to_zarr(image, replace(RECIPE, mask=SPOT), tmp_path / "a.zarr")
    expected = nd.restore(marked, PSF, "wiener", axes="CYX", mask=GAP & SPOT, keep_masked=True).image
    assert_allclose(restored.array, expected, rtol=1e-5)
    assert (np.asarray(restored.array)[:, ~GAP] == -1).all()


def test_a_mask_of_the_spatial_axes_serves_every_channel():
    stack, mask = np.stack([PIXELS, PIXELS], 1), np.stack([GAP, SPOT])
    restored = restore_data(io.ImageData(stack, "ZCYX"), replace(RECIPE, mask=mask, keep_masked=True)).array
    for channel in range(2):
        assert_array_equal(restored[:, channel][~mask], PIXELS[~mask])


def test_the_files_frames_are_used_unless_the_recipe_has_its_own_or_declines():
    flat, dark = np.linspace(500, 900, 44) * np.ones((40, 1)), np.full((40, 44), 20.0)
    image = io.ImageData(PIXELS, "TYX", flat=flat, dark=dark)
    for recipe, frames in [
        (RECIPE, {"flat": flat, "dark": dark}),
        (replace(RECIPE, dark=2 * dark), {"flat": flat, "dark": 2 * dark}),
        (replace(RECIPE, file_frames=False), {}),
    ]:
        restored = restore_data(image, recipe)
        assert_array_equal(restored.array, nd.restore(PIXELS, PSF, "wiener", axes="TYX", **frames).image)
        assert any("frames in its file" in note for note in restored.record["report"]["notes"]) == bool(frames)
        assert restored.flat is None


def test_settings_that_contradict_the_file_are_named_and_rounded_ones_are_not():
    optics = ({"na": 1.2, "wavelength": 520}, {"na": 1.2, "wavelength": 610})
    image = io.ImageData(PIXELS, "CYX", {"Y": 0.1083, "X": 0.1083}, "monday", optics=optics)
    restore_data(image, replace(RECIPE, optics=({"na": 1.2, "pinhole": 1},), spacing={"X": 0.108}))
    expected = r"monday states: NA 1.4 in place of 1.2; emission wavelength 520 in place of 610 \(channel 2\); x step"
    with pytest.warns(nd.DeblurWarning, match=expected):
        restore_data(image, replace(RECIPE, optics=({"na": 1.4, "wavelength": 520},), spacing={"X": 0.2}))


def test_a_typed_pixel_size_gives_its_unit_to_a_position_that_had_none():
    image = io.ImageData(PIXELS[0], "YX", unitless_spacing={"Y": 2, "X": 2}, origin={"Y": 0, "X": 80})
    restored = restore_data(image, replace(RECIPE, spacing={"Y": 0.1, "X": 0.1}))
    assert (restored.origin, restored.unitless_spacing) == (pytest.approx({"Y": 0, "X": 4}), {})
