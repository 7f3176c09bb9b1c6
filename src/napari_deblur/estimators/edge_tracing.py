"""The stretches of straight or gently curved edge in a picture."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray

# Slopes are taken at two scales, since noise hides a wide edge at the finer one.
_SCALES = (1.5, 5.0)
_LEAST_SLOPE = 4.0  # times that of the noise
_SHORTEST, _USUAL_LENGTH = 10, 24  # in scales
_WORST_WOBBLE = 0.2  # the same
_LEAST_RADIUS = 12  # the same
_MOST_STRETCHES = 150


@dataclass(frozen=True)
class Stretch:
    """A piece of edge, as a column for each of its rows. For a level edge those are of the transposed picture."""

    rows: FloatArray
    columns: FloatArray
    transposed: bool
    slope: float
    """The picture's mean slope along the rows, which is negative for a falling edge."""
    scale: float

    @property
    def points(self) -> FloatArray:
        """(y, x) in the picture."""
        return np.column_stack([self.columns, self.rows] if self.transposed else [self.rows, self.columns])

    @property
    def angle(self) -> float:
        """The direction in degrees, from 0 to 180."""
        down, across = self.points[-1] - self.points[0]
        return math.degrees(math.atan2(-down, across)) % 180

    def pixels(self, plane: FloatArray, reach: int) -> tuple[FloatArray, FloatArray]:
        """The signed distances and the values of the pixels up to `reach` columns away, so that the edge rises."""
        plane = plane.T if self.transposed else plane
        columns = np.rint(self.columns).astype(int)[:, None] + np.arange(-reach, reach + 1)
        inside = (columns >= 0) & (columns < plane.shape[1])
        distances = (columns - self.columns[:, None]) / np.hypot(1, np.gradient(self.columns))[:, None]
        values = plane[self.rows.astype(int)[:, None], columns * inside]
        return math.copysign(1, self.slope) * distances[inside], values[inside].astype(np.float64)


def stretches(plane: FloatArray) -> list[Stretch]:
    """The steepest stretches of `plane` at each scale."""
    found: list[Stretch] = []
    for done, scale in enumerate(_SCALES):
        progress.report(done / len(_SCALES))
        down, across = (ndimage.gaussian_filter(plane, scale, order, mode="nearest") for order in ((1, 0), (0, 1)))
        traced = [*_traced(across, down, scale, transposed=False), *_traced(down.T, across.T, scale, transposed=True)]
        found += sorted(traced, key=lambda stretch: -abs(stretch.slope))[:_MOST_STRETCHES]
    return found


def _traced(across: FloatArray, down: FloatArray, scale: float, *, transposed: bool) -> Iterator[Stretch]:
    """Follows the ridges of the slope `across` the rows, where they are nearer upright than level."""
    size = np.abs(across)
    # In a picture that is all edges the median is no measure of noise, but the steepest are then worth a look.
    least = np.clip(_LEAST_SLOPE * 1.48 * np.median(size[::3, ::3]), 0.01 * size.max(), 0.5 * size.max())
    ridges = (size > least) & (size > 0.9 * np.abs(down))
    ridges[:, 1:-1] &= (size[:, 1:-1] > size[:, :-2]) & (size[:, 1:-1] >= size[:, 2:])
    ridges[:, [0, -1]] = False
    labels, _ = ndimage.label(ridges, np.ones((3, 3)))
    trim = round(2 * scale)  # corners bend a ridge's ends
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        length = box[0].stop - box[0].start - 2 * trim
        if length < _SHORTEST * scale:
            continue
        rows = np.arange(box[0].start + trim, box[0].stop - trim)
        columns = box[1].start + np.argmax(size[box] * (labels[box] == label), axis=1)[trim:-trim]
        before, peak, after = (size[rows, columns + step] for step in (-1, 0, 1))
        places = columns + 0.5 * (after - before) / (2 * peak - before - after)
        for part in np.array_split(np.arange(length), max(round(length / (_USUAL_LENGTH * scale)), 1)):
            bend, *_ = terms = np.polyfit(part - part[0], places[part], 2)
            course = np.polyval(terms, part - part[0])
            if np.std(course - places[part]) < _WORST_WOBBLE * scale and abs(2 * bend) * _LEAST_RADIUS * scale < 1:
                slope = float(across[rows[part], columns[part]].mean())
                yield Stretch(rows[part].astype(float), course, transposed, slope, scale)
