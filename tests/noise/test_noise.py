import numpy as np
import pytest
import scenes
from scipy import ndimage

import napari_deblur as nd
from napari_deblur.noise.background import estimate_background
from napari_deblur.noise.sample import sample_region
from napari_deblur.noise.statistics import estimate_noise
from napari_deblur.solvers.calibration import calibrate

PLANES, BLURS = scenes.planes(), scenes.blurs()


def calibrated(problem):
    return calibrate(problem.blurred, problem.psf, np.ones(problem.blurred.shape, bool), None, None)


@pytest.mark.parametrize("blur", BLURS)
@pytest.mark.parametrize("scene", ["portrait", "gravel", "spots"])
def test_white_noise_is_measured(scene, blur):
    known = calibrated(scenes.with_read_noise(PLANES[scene], BLURS[blur], 0.01))
    assert known.noise == pytest.approx(0.01, rel=0.12)
    assert not known.gain
    assert not any(known.coloured)


@pytest.mark.parametrize("scene", ["portrait", "cells"])
def test_a_cameras_gain_and_offset_are_measured(scene):
    known = calibrated(scenes.with_photon_noise(PLANES[scene], BLURS["disk"], 300, gain=2.5, offset=100))
    assert known.gain == pytest.approx(2.5, rel=0.15)
    assert known.offset == pytest.approx(100, abs=25)


def test_correlated_noise_is_measured_where_it_lies():
    problem = scenes.with_read_noise(PLANES["cat"], BLURS["disk"], 0.01, correlation=0.8)
    # Smoothing by a Gaussian of width w moves the power to low frequencies, to 4πw² times the variance.
    plateau = 0.01 * np.sqrt(4 * np.pi) * 0.8
    assert 0.5 * plateau < estimate_noise(problem.blurred, problem.psf) < 1.6 * plateau


def test_noise_that_shares_the_blur_is_not_taken_for_scene():
    y, x = np.mgrid[-128:128, -128:128]
    phantom = 1000.0 * (np.hypot(y, x) < 110) + 800 * (np.hypot(y - 20, x) < 25)
    psf = np.asarray(nd.make_psf("gaussian:sigma=0.9"))
    image = ndimage.convolve(phantom + np.random.default_rng(0).normal(0, 90, phantom.shape), psf)
    flat = np.s_[60:100, 100:160]
    assert nd.restore(image, psf).image[flat].std() < image[flat].std()


@pytest.mark.parametrize("stored", [np.round, np.asarray], ids=["8-bit", "no noise"])
@pytest.mark.parametrize("scene", ["portrait", "cat", "points"])
def test_a_scene_under_gaussian_blur_is_not_taken_for_correlated_noise(scene, stored):
    sharp = scenes.spots((160, 160), 40, width=0) if scene == "points" else PLANES[scene][:160, :160]
    assert estimate_noise(stored(nd.blur(255 * sharp, BLURS["gaussian"])), BLURS["gaussian"]) < 0.4


@pytest.mark.real_data
@pytest.mark.parametrize("number", [64, 66, 68])
def test_the_noise_of_a_ct_slice_is_that_of_its_flat_parts(real_data, number):
    image = nd.io.read(real_data / f"xray_catphan_cbct/Head_20190814_{number}.dcm")[0].array
    noise = estimate_noise(image.astype(np.float32), np.asarray(nd.make_psf("gaussian:sigma=1")))
    assert noise == pytest.approx(image[200:240, 200:240].std(), rel=0.4)


def test_an_error_in_the_psf_counts_as_noise():
    psf = scenes.shake(19, 1)
    problem = scenes.with_read_noise(PLANES["portrait"], psf, 0.002)
    wrong = psf * np.maximum(1 + 0.3 * np.random.default_rng(0).normal(size=psf.shape), 0)
    assert estimate_noise(problem.blurred, wrong / wrong.sum()) > 2 * estimate_noise(problem.blurred, psf)


def test_the_background_is_the_dark_plateau_if_there_is_one():
    beads = scenes.with_photon_noise(PLANES["spots"] - 0.05, BLURS["gaussian"], 2000, dark=5, offset=100)
    assert estimate_background(beads.blurred) == pytest.approx(105, abs=2)
    assert estimate_background(PLANES["gravel"]) == 0
    assert estimate_background(PLANES["gravel"] - 5) < PLANES["gravel"].min() - 5


def test_photon_noise_is_found_among_the_bright_specks_of_a_dark_stack():
    shape, psf = (40, 80, 80), np.asarray(nd.make_psf("gaussian:sigma=1.5", ndim=3))
    scene = scenes.spots(shape, 50) + 0.15 * scenes.membranes(shape)
    assert calibrated(scenes.with_photon_noise(scene, psf, 2000, gain=2)).gain == pytest.approx(2, rel=0.15)
    assert calibrated(scenes.with_read_noise(scene, psf, 0.002)).gain == 0


def test_the_sample_holds_detail_and_is_its_own_sample():
    image = np.zeros((1000, 1200))
    image[700:900, 100:300] = PLANES["gravel"][:200, :200]
    sample = image[sample_region(image, (9, 9))]
    assert sample.any()
    assert sample[sample_region(sample, (9, 9))].shape == sample.shape == (384, 384)
