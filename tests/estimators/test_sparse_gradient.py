import numpy as np
import pytest
import scenes
from scipy import io, signal

import napari_deblur as nd
from napari_deblur.estimators import multiscale
from napari_deblur.estimators.power_spectrum import SECTORS, PowerSpectrum


def likeness(first, second):
    """The highest cosine between two kernels over all shifts."""
    return signal.correlate(first, second).max() / np.linalg.norm(first) / np.linalg.norm(second)


def test_shake_is_found_the_right_way_round_and_centred():
    shake = scenes.shake(15, seed=3)
    image = scenes.with_read_noise(scenes.planes()["portrait"][:200, :200], shake, 0.004).blurred
    psf = nd.estimate_psf(image, "sparse-gradient", max_size=19)
    assert likeness(psf.array, shake) > max(0.85, likeness(psf.array, shake[::-1, ::-1]))
    assert max(psf.shape) <= 19
    assert psf.array.min() >= 0
    centre = [np.sum(psf.array * position) for position in np.indices(psf.shape)]
    assert centre == pytest.approx(np.array(psf.shape) // 2, abs=0.6)


def test_on_fur_the_spectrum_improves_on_the_edges_alone():
    shake = scenes.shake(17, seed=19)
    image = scenes.with_read_noise(scenes.planes()["cat"], shake, 0.005).blurred
    found = nd.estimate_psf(image, "sparse-gradient", max_size=31).array
    assert likeness(found, shake) > max(0.95, likeness(multiscale.from_nothing(image, 31), shake))


@pytest.mark.parametrize("side", [32, 33])
def test_the_spectrums_gradients_match_finite_differences(side):
    rng = np.random.default_rng(0)
    spectrum = PowerSpectrum(scenes.planes()["coins"][:80, :80], side, sectors=SECTORS)
    kernel = rng.random((7, 7)) / 25
    coefficients = spectrum.fit_fixed(kernel).coefficients + rng.normal(0, 0.05, len(spectrum.term_sizes))
    cost, by_weight, by_coefficient = spectrum.cost_with_slopes(kernel, coefficients)
    nudge, shift = rng.normal(0, 1e-8, kernel.shape), rng.normal(0, 1e-7, coefficients.shape)
    assert spectrum.cost_with_slopes(kernel + nudge, coefficients)[0] - cost == pytest.approx(
        np.sum(by_weight * nudge), rel=1e-3
    )
    assert spectrum.cost_with_slopes(kernel, coefficients + shift)[0] - cost == pytest.approx(
        by_coefficient @ shift, rel=1e-3
    )


@pytest.mark.real_data
def test_real_camera_shake_is_close_to_its_measured_kernel(real_data):
    case = io.loadmat(real_data / "levin09" / "im05_flit02.mat")
    psf = nd.estimate_psf(case["y"], "sparse-gradient")
    assert likeness(psf.array, case["f"][::-1, ::-1]) > 0.8
    assert max(psf.shape) <= len(case["f"]) + 8  # no haze around the trace


def test_a_sharp_image_has_no_blur():
    assert nd.estimate_psf(scenes.planes()["coins"][:130, :130], "sparse-gradient", max_size=11).array.max() > 0.6
