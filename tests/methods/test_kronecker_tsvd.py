import numpy as np
import pytest
import scenes
from dense import PADDING, blur_matrix, random_psf, truncated_solution

import napari_deblur as nd

IMAGE = np.random.default_rng(0).random((9, 12))
COMET = 1 / (np.add.outer(np.arange(13), np.arange(13)) + 1.0)


def restore(image, psf, **options):
    return nd.restore(image, psf, "kronecker-tsvd", **options)


@pytest.fixture(scope="module")
def scene():
    return scenes.planes()["portrait"][:150, :170]


@pytest.mark.parametrize("boundary", PADDING)
@pytest.mark.parametrize("shape", [(9, 12), (5, 6, 7)])
def test_a_separable_blur_gives_the_dense_truncated_svd(boundary, shape):
    lines = [random_psf((3 + axis,), axis) for axis in range(len(shape))]
    psf = np.prod(np.meshgrid(*lines, indexing="ij"), axis=0)
    image = np.random.default_rng(0).random(shape)
    matrix = blur_matrix(psf, shape, boundary)
    rank = 41 + int(np.argmax(-np.diff(np.linalg.svdvals(matrix))[40:60]))
    result = restore(image, psf, boundary=boundary, rank=rank)
    np.testing.assert_allclose(result.image, truncated_solution(matrix, image, rank), atol=1e-8)
    assert (result.parameters["terms"], result.diagnostics["approximation_error"]) == (1, 0)


def test_further_terms_correct_the_singular_values_of_the_first():
    psf = random_psf((3, 4), peak=0.3)
    matrix = blur_matrix(psf, IMAGE.shape, "whole-sample")
    first, _, second = np.linalg.svd(matrix.reshape(9, 12, 9, 12).transpose(0, 2, 1, 3).reshape(81, 144))
    down, across = np.linalg.svd(first[:, 0].reshape(9, 9)), np.linalg.svd(second[0].reshape(12, 12))
    left, right = np.kron(down.U, across.U), np.kron(down.Vh, across.Vh).T
    values = np.diag(left.T @ matrix @ right)
    kept = np.argsort(-np.abs(values))[:70]
    expected = right[:, kept] @ (left[:, kept].T @ IMAGE.ravel() / values[kept])
    np.testing.assert_allclose(restore(IMAGE, psf, boundary="whole-sample", rank=70).image.ravel(), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("boundary", "transform"),
    [("periodic", "FFT"), ("half-sample", "DCT-II"), ("whole-sample", "DCT-I"), ("antireflective", "antireflective")],
)
@pytest.mark.parametrize("padding", [0, (1, 0)], ids=["odd", "even"])
def test_a_fast_transform_inverts_a_symmetric_blur_exactly(boundary, transform, padding):
    psf = np.pad(np.array([[0, 1, 1, 1, 0], [1, 2, 18, 2, 1], [0, 1, 1, 1, 0]]) / 30, padding)
    result = restore(IMAGE, psf, boundary=boundary, rank=IMAGE.size)
    assert result.diagnostics["transforms"] == [transform] * 2
    np.testing.assert_allclose(blur_matrix(psf, IMAGE.shape, boundary) @ result.image.ravel(), IMAGE.ravel())


@pytest.mark.parametrize(
    ("boundary", "solver"),
    [("periodic", "fft"), ("half-sample", "dct"), ("whole-sample", "dct"), ("antireflective", "dst")],
)
@pytest.mark.parametrize("near", [20, 60])
def test_below_full_rank_a_fast_transform_truncates_the_eigensystem(boundary, solver, near):
    psf = np.array([[0, 1, 1.3, 1, 0], [1, 2, 9, 2, 1], [0, 1, 1.3, 1, 0]]) / 21.6
    values, vectors = np.linalg.eig(blur_matrix(psf, IMAGE.shape, boundary))
    order = np.argsort(-np.abs(values))
    rank = near + 1 + int(np.argmax(-np.diff(np.abs(values[order]))[near : near + 10]))
    kept = order[:rank]
    expected = vectors[:, kept] @ (np.linalg.solve(vectors, IMAGE.ravel())[kept] / values[kept])
    result = restore(IMAGE, psf, boundary=boundary, rank=rank)
    np.testing.assert_allclose(result.image.ravel(), expected.real, atol=1e-7)
    assert result.diagnostics["solver"] == solver
    assert "eigenvalues" in result.diagnostics["summary"]


