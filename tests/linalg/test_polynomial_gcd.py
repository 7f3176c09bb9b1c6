import itertools

import numpy as np
import pytest
from gcd_examples import APPENDIX_ROWS, APPENDIX_SINGULAR_VALUES, ROW_KERNEL, SQUARE_KERNEL, degraded, picture
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import napari_deblur as nd
from napari_deblur.linalg.division import Division
from napari_deblur.linalg.matrix_pencil import minors_gram
from napari_deblur.linalg.sylvester import sylvester_matrix
from napari_deblur.linalg.sylvester_qr import triangular_factor
from napari_deblur.linalg.sylvester_sweep import swept_factor

SOLVERS = ["auto", "sylvester-qr", "matrix-pencil", "generalized-sylvester"]
each_solver = pytest.mark.parametrize("solver", SOLVERS)
gcd = nd.linalg.polynomial_gcd


def multiples(divisor, count, length, seed=0, noise=0.0):
    rng = np.random.default_rng(seed)
    return [rng.normal(np.convolve(divisor, rng.normal(size=length)), noise) for _ in range(count)]


def test_the_solvers_are_in_the_registry():
    assert set(SOLVERS) <= set(nd.available("gcd"))


def test_the_appendix_has_its_twelve_singular_values():
    values = linalg.svdvals(sylvester_matrix(APPENDIX_ROWS))
    np.testing.assert_allclose(values, APPENDIX_SINGULAR_VALUES, rtol=0, atol=1e-9)


@each_solver
@pytest.mark.parametrize("tolerance", [None, 1e-3, 1e-4])
def test_the_appendix_gives_the_edge_of_its_kernel(solver, tolerance):
    found = gcd(APPENDIX_ROWS, solver, tolerance=tolerance)
    np.testing.assert_allclose(found / found.sum(), SQUARE_KERNEL[0] / SQUARE_KERNEL[0].sum(), atol=1e-3)


def test_magcd_as_published_gives_the_digits_of_the_appendix():
    found = gcd(APPENDIX_ROWS, "matrix-pencil:as_published=true,tolerance=1e-3") * SQUARE_KERNEL[0, 0]
    np.testing.assert_allclose(found, [0.110740742, 0.111097327117126, 0.110688204308170], rtol=0, atol=1e-10)
    values = np.sqrt(np.linalg.eigvalsh(minors_gram(linalg.svd(sylvester_matrix(APPENDIX_ROWS))[2][-2:].T)))
    np.testing.assert_allclose(values, [0.003021007759667, 0.003302816278459, 1.581189085948278], rtol=0, atol=1e-9)


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_the_pencil_sums_over_every_minor(degree):
    basis = np.random.default_rng(degree).normal(size=(9, degree))
    points = np.arange(degree + 1.0)
    minors = [
        np.polyfit(points, [np.linalg.det((s * basis[:-1] - basis[1:])[list(rows)]) for s in points], degree)[::-1]
        for rows in itertools.combinations(range(8), degree)
    ]
    np.testing.assert_allclose(minors_gram(basis), np.transpose(minors) @ minors, atol=1e-7)


def test_the_pencil_is_used_for_many_polynomials_too():
    polynomials = np.array(multiples([1, 0.5, 0.8], 5, 6, noise=0.05))
    gram = minors_gram(linalg.svd(sylvester_matrix(polynomials))[2][-2:].T)
    expected = np.linalg.eigh(gram).eigenvectors[:, -1]
    np.testing.assert_allclose(gcd(polynomials, "matrix-pencil", 2, as_published=True), expected / expected[0])


def test_msgcd_as_published_is_the_last_row_of_a_qr():
    factor = np.linalg.qr(sylvester_matrix(APPENDIX_ROWS), "r")
    np.testing.assert_allclose(np.abs(swept_factor(APPENDIX_ROWS, 0)), np.abs(factor), atol=1e-9)
    np.testing.assert_allclose(gcd(APPENDIX_ROWS, "sylvester-qr", as_published=True), factor[-3, -3:] / factor[-3, -3])


@pytest.mark.parametrize("solver", ["sylvester-qr", "matrix-pencil"])
@pytest.mark.parametrize(("tolerance", "length"), [(1e-3, 3), (1e-6, 1)])
def test_as_published_the_tolerance_sets_the_degree(solver, tolerance, length):
    assert len(gcd(APPENDIX_ROWS, solver, tolerance=tolerance, as_published=True)) == length


