"""The estimators `gcd` and `vhd`. Nothing of the answer is ever passed in."""

import re

import numpy as np
import pytest
from gcd_examples import APPENDIX_ROWS, APPENDIX_SCENE, ROW_KERNEL, SQUARE_KERNEL, degraded, picture
from registries import own_registry  # noqa: F401
from scipy import signal
from skimage import data

import napari_deblur as nd

CROSS = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 8
WARY = "in doubt|full, nearly noise-free|as_published|along both axes"


def assert_found(image, method, kernel, atol, **options):
    kernel = np.atleast_2d(kernel) / np.sum(kernel)
    psf = nd.estimate_psf(image, method, **options)
    assert psf.shape == kernel.shape
    np.testing.assert_allclose(psf, kernel, rtol=0, atol=atol)
    return psf


def said_of(image, method, **options):
    """The caution or the refusal."""
    try:
        return nd.estimate_psf(image, method, **options).diagnostics.get("caution", "")
    except nd.DeblurError as error:
        return str(error)


def symmetric(rows, columns):
    half = 0.2 + np.random.default_rng(rows).random((rows, columns))
    return (half + half[::-1, ::-1]) / (2 * half.sum())


@pytest.mark.parametrize("solver", nd.available("gcd"))
def test_example_1(solver):
    psf = assert_found(degraded(picture(97, 115), ROW_KERNEL), "gcd", ROW_KERNEL, 1e-4, solver=solver)
    assert psf.parameters["direction"] == "horizontal"
    assert psf.diagnostics["confidence"] == 1
    assert psf.diagnostics["solver"] == solver.replace("auto", "generalized-sylvester")


@pytest.mark.parametrize("solver", nd.available("gcd"))
def test_example_2(solver):
    assert_found(degraded(picture(43, 59), SQUARE_KERNEL), "vhd", SQUARE_KERNEL, 1e-4, solver=solver)


@pytest.mark.parametrize("solver", ["auto", "matrix-pencil", "sylvester-qr"])
@pytest.mark.parametrize(
    ("method", "shape", "kernel"), [("gcd", (97, 115), ROW_KERNEL), ("vhd", (43, 59), SQUARE_KERNEL)]
)
def test_the_examples_as_published(solver, method, shape, kernel):
    psf = assert_found(degraded(picture(*shape), kernel), method, kernel, 2e-4, solver=solver, as_published=True)
    assert psf.diagnostics["solver"] == solver.replace("auto", "matrix-pencil")
    assert "caution" not in psf.diagnostics


def test_vhd_as_published_gives_the_digits_of_the_appendix():
    image = degraded(APPENDIX_SCENE, SQUARE_KERNEL)
    image[[0, -1]] = APPENDIX_ROWS
    psf = nd.estimate_psf(image, "vhd", as_published=True, tolerance=1e-3, corner_weight=0.110740742)
    np.testing.assert_allclose(psf.array[[0, 2]], [[0.110740742, 0.111097327117, 0.110688204308]] * 2, atol=1e-10)
    with pytest.raises(nd.DeblurError, match="tolerance 1e-09"):
        nd.estimate_psf(image, "vhd", as_published=True, tolerance=1e-9)


@pytest.mark.parametrize("centre", [3, 9])
def test_vhd_as_published_finds_the_scale_that_it_is_not_given(centre):
    kernel = np.array([[1, 1.5, 1], [1.2, centre, 1.2], [1, 1.5, 1]]) / (9.4 + centre)
    assert_found(degraded(picture(40, 50), kernel, 0), "vhd", kernel, 1e-8, as_published=True)


@pytest.mark.parametrize(("method", "kernel"), [("gcd", ROW_KERNEL), ("vhd", SQUARE_KERNEL)])
def test_a_solver_that_finds_nothing_gets_no_credit(method, kernel):
    nd.register("gcd", "one")(lambda polynomials: np.ones(1))
    image = degraded(picture(43, 59), kernel)
    assert nd.estimate_psf(image, method, solver="one").diagnostics["solver"] == "dark-rim"
    with pytest.raises(nd.DeblurError, match="share no"):
        nd.estimate_psf(image, method, solver="one", as_published=True)


def test_a_plugged_in_solver_gets_its_options_and_the_tolerance():
    calls = []

    @nd.register("gcd", "mine")
    def mine(polynomials, *, tolerance: float | None = None, label: str = ""):
        calls.append((label, tolerance * image.max() / polynomials.max()))
        return ROW_KERNEL

    image = degraded(picture(43, 59), ROW_KERNEL)
    options = {"solver": "mine:label=a", "tolerance": 0.01, "direction": "horizontal", "as_published": True}
    assert assert_found(image, "gcd", ROW_KERNEL, 1e-12, **options).diagnostics["solver"] == "mine"
    assert calls == [("a", pytest.approx(0.01, rel=0.5))]


