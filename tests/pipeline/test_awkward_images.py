"""What users bring, through every method. `polynomial-division` takes only full convolutions and has its own tests."""

import numpy as np
import pytest
import scenes
from scipy import ndimage

import napari_deblur as nd

# Separable, so that every method takes them.
SOFT = np.asarray(nd.make_psf("gaussian:sigma=1.2"))
LOPSIDED = np.outer([1, 2, 5, 1, 0.5], [6, 3, 2, 1, 0.5])
EVEN = np.outer([1, 3, 4, 1], [1, 2, 4, 3, 2, 1])
PICTURE = scenes.with_read_noise(200 * scenes.planes()["coins"][20:94, 20:100] + 20, SOFT, 1.0)


@pytest.fixture(params=[name for name in nd.available("method") if name != "polynomial-division"])
def restored(request):
    return lambda image, psf=SOFT, **options: nd.restore(image, psf, request.param, **options).image


def spot(psf, peak=1000.0, level=10.0, shape=(41, 41)):
    scene = np.zeros(shape)
    scene[tuple(size // 2 - 1 for size in shape)] = 1
    blurred = ndimage.convolve(scene, psf)
    return np.random.default_rng(0).normal(level + blurred * (peak - level) / blurred.max(), 0.5)


@pytest.mark.parametrize("value", [1000, 0, -1000])
def test_a_flat_image_stays_flat_to_the_edge(restored, value):
    result = restored(np.full((40, 45), value, np.int16 if value < 0 else np.uint16))
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, value, atol=0.05)


@pytest.mark.parametrize("factor", [10, 1e-6, 1e9])
def test_results_are_in_proportion(restored, factor):
    image = PICTURE.blurred.astype(np.float32)
    np.testing.assert_allclose(restored(image * np.float32(factor)) / factor, restored(image), atol=0.3)


def test_the_type_that_holds_the_data_does_not_matter(restored):
    image = PICTURE.blurred.round()
    expected = restored(image.astype(np.float32))
    for dtype in "uint8", "int16", ">u2", ">f4":
        np.testing.assert_array_equal(restored(image.astype(dtype)), expected)
    double = restored(np.asfortranarray(image))
    assert double.dtype == np.float64
    np.testing.assert_allclose(double, expected, atol=0.3)


def test_the_input_is_not_written_to(restored):
    image, psf = PICTURE.blurred.copy(), 3 * SOFT
    assert not np.shares_memory(restored(image, psf), image)
    np.testing.assert_array_equal(image, PICTURE.blurred)
    np.testing.assert_array_equal(psf, 3 * SOFT)


def test_a_bright_spot_does_not_wrap_around(restored):
    result = restored(spot(SOFT, 60000).round().astype(np.uint16))
    assert result[19, 19] == result.max() > 70000


@pytest.mark.parametrize("shape", [(45, 45), (13, 31, 17), (1, 32, 32), (1, 37), (2, 3), (1, 1), (53,)])
def test_any_shape_comes_back(restored, shape):
    psf = np.asarray(nd.make_psf("gaussian:sigma=0.8", ndim=len(shape)))
    image = 100 + 10 * ndimage.convolve(np.random.default_rng(0).random(shape), psf)
    result = restored(image, psf)
    assert result.shape == shape
    assert np.abs(result - image).max() < 30


def test_zeros_around_a_square_stay_finite(restored):
    scene = np.zeros((48, 48), np.float32)
    scene[18:30, 18:30] = 1000
    for image in scene, ndimage.convolve(scene, SOFT):
        assert np.abs(restored(image)).max() < 1e6


def test_missing_pixels_are_counted_and_do_not_spread(restored):
    image = PICTURE.blurred.copy()
    image[10, 12], image[30, 40], image[0, 0] = np.nan, np.inf, -np.inf
    with pytest.warns(nd.DeblurWarning, match="3 NaN or infinite"):
        result = restored(image)
    assert PICTURE.gain(result) > PICTURE.gain(restored(PICTURE.blurred)) - 0.5


def test_negative_values_are_restored(restored):
    result = restored(5 * PICTURE.blurred - 1000)
    assert PICTURE.gain((result + 1000) / 5) > 0.5


def test_a_camera_offset_is_reported_and_open_to_override():
    image = spot(SOFT, level=100.0, shape=(64, 64))
    for method in set(nd.available("method")) - {"polynomial-division"}:
        assert nd.restore(image, SOFT, method).diagnostics["background"] == pytest.approx(100, abs=1)
        given = nd.restore(image, SOFT, method, background=90)
        assert given.parameters["background"] == 90
        assert np.median(given.image) == pytest.approx(100, abs=1)


@pytest.mark.parametrize("psf", [EVEN, LOPSIDED], ids=["even", "lopsided"])
def test_a_point_source_stays_on_its_pixel(restored, psf):
    image = spot(psf / psf.sum())
    result = restored(image, psf)
    assert result[19, 19] == result.max() > 1.5 * image.max()


@pytest.mark.parametrize(("shape", "psf_shape"), [((33, 33), (33, 33)), ((8, 24, 24), (33, 9, 9))])
def test_a_psf_as_large_as_the_image_works(restored, shape, psf_shape):
    point = np.zeros(psf_shape)
    point[tuple(size // 2 for size in psf_shape)] = 1
    psf = ndimage.gaussian_filter(point, [size / 8 if len(shape) == 3 else 2 for size in psf_shape], truncate=9)
    scene = scenes.spots(np.add(shape, psf_shape) - 1, 60 if len(shape) == 3 else 40, width=1.2)
    problem = scenes.with_read_noise(scene, psf, 0.0003)
    assert problem.gain(restored(problem.blurred, psf)) > 0


def test_colours_do_not_bleed_and_alpha_is_untouched(restored):
    plane = PICTURE.blurred[:40, :40]
    rgba = np.stack([plane, np.zeros_like(plane), plane.T, plane[::-1]], axis=-1)
    result = restored(rgba)
    np.testing.assert_array_equal(result[..., 2], restored(plane.T))
    np.testing.assert_allclose(result[..., 1], 0, atol=1e-9)
    np.testing.assert_array_equal(result[..., 3], rgba[..., 3])


def test_each_channel_can_have_its_own_psf(restored):
    channels = [spot(SOFT), spot(LOPSIDED / LOPSIDED.sum())]
    result = restored(np.stack(channels, axis=1), [SOFT, LOPSIDED], axes="YCX")
    np.testing.assert_array_equal(result[:, 1], restored(channels[1], LOPSIDED))


def test_a_cut_through_a_bright_object_does_not_ring(restored):
    y, x = np.mgrid[:74, :74]
    problem = scenes.with_read_noise(100 + 900.0 * (np.hypot(y - 37, x - 3) < 22), SOFT, 2.0)
    result = restored(problem.blurred)
    assert np.abs(result[:, -12:] - 100).max() < 70
    assert np.abs(result[24:40, :4] - 1000).max() < 70
    assert problem.gain(result) > 0


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (np.ones((8, 8)), {"method": "weiner"}, "Did you mean 'wiener'"),
        (np.ones((8, 8)), {"strenght": 2}, "Did you mean 'strength'"),
        (np.ones((8, 8)), {"strength": 0}, "at least 0.1"),
        (np.ones((8, 8)), {"boundary": "mirror"}, "Unknown boundary"),
        (np.ones((8, 8)), {"axes": "ZYX"}, "one letter for each axis"),
        (np.ones((8, 8)), {"axes": "XX"}, "twice"),
        (np.ones((8, 8)), {"spacing": (1, 0)}, "positive"),
        (np.ones((8, 8), complex), {}, "real numbers"),
        (np.ones((0, 8)), {}, "empty"),
        (np.ones(8), {}, "more axes"),
        (np.full((8, 8), np.nan), {}, "no finite"),
        ([[1, 2], [3]], {}, "ragged"),
    ],
)
def test_a_mistake_names_its_cause(image, options, cause):
    with pytest.raises(nd.DeblurError, match=cause):
        nd.restore(image, SOFT, **options)
