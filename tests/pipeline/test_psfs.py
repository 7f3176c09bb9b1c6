import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import napari_deblur as nd
from napari_deblur import DeblurError, DeblurWarning, Psf, io
from napari_deblur.pipeline.mending import mended
from napari_deblur.pipeline.psfs import channel_psfs
from napari_deblur.psf.widths import fwhm

OPTICS = {"na": 1.2, "wavelength": 520, "immersion_index": 1.333}


def spot(shape, sigma, centre=None):
    centre = np.array(shape) // 2 if centre is None else centre
    squares = ((np.indices(shape).T - centre) / sigma) ** 2
    return np.exp(-squares.sum(-1).T / 2)


def prepared(psf, spacing=None, **options):
    return channel_psfs(np.zeros((8,) * np.ndim(psf)), psf, None, spacing, **options)[1][0]


def widefield():
    return nd.make_psf("widefield", spacing=(0.2, 0.1, 0.1), planes=15, width=25, **OPTICS).array


CENTRED = {
    "odd": lambda: spot((21, 21), 2),
    "even": lambda: spot((16, 20), 1.5),
    "tight": lambda: np.outer(*[[1, 4, 6, 4, 1]] * 2),
    "between pixels": lambda: spot((16, 16), 1.5, (7.5, 7.5)),
    "line": lambda: spot((15,), 1),
    "streak": lambda: np.pad(np.ones((1, 7)), 6),
    "diagonal": lambda: np.pad(np.eye(7), 5),
    "lopsided": lambda: np.pad(1 / (np.arange(7)[:, None] + np.arange(7) + 1), 8),
    "widefield": widefield,
}
LEFT_ALONE = CENTRED | {
    "comet": lambda: 1 / (np.arange(15)[:, None] + np.arange(15) + 1),
    "decay": lambda: np.exp(-np.arange(12.0))[None],
    "box": lambda: np.ones((11, 11)),
    "nearly flat": lambda: 1 + 0.3 * spot((15, 15), 1),
    "rough box": lambda: np.random.default_rng(0).normal(1, 0.05, (15, 15)),
    "cut Gaussian": lambda: spot((11, 11), 4),
    "long tail": lambda: 1 / (1 + ((np.indices((41, 41)) - 20) ** 2).sum(0)),
    "cross": lambda: np.array([[1, 1, 1], [1, 9, 1], [1, 1, 1]]),
    "double image": lambda: np.array([[1, 0, 0, 0, 0, 0, 0.5]]),
    "vibration": lambda: 1 / np.sqrt(1 - np.linspace(-0.999, 0.999, 21) ** 2),
    "ring": lambda: np.abs(np.hypot(*np.indices((15, 15)) - 7) - 6.5) < 1,
    "off centre": lambda: spot((21, 21), 1, (6, 14)),
    "negative lobes": lambda: np.outer(*[np.sinc(np.arange(-10, 11) / 2.5)] * 2),
    "x-ray": lambda: nd.make_psf("xray").array,
}


@pytest.mark.parametrize("make", LEFT_ALONE.values(), ids=LEFT_ALONE)
def test_a_kernel_that_needs_nothing_is_left_as_it_is(make):
    psf = prepared(make())
    assert_array_equal(psf.array, Psf(make()).array)
    assert psf.diagnostics["notes"] == []


@given(shape=st.lists(st.integers(1, 24), min_size=1, max_size=3), seed=st.integers(0, 99), power=st.integers(1, 2))
def test_a_random_kernel_is_left_as_it_is(shape, seed, power):
    kernel = np.random.default_rng(seed).random(shape) ** power
    assert_array_equal(prepared(kernel).array, Psf(kernel).array)


@pytest.mark.parametrize("make", CENTRED.values(), ids=CENTRED)
def test_a_psf_with_its_centre_in_the_corner_is_centred(make):
    with pytest.warns(DeblurWarning, match="corner"):
        assert_allclose(prepared(np.fft.ifftshift(make())), Psf(make()))


@pytest.mark.parametrize(("shape", "sigma"), [((15, 15), 2), ((64, 64), 2), ((21, 40, 40), (2.5, 1.5, 1.5))])
@pytest.mark.parametrize("noise", [0, 3])
def test_a_camera_offset_is_removed_and_reported(shape, sigma, noise):
    true = spot(shape, sigma)
    measured = np.rint(np.random.default_rng(0).normal(2000 * true + 100, noise)).astype(np.uint16)
    psf = prepared(measured)
    assert psf.parameters["background"] == pytest.approx(100, abs=1.5)
    assert "offset" in psf.diagnostics["notes"][0]
    assert psf.array.min() >= 0
    assert psf.array.max() == pytest.approx(1 / true.sum(), rel=0.03)
    assert_array_equal(mended(psf, None, 100).array, psf.array)
    assert_array_equal(prepared(psf.array).array, psf.array)


