import numpy as np
import pytest
import scenes
from hypothesis import given
from hypothesis import strategies as st

import napari_deblur as nd
from napari_deblur.solvers.intensity import with_light_of

PSF = scenes.defocus_stack(9, 6)
SPOTS = scenes.spots((12, 40, 160), 60)
BLURRED = nd.blur(SPOTS, PSF)


@given(st.floats(0.7, 1.4), st.floats(0, 0.3), st.sampled_from([0.0, -0.01, 0.1]), st.sampled_from([1e-12, 1, 1e9]))
def test_the_total_returns_and_nothing_falls_below_the_background(factor, veil, background, unit):
    image, restored = unit * (BLURRED + background), unit * (factor * SPOTS + veil * SPOTS.mean() + background)
    kept = with_light_of(image, restored, PSF, unit * background)
    assert abs(kept.sum() - image.sum()) <= 0.01 * np.abs(image).sum()
    assert kept.min() >= unit * background - 1e-9 * unit


def test_a_veil_is_taken_off_and_the_bright_objects_are_spared():
    kept = with_light_of(BLURRED, SPOTS + 0.1 * SPOTS.mean(), PSF, 0)
    bright = SPOTS > 0.3
    np.testing.assert_allclose(kept[bright], SPOTS[bright], rtol=0.01)


def test_a_correct_restoration_is_left_alone():
    assert np.abs(with_light_of(BLURRED, SPOTS, PSF, 0) - SPOTS).max() < 0.005


def test_a_surplus_in_one_place_does_not_dim_another():
    restored = SPOTS.copy()
    restored[..., :40] *= 1.5
    np.testing.assert_allclose(with_light_of(BLURRED, restored, PSF, 0)[..., 100:], SPOTS[..., 100:], atol=0.005)


def test_the_factor_in_a_stored_calibration_still_scales_the_light():
    image = scenes.with_photon_noise(scenes.spots((20, 44, 44), 20), PSF, 300).blurred
    parameters = dict(nd.restore(image, PSF).parameters)
    plain, scaled = (
        nd.restore(image, PSF, **parameters | {"calibration": parameters["calibration"] | {"intensity": factor}})
        for factor in (1.0, 0.9)
    )
    background = parameters["background"]
    np.testing.assert_allclose(scaled.image - background, 0.9 * (plain.image - background), atol=1e-6)
    assert scaled.diagnostics["intensity_factor"] == pytest.approx(0.9)
