"""`beads` across the field, without the beads' size, and as a fitted model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, special

import napari_deblur as nd

FWHM = 2.3548
SHAPE = (210, 240)


def sigma_at(y, x):
    return 1.1 + 0.8 * y / SHAPE[0], 1.1 + 1.2 * (2 * x / SHAPE[1] - 1) ** 2


def slide(places, seed=0):
    """Beads of about equal light, which are wider and dimmer away from the axis."""
    rng, (rows, columns), light = np.random.default_rng(seed), np.indices(SHAPE), 0
    for y, x in places:
        high, wide = sigma_at(y, x)
        spot = np.exp(-(((rows - y) / high) ** 2 + ((columns - x) / wide) ** 2) / 2)
        light = light + rng.uniform(0.85, 1.15) * 4e4 * (1 - 0.3 * x / SHAPE[1]) * spot / spot.sum()
    return rng.normal(rng.poisson(light) + 100, 2)


def lattice(rows, columns):
    return [((y + 0.5) * SHAPE[0] / rows, (x + 0.5) * SHAPE[1] / columns) for y, x in np.ndindex(rows, columns)]


@pytest.mark.parametrize("count", [3, 6])
def test_each_cell_has_the_psf_of_its_own_beads(count):
    psf = nd.estimate_psf(slide(lattice(count, count)), "beads", grid=(3, 3), spacing=(0.1, 0.1))
    assert (type(psf), psf.name, psf.spacing, psf.diagnostics["notes"]) == (nd.VaryingPsf, "beads", (0.1, 0.1), [])
    assert_allclose(psf.positions, np.array(lattice(3, 3)) - 0.5)
    used = sorted(psf.diagnostics["positions"], key=lambda at: (at[0] // 10, at[1]))
    assert_allclose(used, lattice(count, count), atol=0.1)
    for each, position in zip(psf.psfs, psf.positions, strict=True):
        assert_allclose(each.diagnostics["fwhm"], FWHM * np.array(sigma_at(*position)), rtol=0.06)


def test_a_cell_with_only_a_clump_is_filled_from_its_neighbours():
    places = [at for at in lattice(6, 6) if not (70 < at[0] < 140 and at[1] > 160)]
    psf = nd.estimate_psf(slide([*places, (105, 200), (107, 202)]), "beads", grid=3)
    assert psf.diagnostics["rejected"] == {"clumped": 1}
    assert psf.diagnostics["beads_per_cell"] == [4, 4, 4, 4, 4, 0, 4, 4, 4]
    (note,) = psf.diagnostics["notes"]
    assert "filled from its neighbours: row 2, column 3" in note
    kernels = psf.grid.kernels
    assert_allclose(kernels[1, 2], (kernels[0, 2] + kernels[2, 2] + kernels[1, 1]) / 3, atol=1e-12)
    assert note in nd.restore(np.ones((40, 40)), psf, "wiener").diagnostics["notes"]


def test_a_stack_is_divided_in_the_plane():
    z = np.exp(-((np.arange(21) - 10.3) ** 2) / 8)[:, None, None]
    stack = np.random.default_rng(0).poisson(z * (slide(lattice(2, 2)) - 100).clip(0)[::2, ::2] + 100)
    psf = nd.estimate_psf(stack, "beads", grid="2,2")
    assert psf.grid.counts == (1, 2, 2)
    assert_allclose([each.diagnostics["fwhm"][0] for each in psf.psfs], 2 * FWHM, rtol=0.05)


def ball(diameter, sigma, spacing, shape):
    """A ball under a Gaussian blur, drawn three times finer than it is recorded."""
    fine = np.divide(spacing, 3)
    grid = (np.indices(np.multiply(shape, 3)).T - np.multiply(shape, 1.5) - 0.3) * fine
    solid = np.clip((diameter / 2 - np.linalg.norm(grid, axis=-1).T) / fine.min() + 0.5, 0, 1)
    image = ndimage.gaussian_filter(solid, np.divide(sigma, fine))[1::3, 1::3, 1::3]
    return np.random.default_rng(0).poisson(5000 * image / image.max() + 100)


@pytest.mark.parametrize("is_stack", [True, False])
def test_the_diameter_is_taken_out(is_stack):
    sigma, spacing = np.array([0.2, 0.1, 0.1]), (0.08, 0.05, 0.05)
    image, rank = ball(0.24, sigma, spacing, (25, 37, 37)), 2 + is_stack
    given = {"image": image if is_stack else image.sum(0), "method": "beads", "spacing": spacing[-rank:]}
    assert nd.estimate_psf(**given).diagnostics["fwhm_um"][-1] > 1.13 * FWHM * 0.1
    psf = nd.estimate_psf(**given, diameter=0.24)
    assert_allclose(psf.diagnostics["fwhm_um"], FWHM * sigma[-rank:], rtol=0.03)
    assert psf.array.min() >= 0


def test_a_wire_along_z_loses_its_round_section():
    disk = np.hypot(*(np.indices((123, 123)) - 61)) <= 7.5
    image = np.random.default_rng(0).normal(1000 * ndimage.gaussian_filter(1.0 * disk, 6)[1::3, 1::3], 1, (4, 41, 41))
    psf = nd.estimate_psf(image, "beads", spacing=(500, 100, 100), diameter=500)
    assert_allclose(psf.diagnostics["fwhm"], 2 * FWHM, rtol=0.03)


def test_beads_wider_than_the_blur_get_a_caution():
    spacing = (0.08, 0.05, 0.05)
    with pytest.warns(nd.DeblurWarning, match="Use smaller beads"):
        nd.estimate_psf(ball(0.6, (0.2, 0.1, 0.1), spacing, (25, 37, 37)), "beads", spacing=spacing, diameter=0.6)


SPACING, MODEL = (0.25, 0.1, 0.1), "widefield:na=1.2,wavelength=520,immersion_index=1.515,vectorial=false"


def bead_at(index, depth):
    """Gibson and Lanni's integral over the pupil, at the pixels' centres."""
    rays = 1.2 * (np.arange(300) + 0.5) / 300
    stage = depth * 1.515 / index * (1 + 0.3 * (1.515 - index)) + (np.arange(-14, 15) + 0.3) * SPACING[0]
    path = depth * np.sqrt(index**2 - rays**2) - np.outer(stage, np.sqrt(1.515**2 - rays**2))
    radii = np.hypot(*(np.indices((31, 31)) - 15.2)) * SPACING[1]
    waves = np.exp(2j * np.pi / 0.52 * path) * rays
    light = np.abs(np.tensordot(waves, special.j0(2 * np.pi / 0.52 * np.multiply.outer(rays, radii)), 1)) ** 2
    return np.random.default_rng(0).poisson(4000 * light / light.max() + 100)


def test_the_depth_is_fitted_in_a_known_medium():
    psf = nd.estimate_psf(bead_at(1.333, 9), "beads", spacing=SPACING, fit=f"{MODEL},sample_index=water")
    assert (psf.parameters["sample_index"], psf.parameters["depth"]) == (1.333, pytest.approx(9, rel=0.08))
    assert f"at a depth of {psf.parameters['depth']:.3g} µm" in psf.diagnostics["summary"]
    model = nd.make_psf(MODEL, spacing=SPACING, sample_index=1.333, depth=psf.parameters["depth"])
    assert_allclose(psf.array, model.array)
    assert psf.diagnostics.get("model") == model.diagnostics.get("model")
    assert len(psf.diagnostics["positions"]) == 1


def test_the_index_is_fitted_at_a_known_depth():
    psf = nd.estimate_psf(bead_at(1.41, 15), "beads", spacing=SPACING, fit=f"{MODEL},depth=15")
    assert (psf.parameters["sample_index"], psf.parameters["depth"]) == (pytest.approx(1.41, abs=0.01), 15)


@pytest.mark.parametrize(
    ("index", "words"), [(1.515, "cannot tell the sample index or depth"), (1.47, "cannot tell index from depth")]
)
def test_it_says_what_the_bead_cannot_tell(index, words):
    assert words in nd.estimate_psf(bead_at(index, 15), "beads", spacing=SPACING, fit=MODEL).diagnostics["summary"]


def test_wrong_optics_get_a_caution():
    with pytest.warns(nd.DeblurWarning, match="differs from the beads"):
        nd.estimate_psf(
            bead_at(1.515, 0), "beads", spacing=SPACING, fit="widefield:na=0.6,wavelength=520,immersion_index=1,depth=0"
        )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"diameter": 0.1}, "needs the image's pixel size"),
        ({"diameter": 100, "spacing": (0.1, 0.1)}, "nanometres"),
        ({"grid": (2, 2, 2)}, "along y and x"),
        ({"grid": (0, 2)}, "grid"),
        ({"grid": (64, 2)}, "too small"),
        ({"grid": 40}, "at most"),
        ({"fit": MODEL, "spacing": (0.1, 0.1)}, "needs a stack"),
        ({"fit": "gaussian:sigma=1"}, "microscope model"),
        ({"fit": MODEL, "grid": 2}, "either"),
    ],
)
def test_what_cannot_be_done_is_refused(options, cause):
    with pytest.raises(nd.DeblurError, match=cause):
        nd.estimate_psf(slide(lattice(2, 2)), "beads", **options)


@pytest.mark.real_data
def test_the_noise_of_finely_sampled_real_beads_is_not_taken_for_their_core(real_data):
    stack, spacing = nd.io.read(real_data / "confocal_lines/Bead_Image1_crop.tif")[0].array, (0.125, 0.022, 0.022)
    seen, left = (nd.estimate_psf(stack, "beads", spacing=spacing, diameter=size) for size in (None, 0.1))
    shares = np.divide(left.diagnostics["fwhm"], seen.diagnostics["fwhm"])
    assert ((shares > 0.85) & (shares < 1)).all()
