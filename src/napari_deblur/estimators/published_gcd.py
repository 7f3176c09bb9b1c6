"""MA₁ and VHD as Danelakis, Mitrouli and Triantafyllou (2013) print them: the GCD of two lines, as it comes.

The kernel is checked against the whole image only to say whether it can be trusted.
"""

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.estimators.algebraic import (
    EXACT,
    HIGHEST_RIM_MISFIT,
    NEARLY_EXACT,
    Factor,
    GcdSolver,
    fades_out,
    not_a_full_convolution,
    rim_misfit,
    rms,
)
from napari_deblur.estimators.ring_factor import edge_remainder, with_next_row
from napari_deblur.linalg.division import remainder_level
from napari_deblur.linalg.generalized_sylvester import near_null_space
from napari_deblur.linalg.sylvester import LONGEST_DENSE, check_length

_SIDE = 3


def two_row_factor(rows: FloatArray, max_size: int | None, solver: GcdSolver) -> Factor | None:
    """MA₁: the GCD of two distinct rows, of sum 1, or None if they have none that could be a blur."""
    pair = _distinct_pair(rows)
    if pair is None:
        return None
    divisor, name = solver.divisor(pair)
    if not 2 <= len(divisor) <= min(max_size or rows.shape[1], rows.shape[1] - 1):
        return None
    if abs(divisor.sum()) <= 1e-6 * np.abs(divisor).sum():
        return None
    kernel = divisor / divisor.sum()
    noise = remainder_level(kernel, rows)
    whole = noise < EXACT * rms(rows) or rim_misfit(kernel, rows) < HIGHEST_RIM_MISFIT
    return Factor(kernel, noise, (name,), clear=whole and noise < NEARLY_EXACT * rms(rows))


def _distinct_pair(rows: FloatArray) -> FloatArray | None:
    """The paper leaves the choice open. These are the row with most detail, and the one with most besides."""
    detail = np.diff(rows, axis=1, prepend=0, append=0)
    energies = np.sum(detail**2, axis=1)
    first = int(np.argmax(energies))
    besides = energies * energies[first] - (detail @ detail[first]) ** 2
    return rows[[first, int(np.argmax(besides))]] if besides.max() > 1e-12 * energies[first] ** 2 else None


def edge_factor(plane: FloatArray, corner: float | None, solver: GcdSolver) -> Factor:
    """VHD: a 3 × 3 kernel from the GCDs of opposite edges, scaled to its `corner`, with a centre that makes it 1."""
    if min(plane.shape) <= _SIDE:
        raise not_a_full_convolution(f"An image of shape {plane.shape} is too small for a 3 × 3 kernel.")
    (row, row_solver), (column, column_solver) = (_edge_gcd(view, solver) for view in (plane, plane.T))
    kernel = np.array([row, [column[1], 0, column[1]], row]) * (corner or 0.25 / np.abs([*row, column[1]]).sum())
    kernel[1, 1] = 1 - kernel.sum()
    if corner is None:
        # A GCD has no scale, and the paper takes it from the true kernel. The image's second row holds it too.
        guess, kernel = kernel, with_next_row(plane, kernel, 1)
        if kernel is guess:
            raise not_a_full_convolution("The image does not settle the kernel's scale: give `corner_weight`.")
        kernel[2] = kernel[0]
        kernel[1, 1] += 1 - kernel.sum()
    noise = edge_remainder(plane, kernel)
    clear = noise < NEARLY_EXACT * rms(plane) and fades_out(plane) and fades_out(plane.T)
    return Factor(kernel, noise, (row_solver, column_solver), clear)


def _edge_gcd(plane: FloatArray, solver: GcdSolver) -> tuple[FloatArray, str]:
    """The divisor of degree 2 of the first and the last row, which starts with 1."""
    edges = plane[[0, -1]]
    if not edges[:, 0].any() or not edges.any(axis=1).all():
        raise DeblurError("As published, 'vhd' needs an image whose corners are not black. Leave `as_published` off.")
    check_length(edges, LONGEST_DENSE, solver.text)
    # The degree is known, and the paper asks only for a tolerance of the noise's order.
    if solver.tolerance is not None and near_null_space(edges).values[_SIDE - 2] > 10 * solver.tolerance:
        raise not_a_full_convolution(f"Opposite edges share no divisor near the tolerance {solver.tolerance:g}.")
    divisor, name = solver.divisor(edges, _SIDE - 1)
    if len(divisor) != _SIDE:
        raise not_a_full_convolution("Opposite edges share no divisor of three weights.")
    return divisor, name
