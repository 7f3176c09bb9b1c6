"""What a release wrote still opens and runs, and what it offered is still there."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import napari_deblur as nd
from napari_deblur.io.recipe import load_recipe
from napari_deblur.io.restoring import restore_data

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/surface.json"))
RESULTS = [path for release in RELEASES for path in sorted(release.glob("*_*"))]
SPACINGS = {"plane": {"Y": 0.2, "X": 0.2}, "stack": {"Z": 0.25, "Y": 0.1, "X": 0.1}}

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
each_result = pytest.mark.parametrize("path", RESULTS, ids=lambda path: f"{path.parent.name}/{path.name}")


def stored_pixels(path):
    return np.load(path.with_name("pixels.npz"))[path.name]


def source_of(path):
    return nd.io.read(path.with_name(f"{path.name.partition('_')[0]}.ome.tif"))[0]


@pytest.fixture(scope="module")
def surface():
    return json.loads(json.dumps(runpy.run_path(HERE / "record.py")["surface"]()))


def released_surface(release):
    return json.loads((release / "surface.json").read_text())


@each_result
def test_a_stored_result_opens_whole(path):
    (image,) = nd.io.read(path)
    np.testing.assert_array_equal(image.array, stored_pixels(path))
    assert image.record["package_version"] == path.parent.name
    assert image.record["report"]["summary"]
    if path.suffix != ".png":
        assert image.spacing == pytest.approx(SPACINGS[path.name.partition("_")[0]])
    if path.name.startswith("stack"):
        assert {"na": 1.2, "wavelength": 520, "immersion_index": 1.333}.items() <= image.optics[0].items()


@each_result
def test_the_recipe_in_a_stored_result_runs(path):
    source, stored = source_of(path), stored_pixels(path).astype(float)
    again = restore_data(source, load_recipe(path)).array
    if path.name.startswith("plane"):
        assert np.abs(again - stored).mean() < 0.05 * np.abs(stored - source.array).mean() + 0.25
    else:  # the microscope models have improved since, so a stack is only alike
        assert np.corrcoef(again.ravel(), stored.ravel())[0, 1] > 0.7


@each_release
def test_a_stored_recipe_runs_with_its_stored_psf(release):
    plane, psf = nd.io.read(release / "plane.ome.tif")[0], nd.io.read_psf(release / "psf.ome.tif")
    np.testing.assert_allclose(psf.array, nd.make_psf("gaussian:sigma=1.6").array, atol=1e-7)
    expected = nd.restore(plane.array, psf, "richardson-lucy", iterations=8).image
    np.testing.assert_array_equal(restore_data(plane, load_recipe(release / "recipe.json")).array, expected)


@each_release
def test_every_call_that_worked_still_does(release, surface):
    for name, then in released_surface(release)["names"].items():
        now = surface["names"][name]
        positional = [each for each in then if each[1].startswith("POSITIONAL")]
        assert now[: len(positional)] == positional, name
        assert all(each in now for each in then), name
        assert all(each[2] is not None or each[1].startswith("VAR") for each in now if each not in then), name


@each_release
def test_every_strategy_keeps_its_options_and_their_choices(release, surface):
    for name, options in released_surface(release)["strategies"].items():
        for option, choices in options.items():
            assert set(choices) <= set(surface["strategies"][name][option]), (name, option)


@each_release
def test_every_command_keeps_its_flags(release, surface):
    for name, flags in released_surface(release)["commands"].items():
        assert set(flags) <= set(surface["commands"][name]), name
