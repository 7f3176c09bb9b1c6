import numpy as np
import pytest
import scenes
from scipy import ndimage

import napari_deblur as nd

PORTRAIT = scenes.planes()["portrait"][:220, :220]


def photographed(model):
    """Cropped, noisy and 8-bit."""
    blurred = scenes.with_read_noise(PORTRAIT, np.asarray(nd.make_psf(model)), 0.004).blurred
    return np.clip(255 * blurred, 0, 255).round().astype(np.uint8)


@pytest.mark.parametrize(
    ("model", "expected", "within"),
    [
        ("gaussian:sigma=1.8", {"sigma": (1.8, 1.8)}, 0.2),
        ("gaussian:sigma=1.2,2.8", {"sigma": (1.2, 2.8)}, 0.3),
        ("disk:radius=3.7", {"radius": 3.7}, 0.1),
        ("motion:length=11.4,angle=118", {"length": 11.4, "angle": 118}, 1),
    ],
)
def test_the_family_and_its_parameters_are_found(model, expected, within):
    psf = nd.estimate_psf(photographed(model), "parametric", max_size=17)
    assert psf.parameters["family"] == model.partition(":")[0]
    for name, value in expected.items():
        assert psf.parameters[name] == pytest.approx(value, abs=within)
    assert max(psf.shape) <= 17
    assert psf.diagnostics["confidence"] > 0.5


def test_a_turned_gaussian_has_its_angle():
    psf = nd.estimate_psf(photographed("gaussian:sigma=1/3,angle=30"), "parametric", family="gaussian")
    assert psf.parameters["angle"] == pytest.approx(30, abs=5)


def test_the_reported_model_makes_the_same_psf():
    psf = nd.estimate_psf(photographed("disk:radius=3.7"), "parametric", family="disk", max_size=15)
    np.testing.assert_allclose(nd.make_psf(psf.diagnostics["model"]), psf, atol=1e-3)


def test_units_and_offset_do_not_matter():
    image = photographed("disk:radius=3.7")
    plain, scaled = (nd.estimate_psf(i, "parametric", family="disk", max_size=15) for i in (image, image * 1e-9 - 1e-6))
    np.testing.assert_allclose(plain, scaled, atol=1e-5)


def test_a_stack_has_its_own_width_along_z():
    scene = (scenes.cells((48, 96, 96), size=3.0) > 0.4).astype(float)
    image = np.random.default_rng(0).normal(ndimage.gaussian_filter(scene, (2.2, 1.3, 1.3)), 0.005)
    assert nd.estimate_psf(image, "parametric").parameters["sigma"] == pytest.approx((2.2, 1.3, 1.3), rel=0.2)


def test_a_signal_has_a_gaussian():
    steps = np.repeat(np.random.default_rng(0).random(600), np.random.default_rng(1).integers(3, 40, 600))
    signal = np.random.default_rng(2).normal(ndimage.gaussian_filter(steps, 2.5), 0.002)
    assert nd.estimate_psf(signal, "parametric").parameters["sigma"] == pytest.approx((2.5,), rel=0.1)
    with pytest.raises(nd.DeblurError, match="2D"):
        nd.estimate_psf(signal, "parametric", family="disk")
