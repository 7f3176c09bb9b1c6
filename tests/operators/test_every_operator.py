"""One dot test and one dense-matrix test for every operator class, and every solver on one that they have never met."""

import numpy as np
import pytest
from blurs import BLURS, LINEAR_BLURS, Vignetted
from dense import matrix_of

from napari_deblur.backend.arrays import lengths
from napari_deblur.noise.measurement import Measurement
from napari_deblur.operators.base import NormalWeights
from napari_deblur.operators.penalty import Penalty
from napari_deblur.solvers.admm import Admm
from napari_deblur.solvers.base import advance
from napari_deblur.solvers.cgls import Cgls
from napari_deblur.solvers.richardson_lucy import RichardsonLucy


def laplacian_matrix(blur):
    def laplacian(x):
        padded = np.pad(x, 1, "wrap" if blur.periodic else "edge")
        inner = [slice(1, -1)] * x.ndim
        return -sum(np.diff(padded[(*inner[:a], slice(None), *inner[a + 1 :])], 2, a) for a in range(x.ndim))

    return matrix_of(laplacian, blur.input_shape)


@pytest.mark.parametrize("make", LINEAR_BLURS)
def test_the_adjoint_is_exact(make):
    blur, _ = make()
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=blur.input_shape), rng.normal(size=lengths(blur.field_of_view))
    out = np.empty_like(y)
    assert blur.forward(x, out) is out
    assert np.vdot(out, y) == pytest.approx(np.vdot(x, blur.adjoint(y)), rel=1e-6)


@pytest.mark.parametrize("make", LINEAR_BLURS)
def test_the_blur_is_its_dense_matrix(make):
    blur, matrix = make()
    x = np.random.default_rng(0).random(blur.input_shape)
    np.testing.assert_allclose(blur.forward(x).ravel(), matrix @ x.ravel(), atol=getattr(make, "tolerance", 1e-7))


@pytest.mark.parametrize("make", BLURS)
def test_the_normal_solver_solves_the_dense_equations(make):
    blur, _ = make()
    solver, rng = blur.normal_solver(NormalWeights(2.0, 0.3, 0.1, 0.05)), np.random.default_rng(0)
    matrix = matrix_of(lambda x: solver.blurred(x.astype(np.float32)), blur.input_shape).astype(float)
    b = rng.random(blur.input_shape, np.float32)
    v = rng.random(solver.blurred(b).shape, np.float32)
    np.testing.assert_allclose(solver.blurred(b)[solver.frame], blur.forward(b), atol=1e-5)
    rough = laplacian_matrix(blur)
    normal = 2 * matrix.T @ matrix + 0.3 * rough + 0.1 * rough @ rough + 0.05 * np.eye(len(rough))
    expected = np.linalg.solve(normal, b.ravel() + 2 * matrix.T @ v.ravel())
    for _ in range(20):  # some solvers start from their last solution
        x, model = b.copy(), v.copy()
        solver.solve(x, model)
    np.testing.assert_allclose(x.ravel(), expected, rtol=2e-3)
    np.testing.assert_allclose(model.ravel(), matrix @ expected, rtol=2e-3)


def test_the_iterative_inverse_is_the_dense_least_squares_solution():
    blur = Vignetted((9, 8))
    matrix, y = matrix_of(blur.forward, blur.input_shape), np.random.default_rng(0).random((9, 8))
    y -= y.mean()
    expected = np.linalg.solve(matrix.T @ matrix + 0.05 * laplacian_matrix(blur), matrix.T @ y.ravel())
    np.testing.assert_allclose(blur.regularized_inverse(y, Penalty(0.05, 1)).ravel(), expected, atol=1e-3)


@pytest.mark.parametrize("name", ["admm", "cgls", "richardson-lucy"])
def test_every_solver_works_on_a_new_operator_and_honours_the_mask(name):
    blur, rng = Vignetted((40, 36)), np.random.default_rng(0)
    truth = np.full(blur.input_shape, 20, np.float32)
    truth[10:22, 8:30], truth[28:33, 12:16] = 200, 300
    mask = rng.random((40, 36)) > 0.1
    data = np.where(mask, blur.forward(truth) + rng.normal(size=mask.shape), 5000).astype(np.float32)
    measurement, start = Measurement(data, mask), np.full_like(truth, 50)
    solver = {
        "admm": lambda: Admm(blur, measurement, start, [0.05, 0.001], [10, 10], 0),
        "cgls": lambda: Cgls(blur, measurement, start),
        "richardson-lucy": lambda: RichardsonLucy(blur, measurement, 0, 0),
    }[name]()
    advance(solver, 2)
    early = solver.residual
    advance(solver, 40)
    residual = np.sqrt(np.mean((data - blur.forward(solver.x))[mask] ** 2))
    assert solver.residual == pytest.approx(residual, rel=0.2)
    assert residual < 2 < early
    inside = (slice(3, 37), slice(3, 33))
    assert np.std((solver.x - truth)[inside]) < 0.5 * np.std((data - truth[:40, :36])[inside][mask[inside]])
