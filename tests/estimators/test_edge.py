import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, special

import napari_deblur as nd
from napari_deblur import io


def across(degrees, size=96):
    y, x = np.indices((size, size)) - size / 2 + 0.3
    return x * special.cosdg(degrees) + y * special.sindg(degrees)


def noisy(image, noise=5):
    return np.random.default_rng(0).normal(image, noise)


@given(degrees=st.sampled_from([3, 8, 30, 85, 100, 187, 265]), sigma=st.floats(0.7, 4))
def test_a_gaussian_edge_gives_its_psf_and_mtf(degrees, sigma):
    psf = nd.estimate_psf(noisy(1000 * special.ndtr(across(degrees) / sigma) - 1000), "edge")
    assert psf.array.max() == pytest.approx(1 / (2 * np.pi * sigma**2), rel=0.1)
    assert psf.diagnostics["slant"] == pytest.approx(min(degrees % 90, -degrees % 90), abs=0.2)
    assert psf.diagnostics["mtf50"] == pytest.approx(0.1874 / sigma, rel=0.03)
    frequencies, mtf = (np.array(psf.diagnostics["curve"][name]) for name in "xy")
    assert_allclose(
        mtf[frequencies < 0.4], np.exp(-2 * (np.pi * sigma * frequencies[frequencies < 0.4]) ** 2), atol=0.04
    )
    assert "caution" not in psf.diagnostics


@pytest.mark.parametrize("model", ["disk:radius=5", "xray:detector_blur=2.5,tail_fraction=0.25,tail_length=4"])
def test_flat_tops_and_long_tails_are_found_under_uneven_light(model):
    true = nd.make_psf(model).array
    sharp = 1000 * np.clip(across(6, 200) + 0.5, 0, 1) + 0.5 * np.arange(200)
    psf = nd.estimate_psf(noisy(signal.fftconvolve(sharp, true, "valid")), "edge").array
    aperture = np.array([1, 22, 1]) / 24  # the edge's own pixels add a variance of 1/12
    true = signal.convolve(true, np.outer(aperture, aperture))
    found, true = (np.fft.rfft2(np.fft.ifftshift(np.pad(each, 100 - len(each) // 2))).real for each in (psf, true))
    assert_allclose(found, true, atol=0.03)


def test_a_curved_edge_and_units():
    radii = np.hypot(*np.indices((80, 60)) - np.array([20, -220])[:, None, None])
    psf = nd.estimate_psf(noisy(1000 * special.ndtr((250 - radii) / 1.5)), "edge", spacing=(100, 100), max_size=9)
    assert psf.diagnostics["fwhm_um"] == pytest.approx([353, 353], rel=0.06)
    assert psf.diagnostics["mtf50"] == pytest.approx(1.25, rel=0.03)
    assert (psf.diagnostics["curve"]["x_label"], psf.shape) == ("cycles/mm", (9, 9))


def test_a_sharpened_or_untilted_edge_gets_a_caution():
    sharpened = 1600 * special.ndtr(across(5)) - 600 * special.ndtr(across(5) / 3)
    diagnostics = nd.estimate_psf(noisy(sharpened), "edge").diagnostics
    assert "sharpened" in diagnostics["caution"]
    assert max(diagnostics["curve"]["y"]) > 1.05
    assert "Tilt" in nd.estimate_psf(noisy(1000 * special.ndtr(across(0))), "edge").diagnostics["caution"]


@pytest.mark.parametrize(
    "image",
    [
        np.ones((40, 40)),
        noisy(np.ones((40, 40))),
        noisy(1000.0 * (np.hypot(across(0), across(90)) < 6)),
        noisy(1000 * np.exp(-(across(5) ** 2) / 4)),
        noisy(1000 * np.sin(across(5) / 3)),
        noisy(10 * across(5)),
        np.eye(4),
    ],
    ids=["flat", "noise", "dot", "line", "bars", "ramp", "tiny"],
)
def test_a_region_without_an_edge_is_refused(image):
    with pytest.raises(nd.DeblurError, match=r"edge|too small"):
        nd.estimate_psf(image, "edge")


@pytest.mark.real_data
def test_the_phantoms_own_rim_gives_a_psf_that_raises_the_contrast_of_its_line_pairs(real_data):
    plane = io.read(real_data / "xray_catphan_cbct/Head_20190814_66.dcm")[0].array
    psf = nd.estimate_psf(plane[35:90, 150:250], "edge")
    gauge = np.s_[320:370, 180:330]
    restored = nd.restore(plane[290:400, 150:360], psf).image[30:-30, 30:-30]
    assert np.abs(np.diff(restored)).max() > 1.2 * np.abs(np.diff(plane[gauge])).max()
    assert np.median(restored) == pytest.approx(np.median(plane[gauge]), abs=15)
