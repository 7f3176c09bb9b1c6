import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import linalg

import napari_deblur as nd
from napari_deblur.linalg import toeplitz_pinv
from napari_deblur.linalg.banded import damped_inverse, smooth_inverse
from napari_deblur.metrics import penrose_residuals

SOLVERS = ["auto", "banded", "block-partitioning", "partitioning", "ginv", "qrginv", "courrieu", "svd"]


def gaussian(length, width):
    weights = np.exp(-((np.arange(length) - length // 2) ** 2) / (2 * width**2))
    return weights / weights.sum()


def dense(h, m):
    return linalg.toeplitz(np.r_[h[0], np.zeros(m - 1)], np.r_[h, np.zeros(m - 1)])


def error(h, m, solver, **options):
    expected = np.linalg.pinv(dense(h, m))
    return np.linalg.norm(toeplitz_pinv(h, m, solver, **options) - expected) / np.linalg.norm(expected)


OVERFLOWING = {
    "9-tap Gaussian": gaussian(9, 1),
    "25-tap Gaussian": gaussian(25, 3),
    "ramp": np.arange(1.0, 10),
    "zero ends": np.array([0, 0, 1, 2, 1, 0.0]),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("h", "m"), [(gaussian(20, 100), 90), (np.ones(7), 70), ([5, 3, 1], 40), ([2.0], 5), (np.ones(12), 3), ([3, 1], 1)]
)
def test_every_solver_matches_numpy(solver, h, m):
    assert error(h, m, solver) < 1e-8


@pytest.mark.parametrize("block_size", [1, 2, 5, 7, 19, 100])
def test_any_block_size_gives_the_same_inverse(block_size):
    assert error(gaussian(20, 100), 60, "block-partitioning", block_size=block_size) < 1e-12


def test_block_partitioning_meets_the_penrose_equations_as_closely_as_in_the_paper():
    h = gaussian(50, 100)
    residuals = penrose_residuals(dense(h, 200), toeplitz_pinv(h, 200, "block-partitioning"))
    assert np.less(residuals, [1e-13, 3e-11, 1e-12, 3e-12]).all()


@pytest.mark.parametrize("h", OVERFLOWING.values(), ids=OVERFLOWING)
def test_where_partitioning_overflows_it_refuses_and_auto_is_right(h):
    for solver in ("block-partitioning", "partitioning"):
        with pytest.raises(nd.DeblurError, match="'banded'"):
            toeplitz_pinv(h, 400, solver)
    assert error(h, 400, "auto") < 1e-9


@pytest.mark.parametrize("h", [gaussian(33, 3), np.poly(-np.ones(5)), np.poly([-1, -1, -1, -1, -0.5])])
def test_auto_holds_up_to_a_condition_of_ten_million(h):
    m = next(m for m in range(20, 400, 10) if np.linalg.cond(dense(h, m)) > 5e6)
    assert error(h, m, "auto") < 1e-8


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=40), st.integers(1, 100))
def test_auto_matches_numpy_on_any_kernel(h, m):
    assume(any(h) and np.linalg.cond(dense(h, m)) < 1e7)
    assert error(h, m, "auto") < 1e-7


@pytest.mark.parametrize("solver", ["ginv", "courrieu"])
def test_the_normal_equations_refuse_what_they_would_get_wrong(solver):
    with pytest.raises(nd.DeblurError, match="'banded'"):
        toeplitz_pinv(np.poly(-np.ones(8)), 100, solver)


@pytest.mark.parametrize("m", [2, 75])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_damped_inverses_match_their_formulas_along_any_axis(axis, m):
    h, damping = np.array([0.1, 0.5, 0.2, 0.15, 0.05]), 0.03
    matrix, steps = dense(h, m), np.diff(np.eye(m + 4), axis=0)
    volume = np.moveaxis(np.random.default_rng(0).random((m, 7, 11)), 0, axis)
    for inverse, expected in [
        (damped_inverse, matrix.T @ np.linalg.inv(matrix @ matrix.T + damping * np.eye(m))),
        (smooth_inverse, np.linalg.solve(matrix.T @ matrix + damping * steps.T @ steps, matrix.T)),
    ]:
        solved = inverse(h, m, damping).apply(volume, axis)
        np.testing.assert_allclose(solved, np.apply_along_axis(expected.dot, axis, volume), atol=1e-12)


def test_a_factorisation_is_reused_until_others_crowd_it_out():
    first = damped_inverse(np.ones(3), 10, 0.5)
    assert damped_inverse(np.ones(3), 10, 0.5) is first
    for m in range(300):
        damped_inverse(np.ones(2), 1, m)
    assert damped_inverse(np.ones(3), 10, 0.5) is not first


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([], 5), "one row"),
        ((np.ones((2, 2)), 5), "one row"),
        (([[1], [1, 2]], 5), "ragged"),
        (([0, 0], 5), "all zero"),
        (([1, np.nan], 5), "NaN"),
        (([1, 1], 0), "at least 1"),
        (([1, 1], 2.5), "whole number"),
        (([1, 1], 10**6), "too large"),
        (([1, 1], 5, "bandid"), "Did you mean 'banded'"),
    ],
)
def test_bad_input_is_refused(arguments, cause):
    with pytest.raises(nd.DeblurError, match=cause):
        toeplitz_pinv(*arguments)
