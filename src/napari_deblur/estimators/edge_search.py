"""The sharpest clean edges of a whole picture, pooled into one profile.

No blur is wider than the sharpest edge, and a softer one owes the rest to its object. So only the sharpest are used.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.estimators.regions import informative_region
from napari_deblur.estimators.slanted import Profile, binned
from napari_deblur.estimators.steps import Step, clean_steps, least_room, total_length
from napari_deblur.psf.widths import FWHM_PER_SIGMA

_REGION_SIZE = 2048**2
_PIXEL_WIDTH = 0.5
_SAME_WIDTH = 1.25
_ONE_WAY = 0.7
_LOPSIDED = 0.02  # as a share of the height


@dataclass(frozen=True)
class Edges:
    """The sharpest edges of a picture."""

    profile: Profile
    lines: list[list[list[float]]]
    """The start, middle and end of each stretch, as (y, x)."""
    sigma: float
    """The standard deviation of the Gaussian blur that would make them."""
    length: float
    """Of all the stretches, in pixels."""
    share: float
    """Their part of the length of all clean edges. It is near 1 where all are equally sharp, as in a test object."""
    one_way: bool
    """Whether they run much the same way, and so say nothing of the blur along them."""


def sharpest_edges(plane: FloatArray) -> Edges | None:
    """The sharpest of the edges that have even ground on both sides, if there are any."""
    region = informative_region(plane, _REGION_SIZE)
    steps = clean_steps(plane[region])
    if not steps:
        return None
    # No optics are sharper than a pixel: such an edge is a detector's seam or an overlay, unless all are.
    steps = [step for step in steps if step.width > _PIXEL_WIDTH] or steps
    # Among many, the very sharpest owes something to chance.
    sharpest = steps[min(len(steps) // 6, 2)].width
    alike = [step for step in steps if step.width <= _SAME_WIDTH * sharpest]
    clearest = float(np.quantile([step.contrast for step in alike], 0.75))
    clear = [step for step in alike if step.contrast >= clearest / 3]
    room = float(np.median([step.room for step in clear]))
    used = [step for step in clear if step.room >= room]
    corner = [part.start for part in region]
    lines = [(step.stretch.points[[0, len(step.stretch.rows) // 2, -1]] + corner).round(2).tolist() for step in used]
    width = float(np.median([step.width for step in used]))
    length = total_length(alike)
    one_way = bool(abs(np.mean([np.exp(2j * np.radians(step.stretch.angle)) for step in alike])) > _ONE_WAY)
    return Edges(
        _pooled(used, width, room), lines, width / FWHM_PER_SIGMA, length, length / total_length(steps), one_way
    )


def _pooled(steps: list[Step], width: float, room: float) -> Profile:
    """One profile of height 1 from all `steps`, each less its own level and the slope of its ground."""
    distances, values = [], []
    for step in steps:
        near = np.abs(step.distances) <= room + 0.5
        at = step.distances[near]
        terms = np.column_stack([special.ndtr(at * FWHM_PER_SIGMA / width), np.vander(at, 2)])
        height, *ground = np.linalg.lstsq(terms, step.values[near])[0]
        distances.append(at)
        values.append((step.values[near] - np.polyval(ground, at)) / height)
    at, heights = np.concatenate(distances), np.concatenate(values)
    kept = np.abs(at) <= _symmetric_room(at, heights, width) + 0.5
    slants = [min(step.stretch.angle % 90, -step.stretch.angle % 90) for step in steps]
    # Edges that lie differently on the pixel grid sample it well together, so the best of them speaks for all.
    slant = min(slants, key=lambda each: abs(each - 22.5))
    return Profile("edge", *binned(at[kept], heights[kept]), slant, width + 1)


def _symmetric_room(distances: FloatArray, values: FloatArray, width: float) -> float:
    """How far the two sides mirror each other. A blur's tail is on both, and a slope on one is the object's."""
    centres, means, counts, scatter = binned(distances, values, max(width, 2))
    beyond = np.arange(1.5 * width, distances.max(), 1.0)
    sums = np.interp(beyond, centres, means) + np.interp(-beyond, centres, means)
    differ = np.abs(sums - sums[0]) > _LOPSIDED + 6 * scatter / math.sqrt(np.median(counts))
    return max(float(beyond[differ].min(initial=distances.max())), least_room(width))
