import dask.array
import numpy as np
import pytest
import scenes
from registries import own_registry  # noqa: F401
from scipy import ndimage

import napari_deblur as nd
from napari_deblur.noise import sample

PSF = scenes.defocus_stack(9, 8)
GAUSSIAN = np.asarray(nd.make_psf("gaussian:sigma=1", ndim=3))
NOISE = np.random.default_rng(0).random((12, 150, 400), np.float32)


def uneven_stack():
    """Spots at one end and membranes at the other, so that no sample stands for the whole."""
    shape = (20, 64, 256)
    along = np.linspace(0, 1, shape[-1])
    scene = scenes.spots(shape, 120) * (1 - along) + 0.15 * scenes.membranes(shape) * along
    return scenes.with_photon_noise(scene, PSF, 1000)


@pytest.mark.parametrize("method", ["auto", "wiener", "richardson-lucy", "total-variation"])
def test_the_tiles_of_a_dark_widefield_stack_agree_with_the_whole(monkeypatch, method):
    monkeypatch.setattr(sample, "_VOLUME_SAMPLE_SIZE", 12 * 48 * 64)
    problem = uneven_stack()
    image = problem.blurred.astype(np.float32)
    whole, tiled = (nd.restore(image, PSF, method, tile_shape=shape) for shape in (None, (12, 48, 80)))
    assert tiled.diagnostics["tiles"] == 3
    assert tiled.parameters == whole.parameters
    assert np.linalg.norm(tiled.image - whole.image) < 0.005 * np.linalg.norm(whole.image)
    assert problem.gain(tiled.image) == pytest.approx(problem.gain(whole.image), abs=0.1)
    at_seams = (tiled.image - whole.image)[..., [79, 80, 159, 160]]
    assert np.abs(at_seams).max() < 0.01 * whole.image.max()
    if method == "auto":
        assert tiled.image.sum(dtype=float) == pytest.approx(whole.image.sum(dtype=float), rel=0.005)


def reaching(axis, sigma):
    nd.register("method", "reaching", working_arrays=9)(
        lambda image, psf: ndimage.gaussian_filter1d(image, sigma, axis)
    )


@pytest.mark.parametrize("axis", [0, 2])
def test_margins_widen_only_along_the_axes_that_need_it(axis):
    reaching(axis, 16)
    image = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(200, 12, 200)), 3)
    tiled = nd.restore(image, GAUSSIAN, "reaching", tile_shape=(64, 12, 64))
    whole = ndimage.gaussian_filter1d(image, 16, axis)
    assert np.linalg.norm(tiled.image - whole) < 0.005 * np.linalg.norm(whole)
    assert tiled.diagnostics["margins"][2 - axis] == 16


def test_tiles_that_cannot_match_are_not_passed_off():
    nd.register("method", "sum-to-the-end")(lambda image, psf: np.cumsum(image[..., ::-1], -1)[..., ::-1])
    with pytest.warns(nd.DeblurWarning, match="further away than the tiles overlap"):
        nd.restore(NOISE, GAUSSIAN, "sum-to-the-end", tile_shape=(12, 150, 32))


def test_margins_stay_within_the_budget_and_say_when_that_is_too_little():
    reaching(2, 40)
    image = NOISE[:, :16] + np.sin(np.arange(400, dtype=np.float32) / 30)
    with pytest.warns(nd.DeblurWarning, match="more memory"):
        result = nd.restore(image, GAUSSIAN, "reaching", tile_shape=(12, 16, 64), memory="5MB")
    assert 16 < result.diagnostics["margins"][2] < 64
    assert result.diagnostics["memory"] == 5_000_000


def test_a_budget_too_small_for_the_trial_is_recorded_so_that_the_run_can_be_repeated():
    reaching(2, 1)
    result = nd.restore(NOISE[:, :64, :100], GAUSSIAN, "reaching", tile_shape=(12, 16, 16), memory="4.5MB")
    assert result.diagnostics["margins"] == (16, 16, 16)
    assert result.diagnostics["memory"] == 4_500_000


def test_a_lazy_stack_gives_the_same_tiles():
    image, options = uneven_stack().blurred, {"method": "wiener", "tile_shape": (12, 48, 80)}
    lazy = nd.restore(dask.array.from_array(image, chunks=(1, -1, -1)), PSF, **options)
    np.testing.assert_allclose(lazy.image.compute(), nd.restore(image, PSF, **options).image, rtol=0, atol=1e-6)
