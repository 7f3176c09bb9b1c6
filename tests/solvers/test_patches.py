"""Block matching and collaborative filtering against plain numpy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from napari_deblur.backend import fourier, parallel
from napari_deblur.solvers.patches.bases import band_variances, cosines, steps
from napari_deblur.solvers.patches.filtering import filtered
from napari_deblur.solvers.patches.matching import MEMBERS, Search, matched

SEARCHES = [Search(8, 4, 5), Search(8, 6, 22), Search(4, 3, 2)]


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("periodic", [True, False])
def test_groups_are_the_nearest_patches_by_brute_force(search, periodic):
    image = noise(21, 30)
    groups = matched(image, search, periodic=periodic)
    padded = groups.padded(image)
    patches = sliding_window_view(padded, (search.side,) * 2)
    y, x = np.indices(patches.shape[:2])
    for group in groups.corners.reshape(-1, MEMBERS):
        rows, columns = np.unravel_index(group, padded.shape)
        distances = np.square(patches - patches[rows[0], columns[0]]).sum(axis=(2, 3))
        near = (y - rows[0]) ** 2 + (x - columns[0]) ** 2 <= search.radius * (search.radius + 1)
        np.testing.assert_allclose(distances[rows, columns], np.sort(distances[near])[:MEMBERS], rtol=1e-3)


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("shape", [(8, 8), (9, 61), (47, 13)])
def test_no_threshold_changes_nothing(search, shape):
    image = noise(*shape)
    groups = matched(image, search, periodic=True)
    tiny = np.full((search.side,) * 2, 1e-12, np.float32)
    np.testing.assert_allclose(filtered(image, groups, cosines(search.side), tiny), image, atol=1e-4)


@pytest.mark.parametrize("basis", [cosines(8), steps(4)], ids=["cosines", "steps"])
def test_filtering_is_that_of_each_group_in_turn(basis):
    side, image = len(basis), noise(26, 33)
    groups, level = matched(image, Search(side, 3, 4), periodic=True), np.abs(image[::-1]) + 0.5
    thresholds = 1 + np.abs(noise(side, side))
    padded, levels = groups.padded(image), groups.padded(level).ravel()
    within = np.add.outer(np.arange(side) * padded.shape[1], np.arange(side))
    total, weight = np.zeros((2, padded.size))
    for group in groups.corners.reshape(-1, MEMBERS):
        pixels = group[:, None, None] + within
        coefficients = np.einsum("km,ur,vc,mrc->kuv", steps(MEMBERS), basis, basis, padded.ravel()[pixels])
        ratio = coefficients**2 / (thresholds * levels[pixels[:, side // 2, side // 2]].mean())
        shares = ratio**4 / (1 + ratio**4)
        shares[0, 0, 0] = 1
        trust = 1 / np.sum(shares**2 * thresholds)
        np.add.at(
            total, pixels, trust * np.einsum("km,ur,vc,kuv->mrc", steps(MEMBERS), basis, basis, shares * coefficients)
        )
        np.add.at(weight, pixels, trust)
    inside = (slice(groups.search.margin, -groups.search.margin),) * 2
    expected = total.reshape(padded.shape)[inside] / weight.reshape(padded.shape)[inside]
    np.testing.assert_allclose(filtered(image, groups, basis, thresholds, level), expected, atol=1e-4)


def test_the_number_of_threads_changes_nothing():
    image, pictures = noise(150, 90), []
    for threads in 1, 2:
        with parallel.limited(threads):
            groups = matched(image, SEARCHES[0], periodic=True)
            pictures.append(filtered(image, groups, cosines(8), np.ones((8, 8), np.float32)))
    np.testing.assert_array_equal(*pictures)


def test_the_variances_of_the_coefficients_are_those_of_filtered_noise():
    grid, basis = (256, 256), cosines(4)
    gain = 1 / (1 + fourier.laplacian(grid))
    patches = sliding_window_view(fourier.inverse(fourier.forward(noise(*grid)) * gain, grid), (4, 4))
    measured = (basis @ patches @ basis.T).var(axis=(0, 1))
    np.testing.assert_allclose(band_variances(basis, gain**2, grid), measured, rtol=0.08)
