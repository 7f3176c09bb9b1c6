"""Compiled loops that find runs of pixels which stand out more sharply than the blur and the noise allow.

A run of pixels along a row or a column has a *step*, by which all of it lies above (or below) the pixel at
either end, and a *spread* among the pixels that flank it. Blurred light raises the flanks too, so the PSF
bounds the step over the spread: its *steepness*. A single pixel is also compared with the rings around it,
which serves where the blur is a thin line. Sources that overlap can still leave flat flanks by chance, with a
step of up to the PSF's *hardness* times the contrast further along.
"""

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.backend.parallel import kernel

WIDEST = 5
FLANK = 3
FAINTEST = 0.02
"""Of a PSF, only features above this share of its peak are looked at."""
RING, HARDNESS = 2, WIDEST
"""A table of steepness has a row for each axis and then for the ring. Its columns are the widths of a run, from 1,
and then the hardness."""

# In standard deviations: chance gives one such pixel in a hundred million.
_SIGNIFICANCE = 6.5
# In counts. Fewer can be a chance shower of photons, whatever the noise seems to be.
_LEAST_COUNTS = 9.5
_ROUGHNESS_MULTIPLE = 6.5
_UNEVEN_RUN = 0.2
_FAR = 12
# With one flank, a run may be the foot of something beyond the frame.
_ONE_SIDED = 4


