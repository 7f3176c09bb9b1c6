import math

import numpy as np
import pytest
from skimage import data
from skimage import metrics as reference

from napari_deblur import DeblurError, metrics

TRUTH = data.camera()[100:164, 200:280]
NOISY = np.random.default_rng(0).normal(TRUTH, 10).clip(0, 255).astype(np.uint8)


def test_eight_bit_pictures_match_scikit_image():
    assert metrics.psnr(TRUTH, NOISY) == pytest.approx(reference.peak_signal_noise_ratio(TRUTH, NOISY))
    assert metrics.ssim(TRUTH, NOISY) == pytest.approx(reference.structural_similarity(TRUTH, NOISY))
    assert metrics.relative_error(TRUTH, NOISY) == pytest.approx(reference.normalized_root_mse(TRUTH, NOISY))


def test_halving_the_error_gains_six_decibels():
    assert metrics.isnr(TRUTH, NOISY, TRUTH / 2 + NOISY / 2) == pytest.approx(20 * math.log10(2))


def test_snr_is_the_ratio_of_variances():
    assert metrics.snr([-10, 10], [-9, 9]) == pytest.approx(20)


def test_dice_counts_the_overlap():
    assert metrics.dice([True, True, False, False], [False, True, True, True]) == pytest.approx(2 / 5)
    assert metrics.dice([0, 5, 9], [0, 9, 5], threshold=7) == 0


def test_ssim_averages_over_colour():
    truth = data.astronaut()[:40, :50]
    moved = np.roll(truth, 1, 0)
    assert metrics.ssim(truth, moved) == pytest.approx(reference.structural_similarity(truth, moved, channel_axis=2))


@pytest.mark.parametrize("truth", [TRUTH, np.zeros((9, 9))])
def test_a_perfect_picture_has_perfect_measures(truth):
    perfect = {"isnr": 0, "psnr": math.inf, "snr": math.inf, "relative_error": 0, "ssim": 1, "dice": 1}
    assert metrics.compare(truth, truth, blurred=truth) == perfect


def test_penrose_residuals_tell_the_pseudoinverse_from_another_right_inverse():
    matrix = np.random.default_rng(0).normal(size=(4, 6))
    assert max(metrics.penrose_residuals(matrix, np.linalg.pinv(matrix))) < 1e-13
    *first_three, fourth = metrics.penrose_residuals(matrix, np.r_[np.linalg.inv(matrix[:, :4]), np.zeros((2, 4))])
    assert max(first_three) < 1e-12 < 0.1 < fourth


@pytest.mark.parametrize(
    ("measure", "arguments", "cause"),
    [
        (metrics.psnr, (TRUTH, TRUTH[1:]), "differ in shape"),
        (metrics.psnr, (TRUTH, TRUTH, 0), "data_range"),
        (metrics.snr, ([1, 2], [1, np.nan]), "1 NaN"),
        (metrics.dice, ([], []), "real numbers"),
        (metrics.ssim, (np.eye(3), np.eye(3)), "7 pixels"),
        (metrics.penrose_residuals, (np.ones((2, 3)), np.ones((2, 3))), "shape"),
    ],
)
def test_bad_input_is_refused(measure, arguments, cause):
    with pytest.raises(DeblurError, match=cause):
        measure(*arguments)
