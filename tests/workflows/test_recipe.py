import json
from pathlib import Path

import numpy as np
import pytest
import scenes
from hypothesis import given
from hypothesis.extra import numpy as arrays
from registries import own_registry  # noqa: F401

import napari_deblur as nd
from napari_deblur import io
from napari_deblur.io.json_values import packed_array, unpacked_array
from napari_deblur.io.recipe import Recipe, load_recipe, save_recipe
from napari_deblur.io.restoring import restore_data
from napari_deblur.workflows import recipe as recipe_module

FIRST_VERSION = Path(__file__).with_name("recipe_v1.json")
PSF = np.asarray(nd.make_psf("gaussian:sigma=1.5"))


@pytest.fixture(scope="module")
def image():
    planes = [scenes.with_read_noise(scenes.cells((112, 132), seed), PSF, 0.01 * seed).blurred for seed in (1, 2)]
    return io.ImageData(np.array(planes, np.float32), "CYX")


def test_the_first_version_still_runs(image):
    restored = restore_data(image, load_recipe(FIRST_VERSION))
    psfs = ["gaussian:sigma=1.5", np.outer([1, 2, 1], [1, 2, 1])]
    for plane, result, psf, weight in zip(image.array, restored.array, psfs, (0.01, 0.1), strict=True):
        direct = nd.restore(plane, psf, "wiener", regularization=weight, order=1, boundary="periodic")
        np.testing.assert_array_equal(result, direct.image)
    assert restored.spacing == {"Y": 0.1, "X": 0.1}


def test_a_saved_recipe_loads_as_it_was(tmp_path):
    recipe = Recipe(
        (nd.Psf(PSF, (0.1, 0.1)), "disk:radius=2"),
        "wiener",
        {"strength": 1.5, "regularization": 1e-6},
        optics=({"na": 1.4},),
        dark=np.arange(600, dtype=np.uint16).reshape(20, 30),
        psf_background=0.0,
        tile_shape=(64, 64),
    )
    save_recipe(tmp_path / "r.json", recipe)
    loaded = load_recipe(tmp_path / "r.json")
    assert loaded.as_dict() == recipe.as_dict()
    np.testing.assert_array_equal(loaded.psf[0], PSF)
    np.testing.assert_array_equal(loaded.dark, recipe.dark)
    assert loaded.psf_background == 0
    with pytest.raises(nd.DeblurError, match="exists"):
        save_recipe(tmp_path / "r.json", recipe)


def test_a_recipe_moves_with_its_files(tmp_path):
    (tmp_path / "old").mkdir()
    np.save(tmp_path / "old" / "psf.npy", PSF)
    save_recipe(tmp_path / "old" / "r.json", Recipe(tmp_path / "old" / "psf.npy"))
    (tmp_path / "old").rename(tmp_path / "new")
    np.testing.assert_allclose(load_recipe(tmp_path / "new" / "r.json").loaded().psf, PSF)


@pytest.mark.parametrize("name", ["out.ome.tif", "out.ome.zarr"])
@pytest.mark.parametrize("tile_shape", [None, (48, 64)])
def test_an_output_makes_itself_again_without_the_psf_file(tmp_path, image, name, tile_shape):
    np.save(tmp_path / "psf.npy", 100 + 5000 * np.pad(PSF, 6))
    restored = restore_data(image, Recipe(tmp_path / "psf.npy", "wiener", tile_shape=tile_shape))
    io.write(tmp_path / name, restored)
    (tmp_path / "psf.npy").unlink()

    record = io.read(tmp_path / name)[0].record
    assert record["package_version"] == nd.__version__
    assert len(record["parameters"]["regularization"]["per_plane"]) == 2
    np.testing.assert_array_equal(restore_data(image, load_recipe(tmp_path / name)).array, restored.array)


def test_a_large_psf_is_named_and_must_not_change(tmp_path, image, monkeypatch):
    monkeypatch.setattr(recipe_module, "_EMBEDDED_CHARACTERS", 100)
    np.save(tmp_path / "psf.npy", PSF)
    restored = restore_data(image, Recipe(tmp_path / "psf.npy", "wiener"))
    again = Recipe.from_dict(restored.record)
    np.testing.assert_array_equal(restore_data(image, again).array, restored.array)
    np.save(tmp_path / "psf.npy", PSF**2)
    with pytest.raises(nd.DeblurError, match="has changed"):
        restore_data(image, again)


def test_values_for_each_plane_do_not_fit_another_image(image):
    other = io.ImageData(np.ones((3, 20, 20)), "CYX")
    record = restore_data(image, Recipe(PSF, "wiener")).record
    with pytest.raises(nd.DeblurError, match="each of 2 planes, but this image has 3"):
        restore_data(other, Recipe.from_dict(record))


@pytest.mark.filterwarnings("ignore:The settings override")
def test_typed_optics_override_the_file_channel_by_channel(image):
    described = io.ImageData(image.array, "CYX", optics=({"sigma": 1.0}, {"sigma": 2.0}))
    for optics, widths in [((), [1, 2]), (({"sigma": 3},), [3]), (({}, {"sigma": 1.5}), [1, 1.5])]:
        record = restore_data(described, Recipe("gaussian", "wiener", optics=optics)).record
        assert [psf["parameters"]["sigma"] for psf in record["report"]["psfs"]] == widths


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3, "novelty": 1}, "version 3, from a newer napari-deblur"),
        ({"format": "other"}, "not a recipe"),
        ({"methd": "wiener"}, "Did you mean 'method'"),
        ({"spacing": {"X": -1}}, "'spacing' is wrong"),
        ({"psf": {"shape": [10**6] * 2, "dtype": "float64", "zlib": ""}}, "damaged"),
        ({"psf": {"shape": [2], "dtype": "object", "zlib": ""}}, "damaged"),
    ],
)
def test_a_bad_recipe_names_its_fault(tmp_path, change, message):
    (tmp_path / "r.json").write_text(json.dumps(json.loads(FIRST_VERSION.read_text()) | change))
    with pytest.raises(nd.DeblurError, match=message):
        load_recipe(tmp_path / "r.json")


def test_files_that_hold_no_recipe(tmp_path):
    (tmp_path / "cut.json").write_text(FIRST_VERSION.read_text()[:90])
    np.save(tmp_path / "image.npy", PSF)
    for name, message in {"cut.json": "JSON at line", "image.npy": "carries no recipe", "none": "No such"}.items():
        with pytest.raises(nd.DeblurError, match=message):
            load_recipe(tmp_path / name)


@given(arrays.arrays(arrays.floating_dtypes() | arrays.integer_dtypes(), arrays.array_shapes(max_side=20)))
def test_arrays_survive_json(array):
    np.testing.assert_array_equal(unpacked_array(json.loads(json.dumps(packed_array(array), allow_nan=False))), array)


def test_an_overlap_that_memory_limited_is_made_again():
    nd.register("method", "running-sum", working_arrays=9)(lambda image, psf: np.cumsum(image, 1))
    image = io.ImageData(np.random.default_rng(0).random((100, 600), np.float32), "YX")
    with pytest.warns(nd.DeblurWarning, match="more memory"):
        first = restore_data(image, Recipe(PSF, "running-sum", tile_shape=(100, 64)), memory="1MB")
    assert first.record["memory"] == 10**6
    with pytest.warns(nd.DeblurWarning, match="more memory"):
        np.testing.assert_array_equal(restore_data(image, Recipe.from_dict(first.record)).array, first.array)
