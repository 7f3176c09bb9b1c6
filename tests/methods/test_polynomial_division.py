import numpy as np
import pytest
from gcd_examples import ROW_KERNEL, SQUARE_KERNEL, degraded, picture
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import napari_deblur as nd


def divided(image, psf, **options):
    return nd.restore(image, psf, "polynomial-division", **options)


@given(st.lists(st.tuples(st.integers(5, 12), st.integers(1, 4)), min_size=1, max_size=3), st.integers(0, 999))
def test_a_full_convolution_gives_back_the_smaller_original(sides, seed):
    rng = np.random.default_rng(seed)
    scene, psf = (rng.random(shape) + 0.1 for shape in zip(*sides, strict=True))
    np.testing.assert_allclose(divided(signal.convolve(scene, psf / psf.sum()), psf).image, scene, atol=1e-8)


@pytest.mark.parametrize("kernel", [np.arange(1, 10), np.arange(9, 0, -1), np.exp(-(np.arange(-4, 5) ** 2) / 2)])
def test_kernels_on_which_long_division_overflows(kernel):
    scene = np.random.default_rng(0).random(2000)
    np.testing.assert_allclose(divided(np.convolve(scene, kernel / kernel.sum()), kernel).image, scene, atol=1e-10)


@pytest.mark.parametrize(("kernel", "shape"), [(ROW_KERNEL[None], (97, 115)), (SQUARE_KERNEL, (43, 59))])
def test_the_papers_examples_come_back_within_a_grey_level(kernel, shape):
    result = divided(degraded(picture(*shape), kernel), kernel)
    np.testing.assert_allclose(result.image, picture(*shape), atol=0.5)
    assert 1e-4 < result.diagnostics["noise"] < 2e-3


def test_rounding_noise_is_damped_with_a_caution_and_the_run_repeats():
    scene = picture(120, 120)
    image = degraded(scene, SQUARE_KERNEL, 0).round()
    result, undamped = divided(image, SQUARE_KERNEL), divided(image, SQUARE_KERNEL, regularization=0)
    assert np.std(result.image - scene) < min(np.std(undamped.image - scene) / 3, np.std(image[1:-1, 1:-1] - scene))
    assert "caution" in result.diagnostics
    assert np.array_equal(divided(image, SQUARE_KERNEL, **result.parameters).image, result.image)


def test_colours_are_divided_one_by_one():
    scene = np.random.default_rng(0).random((20, 24, 3))
    image = signal.convolve(scene, SQUARE_KERNEL[..., None] / SQUARE_KERNEL.sum())
    np.testing.assert_allclose(divided(image, SQUARE_KERNEL).image, scene, atol=1e-9)


def test_a_black_image_stays_black():
    assert not divided(np.zeros((9, 9)), SQUARE_KERNEL).image.any()


@pytest.mark.parametrize(
    ("image", "message"),
    [(signal.convolve2d(picture(200, 200), SQUARE_KERNEL, "valid"), "does not divide"), (np.ones((2, 9)), "smaller")],
)
def test_any_other_image_is_refused_with_the_method_to_use(image, message):
    with pytest.raises(nd.DeblurError, match=f"{message}.*'auto'"):
        divided(image, SQUARE_KERNEL)
