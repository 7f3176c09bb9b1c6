import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from napari_deblur import DeblurError, DeblurWarning, make_psf
from napari_deblur.psf.widths import fwhm

AIR = {"na": 0.3, "immersion_index": 1.0, "spacing": (1.0, 0.1, 0.1), "width": 25, "planes": 41}
OIL = {"na": 1.4, "wavelength": 520, "immersion_index": 1.515, "spacing": (0.1, 0.06, 0.06), "width": 31, "planes": 31}


def widths(model, **options):
    return np.array(make_psf(model, **options).diagnostics["fwhm_um"])


@pytest.mark.parametrize("pixel", [(0.02, 0.02), (0.13, 0.09)])
def test_the_scalar_focus_is_the_airy_pattern_integrated_over_each_pixel(pixel):
    psf = make_psf("widefield:na=1.2,wavelength=520,vectorial=false,width=15", spacing=pixel)
    fine = (np.arange(15 * 20) + 0.5) / 20 - 7.5
    v = 2 * np.pi * 1.2 / 0.52 * np.hypot(fine[:, None] * pixel[0], fine * pixel[1])
    airy = ((2 * special.j1(v) / v) ** 2).reshape(15, 20, 15, 20).sum((1, 3))
    assert_allclose(psf, airy / airy.sum(), atol=2e-3 * psf.array.max())


@pytest.mark.parametrize(("na", "index"), [(0.3, 1.0), (1.0, 1.333), (1.4, 1.515)])
def test_widefield_widths_follow_the_textbook(na, index):
    lateral, axial = 0.514 * 0.52 / na, 0.886 * 0.52 / (index - np.sqrt(index**2 - na**2))
    grid = {"spacing": (axial / 8, lateral / 12, lateral / 12), "planes": 21, "width": 21}
    found = widths("widefield", na=na, wavelength=520, immersion_index=index, vectorial=False, **grid)
    assert_allclose(found, [axial, lateral, lateral], rtol=0.05)


def test_polarisation_matters_only_at_high_aperture():
    assert_allclose(
        widths("widefield", wavelength=520, **AIR), widths("widefield:vectorial=no", wavelength=520, **AIR), 0.01
    )
    assert 1.08 < widths("widefield", **OIL)[-1] / widths("widefield:vectorial=no", **OIL)[-1] < 1.25


def test_every_plane_of_a_wide_enough_psf_holds_the_same_light():
    planes = make_psf("widefield", **OIL | {"na": 1.0, "planes": 21, "width": 201}).array.sum((1, 2))
    assert_allclose(planes, planes.mean(), rtol=0.005)


def test_index_mismatch_stretches_and_skews_the_focus_but_leaves_its_peak_in_the_centre():
    matched = make_psf("widefield", depth=20, **OIL).array
    assert_allclose(matched, matched[::-1], atol=1e-9)
    deep = make_psf("widefield", depth=5, sample_index=1.333, **OIL).array
    assert deep[15, 15, 15] > 0.98 * deep.max()
    assert fwhm(deep)[0] > 1.5 * fwhm(matched)[0]
    # Steep rays focus short in a thinner medium, so the objective has to travel on to meet them.
    assert deep[24:, 15, 15].sum() > 1.5 * deep[:7, 15, 15].sum()


def test_a_confocal_pinhole_goes_from_a_point_to_widefield():
    options = {"wavelength": 500, "excitation": 500, **AIR}
    wide = widths("widefield", wavelength=500, **AIR)
    assert_allclose(widths("confocal", pinhole=0, **options) / wide, 0.72, rtol=0.02)
    assert_allclose(widths("confocal", pinhole=12, **options) / wide, 1, rtol=0.02)


def test_the_confocal_psf_is_the_laser_times_the_emission_summed_over_the_pinhole():
    from scipy.signal import fftconvolve

    grid = {"na": 1.0, "spacing": (0.02, 0.02), "width": 101}
    offsets = np.arange(-20, 21) * 0.02
    pinhole = np.clip((0.61 * 0.52 - np.hypot(offsets[:, None], offsets)) / 0.02 + 0.5, 0, 1)
    laser, emitted = (make_psf("widefield", wavelength=each, **grid).array for each in (488, 520))
    expected = laser * fftconvolve(emitted, pinhole, "same")
    psf = make_psf("confocal", wavelength=520, excitation=488, **grid).array
    assert_allclose(psf, expected / expected.sum(), atol=0.005 * psf.max())


def test_two_photon_widths_are_those_of_a_squared_focus():
    ratio = widths("two-photon", excitation=900, **AIR | {"width": 41}) / widths("widefield", wavelength=900, **AIR)
    assert_allclose(ratio, 0.72, rtol=0.02)


def test_a_thin_light_sheet_sets_the_axial_width():
    found = widths("light-sheet", wavelength=520, sheet_thickness=2, **AIR | {"spacing": (0.25, 0.1, 0.1)})
    assert_allclose(found, [2, 0.89, 0.89], rtol=0.03)


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        ({"immersion_index": 1.33}, "NA of 1.4 cannot exceed the immersion index of 1.33"),
        ({"na": 63, "immersion_index": None}, "NA of 63"),
        ({"wavelength": 520_000}, "nanometres.*Did you mean 520"),
        ({"wavelength": 0.52}, "nanometres.*Did you mean 520"),
        ({"wavelength": 520e-9}, "nanometres.*Did you mean 520"),
        ({"spacing": (0.1, 60, 60)}, r"nanometres \(0.06 µm\)"),
        ({"spacing": (0.1, 6.5, 6.5)}, "magnification"),
        ({"spacing": (200, 0.06, 0.06)}, "z step of 200"),
        ({"spacing": (1e-7, 6e-8, 6e-8)}, "mm or m"),
        ({"spacing": None, "ndim": 3}, "pixel_size, z_step"),
    ],
)
def test_slips_are_named(slip, cause):
    with pytest.raises(DeblurError, match=cause):
        make_psf("widefield", **OIL | slip)


def test_what_is_missing_is_asked_for_by_name():
    with pytest.raises(DeblurError, match="na, wavelength"):
        make_psf("widefield", spacing=(0.1, 0.1))
    with pytest.warns(DeblurWarning, match="immersion_index was not given, so oil"):
        assert make_psf("widefield", **OIL | {"immersion_index": None}).parameters["immersion_index"] == 1.515


def test_undersampling_is_warned_of_with_the_step_needed():
    with pytest.warns(DeblurWarning, match=r"undersampled.*pixel size is 0.3 µm and should be 0.093.*z step"):
        assert make_psf("widefield", **OIL | {"spacing": (1, 0.3, 0.3)}).diagnostics["notes"]


def test_parameters_make_the_same_psf_again():
    psf = make_psf("confocal", na=1.2, wavelength=600, immersion_index=1.333, spacing=(0.3, 0.1, 0.1))
    assert_allclose(make_psf("confocal", ndim=3, **psf.parameters), psf)