@pytest.mark.parametrize(("noise", "atol"), [(0.1, 1e-3), (1, 5e-3), (10, 3e-2)])
@pytest.mark.parametrize(("method", "kernel"), [("gcd", ROW_KERNEL), ("vhd", SQUARE_KERNEL)])
def test_a_tolerance_lets_more_noise_pass(method, kernel, noise, atol):
    psf = assert_found(degraded(picture(97, 115), kernel, noise), method, kernel, atol, tolerance=noise)
    assert noise < 10 or "caution" in psf.diagnostics


@pytest.mark.parametrize("method", ["gcd", "vhd"])
@pytest.mark.parametrize("tolerance", [0.3, 30])
def test_no_tolerance_makes_a_cropped_picture_pass_in_silence(method, tolerance):
    assert re.search(WARY, said_of(OTHER_IMAGES["cropped"], method, tolerance=tolerance))


def test_the_appendix():
    image = degraded(APPENDIX_SCENE, SQUARE_KERNEL)
    psf = assert_found(image, "vhd", SQUARE_KERNEL, 1e-3)
    assert np.array_equal(nd.restore(image, psf, "polynomial-division").image.round(), APPENDIX_SCENE)


def test_a_lopsided_vertical_blur_is_not_mirrored():
    ramp = np.arange(1, 9)[:, None] / 36
    assert assert_found(degraded(picture(80, 60), ramp), "gcd", ramp, 1e-4).parameters["direction"] == "vertical"


def test_repeated_flat_and_black_rows_do_not_fool_gcd():
    scene = picture(60, 90)
    scene[:10], scene[10:20], scene[20:55], scene[-1] = 0, 128, scene[20], 0
    assert_found(degraded(scene, ROW_KERNEL), "gcd", ROW_KERNEL, 1e-4)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_black_margins_are_no_part_of_the_kernel(noise):
    assert_found(degraded(np.pad(picture(50, 70), 9), ROW_KERNEL, noise, 0), "gcd", ROW_KERNEL, 1e-4)


def test_many_rows_beat_the_noise_of_rounding():
    image = degraded(picture(300, 300), ROW_KERNEL, 0).round()
    assert "in doubt" in assert_found(image, "gcd", ROW_KERNEL, 3e-3).diagnostics["caution"]


@pytest.mark.parametrize("centre", [4, 8])
def test_vhd_tells_apart_kernels_with_the_same_edge(centre):
    kernel = np.array([[1, 2, 1], [2, centre, 2], [1, 2, 1]]) / (12 + centre)
    assert_found(degraded(picture(40, 50), kernel, 0), "vhd", kernel, 1e-9)


@pytest.mark.parametrize(
    "kernel",
    [
        symmetric(3, 3),
        symmetric(5, 5),
        symmetric(7, 7),
        symmetric(3, 5),
        np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 8,
    ],
    ids=["3x3", "5x5", "7x7", "3x5", "cross"],
)
def test_vhd_finds_symmetric_kernels_and_their_size(kernel):
    assert not assert_found(degraded(picture(45, 55), kernel), "vhd", kernel, 1e-4).parameters["separable"]


def test_vhd_finds_a_long_separable_kernel():
    kernel = np.outer(np.ones(11), np.arange(1, 15)) / 1155
    assert assert_found(degraded(picture(70, 80), kernel, 1e-5), "vhd", kernel, 1e-6).parameters["separable"]


def test_gcd_sends_a_2d_blur_to_vhd_unless_told_a_direction():
    image = degraded(picture(43, 59), SQUARE_KERNEL)
    with pytest.raises(nd.DeblurError, match="vhd"):
        nd.estimate_psf(image, "gcd")
    assert_found(image, "gcd", SQUARE_KERNEL[:, :1], 1e-4, direction="vertical")


OTHER_IMAGES = {
    "cropped": signal.convolve2d(picture(80, 90), ROW_KERNEL[None], "valid"),
    "cropped 2D": signal.convolve2d(picture(80, 90), SQUARE_KERNEL, "valid").round(),
    "same size": signal.convolve2d(picture(80, 90), SQUARE_KERNEL, "same"),
    "very noisy": degraded(picture(60, 70), SQUARE_KERNEL, 20),
    "sharp": picture(80, 90),
    "checkerboard": np.kron(data.camera()[:12, :12] % 2, np.ones((5, 5))),
    "noise": np.random.default_rng(0).random((40, 40)),
    "flat": np.full((30, 30), 7.0),
    "black": np.zeros((30, 30)),
    "one row": degraded(picture(1, 60), ROW_KERNEL)[0],
}


@pytest.mark.parametrize("method", ["gcd", "vhd"])
@pytest.mark.parametrize("name", sorted(set(OTHER_IMAGES) - {"checkerboard"}))
def test_as_published_any_other_image_is_refused_or_cautioned(method, name):
    assert re.search(WARY, said_of(OTHER_IMAGES[name], method, as_published=True))


@pytest.mark.parametrize("method", ["gcd", "vhd"])
@pytest.mark.parametrize("name", OTHER_IMAGES)
def test_any_other_image_is_refused_with_the_estimator_to_use(method, name):
    with pytest.raises(nd.DeblurError, match="parametric"):
        nd.estimate_psf(OTHER_IMAGES[name], method)
