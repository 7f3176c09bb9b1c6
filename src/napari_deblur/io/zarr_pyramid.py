"""The coarser levels of a store, each binned from the one before."""

import itertools
import math
import uuid
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from dask.task_spec import Task
from dask.typing import Key

from napari_deblur import progress
from napari_deblur.backend.arrays import AnyArray, Region, Shape, float_dtype
from napari_deblur.backend.scheduler import compute
from napari_deblur.io.export import converted

_COARSEST_SIDE = 256
_RANGE_PLANES = 8


def block_regions(shape: Shape, block_shape: Shape) -> Iterator[Region]:
    """The regions of a regular grid of blocks, in C order."""
    spans = (
        [slice(start, min(start + side, size)) for start in range(0, size, side)]
        for size, side in zip(shape, block_shape, strict=True)
    )
    return itertools.product(*spans)


def binnings(shape: Shape, letters: str, spacing: Mapping[str, float]) -> list[Shape]:
    """How much each level is binned along each axis, the full one first. Z is binned once it is the finer."""
    factors = dict.fromkeys(letters, 1)
    sizes = dict(zip(letters, shape, strict=True))
    levels = [tuple(factors.values())]
    while max(sizes[letter] // factors[letter] for letter in letters if letter in "YX") > _COARSEST_SIDE:
        fine_z = {"Z", "X"} <= spacing.keys() and spacing["Z"] * factors.get("Z", 1) < 1.5 * spacing["X"] * factors["X"]
        for letter in letters:
            if letter in ("ZYX" if fine_z else "YX") and sizes[letter] >= 2 * factors[letter]:
                factors[letter] *= 2
        levels.append(tuple(factors.values()))
    return levels


def fill_levels(full: AnyArray, factors: list[Shape], create: Callable[[int, Shape], AnyArray]) -> AnyArray:
    """Make each coarser level with `create(level, shape)` and fill it. Returns the coarsest."""
    finer, token = full, uuid.uuid4().hex
    for level, (before, after) in enumerate(itertools.pairwise(factors), 1):
        step = tuple(now // then for now, then in zip(after, before, strict=True))
        coarser = create(level, tuple(size // by for size, by in zip(finer.shape, step, strict=True)))
        tasks: dict[Key, Any] = {}
        for at, region in enumerate(block_regions(coarser.shape, coarser.chunks)):
            key = (f"bin-{token}", level, at)
            tasks[key] = Task(key, _bin, finer, coarser, region, step)
        with progress.stage(1 - 4.0 ** (1 - level), 1 - 4.0**-level):
            compute(tasks, list(tasks))
        finer = coarser
    return finer


def _bin(finer: AnyArray, coarser: AnyArray, region: Region, step: Shape) -> None:
    block = finer[tuple(slice(span.start * by, span.stop * by) for span, by in zip(region, step, strict=True))]
    total = np.zeros([span.stop - span.start for span in region], float_dtype(block.dtype))
    for corner in np.ndindex(*step):
        total += block[tuple(slice(start, None, by) for start, by in zip(corner, step, strict=True))]
    coarser[region] = converted(total / math.prod(step), coarser.dtype)[0]


def channel_ranges(coarsest: AnyArray, letters: str) -> list[tuple[float, float]]:
    """The span of each channel's values for display, from a few planes of the first time point."""
    sizes = dict(zip(letters, coarsest.shape, strict=True))
    index: dict[str, Any] = {"T": 0, "Z": slice(None, None, math.ceil(sizes.get("Z", 1) / _RANGE_PLANES))}
    ranges = []
    for channel in range(sizes.get("C", 1)):
        values = coarsest[tuple((index | {"C": channel}).get(letter, slice(None)) for letter in letters)]
        values = values[np.isfinite(values)]
        ranges.append((float(values.min()), float(values.max())) if values.size else (0.0, 1.0))
    return ranges
