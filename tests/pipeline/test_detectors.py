"""Defects, fill and saturation, which the pipeline finds for every method."""

import dask.array
import flaws
import numpy as np
import pytest
import scenes
from flaws import PSF
from scipy import ndimage

import napari_deblur as nd

CASE = flaws.specimen()
SHAPE = CASE.blurred.shape
METHODS = [name for name in nd.available("method") if name != "polynomial-division"]


def screened(image, psf=PSF, **options):
    """The cheapest run that shows what was found."""
    return nd.restore(image, psf, "richardson-lucy", iterations=1, **options)


@pytest.mark.parametrize("value", [0, 4000], ids=["dead", "hot"])
@pytest.mark.parametrize("kind", ["pixels", "pairs", "blocks", "track", "column", "columns", "row"])
def test_defects_are_left_out_as_if_masked(kind, value):
    rng = np.random.default_rng(1)
    where = flaws.marks(kind, SHAPE, rng)
    spoilt = np.where(where, value * rng.uniform(0.6, 1, SHAPE), CASE.blurred)
    result, masked = nd.restore(spoilt, PSF, "wiener"), nd.restore(spoilt, PSF, "wiener", mask=~where)
    assert result.diagnostics["hot_pixels"] == pytest.approx(where.sum(), rel=0.2 if value == 0 else 0.05)
    assert CASE.gain(result.image) > CASE.gain(masked.image) - 0.5
    assert any("hot, dead" in note for note in result.diagnostics["notes"])


@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_spared_defects_and_fill(method):
    where, fill = flaws.marks("pairs", SHAPE, np.random.default_rng(0)), flaws.outside("shifted", SHAPE)
    spoilt = np.where(fill, 0, np.where(where, 4000, CASE.blurred))
    result = nd.restore(spoilt, PSF, method)
    np.testing.assert_array_equal(result.image[fill], 0)
    masked = nd.restore(spoilt, PSF, method, mask=~(fill | where))
    np.testing.assert_array_equal(result.image[~fill], masked.image[~fill])


@pytest.mark.parametrize("width", [0.5, 0.7, 1.0, 2.0])
def test_hot_pixels_are_told_from_point_sources(width):
    psf = np.asarray(nd.make_psf("gaussian", sigma=width))
    scene = np.full((64, 64), 100.0)
    scene[20, 20], scene[30, 8:40] = 1e5, 3e3
    image = np.random.default_rng(0).normal(ndimage.convolve(scene, psf), 2)
    assert screened(image, psf).diagnostics["hot_pixels"] == 0
    image[45, 45], image[0, 9] = 60000, 5000
    assert screened(image, psf).diagnostics["hot_pixels"] == 2


def test_a_camera_s_pixel_is_found_in_a_stack_though_no_plane_shows_it():
    psf = scenes.defocus_stack(7, 5)
    stack = scenes.with_photon_noise(scenes.spots((30, 50, 50), 12), psf, 200, dark=50).blurred
    assert screened(stack, psf).diagnostics["hot_pixels"] == 0
    stack[:, [5, 33], [7, 30]] += 30  # four standard deviations
    stack[3, 20, 20] += 2000
    assert screened(stack, psf).diagnostics["hot_pixels"] == 2 * len(stack) + 1


@pytest.mark.parametrize("peak", [0.3, 1, 5])
@pytest.mark.parametrize("amplified", [False, True])
def test_no_photon_is_taken_for_a_defect(peak, amplified):
    image, rng = flaws.specimen(peak, 200, dark=0.02, offset=0).blurred, np.random.default_rng(0)
    image = rng.normal(100 + rng.gamma(image + 1e-9, 40), 3) if amplified else image
    found = screened(image).diagnostics
    assert (found["hot_pixels"], found["saturated_pixels"], found["notes"]) == (0, 0, [])
    image[50, 60] = 60000
    assert screened(image).diagnostics["hot_pixels"] == 1


@pytest.mark.parametrize("blur", scenes.blurs())
def test_a_sound_picture_has_no_flaws(blur):
    for scene in scenes.planes().values():
        problem = scenes.with_read_noise(scene[:150, :150], scenes.blurs()[blur], 0.002)
        for image in problem.blurred, (200 * problem.blurred).round():
            assert screened(image, problem.psf).diagnostics["notes"] == []


@pytest.mark.parametrize("value", [0, -3024, 123, 65535])
@pytest.mark.parametrize("kind", ["sheared", "shifted", "rotated"])
def test_fill_is_missing_and_comes_back_as_it_came(kind, value):
    fill = flaws.outside(kind, SHAPE)
    image = np.where(fill, value, CASE.blurred)
    result, masked = nd.restore(image, PSF, "wiener"), nd.restore(image, PSF, "wiener", mask=~fill)
    np.testing.assert_array_equal(result.image[fill], value)
    assert result.diagnostics["fill_pixels"] == pytest.approx(fill.sum(), rel=0.05)
    assert flaws.gain(CASE.truth, masked.image, result.image, ~fill) > -0.1


def test_the_rim_that_interpolation_blended_with_the_fill_is_left_out_too():
    weight = ndimage.rotate(np.ones(SHAPE), 12, reshape=False, order=1, mode="grid-constant")
    result = nd.restore(CASE.blurred * weight, PSF, "wiener")
    assert flaws.gain(CASE.truth, CASE.blurred, result.image, ndimage.binary_erosion(weight > 0.999)) > 1


@pytest.mark.parametrize("peak", [3, 30, 3000, None])
@pytest.mark.parametrize("blur", scenes.blurs())
def test_true_black_is_not_fill(blur, peak):
    for scene in scenes.cells((150, 150)) > 0.7, scenes.spots((150, 150), 20, width=0):
        psf = scenes.blurs()[blur]
        image = ndimage.convolve(1.0 * scene, psf)
        image = image if peak is None else np.random.default_rng(0).poisson(peak * image / image.max())
        assert "fill_pixels" not in screened(image, psf).diagnostics


@pytest.mark.parametrize("count", [6, 20, 600])
def test_a_few_clipped_pixels_are_seen_as_saturated(count):
    for seed in range(4):
        image = flaws.specimen(6000, seed=seed).blurred
        level = np.sort(image, axis=None)[-count]
        assert screened(image).parameters["saturation"] is None
        found = screened(np.minimum(image, level))
        assert (found.parameters["saturation"], found.diagnostics["hot_pixels"]) == (level, 0)


@pytest.mark.parametrize("lazy", [False, True])
def test_tiles_find_what_the_whole_does(lazy):
    image = flaws.specimen(side=172).blurred
    image[flaws.marks("track", image.shape, np.random.default_rng(0))] = 3000
    image[:, 100], image[:, :64] = 0, 7  # the fill ends with the first tile
    whole = nd.restore(image, PSF, "wiener")
    tiled = nd.restore(dask.array.from_array(image, 50) if lazy else image, PSF, "wiener", tile_shape=64)
    assert np.abs(tiled.image - whole.image).mean() < 0.3
    assert lazy or tiled.diagnostics["notes"] == whole.diagnostics["notes"]


def test_each_search_can_be_turned_off_and_stays_so_in_the_record():
    image = np.where(flaws.outside("sheared", SHAPE), 0, CASE.blurred)
    image[40, 40] = 4000
    for switch, count in ("find_defects", "hot_pixels"), ("find_fill", "fill_pixels"):
        assert screened(image).diagnostics[count]
        result = screened(image, **{switch: False})
        assert not result.diagnostics.get(count)
        np.testing.assert_array_equal(nd.restore(image, PSF, result.method, **result.parameters).image, result.image)
