"""ADMM's pointwise steps, each fused into one pass over memory.

For a term with Douglas-Rachford variable t, each loop advances t by `gain` times the linear step's output, and
writes the reflection 2 prox(t) − t. Its `state` holds t − α prox(t), so that the proximal point is found once.
"""

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import BoolArray, FloatArray
from napari_deblur.backend.parallel import kernel
from napari_deblur.operators.differences import Stencils, add_transposed, differentiate

RELAXATION = np.float32(1.7)
_ZERO, _HALF, _ONE, _TWO = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)


@kernel
def reflect_data(
    start: int,
    stop: int,
    model: FloatArray,
    state: FloatArray,
    data: FloatArray,
    mask: BoolArray,
    saturated: BoolArray,
    rows: NDArray[np.intp],
    column: int,
    pull: float,
    offset: float,
    gain: float,
) -> tuple[float, float]:
    """Overwrite `model` with the misfit's reflection. Returns the sum of the squared residuals, and their number.

    Line i of the model shows row `rows[i]` of the data from `column` on. A finite `offset` means photon noise.
    """
    nearest, counted = np.empty(model.shape[1], np.float32), np.ones(data.shape[1], np.float32)
    squares = count = 0.0
    for line in range(start, stop):
        t, v, row = state[line], model[line], rows[line]
        for i in range(len(t)):
            t[i] += gain * v[i]
            nearest[i] = t[i]
        if row >= 0:
            y, given, fitted, found = data[row], t[column:], v[column:], nearest[column:]
            if offset > -np.inf:
                for i in range(len(y)):
                    half, photons = _HALF * (given[i] - offset - pull), max(y[i] - offset, _ZERO)
                    found[i] = offset + half + np.sqrt(half * half + pull * photons)
            else:
                for i in range(len(y)):
                    found[i] = (given[i] + pull * y[i]) / (_ONE + pull)
            if len(mask) or len(saturated):
                for i in range(len(y)):
                    counted[i] = mask[row, i] if len(mask) else _ONE
                    if len(saturated) and saturated[row, i] and given[i] > y[i]:
                        counted[i] = _ZERO
                    found[i] = found[i] if counted[i] else given[i]
            line_squares = line_count = _ZERO
            for i in range(len(y)):
                line_squares += counted[i] * (y[i] - fitted[i]) * (y[i] - fitted[i])
                line_count += counted[i]
            squares, count = squares + float(line_squares), count + float(line_count)
        for i in range(len(t)):
            v[i] = _TWO * nearest[i] - t[i]
            t[i] -= RELAXATION * nearest[i]
    return squares, count


@kernel
def reflect_floor(
    start: int, stop: int, scene: FloatArray, state: FloatArray, out: FloatArray, floor: float, rho: float, gain: float
) -> None:
    """Set `out` to rho times the floor's reflection."""
    x, t, b = scene[start:stop], state[start:stop], out[start:stop]
    for i in range(stop - start):
        advanced = t[i] + gain * x[i]
        nearest = max(advanced, floor)
        b[i], t[i] = rho * (_TWO * nearest - advanced), advanced - RELAXATION * nearest


@kernel
def reflect_differences(
    start: int,
    stop: int,
    scene: FloatArray,
    state: FloatArray,
    thresholds: FloatArray,
    out: FloatArray,
    taps: Stencils,
    rho: FloatArray,
    gain: float,
) -> None:
    """Add rho Dᵀ of the differences' reflection to `out`. Their prox is a soft threshold on each order's length."""
    width = scene.shape[1]
    differences, kept = np.empty((len(taps.order), width), np.float32), np.empty((2, width), np.float32)
    for line in range(start, stop):
        differentiate(scene, line, taps, differences)
        for order in range(len(rho)):
            for i in range(width):
                kept[order, i] = 1e-30
        for component in range(len(taps.order)):
            t, s, squares = differences[component], state[line, component], kept[taps.order[component]]
            for i in range(width):
                t[i] = s[i] + gain * t[i]
                squares[i] += t[i] * t[i]
        for order in range(len(rho)):
            share, threshold = kept[order], thresholds[order, line]
            for i in range(width):
                share[i] = max(_ONE - threshold[i] / np.sqrt(share[i]), _ZERO)
        for component in range(len(taps.order)):
            t, s, share = differences[component], state[line, component], kept[taps.order[component]]
            weight = rho[taps.order[component]]
            for i in range(width):
                s[i] = t[i] * (_ONE - RELAXATION * share[i])
                t[i] *= weight * (_TWO * share[i] - _ONE)
        add_transposed(out, line, taps, differences)