@kernel
def _run_relief(values: FloatArray, width: int) -> tuple[float, float, float]:
    """The step, the spread and the signed height of the run between two flanks in `values`, less their slope."""
    before, after = values[:FLANK].sum() / FLANK, values[FLANK + width : 2 * FLANK + width].sum() / FLANK
    slope = (after - before) / (FLANK + width)
    low = run_low = near_low = np.inf
    high = run_high = near_high = -np.inf
    for i in range(2 * FLANK + width):
        value = values[i] - before - slope * (i - FLANK // 2)
        if FLANK <= i < FLANK + width:
            run_low, run_high = min(run_low, value), max(run_high, value)
            continue
        low, high = min(low, value), max(high, value)
        if i == FLANK - 1 or i == FLANK + width:
            near_low, near_high = min(near_low, value), max(near_high, value)
    spread = max(high - low, _UNEVEN_RUN * (run_high - run_low))
    return (run_low - near_high, spread, run_low) if run_low > 0 else (near_low - run_high, spread, run_high)


@kernel
def _mirrored(index: int, size: int) -> int:
    return min(max(min(abs(index), 2 * size - 2 - index), 0), size - 1)


@kernel
def _ring_relief(plane: FloatArray, y: int, x: int) -> tuple[float, float, float]:
    """The same of one pixel among the two rings around it."""
    low = near_low = np.inf
    high = near_high = -np.inf
    total = 0.0
    for dy in range(-2, 3):
        for dx in range(-2, 3):
            row, column = _mirrored(y + dy, plane.shape[0]), _mirrored(x + dx, plane.shape[1])
            if (row != y or column != x) and abs(dy) + abs(dx) <= 2:
                value = np.float64(plane[row, column])
                low, high = min(low, value), max(high, value)
                if abs(dy) + abs(dx) == 1:
                    near_low, near_high, total = min(near_low, value), max(near_high, value), total + value
    return max(plane[y, x] - near_high, near_low - plane[y, x]), high - low, plane[y, x] - total / 4


@kernel
def _read_run(plane: FloatArray, y: int, x: int, axis: int, width: int, values: FloatArray) -> bool:
    """Copy a run and its flanks. Only a plane of one line may have a run at its end, with one flank twice."""
    size, first = plane.shape[axis], y if axis == 0 else x
    at_start, at_end = first == 0, first + width == size
    if first + width > size or ((at_start or at_end) and (len(plane) > 1 or size < width + FLANK)):
        return False
    for i in range(2 * FLANK + width):
        at = first - FLANK + i
        if (at_start and at < 0) or (at_end and at >= size):
            at = 2 * first + width - 1 - at
        at = min(max(at, 0), size - 1)
        values[i] = plane[at, x] if axis == 0 else plane[y, at]
    return True


@kernel
def _roughness(plane: FloatArray, y: int, x: int, axis: int) -> float:
    """The robust scatter of the differences nearby: texture, or noise that the camera's model does not know."""
    rows, columns = (3, 3) if len(plane) > 1 else (0, 12)
    steps, count = np.empty(49), 0
    for row in range(max(y - rows, 1 - axis), min(y + rows + 1, plane.shape[0])):
        for column in range(max(x - columns, axis), min(x + columns + 1, plane.shape[1])):
            steps[count] = plane[row, column] - plane[row - 1 + axis, column - axis]
            count += 1
    for _ in range(2):
        for i in range(1, count):
            while i and steps[i] < steps[i - 1]:
                steps[i], steps[i - 1] = steps[i - 1], steps[i]
                i -= 1
        middle = steps[count // 2]
        for i in range(count):
            steps[i] = abs(steps[i] - middle)
    return float(middle)


@kernel
def _contrast(plane: FloatArray, y: int, x: int, axis: int, width: int) -> float:
    """The range of the line on both sides of a run, but for the two extremes, which may be defects too."""
    first = y if axis == 0 else x
    lowest = low = np.inf
    highest = high = -np.inf
    for at in range(max(first - _FAR, 0), min(first + width + _FAR, plane.shape[axis])):
        if not first <= at < first + width:
            value = np.float64(plane[at, x] if axis == 0 else plane[y, at])
            lowest, low = min(lowest, value), min(low, max(lowest, value))
            highest, high = max(highest, value), max(high, min(highest, value))
    return high - low


@kernel
def _is_a_fringe(plane: FloatArray, y: int, x: int, axis: int, height: float) -> bool:
    """Whether the next line has something so much stronger that this may be its faint edge."""
    for side in (-1, 1):
        beside = plane[_mirrored(y + side * axis, plane.shape[0]), _mirrored(x + side * (1 - axis), plane.shape[1])]
        if FAINTEST * (beside - plane[y, x]) / height > 1:
            return True
    return False


@kernel
def _is_significant(height: float, value: float, camera: FloatArray) -> bool:
    """The variance halfway up the step stands for the long tail of photon noise."""
    floor, dark, gain, step = camera[0], camera[1], camera[2], camera[3]
    variance = dark + gain * max(value - height / 2 - floor, 0)
    return bool(abs(height) > _LEAST_COUNTS * step and height * height > _SIGNIFICANCE**2 * variance)


@kernel
def _mark_steps(
    line: FloatArray, before: FloatArray, earlier: FloatArray, limits: FloatArray, marks: NDArray[np.uint8], bit: int
) -> None:
    """Mark where a run may start: at a step that is above the noise, and higher than the one before."""
    floor, dark, gain, least, zero = limits[0], limits[1], limits[2], limits[3], limits[4]
    for i in range(len(line)):
        rise, last = line[i] - before[i], before[i] - earlier[i]
        noise = max(dark + gain * max(line[i] + before[i] - floor, zero), least)
        kink = (rise - last) * (rise - last)
        marks[i] |= np.uint8(bit * ((min(rise * rise, kink) > noise) & (kink > last * last)))


@kernel
def outliers(
    start: int, stop: int, planes: FloatArray, lines: NDArray[np.intp], camera: FloatArray, steepness: FloatArray
) -> list[tuple[int, float]]:
    """The flat index of each outlier whose run starts in one of `lines`, and a value that would fit there.

    `camera` holds a `Camera`'s four numbers.
    """
    _, height, size = planes.shape
    found = [(0, 0.0)][:0]
    limits, values = np.zeros(5, planes.dtype), np.empty(2 * FLANK + WIDEST)
    limits[0], limits[1], limits[2], limits[3] = 2 * camera[0], 32 * camera[1], 16 * camera[2], (6 * camera[3]) ** 2
    words = np.zeros(size // 8 + 1, np.uint64)
    marks = words.view(np.uint8)
    for line in lines[start:stop]:
        plane, y = planes[line // height], line % height
        words[:] = 0
        marks[:2] = 2
        _mark_steps(plane[y, 2:], plane[y, 1:], plane[y], limits, marks[2:], 2)
        if y:
            _mark_steps(plane[y], plane[y - 1], plane[max(y - 2, 0)], limits, marks, 1)
        for word in range(len(words)):
            for x in range(8 * word, 8 * word + 8 * (words[word] != 0)):
                if marks[x]:
                    _examine(plane, y, x, marks[x], camera, steepness, values, line * size + x, found)
    return found


@kernel
def _may_end(plane: FloatArray, y: int, x: int, axis: int, width: int) -> bool:
    """A quick test that most places fail: a run ends with a step against the one that it starts with."""
    dy, dx, first = 1 - axis, axis, y if axis == 0 else x
    if first == 0 or first + width >= plane.shape[axis]:
        return len(plane) == 1
    end_y, end_x = y + dy * width, x + dx * width
    rise, fall = plane[y, x] - plane[y - dy, x - dx], plane[end_y - dy, end_x - dx] - plane[end_y, end_x]
    return bool(rise * fall > 0.1 * rise * rise)


@kernel
def _examine(
    plane: FloatArray,
    y: int,
    x: int,
    axes: int,
    camera: FloatArray,
    steepness: FloatArray,
    values: FloatArray,
    index: int,
    found: list[tuple[int, float]],
) -> None:
    for axis in range(2):
        for width in range(1, 1 + WIDEST * (axes >> axis & 1)):
            if not _may_end(plane, y, x, axis, width) or not _read_run(plane, y, x, axis, width, values):
                continue
            step, spread, height = _run_relief(values, width)
            is_at_end = axis == 1 and (x == 0 or x + width == plane.shape[1])
            if (
                step > steepness[axis, width - 1] * spread * (_ONE_SIDED if is_at_end else 1)
                and _is_significant(height, values[FLANK], camera)
                and not _is_a_fringe(plane, y, x, axis, height)
                and step > steepness[axis, HARDNESS] * _contrast(plane, y, x, axis, width)
                and abs(height) > _ROUGHNESS_MULTIPLE * _roughness(plane, y, x, axis)
            ):
                first, rise = values[FLANK - 1], (values[FLANK + width] - values[FLANK - 1]) / (width + 1)
                for i in range(width):
                    found.append((index + i * (1 if axis else plane.shape[1]), first + rise * (i + 1)))
                return
    if len(plane) > 1 and (x == 0 or x == plane.shape[1] - 1 or _may_end(plane, y, x, 1, 1)):
        step, spread, height = _ring_relief(plane, y, x)
        if (
            step > steepness[RING, 0] * spread
            and _is_significant(height, plane[y, x], camera)
            and step > steepness[RING, HARDNESS] * max(_contrast(plane, y, x, 0, 1), _contrast(plane, y, x, 1, 1))
            and abs(height) > _ROUGHNESS_MULTIPLE * max(_roughness(plane, y, x, 0), _roughness(plane, y, x, 1))
        ):
            found.append((index, plane[y, x] - height))


@kernel
def steepest(plane: FloatArray, least: float, table: FloatArray) -> None:
    """Raise `table` to the steepness of every step in `plane` that is higher than `least`."""
    values = np.empty(2 * FLANK + WIDEST)
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            if plane[y, x] <= least:
                continue
            step, spread, _ = _ring_relief(plane, y, x)
            if step > least:
                table[RING, 0] = max(table[RING, 0], step / (spread + 1e-9 * least))
            for axis in range(2):
                for width in range(1, WIDEST + 1):
                    if _read_run(plane, y, x, axis, width, values):
                        step, spread, _ = _run_relief(values, width)
                        if step > least:
                            table[axis, width - 1] = max(table[axis, width - 1], step / (spread + 1e-9 * least))
