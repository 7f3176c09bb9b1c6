"""Beads freed of their background, aligned below a pixel and averaged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_deblur import progress
from napari_deblur.backend.arrays import BoolArray, FloatArray, Shape, along
from napari_deblur.estimators.bead_search import Spot, box_around, room_around
from napari_deblur.psf.offset import clipped_mean, rim_of

_MOST_BEADS = 100
# How many full widths the PSF reaches from its centre. A stack needs room for the cones of defocused light.
_REACH_IN_PLANE, _REACH_IN_STACK = 4, 10


@dataclass(frozen=True, eq=False)
class Average:
    """The mean image of some beads, with its noise and without its background."""

    image: FloatArray
    background: float
    centres: list[list[float]]


@dataclass(frozen=True, eq=False)
class BeadImage:
    """An image of bright beads, the same smoothed and less its background, and the peaks of all its spots."""

    image: FloatArray
    smooth: FloatArray
    peaks: NDArray[np.intp]

    def average(self, beads: Sequence[Spot], max_size: int | None, background: float | None) -> Average:
        """That of the brightest beads, weighted by their brightness."""
        beads = beads[:_MOST_BEADS]
        reach = self._reach(beads, max_size)
        shape = tuple(2 * each + 1 for each in reach)
        total, weight, levels, centres = np.zeros(shape), np.zeros(shape), [], []
        for done, bead in enumerate(beads):
            progress.report(done / len(beads))
            centre = self._centre(bead)
            box = box_around(bead.peak, tuple(each + 3 for each in reach), self.image.shape)
            corner, around = centre - reach - [part.start for part in box], self.image[box].astype(float)
            patch = ndimage.affine_transform(around, np.ones(len(shape)), corner, shape, mode="nearest")
            own = self._own_pixels(bead, centre, reach)
            rim = own & rim_of(shape)
            measured = clipped_mean(patch[rim]) if rim.any() else float(np.median(around))
            levels.append(measured if background is None else background)
            centres.append(centre.tolist())
            total += np.where(own, patch - levels[-1], 0)
            weight += own * bead.height
        mean = np.divide(total, weight, out=np.zeros(shape), where=weight > 0)
        return Average(mean, float(np.mean(levels)), centres)

    def _reach(self, beads: Sequence[Spot], max_size: int | None) -> Shape:
        """As far as the blur is likely to go, and as the best placed bead can show."""
        peaks = np.array([bead.peak for bead in beads])
        room = np.minimum(peaks, np.subtract(self.image.shape, 1) - peaks).max(0)
        widths = np.median([bead.widths for bead in beads], 0)
        room = np.minimum(room, widths * max(room_around(bead, self.peaks) for bead in beads) / 2)
        wanted = np.ceil(widths * (_REACH_IN_STACK if self.image.ndim == 3 else _REACH_IN_PLANE))
        return tuple(map(int, np.minimum(room, wanted if max_size is None else (max_size - 1) // 2)))

    def _centre(self, bead: Spot) -> FloatArray:
        """The centroid of what lies above half height, which the background and the tails do not move."""
        box = box_around(bead.peak, tuple(np.ceil(bead.widths).astype(int)), self.smooth.shape)
        cap = np.maximum(self.smooth[box] - bead.height / 2, 0)
        return np.asarray(np.add(ndimage.center_of_mass(cap), [part.start for part in box]))

    def _own_pixels(self, bead: Spot, centre: FloatArray, reach: Shape) -> BoolArray:
        """The pixels of the bead's patch that lie in the image, and nearer to it than to any other spot."""
        offsets = [along(np.arange(-each, each + 1.0), axis, len(reach)) for axis, each in enumerate(reach)]
        own = np.ones([2 * each + 1 for each in reach], bool)
        for offset, at, size in zip(offsets, centre, self.image.shape, strict=True):
            own &= (at + offset > -1) & (at + offset < size)
        others = self.peaks - bead.peak
        for away in others[others.any(1) & (np.abs(others) <= np.multiply(reach, 2)).all(1)]:
            towards = away / bead.widths**2
            own &= sum(offset * part for offset, part in zip(offsets, towards, strict=True)) < away @ towards / 2
        return own
