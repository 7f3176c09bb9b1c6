"""Edges that no one has drawn a box around."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, special

import napari_deblur as nd
from napari_deblur import io

FWHM_PER_SIGMA = 2.355
Y, X = np.indices((220, 220)) - 109.6


def plate(sigma, degrees, half=50, centre=(0, 0)):
    """A turned square under a Gaussian blur, exactly."""
    y, x, cos, sin = Y - centre[0], X - centre[1], special.cosdg(degrees), special.sindg(degrees)
    sides = [special.ndtr((half - np.abs(at)) / sigma) for at in (y * cos + x * sin, x * cos - y * sin)]
    return sides[0] * sides[1]


def ct_slice(sigma):
    """A phantom in Hounsfield units, with grainy noise and a constant beyond the field of view."""
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=Y.shape), 0.8)
    image = 1000 * special.ndtr((80 - np.hypot(Y, X)) / sigma) - 1000 + 12 * grain / grain.std()
    return np.where(np.hypot(Y, X) < 108, image, -3024)


def noisy(image, noise=0.01):
    return np.random.default_rng(1).normal(image, noise)


@settings(max_examples=6)
@given(degrees=st.floats(0, 90), sigma=st.floats(0.8, 3.5), sign=st.sampled_from([-1, 1]))
def test_a_plate_gives_its_blur_at_any_angle(degrees, sigma, sign):
    psf = nd.estimate_psf(noisy(sign * plate(sigma, degrees, half=60) + Y / 2000), "edge")
    assert psf.diagnostics["mtf50"] == pytest.approx(0.1874 / sigma, rel=0.06)


def test_the_sharpest_edges_are_used_and_listed():
    image = plate(1.2, 7, half=35, centre=(-55, -55)) + 2 * plate(2.6, 7, half=35, centre=(55, 55))
    diagnostics = nd.estimate_psf(noisy(image), "edge").diagnostics
    assert diagnostics["mtf50"] == pytest.approx(0.1874 / 1.2, rel=0.05)
    points = np.reshape(diagnostics["edges"], (-1, 2)).T
    assert ndimage.map_coordinates(image, points, order=1) == pytest.approx(0.5, abs=0.1)


def test_edges_that_are_softer_than_the_detail_get_a_caution():
    specks = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=Y.shape), 1) > 0
    image = plate(3, 7, half=70) + specks * (np.hypot(Y, X) < 35)
    assert "too wide" in nd.estimate_psf(noisy(image), "edge").diagnostics["caution"]


@pytest.mark.parametrize(("method", "sigma"), [("edge", 0.8), ("auto", 0.8), ("auto", 1.6)])
def test_a_ct_slice_is_measured_on_the_phantom_and_not_on_the_field_of_view(method, sigma):
    psf = nd.estimate_psf(ct_slice(sigma), method, spacing=(500, 500))
    assert psf.diagnostics["fwhm_um"] == pytest.approx([500 * FWHM_PER_SIGMA * sigma] * 2, rel=0.12)
    assert "caution" not in psf.diagnostics


@pytest.mark.real_data
@pytest.mark.parametrize("method", ["auto", "edge"])
def test_a_whole_real_slice_agrees_with_a_box_on_its_rim(real_data, method):
    plane = io.read(real_data / "xray_catphan_cbct/Head_20190814_65.dcm")[0].array
    boxed = nd.estimate_psf(plane[35:90, 150:250], "edge").diagnostics["mtf50"]
    assert nd.estimate_psf(plane, method).diagnostics["mtf50"] == pytest.approx(boxed, rel=0.12)
