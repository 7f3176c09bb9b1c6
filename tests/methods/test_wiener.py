import numpy as np
import pytest
import scenes
from scipy import linalg, signal
from skimage import restoration

import napari_deblur as nd
from napari_deblur.operators.grid import extended_shape

PLANES, BLURS = scenes.planes(), scenes.blurs()


def test_with_a_periodic_boundary_it_is_scikit_images_filter():
    image, psf = PLANES["coins"][:60, :70], BLURS["shake"]
    ours = nd.restore(image, psf, "wiener", regularization=0.02, order=2, boundary="periodic").image
    np.testing.assert_allclose(ours, restoration.wiener(image, psf, 0.02, clip=False), atol=1e-9)


def test_an_unknown_boundary_is_the_dense_least_squares_solution():
    rng = np.random.default_rng(0)
    psf = rng.random(5)
    psf /= psf.sum()
    line = signal.convolve(np.cumsum(rng.normal(size=44)), psf, "valid")
    (size,) = extended_shape(line.shape, psf.shape)
    blur = linalg.circulant(np.roll(np.pad(psf, (0, size - 5)), -2))[:40]
    step = np.eye(size) - np.roll(np.eye(size), 1, 0)
    expected = linalg.solve(blur.T @ blur + 0.01 * step.T @ step, blur.T @ line)[:40]
    np.testing.assert_allclose(nd.restore(line, psf, "wiener", regularization=0.01).image, expected, atol=1e-3)


@pytest.mark.parametrize("blur", BLURS)
@pytest.mark.parametrize("scene", ["cat", "retina"])
def test_its_own_weight_is_near_the_best(scene, blur):
    problem = scenes.with_read_noise(PLANES[scene][:200, :200], BLURS[blur], 0.008)
    chosen = nd.restore(problem.blurred, problem.psf, "wiener")
    others = [
        nd.restore(problem.blurred, problem.psf, "wiener", **{**chosen.parameters, "strength": strength}).image
        for strength in (0.1, 0.3, 3, 10)
    ]
    assert problem.gain(chosen.image) > max(1, max(map(problem.gain, others)) - 0.3)


@pytest.mark.parametrize("blur", ["motion", "disk"])
def test_a_large_image_does_not_ring_at_its_edges_or_corners(blur):
    problem = scenes.with_read_noise(np.pad(PLANES["portrait"], (0, 800), "symmetric"), BLURS[blur], 0.005)
    larger = nd.restore(problem.blurred, problem.psf, "wiener")
    cut = np.s_[60:-60, 60:-60]
    restored = nd.restore(problem.blurred[cut], problem.psf, "wiener", **larger.parameters).image
    for part in np.s_[:30], np.s_[:, -30:], np.s_[:60, :60], np.s_[-60:, -60:]:
        errors = [np.mean((image - problem.truth[cut])[part] ** 2) for image in (restored, larger.image[cut])]
        assert errors[0] < 2 * errors[1]
