import numpy as np
import pytest
import scenes
from dense import PADDING, blur_matrix, framed, random_psf
from scipy.sparse.linalg import lsqr

import napari_deblur as nd

IMAGE = np.random.default_rng(0).random((9, 12))


@pytest.mark.parametrize("boundary", [*PADDING, "unknown"])
def test_from_zero_it_follows_lsqr_on_the_dense_matrix(boundary):
    psf = random_psf((4, 3))
    expected = lsqr(blur_matrix(psf, IMAGE.shape, boundary), IMAGE.ravel(), iter_lim=6)[0]
    restored = nd.restore(IMAGE, psf, "cgls", iterations=6, boundary=boundary, start="zero").image
    np.testing.assert_allclose(restored, framed(expected, psf, IMAGE.shape, boundary), atol=1e-9)


@pytest.mark.parametrize("start", ["smooth", "zero"])
def test_iterating_past_convergence_gives_the_exact_solution(start):
    psf = random_psf((3, 3), peak=2)
    restored = nd.restore(nd.blur(IMAGE, psf), psf, "cgls", iterations=5000, boundary="half-sample", start=start)
    np.testing.assert_allclose(restored.image, IMAGE, atol=1e-12)


@pytest.fixture(scope="module")
def problem():
    return scenes.with_read_noise(scenes.planes()["portrait"][:128, :128], scenes.blurs()["disk"], 0.01)


def test_it_stops_at_the_first_residual_under_the_noise(problem):
    result = nd.restore(problem.blurred, problem.psf, "cgls", noise=0.011)
    residuals = result.diagnostics["curve"]["y"]
    assert residuals[-1] <= 0.011 < residuals[-2]
    assert len(residuals) == result.parameters["iterations"]


def test_a_noise_level_that_cannot_be_reached_still_stops_and_is_said_so(problem):
    result = nd.restore(problem.blurred, problem.psf, "cgls", noise=0.001)
    assert "did not fall" in result.diagnostics["caution"]
    assert result.parameters["iterations"] < 300
