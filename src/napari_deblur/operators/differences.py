"""First and second differences on a periodic or mirrored grid, as stencils for compiled loops."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import FloatArray, Shape
from napari_deblur.backend.filters import neighbours
from napari_deblur.backend.parallel import kernel, split

_MOST_SLABS = 32


class Stencils(NamedTuple):
    """The gradient and the Hessian, so scaled that DᵀD is the Laplacian and its square.

    An image is seen as lines along its last axis. Each tap adds a weighted, shifted line to a component.
    """

    order: NDArray[np.intp]
    """For each component, the place of its order among those that were asked for."""
    component: NDArray[np.intp]
    weight: NDArray[np.float32]
    shift: NDArray[np.intp]
    source: NDArray[np.intp]
    """For each line and tap, the line that the tap reads."""
    periodic: bool


@functools.lru_cache(maxsize=2)
def stencils(grid: Shape, periodic: bool, axial: float = 1.0, orders: tuple[int, ...] = (0, 1)) -> Stencils:
    """Differences along the first axis are multiplied by `axial`. Order 0 is the gradient and 1 the Hessian."""
    steps = [step for step, size in zip(np.eye(len(grid), dtype=np.intp), grid, strict=True) if size > 1]
    steps = steps or [np.eye(len(grid), dtype=np.intp)[-1]]
    scaled = [(step, axial if step[0] else 1.0) for step in steps]
    components = [(0, [(a, w), (0 * a, -w)]) for a, w in scaled]
    components += [(1, [(a, w * w), (0 * a, -2 * w * w), (-a, w * w)]) for a, w in scaled]
    for (a, one), (b, other) in itertools.combinations(scaled, 2):
        w = math.sqrt(2) * one * other
        components.append((1, [(a + b, w), (a, -w), (b, -w), (0 * a, w)]))
    components = [(orders.index(order), stencil) for order, stencil in components if order in orders]
    taps = [(index, offset, weight) for index, (_, stencil) in enumerate(components) for offset, weight in stencil]
    lines = np.arange(math.prod(grid[:-1])).reshape(*grid[:-1], 1)

    def moved(offset: NDArray[np.intp]) -> NDArray[np.intp]:
        indices = (neighbours(n, step, periodic=periodic)[:, 0] for n, step in zip(lines.shape, offset, strict=True))
        return lines[np.ix_(*indices)].ravel()

    return Stencils(
        np.array([order for order, _ in components]),
        np.array([index for index, _, _ in taps]),
        np.array([weight for _, _, weight in taps], np.float32),
        np.array([offset[-1] for _, offset, _ in taps]),
        np.column_stack([moved(offset) for _, offset, _ in taps]),
        periodic,
    )


@kernel
def differentiate(image: FloatArray, line: int, taps: Stencils, components: FloatArray) -> None:
    """Write every component along one line of `image` into `components`."""
    last = image.shape[1] - 1
    for index in range(len(components)):
        for i in range(last + 1):
            components[index, i] = 0
    for tap in range(len(taps.component)):
        target, source = components[taps.component[tap]], image[taps.source[line, tap]]
        weight, shift = taps.weight[tap], taps.shift[tap]
        into, outof = target[max(-shift, 0) :], source[max(shift, 0) :]
        for i in range(last + 1 - abs(shift)):
            into[i] += weight * outof[i]
        if shift:
            end = last if shift > 0 else 0
            target[end] += weight * source[last - end if taps.periodic else end]


@kernel
def add_transposed(image: FloatArray, line: int, taps: Stencils, components: FloatArray) -> None:
    """The adjoint of `differentiate`, added to `image`. It writes to neighbouring lines: see `over_slabs`."""
    last = image.shape[1] - 1
    for tap in range(len(taps.component)):
        source, target = components[taps.component[tap]], image[taps.source[line, tap]]
        weight, shift = taps.weight[tap], taps.shift[tap]
        outof, into = source[max(-shift, 0) :], target[max(shift, 0) :]
        for i in range(last + 1 - abs(shift)):
            into[i] += weight * outof[i]
        if shift:
            end = last if shift > 0 else 0
            target[last - end if taps.periodic else end] += weight * source[end]


def over_slabs(loop: Callable[..., None], grid: Shape, *arguments: object) -> None:
    """Run `loop(first line, last line, *arguments)` over the grid, never on two neighbouring slabs at once."""
    lines = math.prod(grid[:-1])
    depth = next((size for size in grid[:-1] if size > 1), 1)
    count = min(depth // 4 * 2, _MOST_SLABS) or 1
    bounds = [depth * index // count * (lines // depth) for index in range(count + 1)]

    def share(start: int, stop: int, parity: int) -> None:
        for slab in range(2 * start + parity, 2 * stop + parity, 2):
            loop(bounds[slab], bounds[slab + 1], *arguments)

    for parity in (0, 1):
        split(share, (count + 1 - parity) // 2, parity, size=math.prod(grid))


def magnitudes(
    image: FloatArray, *, periodic: bool = True, taps: Stencils | None = None, out: FloatArray | None = None
) -> FloatArray:
    """The lengths of the gradient and of the Hessian at each pixel, stacked, or those of the orders in `taps`."""
    lines, taps = image.reshape(-1, image.shape[-1]), taps or stencils(image.shape, periodic)
    lengths = np.empty((taps.order[-1] + 1, *lines.shape), np.float32) if out is None else out
    split(_magnitudes, len(lines), lines, taps, lengths, size=image.size)
    return lengths.reshape(-1, *image.shape)


@kernel
def _magnitudes(start: int, stop: int, image: FloatArray, taps: Stencils, lengths: FloatArray) -> None:
    components = np.empty((len(taps.order), image.shape[1]), np.float32)
    for line in range(start, stop):
        differentiate(image, line, taps, components)
        for order in range(len(lengths)):
            for i in range(image.shape[1]):
                lengths[order, line, i] = 0
        for index in range(len(components)):
            total, values = lengths[taps.order[index], line], components[index]
            for i in range(len(values)):
                total[i] += values[i] * values[i]
        for order in range(len(lengths)):
            total = lengths[order, line]
            for i in range(len(total)):
                total[i] = np.sqrt(total[i])
