"""The restorations that `auto` blends, each best on some kind of scene."""

from collections.abc import Collection, Iterator

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray, Shape, is_volume
from napari_deblur.methods.auto.effort import STAGES, Effort
from napari_deblur.solvers.admm import automatic_weights
from napari_deblur.solvers.base import advance
from napari_deblur.solvers.block_dct import refined
from napari_deblur.solvers.non_local import non_local
from napari_deblur.solvers.problem import Problem
from napari_deblur.solvers.richardson_lucy import RichardsonLucy

LUCY_STOPS = {"richardson-lucy-10": 10, "richardson-lucy-21": 21, "richardson-lucy-42": 42}

SUITS = {
    "wiener": "smooth or evenly textured scenes",
    "total-variation": "edges and ramps",
    "adaptive-variation": "detail among flat areas",
    "block-dct": "textures",
    "non-local": "edges, lines and patterns that repeat",
    **dict.fromkeys(LUCY_STOPS, "bright objects on a dark ground"),
}


def candidates_for(shape: Shape) -> list[str]:
    """The candidates worth trying on an image of `shape`."""
    if is_volume(shape):
        # The risk estimate is blind to a stack's missing cone, where a linear filter puts nothing and a long
        # run of Richardson-Lucy puts noise.
        return ["total-variation", "adaptive-variation", "richardson-lucy-10", "richardson-lucy-21"]
    has_patches = len(shape) == 2 and min(shape) >= 8
    return [name for name in SUITS if has_patches or name not in ("block-dct", "non-local")]


def restorations(
    problem: Problem, background: float, wanted: Collection[str], effort: Effort, strength: float = 1.0
) -> Iterator[tuple[str, FloatArray]]:
    """The name and scene of each wanted candidate. Those that build on others share their work."""
    floor = problem.scaled(background)
    filled = problem
    has_gaps, wiener = problem.measurement.exact is not None, None
    if set(wanted) - set(LUCY_STOPS) - (set() if has_gaps else {"wiener"}):
        with progress.stage(0, 0.05):
            wiener = problem.wiener(strength)
        with progress.stage(0.05, 0.3):
            # The non-local prior keeps the edges it starts from, but would keep the specks of correlated noise too.
            is_white = not any(problem.calibration.coloured)
            adapt = "adaptive-variation" in wanted or ("non-local" in wanted and is_white)
            plain, adaptive = _variations(problem, wiener, floor, strength, adapt=adapt)
        yield from (
            (name, scene)
            for name, scene in (("total-variation", plain), ("adaptive-variation", adaptive))
            if name in wanted
        )
        if "non-local" in wanted:
            with progress.stage(0.3, 0.7):
                grouped = non_local(problem, adaptive if is_white else plain, floor, STAGES[effort], strength)
            yield "non-local", grouped
        if has_gaps:
            # The direct candidates know no mask, so they take the gaps as total variation fills them.
            filled = problem.with_data(problem.blur.forward(plain) + problem.residual(plain))
            wiener = None
        if "block-dct" in wanted:
            with progress.stage(0.7, 0.75):
                textured = refined(filled, refined(filled, plain, strength), strength)
            yield "block-dct", textured
    if "wiener" in wanted:
        yield "wiener", filled.wiener(strength) if wiener is None else wiener
    if stops := {name: max(1, round(count * strength**0.5)) for name, count in LUCY_STOPS.items() if name in wanted}:
        yield from _lucy_stops(problem, floor, stops)


def _variations(
    problem: Problem, start: FloatArray, floor: float, strength: float, *, adapt: bool
) -> tuple[FloatArray, FloatArray]:
    """Total variation's scene, and that after the weights have been adapted to it."""
    weights = [weight / strength for weight in automatic_weights(problem.calibration, problem.data.shape)]
    solver = problem.admm(start, floor, weights)
    with progress.stage(0, 0.55 if adapt else 1):
        advance(solver, 14)
    plain = solver.x
    for done in range(3 if adapt else 0):
        with progress.stage(0.55 + 0.15 * done, 0.7 + 0.15 * done):
            solver.adapt(0.7)
            advance(solver, 4)
    return plain, solver.x if adapt else plain


def _lucy_stops(problem: Problem, floor: float, stops: dict[str, int]) -> Iterator[tuple[str, FloatArray]]:
    noise = problem.measurement.noise
    offset = min(noise.offset, floor - 0.3) if noise.gain else floor - 3
    solver, last = RichardsonLucy(problem.blur, problem.measurement, floor, offset), max(stops.values())
    for count in range(1, last + 1):
        progress.report(0.75 + 0.25 * count / last)
        solver.step()
        yield from ((name, solver.x + np.float32(floor)) for name, stop in stops.items() if stop == count)
