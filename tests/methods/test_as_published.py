"""Each paper's method with `as_published=True`, against its steps written out on dense matrices."""

import itertools

import numpy as np
import pytest
import scenes
from dense import PADDING, blur_matrix, framed, random_psf, truncated_solution
from gcd_examples import ROW_KERNEL, SQUARE_KERNEL, degraded, picture
from scipy import signal

import napari_deblur as nd
from napari_deblur.errors import collecting_warnings

IMAGE = np.random.default_rng(0).random((9, 12))
BELL = np.outer([1, 3, 4, 3, 1], [2, 5, 2]) / 108


def published(image, psf, method, **options):
    with collecting_warnings():
        result = nd.restore(image, psf, method, as_published=True, **options)
        np.testing.assert_array_equal(nd.restore(image, psf, method, **result.parameters).image, result.image)
    return result


def test_the_pseudoinverse_is_undamped_block_partitioning():
    psf = np.outer([1, 2, 3, 4], np.ones(3)) / 30
    result = published(IMAGE, psf, "pseudoinverse")
    expected = np.linalg.pinv(blur_matrix(psf, IMAGE.shape, "unknown")) @ IMAGE.ravel()
    np.testing.assert_allclose(result.image, framed(expected, psf, IMAGE.shape, "unknown"), atol=1e-10)
    assert result.diagnostics["solver"] == "block-partitioning"


def test_the_pseudoinverse_refuses_what_its_paper_cannot_do():
    with pytest.raises(nd.DeblurError, match="overflow"):
        published(np.ones((80, 80)), "gaussian:sigma=1", "pseudoinverse")
    with pytest.raises(nd.DeblurError, match="no damping"):
        published(IMAGE, BELL, "pseudoinverse", regularization=0.1)


@pytest.mark.parametrize("boundary", [*PADDING, "unknown"])
def test_a_symmetric_blur_gives_the_true_truncated_svd(boundary):
    matrix = blur_matrix(BELL, IMAGE.shape, boundary.replace("unknown", "whole-sample"))
    rank = 31 + int(np.argmax(-np.diff(np.linalg.svdvals(matrix))[30:60]))
    result = published(IMAGE, BELL, "kronecker-tsvd", boundary=boundary, rank=rank)
    np.testing.assert_allclose(result.image, truncated_solution(matrix, IMAGE, rank), atol=1e-9)
    assert result.diagnostics["solver"] == "kronecker-svd"


@pytest.mark.parametrize("boundary", ["zero", "whole-sample"])
def test_gcv_has_no_guard(boundary):
    psf = np.asarray(nd.make_psf("gaussian:sigma=1.2/1.7"))
    image = scenes.with_read_noise(scenes.planes()["portrait"][60:90, 60:97], psf, 1e-4).blurred
    matrix = blur_matrix(psf, image.shape, boundary)
    residuals = np.cumsum((np.linalg.svd(matrix).U.T @ image.ravel())[::-1] ** 2)[-2::-1]
    rank = np.argmin(residuals / np.arange(len(residuals), 0, -1) ** 2) + 1
    result = published(image, psf, "kronecker-tsvd", boundary=boundary)
    assert (result.parameters["rank"], result.diagnostics["rank_chosen_by"]) == (rank, "gcv")


@pytest.mark.parametrize("method", ["kronecker-tsvd", "truncated-eigen"])
def test_a_rule_that_fails_is_cautioned_and_one_that_works_is_not(method):
    scene, psf = picture(90, 100), nd.make_psf("gaussian:sigma=1.5")
    boundary = {"kronecker-tsvd": "whole-sample", "truncated-eigen": "periodic"}[method]
    harder = {"separable": True} if method == "truncated-eigen" else {}
    for extent, options, fails in (("same", {}, False), ("cropped", harder, True)):
        case = nd.degrade.simulate(scene, psf, noise=0.05, extent=extent, boundary=boundary)
        result = published(case.image, psf, method, noise=0.05, **options)
        assert (nd.metrics.isnr(case.truth, case.image, result.image) < 0) == fails
        assert ("caution" in result.diagnostics) == fails


