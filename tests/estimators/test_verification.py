"""A blind estimate must do no harm."""

import numpy as np
import patterns
import pytest
import scenes
from scipy import ndimage

import napari_deblur as nd
from napari_deblur import io
from napari_deblur.estimators.verification import Verifier

PATTERNS = {
    "bars": patterns.rendered(patterns.bars(11), 110, 25),
    "checks": patterns.rendered(patterns.checks(12), 110),
    "dots": patterns.rendered(patterns.dots(18, 4), 110, 5),
    "bricks": patterns.rendered(patterns.bricks(14), 110, 2),
}


def noisy(image):
    return np.random.default_rng(0).normal(image, 0.005)


def model(text):
    return np.asarray(nd.make_psf(text))


@pytest.mark.parametrize(
    ("name", "method"),
    [("bars", "auto"), ("checks", "parametric"), ("dots", "parametric"), ("bricks", "sparse-gradient")],
)
def test_a_sharp_pattern_has_no_blur_and_the_summary_says_what_to_try(name, method):
    psf = nd.estimate_psf(noisy(PATTERNS[name]), method, max_size=21)
    assert psf.diagnostics["found"] is False
    assert psf.array.max() == 1
    assert "measure the PSF" in psf.diagnostics["summary"]


def test_a_blurred_pattern_gets_its_blur_and_not_its_own_shape():
    blurred = scenes.with_read_noise(patterns.rendered(patterns.gauge, 180, 1), model("disk:radius=3"), 0.005).blurred
    psf = nd.estimate_psf(blurred, "parametric")
    assert psf.diagnostics["found"] is True
    assert psf.parameters["radius"] == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize("true", ["gaussian:sigma=1.5", "disk:radius=3", "motion:length=7,angle=40"])
@pytest.mark.parametrize("false", ["gaussian:sigma=4", "disk:radius=9", "motion:length=25,angle=130"])
def test_edges_accept_their_own_blur_and_refute_a_wider_one(true, false):
    verifier = Verifier(scenes.with_read_noise(scenes.planes()["coins"][:150, :150], model(true), 0.004).blurred)
    assert verifier.accepts(model(true))
    assert not verifier.accepts(model(false))


def test_even_ground_beside_an_edge_refutes_an_echo():
    echo = np.zeros((15, 15))
    echo[7, 7], echo[12, 13] = 0.75, 0.25
    plate = ndimage.gaussian_filter(patterns.rendered(lambda y, x: np.maximum(abs(y), abs(x)) < 50, 160, 6), 0.7)
    assert Verifier(noisy(plate)).has_cleaner_steps(echo)
    assert not Verifier(noisy(ndimage.convolve(plate, echo))).has_cleaner_steps(echo)


def test_defocused_points_keep_their_blur_though_their_rims_are_sharp():
    disk = model("disk:radius=5")
    verifier = Verifier(scenes.with_read_noise(scenes.spots((160, 160), 50, width=0.5), disk, 3e-4).blurred)
    assert verifier.steepness(disk) > 2
    assert verifier.accepts(disk)


def test_the_sharp_rim_of_a_constant_surround_hides_no_blur():
    image = scenes.with_read_noise(scenes.planes()["portrait"][:190, :190], model("disk:radius=3.7"), 0.004).blurred
    image[np.hypot(*np.indices(image.shape) - 90) > 92] = -0.2
    assert nd.estimate_psf(image, "parametric", max_size=15).parameters["radius"] == pytest.approx(3.7, abs=0.2)


@pytest.mark.real_data
def test_a_real_sharp_gauge_is_left_alone(real_data):
    gauge = io.read(real_data / "xray_linepairs/leeds.dcm")[0].array[150:620, 280:750]
    assert nd.estimate_psf(gauge).diagnostics["found"] is False
