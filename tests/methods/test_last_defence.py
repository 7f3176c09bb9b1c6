"""`auto` never returns a picture that is worse than the one it was given."""

import json

import flaws
import numpy as np
import pytest
import scenes
from flaws import PSF
from scipy.io import loadmat

import napari_deblur as nd
from napari_deblur.methods.auto import blending


@pytest.mark.parametrize("seed", range(16))
def test_no_mixture_of_flaws_makes_the_picture_worse(seed):
    rng = np.random.default_rng(seed)
    case = flaws.specimen(10 ** rng.uniform(0, 3.7), 92, seed, 10 ** rng.uniform(-1, 1.5), rng.choice([0, 100]))
    image, counted = case.blurred, np.ones(case.blurred.shape, bool)
    if rng.random() < 0.25:
        image = flaws.filtered(image, rng.uniform(0.25, 0.45))
    if rng.random() < 0.3:
        image = np.minimum(image, np.quantile(image, 0.997, method="nearest"))
    for kind in rng.choice(["pixels", "pairs", "blocks", "track", "column", "row"], rng.integers(0, 4), replace=False):
        where = flaws.marks(kind, image.shape, rng)
        image, counted = np.where(where, rng.choice([0, 20000]), image), counted & ~where
    if rng.random() < 0.4:
        fill = flaws.outside(rng.choice(["sheared", "shifted", "rotated"]), image.shape)
        image, counted = np.where(fill, rng.choice([0, -1000]), image), counted & ~fill
    # The flawed pixels are not counted, or mending them would hide any harm to the rest.
    assert flaws.gain(case.truth, image, nd.restore(image, PSF).image, counted) >= 0


@pytest.mark.parametrize("peak", [1, 5])
def test_few_photons_keep_their_light_and_gain_as_much(peak):
    case = flaws.specimen(peak, 140, dark=0.1, offset=0)
    result = nd.restore(case.blurred, PSF)
    assert result.image.sum() == pytest.approx(case.blurred.sum(), rel=0.03)
    assert case.gain(result.image) > case.gain(nd.restore(case.blurred, PSF, "wiener").image) - 0.3
    best = max(case.gain(nd.restore(case.blurred, PSF, "richardson-lucy", iterations=n).image) for n in (1, 2, 3, 5, 8))
    assert case.gain(nd.restore(case.blurred, PSF, "richardson-lucy").image) > best - 1


@pytest.mark.parametrize("cutoff", [0.3, 0.4])
def test_a_filtered_image_is_not_harmed_and_the_cause_is_named(cutoff):
    case = scenes.with_read_noise(flaws.specimen(1500, 152).truth, PSF, 150)
    image = flaws.filtered(case.blurred, cutoff).round()
    result = nd.restore(image, PSF)
    assert flaws.gain(case.truth, image, result.image) > 0
    assert "has been smoothed" in result.diagnostics["caution"]
    again = nd.restore(image, result.psf, **json.loads(json.dumps(result.parameters)))
    np.testing.assert_array_equal(again.image, result.image)
    assert again.diagnostics["caution"] == result.diagnostics["caution"]


def test_a_sharp_image_is_not_erased():
    image = np.random.default_rng(0).poisson(flaws.specimen(5000).truth)
    result = nd.restore(image, "gaussian:sigma=4")
    assert np.std(result.image - image) < 0.25 * image.std()
    assert result.diagnostics["caution"]


@pytest.mark.parametrize("check", ["range", "residual", "held-out"])
def test_a_solver_that_goes_wrong_is_overruled(monkeypatch, check):
    case, picture, predicted = flaws.specimen(), blending.Blend.picture, blending.Blend.predicted

    def with_a_pit(blend):
        return picture(blend) - 5000 * (np.indices(case.truth.shape) == 40).all(axis=0)

    def parroted(blend):
        seen = blend.ready.measurement
        return predicted(blend) if seen.mask is None else np.where(seen.mask, seen.data, 0)

    faults = {
        "range": ("picture", with_a_pit),
        "residual": ("predicted", lambda blend: predicted(blend)[::-1]),
        "held-out": ("predicted", parroted),
    }
    monkeypatch.setattr(blending.Blend, *faults[check])
    result = nd.restore(case.blurred, PSF)
    assert result.parameters["calibration"]["doubt"] == check
    assert "unsharpened" in result.diagnostics["caution"]
    np.testing.assert_array_equal(result.image, case.blurred)


@pytest.mark.real_data
def test_a_deconvolved_stack_keeps_its_outlines(real_data):
    file = nd.io.read(real_data / "formats/toxo.dv")[0]
    image, optics = np.asarray(file.array[0]), {"immersion_index": 1.515, **file.optics[0]}
    result = nd.restore(image, "widefield", spacing=file.steps[-3:], optics=optics)
    assert np.corrcoef(image.ravel(), result.image.ravel())[0, 1] > 0.98
    assert "deconvolved" in result.diagnostics["caution"]


@pytest.mark.real_data
def test_an_airyscan_image_stays_near_itself(real_data):
    file = nd.io.read(real_data / "formats/Airyscan.czi")[0]
    image = np.asarray(file.array[0, 0, 100:260, 100:260])
    result = nd.restore(image, "confocal", spacing=file.steps[-2:], optics=file.optics[0])
    assert np.corrcoef(image.ravel(), result.image.ravel())[0, 1] > 0.98
    assert "Airyscan" in result.diagnostics["caution"]


@pytest.mark.real_data
def test_real_camera_shake_is_not_taken_for_filtered(real_data):
    case = loadmat(real_data / "levin09/im06_flit07.mat")
    assert nd.restore(case["y"], case["f"][::-1, ::-1]).parameters["calibration"]["doubt"] is None
