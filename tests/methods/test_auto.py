import json

import numpy as np
import pytest
import scenes
from scipy import ndimage
from skimage import data, restoration

import napari_deblur as nd

PLANES, BLURS = scenes.planes(), scenes.blurs()
COINS = scenes.with_read_noise(PLANES["coins"][:150, :150], BLURS["disk"], 0.005)
OWN_METHODS = ["auto", "wiener", "richardson-lucy", "total-variation"]


def tuned_wiener(problem):
    padded = np.pad(problem.blurred, 32, "symmetric")
    runs = (restoration.wiener(padded, problem.psf, weight, clip=False) for weight in np.logspace(-4, 2, 13))
    return max(problem.gain(run[32:-32, 32:-32]) for run in runs)


@pytest.mark.parametrize(
    ("scene", "blur"), [("portrait", "motion"), ("cells", "gaussian"), ("spots", "disk"), ("retina", "shake")]
)
def test_it_beats_a_wiener_filter_tuned_on_the_truth_and_keeps_the_total(scene, blur):
    problem = scenes.with_read_noise(PLANES[scene][:200, :200], BLURS[blur], 0.006)
    restored = nd.restore(problem.blurred, problem.psf).image
    assert problem.gain(restored) > tuned_wiener(problem)
    assert restored.sum() == pytest.approx(problem.truth.sum(), rel=0.01)


def test_it_picks_by_the_scene_and_says_so():
    sparse = scenes.with_photon_noise(scenes.spots((200, 200), 100), BLURS["disk"], 500)
    for problem, expected in (COINS, "variation"), (sparse, "richardson-lucy"):
        diagnostics = nd.restore(problem.blurred, problem.psf).diagnostics
        assert sum(share for name, share in diagnostics["blend"].items() if expected in name) > 0.5
        assert expected in diagnostics["summary"]


def test_a_stack_gains_and_keeps_its_total():
    problem = scenes.with_photon_noise(scenes.spots((26, 60, 60), 40), scenes.defocus_stack(9, 6), 300)
    restored = nd.restore(problem.blurred, problem.psf).image
    assert problem.gain(restored) > 7
    assert restored.sum() == pytest.approx(problem.truth.sum(), rel=0.02)


def test_a_hot_pixel_changes_nothing_else():
    hot = COINS.blurred.copy()
    hot[70, 60] = 50
    result = nd.restore(hot, COINS.psf)
    assert result.diagnostics["hot_pixels"] == 1
    assert COINS.gain(result.image) > COINS.gain(nd.restore(COINS.blurred, COINS.psf).image) - 0.1


def test_a_psf_that_cannot_fit_gives_a_caution():
    sharp = np.random.default_rng(0).normal(1000 * scenes.spots((10, 48, 48), 60, width=1.2), 1)
    assert "does not fit" in nd.restore(sharp, scenes.defocus_stack(9, 8, aperture=0.15)).diagnostics["caution"]


def test_a_real_motion_blur_leaves_no_ghosts():
    result = nd.restore(data.clock(), "motion:length=36,angle=2")
    wall = np.s_[90:220, 300:]
    assert ndimage.gaussian_gradient_magnitude(result.image, 2)[wall].max() < 2
    assert "does not fit" in result.diagnostics["caution"]


@pytest.mark.parametrize("method", OWN_METHODS)
def test_strength_runs_from_gentle_to_sharp(method):
    runs = [nd.restore(COINS.blurred, COINS.psf, method, strength=strength).image for strength in (0.25, 1, 4)]
    gentle, usual, sharp = (ndimage.laplace(run).std() for run in runs)
    assert gentle < usual < sharp


@pytest.mark.parametrize("method", OWN_METHODS)
def test_the_parameters_make_the_same_picture_again(method):
    first = nd.restore(COINS.blurred, COINS.psf, method)
    again = nd.restore(COINS.blurred, COINS.psf, method, **json.loads(json.dumps(first.parameters)))
    np.testing.assert_array_equal(again.image, first.image)


@pytest.mark.parametrize("method", OWN_METHODS)
@pytest.mark.parametrize("boundary", ["periodic", "half-sample", "zero"])
def test_a_known_boundary_is_used_where_it_holds(method, boundary):
    truth = PLANES["coins"][30:120, 30:120]
    blurred = np.random.default_rng(0).normal(nd.blur(truth, BLURS["disk"], boundary), 0.003)
    result = nd.restore(blurred, BLURS["disk"], method, boundary=boundary)
    assert result.parameters["boundary"] == ("unknown" if boundary == "zero" else boundary)
    assert scenes.Problem("", blurred, BLURS["disk"], truth).gain(result.image) > 2


def test_a_foreign_calibration_is_refused():
    with pytest.raises(nd.DeblurError, match="calibration"):
        nd.restore(COINS.blurred, COINS.psf, calibration={"noise": 1})
