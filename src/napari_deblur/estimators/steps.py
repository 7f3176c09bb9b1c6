"""The edges of a picture that rise from one even level to another, with their widths."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.estimators.edge_tracing import Stretch, stretches
from napari_deblur.estimators.slanted import binned
from napari_deblur.psf.widths import FWHM_PER_SIGMA, line_fwhm

_REACH = 32  # in tracing scales
# The even ground that an edge needs on each side, and the most that is used, in widths.
_LEAST_ROOM, _MOST_ROOM = 2.5, 12
# As shares of an edge's height: the most that even ground changes within one width, and over the whole edge.
_UNEVEN, _SLOPING = 0.06, 0.3
_LEAST_CONTRAST = 5
_HOT_PIXELS = 3
_WIDE = 7  # px


@dataclass(frozen=True)
class Step:
    """A stretch of edge with the pixels beside it."""

    stretch: Stretch
    distances: FloatArray
    values: FloatArray
    width: float
    """The FWHM of the Gaussian blur that would make it."""
    room: float
    """How far the ground is even on both sides."""
    contrast: float
    """The height over the scatter."""

    def rise(self, distance: float) -> float:
        """The difference between the levels at `distance` on either side."""
        low, high = np.interp([-distance, distance], *binned(self.distances, self.values, 0.5)[:2])
        return float(high - low)


def clean_steps(plane: FloatArray) -> list[Step]:
    """The steps of `plane`, the sharpest first."""
    plane = plane - plane.mean()
    plane = (plane / (np.abs(plane).max() or 1)).astype(np.float32)
    return sorted(filter(None, (_step(plane, stretch) for stretch in stretches(plane))), key=lambda step: step.width)


def total_length(steps: list[Step]) -> float:
    return sum(math.dist(*step.stretch.points[[0, -1]]) for step in steps)


def _step(plane: FloatArray, stretch: Stretch) -> Step | None:
    """`stretch` with its width and the room around it, unless it is a line, one of several bars, or a mask's rim."""
    distances, values = stretch.pixels(plane, round(_REACH * stretch.scale))
    reach, lag = int(min(-distances.min(), distances.max())), round(stretch.scale / 1.5)
    if reach < 4 * lag:
        return None
    centres, means, _, _ = binned(distances, values, 1.0)
    line = np.interp(np.arange(-reach, reach + 1), centres, means)
    rough = line_fwhm(line[2 * lag :] - line[: -2 * lag], reach - lag)
    if reach < 2 * rough:
        return None

    near = np.abs(distances) <= 2 * rough + 1
    width, height, scatter = _fitted_step(distances[near], values[near], rough * np.geomspace(0.2, 1.4, 50))
    low, high = (values[near & (side * distances > rough)] for side in (-1, 1))
    if (width < _WIDE) != (stretch.scale < _WIDE / 2):  # each edge counts once, at the scale that suits it
        return None
    if height <= _LEAST_CONTRAST * scatter or abs((high.mean() - low.mean()) / height - 1) > _SLOPING:
        return None
    if (np.ptp(low) == 0) != (np.ptp(high) == 0):  # cut off by saturation, padding or a mask
        return None

    rows = len(stretch.rows)
    room = min(_room(line, width, _UNEVEN * height + 4 * scatter * math.sqrt(2 / rows)), _MOST_ROOM * width + 4)
    # Something that lies beside only a part of the edge hardly shows in the mean.
    strays = np.abs(values - np.interp(distances, centres, means)) > _UNEVEN * height + 6 * scatter
    beside = np.sort(np.abs(distances[strays & ~near]))
    room = min(room, beside[_HOT_PIXELS]) if len(beside) > _HOT_PIXELS else room
    return (
        Step(stretch, distances, values, width, room, height / max(scatter, 1e-9))
        if room >= least_room(width)
        else None
    )


def least_room(width: float) -> float:
    return _LEAST_ROOM * width + 1.5


def _room(line: FloatArray, width: float, allowed: float) -> float:
    """How far from its middle `line` stays free of other edges: changes of more than `allowed` within a width."""
    middle, span, core = len(line) // 2, max(round(width), 2), math.ceil(1.5 * width + 0.5)
    room = middle
    for ground in (line[middle + core :], line[: max(middle - core + 1, 0)][::-1]):
        uneven = np.flatnonzero(np.abs(ground[span:] - ground[:-span]) > allowed)
        if len(uneven):
            room = min(room, core + (uneven[0] + span - 1 if uneven[0] else 0))
    return room


def _fitted_step(distances: FloatArray, values: FloatArray, widths: FloatArray) -> tuple[float, float, float]:
    """The best of `widths` for a Gaussian step on sloping ground, its height, and the scatter about it."""
    ground = np.linalg.qr(np.vander(distances, 2))[0]
    shapes = special.ndtr(distances[:, None] * FWHM_PER_SIGMA / widths)
    shapes, values = shapes - ground @ (ground.T @ shapes), values - ground @ (ground.T @ values)
    heights = values @ shapes / np.square(shapes).sum(0)
    errors = np.std(values[:, None] - heights * shapes, axis=0)
    best = errors.argmin()
    return float(widths[best]), float(heights[best]), float(errors[best])
