import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_deblur.plugin.sharpness import sharpening
from napari_deblur.plugin.wording import how_much_sharper


def squares(*shape, side=40):
    """Edges along the axes, whose slope is the blur itself."""
    return 1000.0 * (sum(index // side for index in np.indices(shape)) % 2)


def noise(seed, shape, sigma):
    return np.random.default_rng(seed).normal(0, sigma, shape)


@pytest.mark.parametrize(("wide", "narrow"), [(3, 1.5), (4, 1.3), (2, 2), (1.5, 3)])
def test_the_factor_is_the_ratio_of_the_blurs(wide, narrow):
    scene = squares(200, 200)
    before, after = (ndimage.gaussian_filter(scene, s) + noise(n, scene.shape, 5) for n, s in enumerate((wide, narrow)))
    assert sharpening(before, 3 * after + 70).lateral == pytest.approx(wide / narrow, rel=0.1)


def test_spots_are_measured_by_their_width_and_height():
    points = np.zeros((200, 200))
    points[20::20, 20::20] = 3e4
    before, after = (ndimage.gaussian_filter(points, sigma) for sigma in (2.4, 1.2))
    measured = sharpening(before + noise(0, points.shape, 5), after)
    assert measured.lateral == pytest.approx(2, rel=0.1)
    assert 2 < measured.contrast <= 4


def test_depth_is_measured_apart():
    scene = squares(60, 60, 60, side=30)
    before, after = (ndimage.gaussian_filter(scene, sigma) for sigma in ((4, 2, 2), (1.6, 2, 2)))
    measured = sharpening(before + noise(0, scene.shape, 3), after, axial=True)
    assert (measured.lateral, measured.axial) == pytest.approx((1, 2.5), rel=0.1)
    assert "1.0× as sharp sideways and 2." in how_much_sharper([measured])


@given(st.integers(0, 1000), st.floats(2, 60), st.floats(2, 100), st.sampled_from([0, 0.7, 1.5]), st.booleans())
def test_amplified_noise_is_not_sharpness(seed, level, gain, correlation, photons):
    """The very noise of the input is amplified, white or in a band, and the scene is left as blurred as it was."""
    scene = ndimage.gaussian_filter(1000.0 * (ndimage.gaussian_filter(noise(seed, (160, 160), 1), 8) > 0), 2.5)
    grain = noise(seed + 1, scene.shape, level) * (np.sqrt((scene + 30) / 500) if photons else 1)
    measured = sharpening(scene + grain, scene + gain * ndimage.gaussian_filter(grain, correlation))
    assert measured.lateral is None or measured.lateral < 1.1


@pytest.mark.parametrize("correlation", [0, 1, 2])
def test_pure_noise_has_no_edges_however_it_is_sharpened(correlation):
    grain = noise(0, (256, 256), 10)
    assert sharpening(ndimage.gaussian_filter(grain, correlation), 5 * grain).lateral is None


def test_a_result_drowned_in_noise_is_called_so():
    scene = ndimage.gaussian_filter(squares(160, 160), 2)
    grain = noise(0, scene.shape, 10)
    assert sharpening(scene + grain, scene + 60 * grain).is_noise
    assert not sharpening(scene + grain, scene + 3 * grain).is_noise


@pytest.mark.parametrize("image", [np.zeros((40, 40)), np.full((40, 40), np.nan), np.ones(50), np.eye(3)])
def test_an_image_with_nothing_to_measure(image):
    assert "No detail" in how_much_sharper([sharpening(image, image)])
