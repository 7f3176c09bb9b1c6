"""First and second differences on a periodic grid, as stencils for compiled loops."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import FloatArray, Shape
from napari_deblur.backend.parallel import kernel, split


class Stencils(NamedTuple):
    """The gradient and the Hessian, so scaled that DᵀD is the Laplacian and its square.

    An image is seen as lines along its last axis. Each tap adds a weighted, shifted line to a component.
    """

    order: NDArray[np.intp]
    """For each component: 0 if it belongs to the gradient, 1 if to the Hessian."""
    component: NDArray[np.intp]
    weight: NDArray[np.float32]
    shift: NDArray[np.intp]
    ahead: NDArray[np.intp]
    """For each tap and line, the line that the tap reads."""
    behind: NDArray[np.intp]
    """The same for the adjoint."""


@functools.lru_cache(maxsize=4)
def stencils(grid: Shape) -> Stencils:
    steps = [step for step, size in zip(np.eye(len(grid), dtype=np.intp), grid, strict=True) if size > 1]
    steps = steps or [np.eye(len(grid), dtype=np.intp)[-1]]
    root = math.sqrt(2)
    components = [(0, [(step, 1.0), (0 * step, -1.0)]) for step in steps]
    components += [(1, [(step, 1.0), (0 * step, -2.0), (-step, 1.0)]) for step in steps]
    components += [
        (1, [(a + b, root), (a, -root), (b, -root), (0 * a, root)]) for a, b in itertools.combinations(steps, 2)
    ]
    taps = [(index, offset, weight) for index, (_, stencil) in enumerate(components) for offset, weight in stencil]
    lines = np.arange(math.prod(grid[:-1])).reshape(*grid[:-1], 1)

    def neighbours(sign: int) -> NDArray[np.intp]:
        return np.array([np.roll(lines, sign * offset, range(len(grid))).ravel() for _, offset, _ in taps])

    return Stencils(
        np.array([order for order, _ in components]),
        np.array([index for index, _, _ in taps]),
        np.array([weight for _, _, weight in taps], np.float32),
        np.array([offset[-1] for _, offset, _ in taps]),
        neighbours(-1),
        neighbours(1),
    )


@kernel
def add_shifted(target: FloatArray, source: FloatArray, weight: float, shift: int) -> None:
    """target[i] += weight × source[i + shift], around the circle, for a shift of −1, 0 or 1."""
    size = len(target)
    into, outof = target[max(-shift, 0) :], source[max(shift, 0) :]
    for i in range(size - abs(shift)):
        into[i] += weight * outof[i]
    if shift > 0:
        target[size - 1] += weight * source[0]
    elif shift < 0:
        target[0] += weight * source[size - 1]


@kernel
def differentiate(image: FloatArray, line: int, taps: Stencils, components: FloatArray) -> None:
    """Write every component along one line of `image` into `components`."""
    components[:] = 0
    for tap in range(len(taps.component)):
        add_shifted(components[taps.component[tap]], image[taps.ahead[tap, line]], taps.weight[tap], taps.shift[tap])


def magnitudes(image: FloatArray) -> FloatArray:
    """The lengths of the gradient and of the Hessian at each pixel, stacked."""
    lines = image.reshape(-1, image.shape[-1])
    lengths = np.zeros((2, *lines.shape), np.float32)
    split(_magnitudes, len(lines), lines, stencils(image.shape), lengths, size=image.size)
    return lengths.reshape(2, *image.shape)


@kernel
def _magnitudes(start: int, stop: int, image: FloatArray, taps: Stencils, lengths: FloatArray) -> None:
    components = np.empty((len(taps.order), image.shape[1]), np.float32)
    for line in range(start, stop):
        differentiate(image, line, taps, components)
        for index in range(len(components)):
            total, values = lengths[taps.order[index], line], components[index]
            for i in range(len(values)):
                total[i] += values[i] * values[i]
        for order in range(2):
            total = lengths[order, line]
            for i in range(len(total)):
                total[i] = np.sqrt(total[i])
