import itertools

import numpy as np
import pytest
import scenes
from dense import PADDING, blur_matrix, framed, matrix_of, random_psf, scene_shape

import napari_deblur as nd
from napari_deblur.operators.grid import Padding, grid_shape

PSF = random_psf((4, 3))


def penalty_matrix(penalty, shape, boundary):
    def steps(scene, axis):
        return scene - np.roll(scene, 1, axis) if boundary == "periodic" else np.diff(scene, axis=axis)

    if penalty == "identity":
        return np.eye(np.prod(shape))
    return matrix_of(lambda scene: np.r_[steps(scene, 0).ravel(), steps(scene, 1).ravel()], shape)


@pytest.mark.parametrize(
    ("boundary", "penalty"), [*itertools.product(PADDING, ["gradient", "identity"]), ("unknown", "identity")]
)
def test_it_solves_the_dense_normal_equations(boundary, penalty):
    image = np.random.default_rng(0).random((9, 12))
    blur = blur_matrix(PSF, image.shape, boundary)
    rough = penalty_matrix(penalty, scene_shape(PSF, image.shape, boundary), boundary)
    expected = np.linalg.solve(blur.T @ blur + 0.02 * rough.T @ rough, blur.T @ image.ravel())
    restored = nd.restore(image, PSF, "tikhonov", regularization=0.02, penalty=penalty, boundary=boundary).image
    np.testing.assert_allclose(restored, framed(expected, PSF, image.shape, boundary), atol=1e-7)


def test_by_default_it_fits_the_frame_alone_on_a_larger_periodic_grid():
    image = scenes.planes()["portrait"][60:72, 60:74]
    grid = grid_shape(image.shape, PSF, Padding.TIGHT)
    seen = np.pad(np.ones(image.shape, bool), [(0, extra) for extra in np.subtract(grid, image.shape)]).ravel()
    blur, rough = blur_matrix(PSF, grid, "periodic")[seen], penalty_matrix("gradient", grid, "periodic")
    expected = np.linalg.solve(blur.T @ blur + 0.02 * rough.T @ rough, blur.T @ image.ravel())[seen]
    np.testing.assert_allclose(
        nd.restore(image, PSF, "tikhonov", regularization=0.02).image.ravel(), expected, atol=2e-3
    )


@pytest.mark.parametrize("penalty", ["gradient", "identity"])
def test_gcv_and_the_discrepancy_rule_match_their_definitions(penalty):
    scene, sigma = scenes.planes()["portrait"][60:74, 60:76], 0.02
    blur, rough = blur_matrix(PSF, scene.shape, "periodic"), penalty_matrix(penalty, scene.shape, "periodic")
    data = np.random.default_rng(0).normal(blur @ scene.ravel(), sigma)

    def left_over(weight):
        return np.eye(data.size) - blur @ np.linalg.solve(blur.T @ blur + weight * rough.T @ rough, blur.T)

    def gcv(weight):
        return np.sum((left_over(weight) @ data) ** 2) / np.trace(left_over(weight)) ** 2

    def chosen(**options):
        result = nd.restore(data.reshape(scene.shape), PSF, "tikhonov", boundary="periodic", penalty=penalty, **options)
        return result.parameters["regularization"]

    assert gcv(chosen(rule="gcv", noise=0)) <= 1.01 * min(map(gcv, np.logspace(-4, 0, 9)))
    assert np.sqrt(np.mean((left_over(chosen(noise=sigma)) @ data) ** 2)) == pytest.approx(sigma, rel=0.08)


@pytest.mark.parametrize("rule", ["gcv", "discrepancy", "l-curve"])
def test_every_rule_comes_near_the_best_weight(rule):
    problem = scenes.with_read_noise(scenes.planes()["coins"][:128, :128], scenes.blurs()["disk"], 0.01)

    def gain(**options):
        return problem.gain(nd.restore(problem.blurred, problem.psf, "tikhonov", **options).image)

    assert gain(rule=rule) > max(gain(regularization=weight) for weight in np.logspace(-3, -1, 5)) - 1
