"""Restoring under a PSF that changes across the field."""

import dask.array
import numpy as np
import pytest
from scipy import ndimage, signal

import napari_deblur as nd
from napari_deblur.operators.penalty import Penalty
from napari_deblur.operators.product import TOLERANCE, ProductConvolution

SHAPE = (96, 128)


def spot(y, x):
    """Sharp at the left, and a slanted streak at the right."""
    rows, columns = np.indices((15, 15)) - 7
    x = np.clip(x / (SHAPE[1] - 1), 0, 1)
    along, across = 0.8 + 1.8 * x, 0.8 + 0.4 * np.clip(y / (SHAPE[0] - 1), 0, 1)
    weights = np.exp(-(((rows + columns - 2 * x) / along) ** 2 + ((rows - columns) / across) ** 2) / 4)
    return weights / weights.sum()


def varying(count=4):
    places = [(y, x) for y in np.linspace(0, SHAPE[0] - 1, count) for x in np.linspace(0, SHAPE[1] - 1, count)]
    return nd.VaryingPsf([spot(*place) for place in places], places)


@pytest.fixture(scope="module")
def case():
    """Each pixel is spread by its own PSF, with no interpolation, in a scene that goes on beyond the frame."""
    rng = np.random.default_rng(0)
    scene = 20 + 100.0 * (ndimage.gaussian_filter(rng.normal(size=np.add(SHAPE, 14)), 2.5) > 0.03)
    light = np.zeros(np.add(SHAPE, 28))
    for y, x in np.ndindex(scene.shape):
        light[y : y + 15, x : x + 15] += scene[y, x] * spot(y - 7, x - 7)
    return scene[7:-7, 7:-7], rng.normal(light[14:-14, 14:-14], 1).astype(np.float32)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("method", ["auto", "wiener", "richardson-lucy", "total-variation", "cgls"])
def test_following_the_field_beats_the_middle_psf(case, method):
    truth, image = case
    result = nd.restore(image, varying(), method)
    assert rms(result.image - truth) < 0.9 * rms(nd.restore(image, varying().array, method).image - truth)
    again = nd.restore(image, result.psf, method, **result.parameters)
    np.testing.assert_allclose(again.image, result.image, atol=0.01)


@pytest.mark.parametrize("method", ["auto", "wiener", "richardson-lucy", "cgls"])
def test_a_flat_image_stays_flat(method):
    np.testing.assert_allclose(nd.restore(np.full(SHAPE, 50.0), varying(), method).image, 50, rtol=1e-3)


def test_the_lines_of_the_grid_leave_no_seam():
    """A plateau far above the image's mean lies across them. Blurring it shows the ridge that must not come out."""
    plateau, middle = np.tile(500 - 500 * np.tanh((np.arange(500) - 170) / 12), (SHAPE[0], 1)), np.s_[30:-30, 45:85]
    ridge = np.ptp(nd.blur(plateau, varying(3))[middle])
    restored = nd.restore(plateau, varying(3), "wiener", regularization=1e-3).image
    assert np.ptp(restored[middle]) < min(0.2 * ridge, 2)


def test_equal_psfs_restore_as_one_does(case):
    kernel = spot(50, 100)
    image = np.random.default_rng(0).normal(signal.convolve(case[0], kernel, "valid"), 1)
    same = nd.VaryingPsf([kernel] * 4, [(0, 0), (0, 90), (60, 0), (60, 90)])
    one, many = (nd.restore(image, psf, "wiener").image for psf in (kernel, same))
    assert rms(many - one) < 0.03 * rms(one - image)


@pytest.mark.parametrize("method", ["wiener", "total-variation"])
def test_lazy_tiles_match_the_whole(case, method):
    image = case[1]
    whole = nd.restore(image, varying(), method).image
    tiled = nd.restore(dask.array.from_array(image, 50), varying(), method, tile_shape=(48, 48))
    assert tiled.diagnostics["tiles"] == 6
    assert rms(tiled.image.compute() - whole) < 0.03 * rms(whole - image)