def test_the_default_reports_the_fft_and_no_terms(scene):
    result = restore(scene, COMET)
    assert (result.diagnostics["solver"], result.parameters["terms"]) == ("fft", None)
    assert "Kronecker" not in result.diagnostics["summary"]


def test_gcv_and_the_discrepancy_rule_match_their_definitions(scene):
    psf, sigma = np.asarray(nd.make_psf("gaussian:sigma=1.2,1.7")), 0.01
    matrix = blur_matrix(psf, (22, 25), "zero")
    image = np.random.default_rng(0).normal(matrix @ scene[60:82, 60:85].ravel(), sigma)
    residuals = np.cumsum((np.linalg.svd(matrix).U.T @ image)[::-1] ** 2)[-2::-1]
    gcv = residuals / np.arange(len(residuals), 0, -1) ** 2
    by_gcv = restore(image.reshape(22, 25), psf, boundary="zero", rule="gcv", noise=sigma / 2)
    assert by_gcv.parameters["rank"] == pytest.approx(np.argmin(gcv[:-20]) + 1, abs=1)
    curve = by_gcv.diagnostics["curve"]
    np.testing.assert_allclose(curve["y"][:100], gcv[np.array(curve["x"][:100]) - 1])
    by_noise = restore(image.reshape(22, 25), psf, boundary="zero", noise=sigma)
    assert by_noise.parameters["rank"] == pytest.approx(np.argmin(abs(residuals - image.size * sigma**2)) + 1, abs=1)


def test_gcv_is_not_drawn_to_full_rank_by_correlated_noise(scene):
    problem = scenes.with_read_noise(scene, scenes.blurs()["disk"], 0.01, correlation=0.5)
    assert problem.gain(restore(problem.blurred, problem.psf).image) > 1


def test_a_mild_blur_without_noise_gets_its_full_rank():
    psf = np.outer([1, 6, 1], [1, 6, 1]) / 64
    result = restore(nd.blur(IMAGE, psf), psf, boundary="half-sample", rule="gcv", noise=0)
    np.testing.assert_allclose(result.image, IMAGE, atol=1e-12)


def test_a_second_term_helps_and_zero_is_the_worst_boundary(scene):
    problem = scenes.with_read_noise(scene, COMET / COMET.sum(), 0.005)

    def gain(**options):
        return problem.gain(restore(problem.blurred, problem.psf, **options).image)

    assert gain(boundary="whole-sample", terms=2) > gain(boundary="whole-sample", terms=1)
    gains = {boundary: gain(boundary=boundary) for boundary in ("zero", "whole-sample", "half-sample", "unknown")}
    assert sorted(gains, key=gains.get)[::3] == ["zero", "unknown"]


@pytest.mark.parametrize("boundary", ["whole-sample", "half-sample"])
def test_ringing_from_the_boundary_is_not_taken_for_scene(scene, boundary):
    problem = scenes.with_read_noise(scene, np.asarray(nd.make_psf("gaussian:sigma=2.5")), 0.0003)
    assert problem.gain(restore(problem.blurred, problem.psf, boundary=boundary).image) > 1


@pytest.mark.parametrize("boundary", PADDING)
def test_a_boundary_that_holds_is_not_doubted(scene, boundary):
    case = nd.degrade.simulate(scene, nd.make_psf("gaussian:sigma=0.8"), noise=1e-4, extent="same", boundary=boundary)
    result = restore(case.image, "gaussian:sigma=0.8", boundary=boundary)
    assert "caution" not in result.diagnostics
    assert nd.metrics.isnr(scene, case.image, result.image) > 10


def test_a_blur_that_the_approximation_cannot_hold_is_said_so(scene):
    problem = scenes.with_read_noise(scene, scenes.blurs()["motion"], 0.001)
    result = restore(problem.blurred, problem.psf, boundary="whole-sample")
    assert "'unknown'" in result.diagnostics["caution"]
    assert result.diagnostics["rank_chosen_by"] == "wiener-guard"
    assert problem.gain(result.image) > -3
    assert "more terms" in restore(problem.blurred, problem.psf, terms=1).diagnostics["caution"]


def test_what_cannot_be_done_is_refused():
    with pytest.raises(nd.DeblurError, match="at most 108"):
        restore(IMAGE, COMET, boundary="zero", rank=109)
    with pytest.raises(nd.DeblurError, match="4096"):
        restore(np.zeros(5000), [1, 2, 4], boundary="zero")
