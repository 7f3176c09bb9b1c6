import numpy as np
import pytest
import scenes
from dense import random_psf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from scipy.sparse.linalg import LinearOperator, cg

import napari_deblur as nd
from napari_deblur.operators.grid import extended_shape
from napari_deblur.operators.open_volume import OpenVolume
from napari_deblur.operators.penalty import Penalty


def least_squares(image, psf, weight):
    """The frame of the scene that minimises ‖H x − y‖² + λ ‖∇x‖², with no transform and nothing periodic."""
    shape = tuple(np.add(image.shape, psf.shape) + 1)
    seen = (slice(1, -1),) * image.ndim

    def adjoint(values):
        return np.pad(signal.correlate(values, psf, "full", "direct"), 1)

    def normal(flat):
        scene = flat.reshape(shape)
        steps = (np.diff(scene, axis=axis) for axis in range(image.ndim))
        roughness = -sum(np.diff(step, axis=axis, prepend=0, append=0) for axis, step in enumerate(steps))
        return (adjoint(signal.convolve(scene[seen], psf, "valid", "direct")) + weight * roughness).ravel()

    scene, unfinished = cg(LinearOperator((np.prod(shape),) * 2, normal), adjoint(image).ravel(), rtol=1e-7)
    assert not unfinished
    starts = 1 + (np.array(psf.shape) - 1) // 2
    return scene.reshape(shape)[tuple(map(slice, starts, starts + image.shape))]


@settings(max_examples=8)
@given(
    st.tuples(*[st.integers(4, 7)] * 3),  # no fast length adds slack to these
    st.tuples(*[st.integers(1, 4)] * 3),
    st.sampled_from(["wiener", "tikhonov"]),
    st.sampled_from([np.float32, np.float64]),
)
def test_a_volume_gets_the_least_squares_solution_with_free_faces(shape, psf_shape, method, dtype):
    psf = random_psf(psf_shape, peak=0.5)
    slope = np.indices(shape).sum(0) / 4
    image = (slope + np.random.default_rng(0).random(shape)).astype(dtype)
    restored = nd.restore(image, psf, method, axes="ZYX", regularization=0.05).image
    np.testing.assert_allclose(restored, least_squares(image.astype(float), psf, 0.05), atol=0.02)


@pytest.mark.parametrize("method", ["wiener", "total-variation"])
def test_a_bright_face_does_not_show_on_the_opposite_one(method):
    psf = scenes.defocus_stack(9, 8)
    plain = scenes.with_photon_noise(0.3 + scenes.cells((20, 48, 140), size=5), psf, 1000).blurred
    lit = plain + 2000 / (1 + np.exp((100 - np.arange(plain.shape[-1])) / 3))
    result = nd.restore(plain, psf, method, noise=25)
    again = nd.restore(lit, psf, method, **result.parameters).image
    assert np.abs(again - result.image)[..., :4].mean() < 0.005 * result.image.mean()


@pytest.mark.parametrize("order", [0.5, 1, 2, 4])
@pytest.mark.parametrize("weight", [0, 1e-8, 1e-3, 10])
def test_single_precision_fits_the_frame_as_well_as_double(order, weight):
    psf = scenes.defocus_stack(7, 5)
    image, _ = scenes.framed(scenes.cells((18, 41, 37), size=3), psf)
    seen = tuple(slice(0, size) for size in image.shape)

    def misfit(dtype):
        scene = OpenVolume(
            image.astype(dtype), extended_shape(image.shape, psf.shape), psf, Penalty(weight, order)
        ).scene()
        return np.std(nd.blur(scene, psf, boundary="periodic")[seen] - image)

    assert misfit(np.float32) < 1.1 * misfit(np.float64) + 1e-3 * image.std()


def test_a_distrusted_rim_has_no_say_in_the_inside():
    psf = scenes.defocus_stack(5, 4)
    image = scenes.with_read_noise(scenes.cells((44, 48, 50), size=3), psf, 0.002).blurred
    spoiled = np.pad(image[2:-2, 2:-2, 2:-2], 2, constant_values=5)
    options = {"regularization": 1e-3, "rim": 2, "find_fill": False, "find_defects": False}
    clean, dirty = (nd.restore(each, psf, "wiener", **options).image for each in (image, spoiled))
    np.testing.assert_allclose(dirty - clean, spoiled - image, atol=0.01)
    trusted = nd.restore(image, psf, "wiener", regularization=1e-3).image
    assert np.std((clean - trusted)[8:-8, 8:-8, 8:-8]) < 0.05 * trusted.std()
