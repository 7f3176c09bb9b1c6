"""The non-local prior within `auto`."""

import json

import numpy as np
import pytest
import scenes
from skimage import data

import napari_deblur as nd
from napari_deblur.methods.auto import effort

GAUSSIAN = np.asarray(nd.make_psf("gaussian:sigma=1"))


CLOTH = scenes.with_read_noise(scenes.cloth(110), GAUSSIAN, 0.03)


def only(candidate, image, psf, **options):
    """The picture of one candidate of `auto`."""
    found = nd.restore(image, psf, effort="quick", **options).parameters
    found["calibration"]["blend"] = {candidate: 1.0}
    return nd.restore(image, psf, **found | options | {"effort": "usual"}).image


def test_repeated_texture_gains_most_from_it_and_more_with_effort():
    runs = [nd.restore(CLOTH.blurred, GAUSSIAN, effort=each) for each in ("quick", "usual", "thorough")]
    assert [next(iter(run.diagnostics["blend"])) for run in runs] == ["non-local"] * 3
    quick, usual, thorough = (CLOTH.gain(run.image) for run in runs)
    assert CLOTH.gain(only("block-dct", CLOTH.blurred, GAUSSIAN)) + 0.5 < quick < usual < thorough
    again = nd.restore(CLOTH.blurred, GAUSSIAN, **json.loads(json.dumps(runs[2].parameters)))
    np.testing.assert_array_equal(again.image, runs[2].image)


def test_a_quick_run_leaves_it_out_where_it_gains_little():
    coins = scenes.with_read_noise(scenes.planes()["coins"][:110, :110], GAUSSIAN, 0.01)
    assert "non-local" not in nd.restore(coins.blurred, GAUSSIAN, effort="quick").diagnostics["blend"]


@pytest.mark.parametrize("tile_shape", [None, 64])
def test_the_whole_plane_decides_the_effort(monkeypatch, tile_shape):
    monkeypatch.setattr(effort, "_LARGE_PLANE", 100**2)
    assert nd.restore(CLOTH.blurred, GAUSSIAN, tile_shape=tile_shape).parameters["effort"] == "quick"


def test_tiles_of_repeated_texture_gain_as_much_as_the_whole():
    problem = scenes.with_read_noise(scenes.cloth(170), GAUSSIAN, 0.01)
    whole, tiled = (nd.restore(problem.blurred, GAUSSIAN, tile_shape=shape) for shape in (None, (81, 162)))
    assert tiled.parameters == whole.parameters
    assert "non-local" in whole.diagnostics["blend"]
    assert np.linalg.norm(tiled.image - whole.image) < 0.005 * np.linalg.norm(whole.image)
    assert problem.gain(tiled.image) == pytest.approx(problem.gain(whole.image), abs=0.1)


@pytest.mark.parametrize("psf", ["gaussian:sigma=0.4", "gaussian:sigma=1.5", "disk:radius=3", "motion:length=9"])
@pytest.mark.parametrize("photons", [False, True])
def test_nothing_is_invented_in_pure_noise(psf, photons):
    rng = np.random.default_rng(3)
    noise = rng.poisson(25, (96, 96)).astype(float) if photons else rng.normal(25, 5, (96, 96))
    for picture in nd.restore(noise, psf).image, only("non-local", noise, psf):
        assert picture.std() < 0.15 * 5
        assert np.abs(picture - 25).max() < 5


def test_a_pattern_is_not_carried_into_the_noise_beside_it():
    scene = np.where(np.arange(110) < 55, scenes.cloth(110), 0.5)
    problem = scenes.with_read_noise(scene, GAUSSIAN, 0.03)
    assert only("non-local", problem.blurred, GAUSSIAN)[:, 56:].std() < 0.3 * 0.03


def test_masked_pixels_have_no_say():
    mask = np.random.default_rng(0).random(CLOTH.blurred.shape) > 0.1
    restored = only("non-local", np.where(mask, CLOTH.blurred, 9), GAUSSIAN, mask=mask)
    errors = [np.std((each - CLOTH.truth)[mask]) for each in (restored, only("non-local", CLOTH.blurred, GAUSSIAN))]
    assert errors[0] < 1.3 * errors[1]


def test_the_threshold_follows_photon_noise():
    scene = np.where(np.arange(110) < 55, 0.04 * scenes.cloth(110), 1.0)
    problem = scenes.with_photon_noise(scene, GAUSSIAN, 2000)
    image = problem.blurred.astype(float)
    following, even = (only("non-local", image, GAUSSIAN, noise_model=kind) for kind in ("poisson", "gaussian"))
    dark, bright = np.s_[:, :40], np.s_[:, 62:]
    assert np.std((following - problem.truth)[dark]) < 0.8 * np.std((even - problem.truth)[dark])
    assert following[bright].std() < 0.4 * image[bright].std()


@pytest.mark.parametrize(("width", "sigma"), [(0.3, 1), (0.4, 3), (0.4, 8)])
@pytest.mark.parametrize("texture", ["grass", "weave"])
def test_fine_texture_under_a_nearly_sharp_psf_ends_no_worse_than_it_came(texture, width, sigma):
    y, x = np.mgrid[:130, :130]
    scene = data.grass()[:130, :130] if texture == "grass" else 120 + 25 * (np.sin(2.3 * x + y) + np.sin(2.6 * y - x))
    line = np.exp(-(np.arange(-2, 3) ** 2) / (2 * width**2))
    problem = scenes.with_read_noise(scene, np.outer(line, line) / line.sum() ** 2, sigma)
    assert problem.gain(nd.restore(problem.blurred, problem.psf).image) > 0


def test_under_a_lens_bright_objects_get_richardson_lucy_and_a_photograph_does_not():
    lens = np.asarray(nd.make_psf("widefield:na=1.3,wavelength=525,pixel_size=0.0626"))[16:-16, 16:-16]
    shares = []
    for scene in scenes.membranes((150, 150), size=4), scenes.planes()["portrait"][:150, :150]:
        problem = scenes.with_photon_noise(scene, lens / lens.sum(), 3000)
        blend = nd.restore(problem.blurred, problem.psf).diagnostics["blend"]
        assert sum(blend.values()) == pytest.approx(1)
        shares.append(sum(share for name, share in blend.items() if "lucy" in name))
    assert shares[0] > 0.5
    assert shares[1] == 0
