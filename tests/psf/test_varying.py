"""A PSF that changes across the field: what it accepts, and what it blurs to."""

import pickle

import numpy as np
import pytest
from blurs import kernel_at
from scipy import ndimage

import napari_deblur as nd
from napari_deblur.pipeline.mending import mended

PLACES = [(y, x) for y in (0, 19) for x in (2, 10, 21)]


def kernels(count=6, shape=(5, 4)):
    weights = np.random.default_rng(0).random((count, *shape))
    return weights / weights.sum((1, 2), keepdims=True)


def test_the_positions_may_come_in_any_order():
    order = [4, 0, 5, 2, 1, 3]
    psf = nd.VaryingPsf(kernels()[order], np.array(PLACES)[order])
    np.testing.assert_array_equal(psf.positions, np.array(PLACES)[order])
    np.testing.assert_allclose(psf.psfs[0].array, kernels()[4])
    np.testing.assert_allclose(psf.mosaic(), np.block([list(kernels()[:3]), list(kernels()[3:])]))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(psf)).mosaic(), psf.mosaic())


def test_it_is_interpolated_between_the_positions_and_held_beyond():
    psf, given = nd.VaryingPsf(kernels(), PLACES), kernels()
    np.testing.assert_allclose(psf.at((0, 4)).array, 0.75 * given[0] + 0.25 * given[1])
    np.testing.assert_allclose(psf.at((99, -7)).array, given[3])
    np.testing.assert_allclose(psf.shifted((5, 3)).at((2, 2)).array, psf.at((7, 5)).array)


def test_psfs_of_different_sizes_keep_their_centres():
    psf = nd.VaryingPsf([[[1.0]], [[0, 0], [0, 1]], np.pad([[1]], 2)], [(0, 0), (0, 5), (0, 9)])
    image = np.random.default_rng(0).random((6, 10))
    np.testing.assert_allclose(nd.blur(image, psf), image, atol=1e-12)


def test_a_stack_takes_positions_in_the_plane():
    psf = nd.VaryingPsf(np.ones((6, 3, 3, 3)), PLACES)
    assert psf.positions.shape == (6, 3)
    assert psf.mosaic().shape == (3, 6, 9)


@pytest.mark.parametrize(
    ("psfs", "positions", "message"),
    [
        (kernels(5), PLACES[:5], r"no rectangular grid.*no PSF at \(19, 21\)"),
        (kernels(3), [(0, 0), (5, 5), (9, 9)], "no rectangular grid"),
        (kernels(2), [(1, 1), (1, 1)], "given twice"),
        (kernels(5), PLACES, "5 PSFs for 6 positions"),
        (kernels(2), [0, 5], r"rows of \(y, x\)"),
        (kernels(2), [(0, 0), (0, np.nan)], "NaN"),
        (kernels(2), [(0, 0), (1,)], "must be numbers"),
        ([np.ones((3, 3)), np.ones((3, 3, 3))], PLACES[:2], "number of axes"),
        ([np.ones((3, 3)), np.zeros((3, 3))], PLACES[:2], "PSF 2 .* all zero"),
        ([nd.Psf(np.ones((3, 3)), (1, 1)), nd.Psf(np.ones((3, 3)), (2, 2))], PLACES[:2], "differ in their spacing"),
        ([], [], "at least one"),
        (nd.Psf([1]), [[0]], "list of PSFs"),
    ],
)
def test_bad_input_is_named(psfs, positions, message):
    with pytest.raises(nd.DeblurError, match=message):
        nd.VaryingPsf(psfs, positions)


def test_it_never_passes_for_one_array():
    with pytest.raises(nd.DeblurError, match="no single array"):
        np.asarray(nd.VaryingPsf(kernels(), PLACES))


@pytest.mark.parametrize(("boundary", "mode"), [("zero", "constant"), ("half-sample", "symmetric"), ("unknown", None)])
def test_blur_spreads_each_pixel_by_its_own_psf(boundary, mode):
    image, nodes = np.random.default_rng(1).random((20, 24)), ([0.0, 19], [2.0, 10, 21])
    scene = np.pad(image, 3, mode or "constant")
    expected = np.zeros_like(scene)
    for pixel in np.ndindex(scene.shape):
        point = np.zeros_like(scene)
        point[pixel] = scene[pixel]
        kernel = kernel_at(nodes, kernels().reshape(2, 3, 5, 4), np.subtract(pixel, 3))
        expected += ndimage.convolve(point, kernel, mode="constant")
    expected = expected[3:-3, 3:-3] if mode else expected[5:-5, 4:-5]
    np.testing.assert_allclose(nd.blur(image, nd.VaryingPsf(kernels(), PLACES), boundary), expected, atol=1e-9)


def test_each_psf_is_mended_and_the_positions_follow_the_pixel_size():
    rng = np.random.default_rng(0)
    spots = [ndimage.gaussian_filter(np.pad([[1e5]], 15), width) for width in (2, 3)]
    given = nd.VaryingPsf([rng.normal(spot + 100, 1) for spot in spots], [(0.5, 0.5), (0.5, 100.5)], (0.1, 0.1))
    ready = mended(given, (0.2, 0.2))
    np.testing.assert_allclose(ready.positions, [(0, 0), (0, 50)])
    assert [each.parameters["background"] for each in ready.psfs] == pytest.approx([100, 100], abs=0.5)
    assert sum("camera offset" in note for note in ready.diagnostics["notes"]) == 1
    again = mended(ready, (0.2, 0.2))
    np.testing.assert_array_equal(again.mosaic(), ready.mosaic())
    assert again.diagnostics == ready.diagnostics
