import numpy as np
import pytest
from scipy import ndimage

from napari_deblur.backend import filters
from napari_deblur.operators import rings


def test_banded_matrices_of_a_deep_stack_multiply_as_full_ones_and_take_less_room():
    table, rng = rings.rings_of((9, 8), (1, 1), 0.1, 0.2), np.random.default_rng(0)
    near = np.abs(np.subtract.outer(np.arange(300), np.arange(316) - 8)) < 10
    matrices = rng.normal(size=(len(table.frequency), 300, 316)) * near
    banded, source, target = rings.banded(matrices, np.float64), rng.random((316, 9, 8)), np.empty((300, 9, 8))
    rings.multiply(table, banded, source, target)
    ring = np.repeat(np.arange(len(matrices)), np.diff(table.bounds))[np.argsort(table.order)]
    expected = np.einsum("nrs,sn->rn", matrices[ring], source.reshape(316, -1))
    np.testing.assert_allclose(target.reshape(300, -1), expected, atol=1e-10)
    assert banded.values.size < matrices.size / 4


@pytest.mark.parametrize("shape", [(3,), (1, 40), (7, 12, 31)])
@pytest.mark.parametrize("mode", ["wrap", "reflect"])
def test_smoothing_is_scipys(shape, mode):
    image = np.random.default_rng(0).random(shape, np.float32)
    expected = ndimage.gaussian_filter(image, 2, mode=mode, radius=5)
    filters.smooth(image, [2] * image.ndim, np.empty_like(image), periodic=mode == "wrap")
    np.testing.assert_allclose(image, expected, atol=1e-6)