def test_a_stack_follows_the_field_and_the_depth():
    rng, places = np.random.default_rng(0), [(z, 0, x) for z in (0, 15) for x in (0, 47)]
    truth = 10 + ndimage.gaussian_filter(3e3 * (rng.random((16, 40, 48)) > 0.99), 0.8)
    point = np.pad(np.ones((1, 1, 1)), 4)
    psf = nd.VaryingPsf([ndimage.gaussian_filter(point, (0.6 + z / 12, 1, 0.5 + x / 30)) for z, _, x in places], places)
    image = rng.normal(nd.blur(truth, psf), 0.3)
    for method in ("wiener", "richardson-lucy"):
        followed, middle = (rms(nd.restore(image, each, method).image - truth) for each in (psf, psf.array))
        assert followed < 0.8 * middle


def test_each_channel_may_have_its_own_kind(case):
    restored = nd.restore(np.stack([case[1]] * 2), [varying(), spot(0, 0)], "wiener", axes="CYX").image
    for channel, psf in zip(restored, (varying(), spot(0, 0)), strict=True):
        np.testing.assert_array_equal(channel, nd.restore(case[1], psf, "wiener").image)


@pytest.mark.parametrize(
    ("method", "options"), [("tikhonov", {}), ("pseudoinverse", {}), ("cgls", {"boundary": "half-sample"})]
)
def test_a_method_that_would_use_one_psf_refuses(method, options):
    with pytest.raises(nd.DeblurError, match=f"{method}.*VaryingPsf"):
        nd.restore(np.ones(SHAPE), varying(), method, **options)


def test_points_in_the_sharp_part_are_not_taken_for_hot_pixels():
    point, scene = np.pad([[1.0]], 8), np.full((80, 200), 100.0)
    psf = nd.VaryingPsf([ndimage.gaussian_filter(point, width) for width in (0.4, 2.5)], [(0, 40), (0, 70)])
    scene[10::20, 10::20] = 5000
    result = nd.restore(np.random.default_rng(0).normal(nd.blur(scene, psf), 2), psf, "total-variation")
    assert result.diagnostics["hot_pixels"] == 0


def test_many_psfs_are_compressed_within_the_tolerance():
    grid, scene = varying(15).grid, np.random.default_rng(0).normal(size=(160, 200))
    fast, exact = (ProductConvolution(grid, SHAPE, tolerance=tolerance) for tolerance in (TOLERANCE, 0))
    scene = scene[tuple(map(slice, fast.input_shape))]
    assert rms(fast.forward(scene) - exact.forward(scene)) < TOLERANCE * rms(exact.forward(scene))
    assert fast.workspace_bytes() < 0.6 * exact.workspace_bytes()


def test_the_wiener_scene_meets_its_normal_equations(case):
    blur, image = ProductConvolution(varying().grid, SHAPE), case[1].astype(float)
    scene = blur.regularized_inverse(image, Penalty(0.01, 1))
    pull = -0.01 * ndimage.laplace(scene, mode="wrap")
    assert rms((blur.adjoint(image - blur.forward(scene)) - pull)[blur.field_of_view]) < 0.1 * rms(pull)


def test_gaps_correlated_noise_and_boundaries_are_followed_too(case):
    truth, image = case
    grain = ndimage.gaussian_filter(np.random.default_rng(1).normal(0, 6, SHAPE), 1)
    mask = np.ones(SHAPE, bool)
    mask[40:43] = False
    mirrored = nd.restore(image + grain, varying(), "total-variation", mask=mask, boundary="half-sample")
    assert mirrored.parameters["boundary"] == "unknown"
    assert rms(mirrored.image - truth) < 0.8 * rms(image - truth)
    wrapped = nd.blur(truth, varying(), "periodic")
    restored = nd.restore(wrapped, varying(), "wiener", regularization=1e-3, boundary="periodic").image
    assert rms(restored - truth) < 0.7 * rms(wrapped - truth)
