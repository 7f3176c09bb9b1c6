import numpy as np
import pytest
from dense import PADDING, blur_matrix, random_psf

from napari_deblur.methods.kronecker_tsvd.svd import approximate_blur, tap_gram


def relative_distance(psf, other, shape, boundary):
    matrix = blur_matrix(psf, shape, boundary)
    return np.linalg.norm(matrix - blur_matrix(other, shape, boundary)) / np.linalg.norm(matrix)


@pytest.mark.parametrize("terms", [1, 2])
@pytest.mark.parametrize("psf", [random_psf((5, 4)), np.pad(random_psf((3, 3)), [(3, 0), (0, 2)]), random_psf((15, 3))])
@pytest.mark.parametrize("boundary", PADDING)
def test_theorem_one_gives_the_nearest_sum_of_any_kronecker_products(boundary, psf, terms):
    rows, columns = 7, 6
    matrix = blur_matrix(psf, (rows, columns), boundary)
    # Van Loan and Pitsianis: the best sum is the truncated SVD of the rearranged matrix.
    rearranged = matrix.reshape(rows, columns, rows, columns).transpose(0, 2, 1, 3).reshape(rows**2, -1)
    least = np.linalg.norm(np.linalg.svdvals(rearranged)[terms:]) / np.linalg.norm(matrix)
    nearest = approximate_blur(psf, (rows, columns), boundary, terms)
    assert np.linalg.matrix_rank(nearest.kernel, 1e-12) == terms
    assert relative_distance(psf, nearest.kernel, (rows, columns), boundary) == pytest.approx(least)
    assert nearest.error == pytest.approx(least)


def test_the_whole_sample_weight_is_the_matrix_printed_in_the_theorem():
    size, taps = 12, 7
    i, j = np.indices((taps, taps))
    toeplitz = np.where(i == j, size, (i - j) % 2 == 0)
    hankel = (i + j == taps - 1) & (i != j)
    np.testing.assert_array_equal(tap_gram(taps, size, "whole-sample"), toeplitz + hankel)


def test_in_a_volume_the_reported_error_is_true_and_falls_with_each_term():
    psf, shape = random_psf((3, 3, 4)), (4, 5, 5)
    sums = [approximate_blur(psf, shape, "whole-sample", terms) for terms in (1, 2, 3, None)]
    errors = [each.error for each in sums]
    assert errors == pytest.approx([relative_distance(psf, each.kernel, shape, "whole-sample") for each in sums])
    assert errors == sorted(set(errors), reverse=True)
    assert errors[-1] == 0


def test_a_volume_made_of_two_terms_is_recovered_by_two():
    rng = np.random.default_rng(1)
    psf = np.einsum("ik,jk,lk->ijl", *(rng.random((5, 2)) ** 4 for _ in range(3)))
    assert approximate_blur(psf, (9, 9, 9), "zero", 2).error < 1e-5
