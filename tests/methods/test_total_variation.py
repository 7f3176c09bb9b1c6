import numpy as np
import pytest
import scenes
from scipy import optimize, signal
from skimage import data

import napari_deblur as nd

PHANTOM = data.shepp_logan_phantom()[::3, ::3]
BLURS = scenes.blurs()


def restored(problem, image=None, **options):
    return nd.restore(problem.blurred if image is None else image, problem.psf, "total-variation", **options)


@pytest.mark.parametrize("noise_model", ["gaussian", "poisson"])
def test_it_finds_the_minimum_that_a_general_optimiser_finds(noise_model):
    psf = np.array([1, 3, 4, 2, 1]) / 11
    scene = np.repeat([40.0, 40, 150, 90, 40, 40], 8)
    line = np.random.default_rng(0).poisson(signal.convolve(scene, psf, "valid")).astype(float)
    options = {"regularization": 6.0, "curvature": 3.0, "iterations": 1500, "noise": 8.0, "noise_model": noise_model}
    result = nd.restore(line, psf, "total-variation", **options)
    gain, offset = (result.parameters["calibration"][name] for name in ("gain", "offset"))

    def objective(x):
        model = signal.convolve(x, psf, "valid")
        if noise_model == "gaussian":
            misfit = 0.5 * np.sum((model - line) ** 2)
        else:
            misfit = 64 / gain * np.sum(model - (line - offset) * np.log(model - offset))
        return misfit + 6 * np.hypot(np.diff(x), 0.02).sum() + 3 * np.hypot(np.diff(x, 2), 0.02).sum()

    expected = optimize.minimize(objective, scene, method="SLSQP", tol=1e-9, options={"maxiter": 2000}).x
    np.testing.assert_allclose(result.image[3:-3], expected[5:-5], atol=0.7)


def test_it_beats_wiener_on_edges():
    problem = scenes.with_read_noise(PHANTOM, BLURS["disk"], 0.01)
    linear = nd.restore(problem.blurred, problem.psf, "wiener").image
    assert problem.gain(restored(problem).image) > problem.gain(linear) + 2


def test_a_stack_with_photon_noise_is_restored():
    problem = scenes.with_photon_noise(scenes.cells((24, 56, 56), size=4.0), scenes.defocus_stack(9, 6), 500)
    result = restored(problem, iterations=15)
    assert result.parameters["noise_model"] == "poisson"
    assert problem.gain(result.image) > 5


def test_nonnegativity_is_optional():
    problem = scenes.with_read_noise(PHANTOM, BLURS["gaussian"], 0.02)
    assert restored(problem).image.min() < 0 <= restored(problem, nonnegative=True).image.min()


def test_missing_pixels_are_filled_from_the_rest():
    problem = scenes.with_read_noise(PHANTOM, BLURS["disk"], 0.005)
    holed = np.where(np.random.default_rng(1).random(problem.blurred.shape) < 0.1, np.nan, problem.blurred)
    with pytest.warns(nd.DeblurWarning, match="NaN"):
        result = restored(problem, holed)
    assert problem.gain(result.image) > problem.gain(restored(problem).image) - 1.5


def test_saturated_peaks_are_rebuilt():
    problem = scenes.with_read_noise(scenes.spots((120, 120), 25, width=1.5), BLURS["disk"], 0.002)
    clipped = np.minimum(problem.blurred, 0.55 * problem.blurred.max())
    result = restored(problem, clipped)
    assert result.parameters["saturation"] == clipped.max()
    assert problem.gain(result.image) > problem.gain(restored(problem, clipped, saturation=9).image) + 2