def by_the_papers_steps(data, kernel, noise, top, floor=1):
    """Section V: from the full rank down, one pair at a time."""
    values, vectors = np.linalg.eigh(blur_matrix(kernel, data.shape, "periodic"))
    levels = np.unique(np.abs(values).round(10))
    energy, tried = (data.size - 1) * noise**2, []
    for level in levels[levels > 1e-4]:
        kept = np.abs(values) > level - 1e-9
        coefficients = vectors.T @ data.ravel()
        solution = vectors[:, kept] @ (coefficients[kept] / values[kept])
        tried.append((solution.reshape(data.shape), abs(np.sum(coefficients[~kept] ** 2) - energy), kept.sum()))
    for (solution, misfit, rank), (_, next_misfit, next_rank) in itertools.pairwise(tried):
        in_range = -0.3 * top <= solution.min() and solution.max() <= 1.3 * top
        if (in_range and misfit < next_misfit) or next_rank < floor:
            return solution, rank
    return tried[-1][::2]


@pytest.mark.parametrize(("stated_noise", "floor"), [(0.3, 1), (0.01, 1), (0.01, 61), (3, 1)])
@pytest.mark.parametrize("seed", range(3))
def test_the_eigensystem_follows_steps_a_to_c(stated_noise, floor, seed):
    rng, kernel = np.random.default_rng(seed), np.array([1, 2.9, 4, 2.9, 1]) / 11.8
    line = rng.normal(blur_matrix(kernel, (64,), "periodic") @ np.repeat(7.0 * rng.integers(0, 2, 16), 4), 0.3)
    expected, rank = by_the_papers_steps(line, kernel, stated_noise, 7, floor)
    result = published(line, kernel, "truncated-eigen", noise=stated_noise, minimum=0, maximum=7, min_rank=floor)
    assert result.parameters["rank"] == rank
    np.testing.assert_allclose(result.image, expected.clip(0, 7), atol=1e-8)


def test_the_separable_eigensystem_takes_the_columns_and_then_the_rows():
    kernel = np.array([1, 2.2, 1]) / 4.2
    psf = np.outer(kernel, kernel)
    expected = image = nd.degrade.simulate(picture(16, 13), psf, noise=1, extent="same", boundary="periodic").image
    for axis in (0, 1):
        expected = np.apply_along_axis(lambda line: by_the_papers_steps(line, kernel, 1, 255)[0], axis, expected)
    result = published(image, psf, "truncated-eigen", noise=1, maximum=255, separable=True)
    np.testing.assert_allclose(result.image, expected.clip(0, 255), atol=1e-8)


@pytest.mark.parametrize("shape", [(9, 12), (6, 7), (4, 5, 6)])
def test_a_rank_of_the_eigensystem_is_the_dense_truncation(shape):
    psf, image = random_psf((3,) * len(shape)), np.random.default_rng(0).normal(size=shape)
    matrix = blur_matrix(psf, shape, "periodic")
    rank = 11 + int(np.argmax(-np.diff(np.linalg.svdvals(matrix))[10:30]))
    result = published(image, psf, "truncated-eigen", rank=rank, noise=0)
    np.testing.assert_allclose(result.image, truncated_solution(matrix, image, rank), atol=1e-9)


def test_the_division_is_long_division_of_the_folded_image():
    image = degraded(picture(12, 15), SQUARE_KERNEL)
    divisor = np.trim_zeros(np.pad(SQUARE_KERNEL / SQUARE_KERNEL.sum(), [(0, 0), (0, 14)]).ravel())
    expected = np.append(signal.deconvolve(image.ravel(), divisor)[0], [0, 0]).reshape(12, 17)[:, :15]
    result = published(image, SQUARE_KERNEL, "polynomial-division")
    np.testing.assert_allclose(result.image, expected, atol=1e-8)
    assert result.diagnostics["solver"] == "long-division"


@pytest.mark.parametrize("kernel", [ROW_KERNEL[None], np.array([[0, 4, 0], [1, 1, 1], [0, 1, 0]]) / 8])
def test_long_division_undoes_an_exact_convolution(kernel):
    image = degraded(picture(10, 15), kernel, 0, 0)
    np.testing.assert_allclose(published(image, kernel, "polynomial-division").image, picture(10, 15), atol=1e-8)


def test_long_division_that_overflows_is_refused():
    ramp = np.arange(1, 10)[None] / 45
    with pytest.raises(nd.DeblurError, match="overflows"):
        published(degraded(picture(40, 60), ramp), ramp, "polynomial-division")
