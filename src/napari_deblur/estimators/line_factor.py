"""The kernel that all rows of a full convolution have as a factor."""

from dataclasses import replace

import numpy as np
from scipy import fft, linalg

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.estimators.algebraic import (
    EXACT,
    FROM_RIM,
    HIGHEST_RIM_MISFIT,
    Factor,
    GcdSolver,
    fades_out,
    rim_misfit,
    rms,
)
from napari_deblur.estimators.regions import spread_indices
from napari_deblur.linalg.division import refine_divisor, remainder_level

_MOST_ROWS = 1024
_COMBINED_ROWS = 12
_HIGHEST_REMAINDER = 0.01
_LONGEST_FROM_RIM = 32


def line_factor(rows: FloatArray, max_size: int | None, solver: GcdSolver) -> Factor | None:
    """The kernel, of sum 1, with which every row was convolved, or None if there is none."""
    rows = _distinct(rows)
    longest = min(max_size or rows.shape[1], rows.shape[1] - 1)
    if len(rows) < 2 or longest < 2:
        return None
    allowed, combinations = solver.allowed_remainder(_HIGHEST_REMAINDER, rows), _strongest_combinations(rows)
    # A generous tolerance takes in roots that the rows of a smooth scene nearly share. The widest gap does not.
    for attempt in dict.fromkeys([solver, replace(solver, tolerance=None)]):
        divisor, name = attempt.divisor(combinations)
        found = _verified(divisor, rows, allowed, name) if 1 < len(divisor) <= longest else None
        if found is not None and (not fades_out(rows) or _is_whole(found, rows)):
            return found
    if len(divisor) > longest or not fades_out(rows):
        return None
    # Noise may have hidden some of the roots, or all.
    from_rim = _factor_from_rim(rows, longest, allowed)
    best = from_rim if found is None or (from_rim is not None and from_rim.noise < 1.3 * found.noise) else found
    return best and replace(best, clear=False)


def _is_whole(factor: Factor, rows: FloatArray) -> bool:
    """Whether a factor of the rows is all their blur. Under noise, only their dark rim can tell."""
    return factor.noise < EXACT * rms(rows) or rim_misfit(factor.kernel, rows) < HIGHEST_RIM_MISFIT


def _distinct(rows: FloatArray) -> FloatArray:
    """Rows that can tell something, few enough to be quick."""
    _, first = np.unique(rows @ np.random.default_rng(0).normal(size=rows.shape[1]), return_index=True)
    first = np.sort(first[rows[first].any(axis=1)])
    return rows[first[spread_indices(len(first), _MOST_ROWS)]]


def _strongest_combinations(rows: FloatArray) -> FloatArray:
    """Orthogonal mixtures of the rows. They have the same factor and noise, and the most fine detail."""
    if len(rows) <= _COMBINED_ROWS:
        return rows
    detail = np.diff(rows, axis=1)
    _, mixtures = linalg.eigh(detail @ detail.T, subset_by_index=(len(rows) - _COMBINED_ROWS, len(rows) - 1))
    return mixtures.T @ rows


def _verified(divisor: FloatArray, rows: FloatArray, allowed: float, origin: str) -> Factor | None:
    """`divisor` refined on all rows, if it is a blur and divides them but for the `allowed` remainder."""
    divisor = refine_divisor(divisor, rows)
    level, noise = rms(rows), remainder_level(divisor, rows)
    if noise > allowed or abs(divisor.sum()) < 0.2 * np.abs(divisor).sum():
        return None
    kernel = divisor / divisor.sum()
    seen = np.flatnonzero(np.abs(kernel) * level > noise / np.sqrt(len(rows)) * 3)
    kernel = kernel[seen[0] : seen[-1] + 1]
    is_blur = kernel.min() > -0.02 * kernel.max() and kernel.max() < 0.95
    if len(kernel) < 2 or not (is_blur or noise < EXACT * level) or _in_blocks(rows, len(kernel)):
        return None
    return Factor(kernel / kernel.sum(), noise, (origin,), clear=noise <= _HIGHEST_REMAINDER * level)


def _in_blocks(rows: FloatArray, width: int) -> bool:
    """Whether the columns repeat in groups of `width`. A sharp checkerboard has a box as a factor."""
    if rows.shape[1] % width:
        return False
    return bool(np.ptp(rows.reshape(len(rows), -1, width), axis=2).max() <= 1e-3 * np.ptp(rows))


def _factor_from_rim(rows: FloatArray, longest: int, allowed: float) -> Factor | None:
    """The kernel where noise hides the gap: the dark rim suggests one of each length, and the remainder judges."""
    reach = min(longest, _LONGEST_FROM_RIM, rows.shape[1] // 3)
    profile = rows.mean(axis=0)
    rises = [np.diff(end[:reach], prepend=0) for end in (profile, profile[::-1])]
    if reach < 2 or min(rise.max() for rise in rises) <= 0:
        return None
    steep_steps = [rise > 0.25 * rise.max() for rise in rises]
    ends = [np.flatnonzero(steps & np.diff(steps, append=False)) + 1 for steps in steep_steps]
    # The last steep step may be an edge in the scene, and the first pause a dip in the kernel.
    guesses = [float(np.median([each[at] for each in ends])) for at in (0, -1)]
    lengths = {
        size for steep in guesses for size in range(max(int(steep) - 1, 2), min(int(1.3 * steep) + 2, reach) + 1)
    }
    floor = float(np.sqrt(np.mean(np.abs(fft.rfft(rows, 8 * rows.shape[1])) ** 2, axis=0).min() / rows.shape[1]))
    found = []
    for length in sorted(lengths):
        factor = _verified(rises[0][:length] + rises[1][:length][::-1], rows, allowed, FROM_RIM)
        if factor is not None and factor.noise < 1.5 * floor:
            found.append((rim_misfit(factor.kernel, rows), factor))
    misfit, best = min(found, key=lambda pair: pair[0], default=(np.inf, None))
    return best if misfit < HIGHEST_RIM_MISFIT else None
