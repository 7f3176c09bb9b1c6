"""Stacks from a simulated microscope that shares no code with the package."""

import functools

import dask.array
import microscope
import numpy as np
import pytest
import scenes
import tifffile
from microscope import BESIDE, BEYOND, Lens
from registries import own_registry  # noqa: F401

import napari_deblur as nd
from napari_deblur.backend.arrays import whole_region
from napari_deblur.io.recipe import Recipe
from napari_deblur.io.restoring import restore_data
from napari_deblur.operators.axial import AxialBlur
from napari_deblur.psf.operator import blur_of

FRAME = (24, 72, 72)
MATCHED, DEEP = Lens(), Lens(1.35, 0.6, 1.515, 1.36, 0.25, 0.11, 6)
PLACES = [(12, 36, 36), (5, 14, 16), (19, 56, 14), (8, 58, 58), (16, 12, 58)]


@functools.cache
def stack(lens, make=microscope.tubules):
    return microscope.record(make(microscope.around(FRAME)), lens, 800)


def twins(shape):
    z, y, x = np.indices(shape) - np.array([BEYOND, BESIDE, BESIDE])[:, None, None, None]
    return sum(np.exp(-((((z - a) / 2) ** 2 + ((y - b) / 3) ** 2 + ((x - c) / 3) ** 2) ** 2)) for a, b, c in PLACES)


def brightness(image):
    light = image - np.median(image)
    return np.array([light[max(z - 4, 0) : z + 5, y - 8 : y + 9, x - 8 : x + 9].sum() for z, y, x in PLACES])


@pytest.mark.parametrize("lens", [MATCHED, DEEP], ids=["matched", "deep"])
def test_the_operator_is_the_simulated_microscope(lens):
    specimen = twins(microscope.around(FRAME))
    light = microscope.light_of(specimen, lens)
    blur = blur_of(nd.make_psf(lens.told(FRAME[0]), ndim=3), FRAME, whole_region(FRAME))
    x = np.zeros(blur.input_shape)
    x[blur.field_of_view] = specimen[BEYOND:-BEYOND, BESIDE:-BESIDE, BESIDE:-BESIDE]
    ours = blur.forward(x) * FRAME[0]
    assert np.linalg.norm(ours - light) < 0.07 * np.linalg.norm(light)


@pytest.mark.parametrize(
    ("method", "least"), [("auto", 6), ("total-variation", 2), ("richardson-lucy", 2), ("wiener", 1), ("cgls", 0.3)]
)
def test_every_main_method_gains_and_can_be_repeated(method, least):
    case = stack(MATCHED)
    result = nd.restore(case.image, MATCHED.model, method)
    assert case.gain(result.image) > least
    assert result.psf.diagnostics["fitted"] == {}
    assert "caution" not in result.diagnostics
    np.testing.assert_array_equal(nd.restore(case.image, result.psf, method, **result.parameters).image, result.image)


@pytest.mark.parametrize("method", ["auto", "total-variation", "richardson-lucy", "wiener", "cgls"])
def test_a_flat_stack_stays_flat(method):
    restored = nd.restore(np.full((9, 20, 23), 1000, np.uint16), MATCHED.model, method).image
    np.testing.assert_allclose(restored, 1000, rtol=1e-3)


def test_blur_puts_all_the_light_in_every_plane_and_restore_undoes_it():
    scene = 1e5 * twins(microscope.around(FRAME))[BEYOND:-BEYOND, BESIDE:-BESIDE, BESIDE:-BESIDE]
    blurred = nd.blur(scene, MATCHED.model)
    np.testing.assert_allclose(blurred.sum((1, 2)), scene.sum() / FRAME[0], rtol=0.01)
    restored = nd.restore(np.random.default_rng(0).poisson(blurred + 20), MATCHED.model).image
    np.testing.assert_allclose(brightness(restored), brightness(scene), rtol=0.1)


def test_a_cut_psf_keeps_the_fft_and_restores_less():
    case, cut = stack(MATCHED), f"{MATCHED.model},planes=7,width=21"
    assert not isinstance(blur_of(nd.make_psf(cut, ndim=3), FRAME, whole_region(FRAME)), AxialBlur)
    assert case.gain(nd.restore(case.image, cut).image) < case.gain(nd.restore(case.image, MATCHED.model).image) - 1


def test_the_sample_s_index_is_found_said_and_stored():
    case = stack(DEEP)
    told, found = (nd.restore(case.image, model) for model in (DEEP.told(FRAME[0]), DEEP.model))
    assumed = nd.restore(case.image, f"{DEEP.model},sample_index=1.515")
    assert case.gain(found.image) > case.gain(told.image) - 0.7 > case.gain(assumed.image)
    fitted = found.psf.diagnostics["fitted"]
    mismatch = (1.515 - fitted["sample_index"]) * fitted["depth"]
    assert mismatch == pytest.approx((1.515 - DEEP.sample) * DEEP.depth(11.5), rel=0.35)
    assert "sample index of about" in " ".join(found.diagnostics["notes"])
    assert told.psf.diagnostics["fitted"] == assumed.psf.diagnostics["fitted"] == {}
    assert told.psf.diagnostics["true_z_step"] == pytest.approx(DEEP.depth(1) - DEEP.depth(0), rel=0.05)

    image = nd.io.ImageData(case.image, "ZYX")
    first = restore_data(image, Recipe(DEEP.model, "wiener"))
    np.testing.assert_array_equal(restore_data(image, Recipe.from_dict(first.record)).array, first.array)


