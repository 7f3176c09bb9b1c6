"""Noise told from scenes that look like it."""

import numpy as np
import pytest
import scenes
from scipy import ndimage

import napari_deblur as nd
from napari_deblur.noise.statistics import estimate_noise

NEARLY_SHARP = np.outer(*[[0.04, 0.92, 0.04]] * 2)


@pytest.mark.parametrize("scene", ["portrait", "coins", "cat", "spots"])
@pytest.mark.parametrize("sigma", [0.015, 0.04])
def test_white_noise_is_measured_where_the_blur_silences_no_frequency(scene, sigma):
    problem = scenes.with_read_noise(scenes.planes()[scene], NEARLY_SHARP, sigma)
    assert estimate_noise(problem.blurred, NEARLY_SHARP) == pytest.approx(sigma, rel=0.15)


def test_noise_that_shares_the_blur_is_found_on_a_shaded_phantom_full_of_bars():
    y, x = np.mgrid[:300, :300]
    phantom = 6.0 * x + 500 * (np.sin(0.6 * (x + y)) > 0) * (x > 64)
    psf, rng = np.asarray(nd.make_psf("gaussian:sigma=1")), np.random.default_rng(0)
    noise = ndimage.gaussian_filter(rng.normal(0, 20, x.shape), 0.7) + rng.normal(0, 2, x.shape)
    # At middle frequencies, where it rivals the scene, it is far above its white floor of 2.
    assert estimate_noise(ndimage.convolve(phantom, psf) + noise, psf) > 5