def test_the_offset_can_be_overridden(tmp_path):
    measured = 2000 * spot((21, 21), 2) + 100
    np.save(tmp_path / "psf.npy", measured)
    for source in (measured, io.read_psf(tmp_path / "psf.npy")):
        assert_allclose(prepared(source, psf_background=0), Psf(measured))
        assert_allclose(prepared(source, psf_background=60), Psf(measured - 60))
    with pytest.raises(DeblurError, match="leaves nothing"):
        prepared(measured, psf_background=5000)


def test_a_measured_bead_off_the_centre_is_centred():
    with pytest.warns(DeblurWarning, match="off the centre"):
        psf = prepared(2000 * spot((31, 32), 1.5, (10, 21)) + 100)
    assert ndimage.center_of_mass(psf.array) == pytest.approx(np.array(psf.shape) // 2, abs=0.01)


@pytest.mark.parametrize("planes", [48, 49])
def test_a_psf_on_another_grid_is_resampled_and_the_record_says_so(planes):
    psf = Psf(spot((planes, 15, 15), (6, 1.5, 1.5)), (0.1, 0.2, 0.1))
    result = nd.restore(np.ones((6, 16, 16)), psf, "wiener", spacing=(0.3, 0.1, 0.1))
    assert_allclose(fwhm(result.psf), 2.355 * np.array([2, 3, 1.5]), rtol=0.025)
    assert ndimage.center_of_mass(result.psf.array) == pytest.approx(np.array(result.psf.shape) // 2, abs=0.01)
    assert result.psf.spacing == (0.3, 0.1, 0.1)
    assert "resampled from 0.1 × 0.2 × 0.1 µm" in result.diagnostics["notes"][0]


def test_spacings_in_different_units_are_refused():
    with pytest.raises(DeblurError, match="wrong unit"):
        prepared(Psf(spot((9, 9), 1), (100, 100)), (0.1, 0.1))


def test_only_empty_tails_are_cropped_and_the_centre_stays():
    whole = Psf(spot((128, 128), 2, (60, 64))).array
    cropped = prepared(whole).array
    rows, columns = (slice(64 - size // 2, 65 + size // 2) for size in cropped.shape)
    assert max(cropped.shape) < 35
    assert_allclose(cropped, whole[rows, columns], rtol=1e-6)


@pytest.mark.parametrize(
    ("psf", "cause"),
    [([], "empty"), (np.zeros((3, 3)), "all zero"), ([[1, np.nan]], "NaN"), (np.ones((3, 3, 3)), "more axes")],
)
def test_an_unusable_psf_is_refused_with_the_cause(psf, cause):
    with pytest.raises(DeblurError, match=cause):
        nd.restore(np.ones((16, 16)), psf)


def test_each_channel_gets_a_model_from_its_own_optics():
    image, optics = np.zeros((2, 8, 8)), [OPTICS, OPTICS | {"wavelength": 650}]
    green, red = channel_psfs(image, "widefield", "CYX", (0.04, 0.04), optics)[1]
    assert fwhm(red)[0] / fwhm(green)[0] == pytest.approx(650 / 520, rel=0.01)
    assert len(channel_psfs(image, "gaussian", "CYX", None, optics)[1]) == 1


def test_a_stack_that_states_only_its_pixel_size_is_asked_for_its_z_step():
    with pytest.raises(DeblurError, match=r"for: z_step \("):
        channel_psfs(np.zeros((8, 8, 8)), "widefield", "ZYX", (0.1, 0.1), OPTICS)


def test_a_model_goes_no_deeper_than_a_shallow_stack_can_show_unless_asked():
    for text, planes in [("widefield", 9), ("widefield:planes=33", 33)]:
        assert channel_psfs(np.zeros((5, 8, 8)), text, None, (0.3, 0.1, 0.1), OPTICS)[1][0].shape[0] == planes


def test_typed_steps_win_over_the_images():
    typed = channel_psfs(np.zeros((8, 8)), "widefield:pixel_size=0.05", None, (0.1, 0.1), OPTICS)[1][0]
    assert_allclose(typed, nd.make_psf("widefield", spacing=(0.05, 0.05), **OPTICS))


def test_an_axial_section_gets_an_axial_psf():
    deep, wide = fwhm(channel_psfs(np.zeros((8, 8)), "confocal", "ZX", (0.1, 0.1), OPTICS)[1][0])
    assert deep > 2 * wide


def test_blind_estimates_each_channel():
    points = np.zeros((40, 40))
    points[20, 20] = 1000
    image = np.stack([ndimage.gaussian_filter(points, sigma) for sigma in (1.2, 2)])
    psfs = channel_psfs(image, "blind:method=beads,max_size=15", "CYX", None)[1]
    assert [fwhm(psf)[0] for psf in psfs] == pytest.approx([2.83, 4.71], rel=0.03)