@each_solver
def test_two_rows_of_example_1_give_its_kernel(solver):
    found = gcd(degraded(picture(97, 115), ROW_KERNEL)[[30, 70]], solver)
    np.testing.assert_allclose(found / found.sum(), ROW_KERNEL, atol=1e-4)


@pytest.mark.parametrize("count", [2, 5])
def test_the_structured_factor_is_that_of_a_dense_qr(count):
    polynomials = np.random.default_rng(0).normal(size=(count, 20))
    factor, _ = triangular_factor(polynomials, 1e-9)
    np.testing.assert_allclose(np.abs(factor), np.abs(np.linalg.qr(sylvester_matrix(polynomials), "r")), atol=1e-8)


@given(st.sampled_from(SOLVERS), st.integers(1, 8), st.integers(2, 30), st.integers(2, 5), st.integers(0, 999))
def test_an_exact_common_factor_is_found(solver, degree, length, count, seed):
    divisor = np.r_[1, np.random.default_rng(seed + 1000).normal(size=degree)]
    np.testing.assert_allclose(gcd(multiples(divisor, count, length, seed), solver), divisor, atol=1e-8)


@each_solver
@pytest.mark.parametrize("roots", [[3, -2], [0.2, 5], [-1, -1, -1], [0, 0, 2]], ids=str)
def test_roots_may_lie_anywhere(solver, roots):
    np.testing.assert_allclose(gcd(multiples(np.poly(roots), 2, 80), solver), np.poly(roots), atol=1e-7)


@each_solver
def test_coprime_polynomials_give_one(solver):
    assert gcd(multiples([1], 2, 25), solver).tolist() == [1]
    assert gcd([np.poly([1, 2]), np.poly([3, 4, 5])], solver).tolist() == [1]


@each_solver
def test_degrees_scales_and_zero_polynomials_may_differ(solver):
    polynomials = [1e9 * np.poly([1, 2, 3, 4]), [0, 0], np.r_[0, np.poly([2, 7])]]
    np.testing.assert_allclose(gcd(polynomials, solver), [1, -2])
    np.testing.assert_allclose(gcd([[2, 4, 6], [1, 2, 3]], solver), [1, 2, 3])


@each_solver
def test_the_tolerance_or_degree_decides_whether_near_roots_are_common(solver):
    polynomials = [np.poly([0.5, -0.7, 0.1]), np.poly([0.5, -0.7001, 1.2])]
    np.testing.assert_allclose(gcd(polynomials, solver, tolerance=1e-9), [1, -0.5])
    for options in ({"tolerance": 1e-3}, {"degree": 2}):
        np.testing.assert_allclose(gcd(polynomials, solver, **options), np.poly([0.5, -0.7]), atol=1e-3)


def test_many_polynomials_beat_the_noise():
    polynomials = multiples([1, 0.5, 0.8], 200, 30, noise=0.02)
    few, many = (gcd(polynomials[:count], "generalized-sylvester", degree=2) for count in (2, 200))
    assert np.abs(many - [1, 0.5, 0.8]).max() < np.abs(few - [1, 0.5, 0.8]).max() / 3


def test_division_is_that_of_dense_least_squares():
    divisor, dividend = np.arange(1.0, 10), np.random.default_rng(0).normal(size=200)
    matrix = linalg.convolution_matrix(divisor, 192)
    (quotient,), (remainder,) = Division.of_lines(divisor, 200)(dividend[None])
    np.testing.assert_allclose(quotient, np.linalg.lstsq(matrix, dividend)[0], atol=1e-9)
    np.testing.assert_allclose(remainder, dividend - matrix @ quotient, atol=1e-9)


@pytest.mark.parametrize(
    ("polynomials", "options", "message"),
    [
        ([[1, 2]], {}, "at least two"),
        ([1, 2, 3], {}, "not a sequence"),
        (7, {}, "list of sequences"),
        ([[1, 2], [1j, 2]], {}, "real"),
        ([[1, np.nan], [1, 2]], {}, "NaN"),
        ([[0, 0], [0]], {}, "all zero"),
        ([[1, 2], [1, 2, 3]], {"degree": 2}, "cannot have degree 2"),
        ([[1, 2], [1, 3]], {"tolerance": -1}, "at least 0"),
        ([[1, 2], [1, 3]], {"solver": "sylvester"}, "sylvester-qr"),
        (np.ones((2, 2000)), {"solver": "matrix-pencil"}, "up to 1500"),
        (np.ones((2, 9000)), {}, "up to 5000"),
    ],
)
def test_bad_input_is_refused(polynomials, options, message):
    with pytest.raises(nd.DeblurError, match=message):
        gcd(polynomials, **options)
