import numpy as np
import pytest
import scenes
from dense import blur_matrix, random_psf, truncated_solution

import napari_deblur as nd

BOX = np.ones((3, 3)) / 9


def restore(image, psf, **options):
    return nd.restore(image, psf, "truncated-eigen", **{"boundary": "periodic"} | options)


def spread(width, length):
    return np.exp(-((np.arange(length) - length // 2) ** 2) / width**2)


@pytest.fixture(scope="module")
def noisy():
    """A circular blur with noise of 0.01."""
    scene = scenes.planes()["portrait"][:96, :120]
    return nd.degrade.simulate(scene, BOX, noise=0.01, extent="same", boundary="periodic").image


@pytest.mark.parametrize(
    ("psf", "size", "printed", "tolerance"),
    [(np.ones(3), 16, 0.078211, 1e-5), (spread(1, 5), 128, 0.16959, 1.1e-3), (spread(4, 15), 128, 2.0325e-4, 1e-3)],
)
def test_the_smallest_eigenvalues_are_those_printed(psf, size, printed, tolerance):
    assert restore(np.ones(size), psf).diagnostics["smallest_eigenvalue"] == pytest.approx(printed, rel=tolerance)


@pytest.mark.parametrize("shape", [(13,), (8, 11), (7, 10), (4, 5, 6)])
def test_a_threshold_gives_the_dense_truncated_solution(shape):
    image, psf = np.random.default_rng(0).random(shape), random_psf((4, 3, 3)[: len(shape)])
    matrix = blur_matrix(psf, shape, "periodic")
    rank = np.count_nonzero(np.linalg.svdvals(matrix) >= 0.3)
    result = restore(image, psf, threshold=0.3)
    assert result.parameters["rank"] == rank
    np.testing.assert_allclose(result.image, truncated_solution(matrix, image, rank), atol=1e-10)
    np.testing.assert_array_equal(restore(image, psf, rank=rank).image, result.image)


def test_conjugate_pairs_stay_together_at_every_rank():
    image, psf = np.random.default_rng(0).random((6, 8), "f4"), random_psf((3, 3), peak=0.5)
    for rank in range(1, image.size + 1):
        left = image - nd.blur(restore(image, psf, rank=rank).image, psf, "periodic")
        shares = np.abs(np.fft.fft2(left) / np.fft.fft2(image))
        np.testing.assert_allclose(shares, shares.round(), atol=1e-3)
        assert np.count_nonzero(shares < 0.5) in (rank, rank + 1)


def test_zero_eigenvalues_are_never_inverted():
    image = np.random.default_rng(0).random((6, 9))
    expected = np.linalg.pinv(blur_matrix(BOX, image.shape, "periodic"), 1e-10) @ image.ravel()
    for separable in (False, True):
        np.testing.assert_allclose(restore(image, BOX, threshold=0, separable=separable).image.ravel(), expected)


def test_the_residual_equals_the_noise(noisy):
    for noise in (0.01, 0.02):
        restored = restore(noisy, BOX, noise=noise, min_rank=1).image
        assert np.std(nd.blur(restored, BOX, "periodic") - noisy) == pytest.approx(noise, rel=0.01)


def test_the_mean_of_the_noise_is_taken_off(noisy):
    shifted = restore(noisy + 0.3, BOX, noise=0.01, noise_mean=0.3).image
    np.testing.assert_allclose(shifted, restore(noisy, BOX, noise=0.01).image, atol=1e-10)


def test_the_range_test_lowers_the_rank_but_not_below_the_floor(noisy):
    options = {"noise": 1e-5, "minimum": 0, "maximum": 1}
    tamed = restore(noisy, BOX, min_rank=1, **options)
    assert -0.3 <= tamed.image.min() < tamed.image.max() <= 1.3
    floor = tamed.parameters["rank"] + 1000
    held = restore(noisy, BOX, min_rank=floor, **options)
    assert floor <= held.parameters["rank"] < floor + 50
    assert held.image.min() < -0.3


def test_clipping_is_only_on_request(noisy):
    free, clipped = (restore(noisy, BOX, rank=9000, minimum=0.2, maximum=0.8, clip=clip).image for clip in (0, 1))
    assert free.min() < 0.2
    np.testing.assert_array_equal(clipped, free.clip(0.2, 0.8))


def test_the_separable_form_with_a_rank_an_axis_is_two_dense_solves():
    image, down, across = np.random.default_rng(0).random((12, 15)), random_psf((3,), peak=1), np.array([1, 3, 2]) / 6

    def solved(lines, kernel, rank):
        matrix = blur_matrix(kernel, lines.shape[1:], "periodic")
        return np.array([truncated_solution(matrix, line, rank) for line in lines])

    restored = restore(image, np.outer(down, across), separable=True, rank=(7, 9)).image
    np.testing.assert_allclose(restored, solved(solved(image.T, down, 7).T, across, 9), atol=1e-12)


def test_in_the_separable_form_a_busy_line_gets_a_higher_rank_than_a_flat_one():
    rng = np.random.default_rng(0)
    scene = np.vstack([rng.random((20, 64)), np.full((20, 64), 0.5)])
    psf = spread(1, 5)[None]
    result = restore(rng.normal(nd.blur(scene, psf, "periodic"), 0.01), psf, separable=True, noise=0.01)
    lowest, _, highest = result.diagnostics["line_ranks"][1]
    assert lowest < 5 < 60 < highest
    errors = (result.image - scene).std(axis=1)
    assert errors[20:].mean() < 0.01 < errors[:20].mean() < 0.05


def test_the_separable_form_survives_a_severe_blur():
    problem = scenes.with_read_noise(scenes.planes()["portrait"][:160, :160], scenes.blurs()["gaussian"], 0.01)
    assert problem.gain(restore(problem.blurred, problem.psf, separable=True, boundary="unknown").image) > 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rank": 65}, "at most 64"),
        ({"rank": (3, 3)}, "separable=True"),
        ({"rank": (3, 9), "separable": True}, "at most 8"),
        ({"minimum": 2, "maximum": 1}, "above the minimum"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(nd.DeblurError, match=cause):
        restore(np.eye(8), BOX, **options)
