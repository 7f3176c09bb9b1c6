import numpy as np
import pytest
import scenes
from gcd_examples import ROW_KERNEL, SQUARE_KERNEL, degraded, picture
from skimage import data

import napari_deblur as nd

PORTRAIT = scenes.planes()["portrait"][:180, :180]


@pytest.mark.parametrize(("kernel", "estimator"), [(ROW_KERNEL[None], "gcd"), (SQUARE_KERNEL, "vhd")])
def test_a_full_convolution_goes_to_the_exact_estimators(kernel, estimator):
    psf = nd.estimate_psf(degraded(picture(60, 70), kernel))
    assert (psf.diagnostics["estimator"], psf.diagnostics["confidence"]) == (estimator, 1)
    np.testing.assert_allclose(psf, kernel, atol=1e-4)


@pytest.mark.parametrize(
    ("kernel", "estimator"), [(scenes.blurs()["disk"], "parametric"), (scenes.shake(15, seed=3), "sparse-gradient")]
)
def test_a_real_picture_goes_to_the_estimator_that_explains_it(kernel, estimator):
    psf = nd.estimate_psf(scenes.with_read_noise(PORTRAIT, kernel, 0.004).blurred, max_size=17)
    assert psf.diagnostics["estimator"] == estimator
    assert estimator in psf.diagnostics["summary"]
    assert 0.4 < psf.diagnostics["confidence"] <= 1


@pytest.mark.parametrize("image", [picture(150, 150), np.pad(np.ones((20, 20)), 22)], ids=["photograph", "square"])
def test_a_sharp_image_gets_the_identity(image):
    psf = nd.estimate_psf(image, max_size=15)
    assert psf.array.max() == 1
    assert "sharp" in psf.diagnostics["summary"]


def test_noise_alone_gets_a_caution():
    assert "caution" in nd.estimate_psf(np.random.default_rng(0).normal(size=(64, 64)), max_size=9).diagnostics


def test_the_moving_clock_comes_out_sharper_with_no_option():
    clock = data.clock().astype(np.float32)
    psf = nd.estimate_psf(clock)
    assert psf.shape[1] > 3 * psf.shape[0]
    rims = [
        np.abs(np.diff(image[130:170].mean(axis=0))).max() for image in (clock, nd.restore(clock, psf, "wiener").image)
    ]
    assert rims[1] > 2 * rims[0]
