import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, ndimage, signal

import napari_deblur as nd
from napari_deblur.backend import fourier, inplace
from napari_deblur.linalg.levinson import ToeplitzBatch
from napari_deblur.operators.boundary import BOUNDARIES
from napari_deblur.operators.bounded import BlurOperator
from napari_deblur.operators.differences import magnitudes

NDIMAGE_MODES = {"zero": "constant", "periodic": "wrap", "half-sample": "reflect", "whole-sample": "mirror"}
shape_pairs = st.lists(st.tuples(st.integers(1, 9), st.integers(1, 7)), min_size=1, max_size=3)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@given(pairs=shape_pairs)
def test_the_adjoint_is_exact(boundary, pairs):
    shape, psf_shape = zip(*pairs, strict=True)
    rng = np.random.default_rng(0)
    blur = BlurOperator(rng.random(psf_shape), shape, boundary)
    scene, image = rng.random(blur.input_shape), rng.random(shape)
    assert np.vdot(blur.forward(scene), image) == pytest.approx(np.vdot(scene, blur.adjoint(image)), rel=1e-10)


@pytest.mark.parametrize("boundary", NDIMAGE_MODES)
@pytest.mark.parametrize(("shape", "psf_shape"), [((17,), (4,)), ((13, 11), (5, 4)), ((7, 9, 8), (3, 2, 5))])
@pytest.mark.parametrize("dtype", ["uint16", "float32", "float64"])
def test_blur_is_scipys_convolution(boundary, shape, psf_shape, dtype):
    rng = np.random.default_rng(0)
    image, psf = (100 * rng.random(shape)).astype(dtype), rng.random(psf_shape)
    blurred = nd.blur(image, psf, boundary)
    assert blurred.dtype == ("float64" if dtype == "float64" else "float32")
    expected = ndimage.convolve(image.astype(float), psf / psf.sum(), mode=NDIMAGE_MODES[boundary])
    np.testing.assert_allclose(blurred, expected, atol=1e-11 if dtype == "float64" else 1e-4)


def test_an_unknown_boundary_gives_the_valid_convolution():
    rng = np.random.default_rng(0)
    scene, psf = rng.random((20, 17)), rng.random((4, 5))
    np.testing.assert_allclose(nd.blur(scene, psf, "unknown"), signal.convolve(scene, psf / psf.sum(), "valid"))


def test_an_antireflective_boundary_keeps_a_ramp():
    ramp = np.add.outer(np.arange(12.0), 2 * np.arange(15.0))
    np.testing.assert_allclose(nd.blur(ramp, "gaussian:sigma=1", "antireflective"), ramp, atol=1e-10)


def test_blur_keeps_alpha_and_missing_pixels_and_laziness():
    import dask.array

    image = np.random.default_rng(0).random((3, 16, 18, 4))
    image[1, 5, 6, 0] = np.nan
    blurred = nd.blur(image, "disk:radius=2")
    np.testing.assert_array_equal(blurred[..., 3], image[..., 3])
    np.testing.assert_array_equal(np.isnan(blurred), np.isnan(image))
    lazy = nd.blur(dask.array.from_array(image, chunks=(1, 8, 9, 2)), "disk:radius=2")
    np.testing.assert_array_equal(lazy.compute(), blurred)


@given(pairs=shape_pairs)
def test_pruned_transforms_match_numpy(pairs):
    shape, grid = zip(*((size, size + extra - 1) for size, extra in pairs), strict=True)
    image = np.random.default_rng(0).random(shape)
    expected = np.fft.rfftn(image, grid, range(len(grid)))
    np.testing.assert_allclose(fourier.forward(image, grid), expected, atol=1e-12)
    np.testing.assert_allclose(fourier.inverse(expected.copy(), grid, shape), image, atol=1e-12)

    spectrum, lines = inplace.spectrum_buffer(grid, image.dtype), np.empty((*shape[:-1], grid[-1]))
    inplace.forward(image, grid, spectrum)
    np.testing.assert_allclose(spectrum * np.sqrt(np.prod(grid)), expected, atol=1e-12)
    inplace.inverse(spectrum, grid, lines)
    np.testing.assert_allclose(lines[..., : shape[-1]], image, atol=1e-12)


@pytest.mark.parametrize("shape", [(16,), (9, 12), (5, 6, 7)])
@pytest.mark.parametrize("periodic", [True, False])
def test_the_differences_square_to_the_laplacian(shape, periodic):
    image = np.random.default_rng(0).random(shape, np.float32)
    laplacian = -ndimage.laplace(image.astype(float), mode="wrap" if periodic else "reflect")
    gradient, hessian = np.square(magnitudes(image, periodic=periodic)).reshape(2, -1).sum(axis=1)
    assert gradient == pytest.approx(np.vdot(image, laplacian), rel=1e-4)
    assert hessian == pytest.approx(np.vdot(laplacian, laplacian), rel=1e-4)


@given(size=st.integers(1, 20))
def test_toeplitz_systems_are_solved_as_by_scipy(size):
    rng = np.random.default_rng(size)
    columns = np.fft.ifft(0.1 + rng.random((64, 5)), axis=0)[:size]
    sides = rng.normal(size=(size, 5)) + 1j * rng.normal(size=(size, 5))
    expected = [linalg.solve(linalg.toeplitz(c), b) for c, b in zip(columns.T, sides.T, strict=True)]
    np.testing.assert_allclose(ToeplitzBatch(columns).solve(sides), np.transpose(expected), atol=1e-10)