def test_a_stack_recorded_towards_the_coverslip_is_its_mirror_image():
    image, told = stack(DEEP).image, DEEP.told(FRAME[0])
    forward = nd.restore(image, told, "wiener", correct_flicker=False)
    backward = nd.restore(image[::-1], f"{told},towards_coverslip=true", "wiener", **forward.parameters)
    assert np.std(backward.image[::-1] - forward.image) < 0.01 * np.std(forward.image)
    assert nd.restore(image[::-1], DEEP.model, "wiener").psf.diagnostics["fitted"]["towards_coverslip"]


@pytest.mark.parametrize("lens", [MATCHED, DEEP], ids=["matched", "deep"])
def test_an_object_is_as_bright_wherever_it_lies(lens):
    image = stack(lens, twins).image
    whole = brightness(nd.restore(image, lens.told(FRAME[0])).image)
    np.testing.assert_allclose(whole, whole.mean(), rtol=0.1)


def test_tiles_keep_the_brightness_and_the_gain():
    lens = Lens(0.8, 0.52, 1.333, 1.333, 0.5, 0.2)
    case = microscope.record(microscope.vesicles(microscope.around((12, 192, 192))), lens, 800)
    image, truth = case.image[:, :40], case.truth[:, :40]
    whole = nd.restore(image, lens.model)
    tiled = nd.restore(dask.array.from_array(image), lens.model, tile_shape=(12, 40, 96), effort="usual")
    assert tiled.diagnostics["tiles"] == 2
    bright = truth > 0.2 * truth.max()
    np.testing.assert_allclose(tiled.image.compute()[bright], whole.image[bright], rtol=0.1)


def test_a_deep_stack_may_be_cut_along_z():
    case = microscope.record(microscope.tubules(microscope.around((100, 32, 32))), MATCHED, 800)
    whole, tiled = (nd.restore(case.image, MATCHED.model, tile_shape=shape) for shape in (None, (50, 32, 32)))
    assert tiled.diagnostics["tiles"] == 2
    bright = case.truth > 0.3 * case.truth.max()
    assert np.quantile(np.abs(tiled.image / whole.image - 1)[bright], 0.9) < 0.1


@pytest.mark.parametrize("planes", [1, 2])
def test_one_or_two_planes_gain_no_light(planes):
    image = stack(MATCHED, twins).image[12 : 12 + planes]
    restored = nd.restore(image, nd.make_psf(MATCHED.model, ndim=3), axes="ZYX").image
    assert np.sum(restored - 100) == pytest.approx(np.sum(image - 100.0), rel=0.05)


def test_a_wide_round_psf_takes_the_fast_path_and_a_lopsided_one_does_not():
    kernel = scenes.defocus_stack(13, 25)
    blur = blur_of(nd.Psf(kernel), (10, 60, 60), whole_region((10, 60, 60)))
    assert isinstance(blur, AxialBlur)
    scene, x = np.pad(scenes.spots((10, 30, 30), 12), [(0, 0), (15, 15), (15, 15)]), np.zeros(blur.input_shape)
    x[blur.field_of_view] = scene
    expected = nd.blur(scene, kernel, "zero")
    assert np.linalg.norm(blur.forward(x) - expected) < 0.03 * np.linalg.norm(expected)
    lopsided = nd.Psf(kernel + np.roll(kernel, 2, 2))
    assert not isinstance(blur_of(lopsided, (10, 60, 60), whole_region((10, 60, 60))), AxialBlur)


def test_a_confocal_stack_gains_too():
    lens = Lens(confocal=True, pixel=0.07, z_step=0.2)
    case = microscope.record(microscope.tubules(microscope.around((16, 48, 48))), lens, 200)
    assert case.gain(nd.restore(case.image, lens.model).image) > 2


def test_a_method_that_takes_a_kernel_gets_the_middle_one_with_a_note():
    kernels = []
    nd.register("method", "looking")(lambda image, psf: kernels.append(psf) or image)
    result = nd.restore(stack(DEEP).image, DEEP.told(FRAME[0]), "looking")
    np.testing.assert_array_equal(kernels[0], result.psf.array)
    assert "middle depth" in " ".join(result.diagnostics["notes"])


@pytest.mark.real_data
@pytest.mark.filterwarnings("ignore:The image is undersampled")
def test_a_real_nucleus_has_no_slabs_above_or_below(real_data):
    image = tifffile.imread(real_data / "deconwolf/dapi_001.tif")
    restored = nd.restore(
        image, "widefield:na=1.45,wavelength=461,immersion_index=1.512", spacing=(0.3, 0.13, 0.13)
    ).image
    profile = restored[:, image[19] > image[19].max() / 2].mean(1) - np.percentile(restored, 1)
    assert np.r_[profile[:4], profile[-4:]].mean() < 0.15 * profile.max()
