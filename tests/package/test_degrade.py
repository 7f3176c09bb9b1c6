import numpy as np
import pytest
from scipy import ndimage, signal

from napari_deblur import DeblurError
from napari_deblur.degrade import add_noise, simulate

RNG = np.random.default_rng(0)
SCENE = RNG.random((20, 25))
PSF = RNG.dirichlet(np.ones(12)).reshape(4, 3)


@pytest.mark.parametrize(
    ("extent", "expected"),
    [
        ("cropped", signal.convolve(SCENE, PSF, "valid")),
        ("full", signal.convolve(SCENE, PSF, "full")),
        ("same", ndimage.convolve(SCENE, PSF)),
    ],
)
def test_each_extent_matches_scipy(extent, expected):
    np.testing.assert_allclose(simulate(SCENE, PSF, extent=extent).image, expected, atol=1e-14)


@pytest.mark.parametrize("extent", ["cropped", "same", "full"])
def test_truth_and_origin_line_up_with_the_image(extent):
    point = np.zeros((4, 3))
    point[2, 1] = 1
    made = simulate(SCENE, point, extent=extent)
    np.testing.assert_allclose(made.image, made.truth, atol=1e-14)
    assert made.truth[5, 5] == SCENE[5 + made.origin[0], 5 + made.origin[1]]


def test_noise_before_the_blur_is_blurred():
    before = simulate(SCENE, PSF, noise=0.1, noise_first=True, extent="full").image
    np.testing.assert_allclose(before, signal.convolve(add_noise(SCENE, noise=0.1), PSF), atol=1e-14)


def test_colour_is_blurred_channel_by_channel_and_alpha_is_kept():
    rgba = RNG.integers(0, 255, (20, 25, 4), np.uint8)
    made = simulate(rgba, PSF, extent="same")
    assert made.image.dtype == np.float32
    np.testing.assert_allclose(made.image[..., 1], ndimage.convolve(rgba[..., 1] * 1.0, PSF), atol=1e-3)
    np.testing.assert_array_equal(simulate(rgba, PSF, extent="same", noise=5).image[..., 3], rgba[..., 3])


def test_the_psf_covers_the_axes_given():
    stack = np.stack([SCENE.T, 2 * SCENE.T], axis=1)
    blurred = simulate(stack, PSF, psf_axes=(2, 0)).image
    np.testing.assert_allclose(blurred[:, 1].T, 2 * signal.convolve(SCENE, PSF, "valid"))


def test_each_noise_has_its_statistics():
    steps = np.repeat([[0.0], [2.0], [8.0]], 40_000, axis=1)
    assert add_noise(steps, noise=0.5).std(axis=1) == pytest.approx(0.5, rel=0.02)
    counted = add_noise(steps, photons=400)
    assert counted.mean(axis=1) == pytest.approx([0, 2, 8], rel=0.01)
    assert counted.std(axis=1) == pytest.approx([0, 0.2, 0.4], rel=0.02)
    values, counts = np.unique(add_noise(steps, salt_and_pepper=0.2)[1], return_counts=True)
    assert values.tolist() == [0, 2, 8]
    assert counts / 40_000 == pytest.approx([0.1, 0.8, 0.1], abs=0.01)


def test_the_seed_fixes_the_noise():
    first, again, other = (add_noise(SCENE, noise=1, seed=seed) for seed in (3, 3, 4))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (SCENE, {"extent": "croped"}, "Did you mean 'cropped'"),
        (SCENE, {"noise": -1}, "at least 0"),
        (SCENE, {"salt_and_pepper": 2}, "at most 1"),
        (SCENE, {"psf_axes": (0, 0)}, "different axes"),
        (SCENE[0], {}, "more axes"),
        (SCENE[:3], {}, "leaves nothing"),
        (SCENE * np.nan, {}, "NaN"),
    ],
)
def test_bad_input_is_refused(image, options, cause):
    with pytest.raises(DeblurError, match=cause):
        simulate(image, PSF, **options)
