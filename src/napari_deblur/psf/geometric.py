"""Gaussian, defocus and motion blur, measured in pixels."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from scipy import special

from napari_deblur.backend.arrays import FloatArray, along
from napari_deblur.errors import DeblurError
from napari_deblur.options import Range, Unit
from napari_deblur.psf.size import check_size
from napari_deblur.registry import register

_GAUSSIAN_REACH = 4

Angle = Annotated[float, Range(-360, 360), Unit("°")]


def _offsets(radii: Sequence[int]) -> list[FloatArray]:
    check_size([2 * radius + 1 for radius in radii])
    return [along(np.arange(-radius, radius + 1.0), axis, len(radii)) for axis, radius in enumerate(radii)]


@register("psf", "gaussian")
def gaussian(
    *,
    sigma: Annotated[float | tuple[float, ...], Range(0, 500), Unit("px")] = 1.5,
    angle: Angle = 0.0,
    ndim: int = 2,
) -> FloatArray:
    """A Gaussian, sampled at the pixel centres out to four standard deviations.

    Parameters
    ----------
    sigma
        The standard deviation: one for all axes, or one for each. Zero leaves an axis sharp.
    angle
        How far the x axis of an elongated Gaussian is turned, anticlockwise on screen.
    """
    widths = np.maximum(np.full(ndim, sigma) if np.ndim(sigma) == 0 else np.asarray(sigma, float), 1e-3)
    turned = len(widths) >= 2 and angle % 180 != 0
    cos, sin = special.cosdg(angle), special.sindg(angle)
    extents = widths.copy()
    if turned:
        extents[-2:] = (
            np.hypot(widths[-2] * cos, widths[-1] * sin),
            np.hypot(widths[-2] * sin, widths[-1] * cos),
        )
    offsets = _offsets([int(_GAUSSIAN_REACH * extent + 0.5) for extent in extents])
    if turned:
        y, x = offsets[-2:]
        offsets[-2:] = y * cos + x * sin, x * cos - y * sin
    weights: FloatArray = np.exp(-0.5 * sum((o / width) ** 2 for o, width in zip(offsets, widths, strict=True)))
    return weights / float(weights.sum())


@register("psf", "disk")
def disk(*, radius: Annotated[float, Range(0, 2000), Unit("px")] = 3.0) -> FloatArray:
    """Defocus: an evenly lit disk, with each pixel weighted by the area it shares with the disk.

    Parameters
    ----------
    radius
        The radius of the disk.
    """
    radius = max(radius, 0.5)
    support = math.ceil(radius - 0.5)
    check_size([2 * support + 1] * 2)
    edges = np.arange(-support - 0.5, support + 1)
    y, x = np.minimum(np.abs(edges), radius)[:, None], np.minimum(np.abs(edges), radius)

    def under_arc(end: FloatArray) -> FloatArray:
        area: FloatArray = 0.5 * (end * np.sqrt((radius - end) * (radius + end)) + radius**2 * np.arcsin(end / radius))
        return area

    # The disk's area in the rectangle from its centre to (y, x): a box, then a part bounded by the arc.
    arc_start = np.minimum(x, np.sqrt((radius - y) * (radius + y)))
    areas = (y * arc_start + under_arc(x) - under_arc(arc_start)) * np.outer(np.sign(edges), np.sign(edges))
    weights: FloatArray = np.diff(np.diff(areas, axis=0), axis=1)
    weights[weights < 1e-12 * radius**2] = 0
    return weights / float(weights.sum())


@register("psf", "motion")
def motion(
    *,
    length: Annotated[float, Range(1, 4000), Unit("px")] = 9.0,
    angle: Angle = 0.0,
    profile: Annotated[tuple[float, ...], Range(0)] = (1.0,),
) -> FloatArray:
    """Straight motion during the exposure. Along an axis, a whole odd length gives that many equal taps.

    Parameters
    ----------
    length
        The length of the streak.
    angle
        The direction of travel, anticlockwise on screen from the x axis.
    profile
        Relative exposure at evenly spaced points from start to end, for uneven speed: `1 3 1` lingers
        in the middle.
    """
    if not any(profile):
        raise DeblurError("The motion profile is all zero.")
    cos, sin = special.cosdg(angle), special.sindg(angle)
    support = math.ceil(length / 2) + 1
    y, x = _offsets([math.ceil(support * abs(sin)) + 1, math.ceil(support * abs(cos)) + 1])
    ahead, aside = x * cos - y * sin, y * cos + x * sin
    weights = np.clip((length + 1) / 2 - np.abs(ahead), 0, 1) * np.clip(1 - np.abs(aside), 0, 1)
    weights *= np.interp(ahead, np.linspace(-0.5, 0.5, len(profile)) * max(length - 1, 1), profile)
    if not weights.any():
        raise DeblurError(f"The motion profile is zero at every pixel of a streak {length:g} px long.")
    rows, columns = np.nonzero(weights)
    top, left = min(rows.min(), len(weights) - 1 - rows.max()), min(columns.min(), x.size - 1 - columns.max())
    trimmed: FloatArray = weights[top : len(weights) - top, left : x.size - left]
    return trimmed / float(trimmed.sum())
