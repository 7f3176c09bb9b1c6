import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage

import napari_deblur as nd
from napari_deblur import io

FWHM = 2.3548


def field(shape, sigma, beads, *, offset=100, seed=0):
    """Gaussian beads, each a position and a height, as a camera counts them."""
    grid = np.indices(shape).T
    light = sum(height * np.exp(-(((grid - at) / sigma) ** 2).sum(-1).T / 2) for at, height in beads)
    rng = np.random.default_rng(seed)
    return rng.normal(rng.poisson(light) + offset, 2).round()


def assert_gaussian(psf, sigma, rtol=0.04):
    assert_allclose(psf.diagnostics["fwhm"], FWHM * np.broadcast_to(sigma, psf.ndim), rtol=rtol)
    assert_allclose(ndimage.center_of_mass(psf.array), np.array(psf.shape) // 2, atol=0.15)
    assert psf.array.max() == pytest.approx(1 / np.prod(np.broadcast_to(sigma, psf.ndim) * 2.5066), rel=3 * rtol)


def test_single_beads_are_averaged_and_the_rest_rejected():
    good = [((20.3, 20.5), 900), ((20.7, 70.1), 1100), ((70.5, 20.2), 1000), ((70.1, 70.8), 800)]
    clump, pair = [((120, 20), 1000), ((122, 22), 1000)], [((120, 70), 1000), ((120, 77), 1000)]
    image = field((150, 150), 1.6, [*good, *clump, *pair, ((20, 120), 30_000), ((70, 148.5), 1000)]).clip(max=4095)
    image[120, 120] = 4000
    psf = nd.estimate_psf(image, "beads", spacing=(0.1, 0.1))
    assert_gaussian(psf, 1.6)
    assert_allclose(sorted(psf.diagnostics["positions"]), sorted(at for at, _ in good), atol=0.1)
    assert psf.diagnostics["rejected"] == {"saturated": 1, "at the border": 1, "clumped": 1, "too close to another": 2}
    assert psf.diagnostics["fwhm_um"] == pytest.approx([0.377, 0.377], rel=0.04)
    assert (psf.parameters["background"], psf.parameters["saturation"]) == (pytest.approx(100, abs=0.5), 4095)


@settings(max_examples=6)
@given(st.tuples(st.floats(9, 20), st.floats(9, 30), st.floats(9, 30)))
def test_a_bead_off_the_centre_of_its_stack_is_centred(position):
    sigma = (2.5, 1.4, 1.4)
    assert_gaussian(nd.estimate_psf(field((30, 40, 40), sigma, [(position, 5000)]), "beads"), sigma)


def test_many_faint_beads_beat_the_noise():
    rng = np.random.default_rng(1)
    beads = [((y + rng.random(), x + rng.random()), 40) for y in range(15, 200, 30) for x in range(15, 200, 30)]
    psf = nd.estimate_psf(field((210, 210), 1.8, beads), "beads")
    assert len(psf.diagnostics["positions"]) > 35
    assert_gaussian(psf, 1.8)


def test_the_rings_and_cones_of_a_widefield_bead_are_kept_and_not_taken_for_beads():
    optics = {"na": 1.2, "wavelength": 520, "immersion_index": 1.333, "planes": 21, "width": 91}
    true = nd.make_psf("widefield", spacing=(0.2, 0.08, 0.08), **optics).array
    psf = nd.estimate_psf(np.random.default_rng(0).poisson(20_000 * true / true.max() + 100), "beads")
    assert psf.diagnostics["rejected"] == {}
    inside = true[
        tuple(slice(n // 2 - m // 2, n // 2 + m // 2 + 1) for n, m in zip(true.shape, psf.shape, strict=True))
    ]
    assert np.abs(psf.array - inside / inside.sum()).sum() < 0.12


def test_a_dark_point_and_a_wire_along_z_in_hounsfield_units():
    plane = field((48, 48), 2, [((20.4, 25.2), 3000)], offset=-1000)
    assert_gaussian(nd.estimate_psf(-plane, "beads"), 2)
    psf = nd.estimate_psf(np.stack([plane] * 5), "beads", spacing=(2000, 500, 500))
    assert_gaussian(psf, 2)
    assert psf.spacing == (500, 500)


def test_a_wire_across_a_radiograph():
    y, x = np.indices((80, 64))
    across = (x - 30 - 0.1 * y) / np.hypot(1, 0.1)
    image = np.random.default_rng(0).normal(5000 - 1500 * np.exp(-(across**2) / (2 * 1.5**2)), 20)
    assert_gaussian(nd.estimate_psf(image, "beads"), 1.5)


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.full((32, 32), 7.0), "No spot"),
        (np.random.default_rng(0).normal(100, 3, (16, 64, 64)), "No spot"),
        (field((40, 40), 2, [((20, 20), 30_000)]).clip(max=3000), "1 was saturated"),
    ],
)
def test_no_psf_is_made_up(image, cause):
    with pytest.raises(nd.DeblurError, match=cause):
        nd.estimate_psf(image, "beads")


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("name", "spacing", "least", "most"),
    [  # between the diffraction limit and half as much again; a body CT resolves about a millimetre
        ("measured_psf/BIL113_zstack_z300nm_current.tif", (0.3, 0.0905, 0.0905), (0.9, 0.28, 0.28), (1.4, 0.42, 0.42)),
        ("measured_psf/pycudadecon_psf.tif", (0.1, 0.102, 0.102), (0.5, 0.24, 0.24), (0.9, 0.36, 0.36)),
        ("xray_ct_point/Standard_Resolution.IMA", (97.66, 97.66), 1000, 1600),
    ],
)
def test_real_beads_and_wires_have_plausible_widths(real_data, name, spacing, least, most):
    widths = np.array(
        nd.estimate_psf(io.read(real_data / name)[0].array, "beads", spacing=spacing).diagnostics["fwhm_um"]
    )
    assert ((least < widths) & (widths < most)).all()
