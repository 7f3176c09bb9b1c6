"""VHD of Danelakis, Mitrouli and Triantafyllou (2013), with the kernel's scale and size found from the data."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray, Shape
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.errors import DeblurError
from napari_deblur.estimators.algebraic import (
    EXACT,
    HIGHEST_RIM_MISFIT,
    NEARLY_EXACT,
    Factor,
    GcdSolver,
    ImageTolerance,
    LongestSide,
    Solver,
    fades_out,
    lit_plane,
    not_a_full_convolution,
    rim_misfit,
    rms,
)
from napari_deblur.estimators.line_factor import line_factor
from napari_deblur.estimators.published_gcd import edge_factor
from napari_deblur.estimators.ring_factor import edge_divisor, outer_ring, refitted, ring_factor
from napari_deblur.linalg.division import remainder_level
from napari_deblur.options import Range
from napari_deblur.psf.kernel import Psf
from napari_deblur.registry import register

_LARGEST_RING = 9
_SIZES_TRIED = (3, 5, 7)
# Remainders, as shares of the image's level.
_HIGHEST_SEPARABLE_REMAINDER = 1e-3
_HIGHEST_EDGE_REMAINDER = 1e-4


@register("estimator", "vhd")
@one_blas_thread()
def vhd(
    image: FloatArray,
    *,
    max_size: LongestSide = None,
    solver: Solver = "auto",
    tolerance: ImageTolerance = None,
    as_published: bool = False,
    corner_weight: Annotated[float | None, Range(1e-9, 0.25)] = None,
) -> Psf:
    """Blur along both axes, exactly, from a full and nearly noise-free convolution.

    The kernel is either separable, of any size, or symmetric about its centre and up to 9 × 9.

    Parameters
    ----------
    max_size
        The longest side of a kernel to accept. By default, any that is shorter than the image.
    solver
        The solver for the greatest common divisor.
    tolerance
        The size of the noise, if known. As published, it is MSGCD's inner tolerance or MAGCD's threshold.
    as_published
        Run the paper's VHD: a 3 × 3 kernel from the four outermost lines, with no refinement.
    corner_weight
        As published: the kernel's first weight, which the paper takes as known. By default it is solved for.
    """
    plane, chosen = lit_plane(image, exactly=as_published), GcdSolver.chosen(solver, tolerance, as_published)
    if as_published:
        if max_size is not None and max_size < 3:
            raise DeblurError(f"As published, 'vhd' finds a 3 × 3 kernel, which a max_size of {max_size} rules out.")
        return edge_factor(plane, corner_weight, chosen).as_psf("symmetric blur", {"separable": False})
    if corner_weight is not None:
        raise DeblurError(
            "The corner_weight is used only with as_published=True. Otherwise it is found from the image."
        )
    with progress.stage(0, 0.4):
        separable = _separable(plane, max_size, chosen)
    with progress.stage(0.4, 1):
        symmetric = _symmetric(plane, separable, min(max_size or _LARGEST_RING, _LARGEST_RING), chosen)
    if symmetric is not None:
        return symmetric.as_psf("symmetric blur", {"separable": False})
    if separable is not None:
        return separable.as_psf("separable blur", {"separable": True})
    raise not_a_full_convolution("No separable or small symmetric kernel divides the image.")


def _separable(plane: FloatArray, max_size: int | None, solver: GcdSolver) -> Factor | None:
    """The product of what all columns and all rows have in common."""
    views = (plane.T, plane)
    factors = [line_factor(lines, max_size, solver) for lines in views]
    noise = max((factor.noise for factor in factors if factor is not None), default=np.inf)
    unexplained_rim = any(factor is None and fades_out(lines) for factor, lines in zip(factors, views, strict=True))
    if noise > (
        EXACT * rms(plane) if unexplained_rim else solver.allowed_remainder(_HIGHEST_SEPARABLE_REMAINDER, plane)
    ):
        return None
    column, row = (np.ones(1) if factor is None else factor.kernel for factor in factors)
    found = [factor for factor in factors if factor is not None]
    solvers = tuple(name for factor in found for name in factor.solvers)
    # Under more noise, a kernel that is not separable passes for one.
    clear = noise <= _HIGHEST_SEPARABLE_REMAINDER * rms(plane) and all(factor.clear for factor in found)
    return Factor(np.outer(column, row), noise, solvers, clear)


def _symmetric(plane: FloatArray, rival: Factor | None, largest: int, solver: GcdSolver) -> Factor | None:
    """A symmetric kernel that divides the image better than the separable `rival`, or holds more of the blur."""
    doubtful = None
    if rival is not None:
        # The rival rests on every row. Under noise, a fit to the edges alone is no match for it.
        solver = replace(
            solver, tolerance=solver.tolerance and min(solver.tolerance, _HIGHEST_EDGE_REMAINDER * rms(plane))
        )
    for found in _symmetric_divisors(plane, rival, largest, solver):
        if (
            found.noise > solver.allowed_remainder(NEARLY_EXACT, plane)
            or found.kernel.min() < -0.25 * found.kernel.max()
        ):
            continue
        misfit = max(rim_misfit(found.kernel.sum(axis), lines) for axis, lines in enumerate((plane, plane.T)))
        whole = found.noise < EXACT * rms(plane) or misfit < HIGHEST_RIM_MISFIT
        holds_more = rival is not None and found.kernel.size > rival.kernel.size and found.noise < 2 * rival.noise
        if rival is None or found.noise < 0.3 * rival.noise or (holds_more and whole):
            if whole:
                return found if found.noise <= NEARLY_EXACT * rms(plane) else replace(found, clear=False)
            if doubtful is None and misfit < 2.5 * HIGHEST_RIM_MISFIT:
                doubtful = replace(found, clear=False)
    return doubtful


def _symmetric_divisors(plane: FloatArray, rival: Factor | None, largest: int, solver: GcdSolver) -> Iterator[Factor]:
    known: Shape = ()
    if rival is not None and min(rival.kernel.shape) > 1:
        lopsided = np.abs(rival.kernel - rival.kernel[::-1, ::-1]).max() > 0.02 * rival.kernel.max()
        if lopsided or max(rival.kernel.shape) > largest or rival.noise < 1e-4 * EXACT * rms(plane):
            return
        # A nearly separable kernel passes for a separable one with noise.
        yield refitted(plane, rival)
        known = rival.kernel.shape if rival.clear else ()
    for ring, solvers in _outer_rings(plane, largest, solver, guess_sizes=not known):
        if ring.shape != known:
            yield ring_factor(plane, ring, solvers)


def _outer_rings(
    plane: FloatArray, largest: int, solver: GcdSolver, *, guess_sizes: bool
) -> Iterator[tuple[FloatArray, tuple[str, ...]]]:
    """Kernels with an outer ring that divides the edges: of the size the edges show, then of the usual sizes."""
    dark_rim = fades_out(plane) and fades_out(plane.T)
    allowed, seen = solver.allowed_remainder(_HIGHEST_EDGE_REMAINDER, plane), set()
    for size in (None, *reversed(_SIZES_TRIED)) if dark_rim and guess_sizes else (None,):
        if min(plane.shape) < (size or 2) + 2 or not plane.any():
            continue
        (row, row_solver), (column, column_solver) = (edge_divisor(view, solver, size) for view in (plane, plane.T))
        shape = (len(column), len(row))
        if shape in seen or not 2 <= min(shape) <= max(shape) <= largest or max(shape) >= min(plane.shape):
            continue
        seen.add(shape)
        edges = ((row, [plane[0], plane[-1, ::-1]]), (column, [plane[:, 0], plane[::-1, -1]]))
        if all(
            divisor.min() > -0.25 * divisor.max() and remainder_level(divisor, np.array(lines)) < allowed
            for divisor, lines in edges
        ):
            yield outer_ring(row, column), (row_solver, column_solver)
