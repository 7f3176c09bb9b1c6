"""Light that changes from plane to plane of a stack, and from frame to frame of a time-lapse."""

import dask.array
import flaws
import numpy as np
import pytest
import scenes
from flaws import PSF
from scipy import ndimage, signal

import napari_deblur as nd

PLANES = 20
JUMPS = np.random.default_rng(3).normal(1, 0.04, PLANES)
FADING = 0.6 ** np.linspace(0, 1, PLANES)
CONFOCAL = np.asarray(nd.make_psf("gaussian:sigma=1.5", ndim=3))
# Every plane holds all the light.
WIDEFIELD = np.array(
    [ndimage.gaussian_filter(signal.unit_impulse((21, 21), "mid"), 1 + abs(z) / 8) for z in range(-PLANES, PLANES + 1)]
)


def stack(psf, lamp=1.0):
    specimen = scenes.spots((PLANES, 96, 96), 150)
    if psf is CONFOCAL:
        specimen = specimen + 0.05 * scenes.cells(specimen.shape)
    light = (
        ndimage.gaussian_filter(specimen, 1.5) if psf is CONFOCAL else signal.fftconvolve(specimen, psf, "same").clip(0)
    )
    mean = 400 * light / light.max() * np.broadcast_to(lamp, PLANES)[:, None, None]
    return np.random.default_rng(0).normal(100 + 2 * np.random.default_rng(1).poisson(mean), 2).astype(np.float32)


def unblurred(image, psf, **options):
    """Hardly restored, so that it shows the correction."""
    return nd.restore(image, psf, "richardson-lucy", iterations=1, **options)


@pytest.mark.parametrize("lamp", [JUMPS, FADING, FADING[::-1], JUMPS * FADING], ids=["jumps", "fades", "rises", "both"])
def test_a_widefield_stack_s_lamp_is_measured_and_reported(lamp):
    found = unblurred(stack(WIDEFIELD, lamp), WIDEFIELD).diagnostics
    assert np.std(np.log(found["lamp"]["brightness"] / lamp)) < 0.4 * np.std(np.log(lamp))
    assert any("evened out" in note for note in found["notes"])


def test_in_a_confocal_stack_only_the_jumps_are_taken_out():
    found = unblurred(stack(CONFOCAL, JUMPS * FADING), CONFOCAL).diagnostics["lamp"]
    assert found["bleaching"] == 0
    assert np.std(np.diff(np.log(found["brightness"] / JUMPS))) < 0.4 * np.std(np.diff(np.log(JUMPS)))


@pytest.mark.parametrize("psf", [WIDEFIELD, CONFOCAL], ids=["widefield", "confocal"])
def test_a_steady_stack_is_left_alone(psf):
    assert "lamp" not in unblurred(stack(psf), psf).diagnostics


def test_a_thin_layer_is_no_flash_of_the_lamp():
    psf, scene = np.asarray(nd.make_psf("gaussian:sigma=0.7", ndim=3)), np.full((PLANES, 48, 48), 20.0)
    scene[[5, 12]] = 500
    assert "lamp" not in unblurred(np.random.default_rng(0).poisson(ndimage.convolve(scene, psf)), psf).diagnostics


def test_the_lamp_is_corrected_alike_in_tiles_and_can_be_left():
    image, steady = stack(CONFOCAL, JUMPS), unblurred(stack(CONFOCAL), CONFOCAL).image
    image = np.concatenate([image, image[..., ::-1]], axis=2)
    whole, left = (unblurred(image, CONFOCAL, correct_flicker=switch) for switch in (True, False))
    assert "lamp" not in left.diagnostics
    errors = [np.diff((each.image[..., :96] - steady).mean(axis=(1, 2)), 2).std() for each in (whole, left)]
    assert errors[0] < 0.7 * errors[1]
    tiled = unblurred(dask.array.from_array(image, 40), CONFOCAL, tile_shape=(PLANES, 96, 64))
    np.testing.assert_allclose(tiled.diagnostics["lamp"]["brightness"], whole.diagnostics["lamp"]["brightness"], 1e-3)
    assert tiled.diagnostics["notes"] == whole.diagnostics["notes"]
    np.testing.assert_allclose(tiled.image, whole.image, rtol=0.01)


def movie(brightness):
    sharp = flaws.specimen(150, 76, dark=5, offset=0).truth
    truth = np.multiply.outer(brightness, sharp)
    return truth + 100, 100.0 + np.random.default_rng(0).poisson(ndimage.convolve(truth, PSF[None]))


@pytest.mark.parametrize("method", ["auto", "wiener", "richardson-lucy", "total-variation"])
def test_a_time_lapse_has_one_set_of_choices(method):
    _, frames = movie(np.ones(4))
    result = nd.restore(frames, PSF, method, axes="TYX")
    assert {name for name, value in result.parameters.items() if isinstance(value, list)} <= {"background", "offset"}
    np.testing.assert_array_equal(nd.restore(frames, PSF, method, "TYX", **result.parameters).image, result.image)
    np.testing.assert_array_equal(nd.restore(dask.array.from_array(frames), PSF, method, "TYX").image, result.image)


@pytest.mark.parametrize("method", ["auto", "wiener"])
def test_the_choices_follow_a_fading_time_lapse(method):
    truth, frames = movie(np.array([4, 1, 0.2]))
    linked, apart = (nd.restore(frames, PSF, method, axes="TYX", link_frames=switch) for switch in (True, False))
    for at in range(3):
        assert flaws.gain(truth[at], apart.image[at], linked.image[at]) > -0.7
    np.testing.assert_array_equal(nd.restore(frames, PSF, method, "TYX", **linked.parameters).image, linked.image)
    if method == "auto":
        assert len({str(plane["blend"]) for plane in linked.diagnostics["planes"]}) == 1
