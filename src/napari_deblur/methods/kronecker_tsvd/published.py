"""The Kronecker TSVD as Lv, Huang, Xu and Zhao (2012) print it: true singular vectors, and plain GCV."""

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.solvers.spectral.expansion import Expansion, Shells
from napari_deblur.solvers.spectral.ranks import Truncations


def truncated_svd(
    expansion: Expansion, rank: int | None, noise_energy: float | None
) -> tuple[FloatArray, int, Truncations]:
    """The picture from exactly `rank` singular values, that rank, and every truncation there is.

    Without a rank, it is the one whose residual is nearest `noise_energy`, or without that the least GCV.
    """
    values, coefficients = expansion.values.ravel(), expansion.coefficients.ravel()
    order = np.argsort(-np.abs(values), kind="stable")
    shells = Shells(np.abs(values[order]), np.ones(len(order), np.int64), coefficients[order] ** 2, len(order))
    truncations = Truncations.of(shells)
    if rank is None:
        rank = 1 + int(truncations.least_gcv if noise_energy is None else truncations.by_discrepancy(noise_energy))
    elif rank > len(order):
        raise DeblurError(f"The rank can be at most {len(order)} for this image, not {rank}.")
    kept = order[:rank][shells.levels[:rank] >= expansion.smallest_threshold]
    scene = np.zeros_like(coefficients)
    scene[kept] = coefficients[kept] / values[kept]
    return expansion.synthesise(scene.reshape(expansion.values.shape)), rank, truncations
