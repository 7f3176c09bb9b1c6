"""The bright spots in an image, and which of them are single, unsaturated beads with room around them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray, Region, Shape
from napari_deblur.errors import DeblurError
from napari_deblur.psf.offset import spread
from napari_deblur.psf.widths import fwhm

_SIGNIFICANCE = 7
_FAINTEST = 0.1
_MOST_CANDIDATES = 2000
# Distances are in full widths at half maximum.
_LOBE_REACH = 5
_LOBE_HEIGHT = 0.3
_ROOM_WANTED, _ROOM_NEEDED = 4.0, 2.5
_CLUMP_WIDTH, _CLUMP_HEIGHT = 1.15, 1.7


@dataclass(frozen=True, eq=False)
class Spot:
    """A peak of the smoothed image."""

    peak: tuple[int, ...]
    height: float
    widths: FloatArray
    is_saturated: bool


def box_around(peak: tuple[int, ...], reach: tuple[int, ...], shape: Shape) -> Region:
    return tuple(slice(max(at - r, 0), min(at + r + 1, n)) for at, r, n in zip(peak, reach, shape, strict=True))


def saturation_level(image: FloatArray) -> float | None:
    """The image's highest value, if it is a detector's full scale or the top of a peak is flat at it."""
    top = float(image.max())
    at_top = image == top
    is_full_scale = top >= 255 and np.log2(top + 1) % 1 == 0 and np.count_nonzero(at_top) > 1
    return top if is_full_scale or (at_top[..., :-2] & at_top[..., 1:-1] & at_top[..., 2:]).any() else None


def find_spots(image: FloatArray, smooth: FloatArray, saturation: float | None) -> list[Spot]:
    """The separate peaks of `smooth`, the image less its background, brightest first.

    Hot pixels and the diffraction rings of a brighter spot are left out.
    """
    noise = spread(smooth.ravel()[:: max(1, smooth.size // 100_003)])
    is_peak = (smooth == ndimage.maximum_filter(smooth, 3)) & (smooth > max(_SIGNIFICANCE * noise, 0))
    peaks = np.argwhere(is_peak)[np.argsort(-smooth[is_peak], kind="stable")][:_MOST_CANDIDATES]
    spots: list[Spot] = []
    for done, peak in enumerate(map(tuple, peaks.tolist())):
        progress.report(done / len(peaks))
        height = float(smooth[peak])
        if height < _FAINTEST * next((spot.height for spot in spots if not spot.is_saturated), 0):
            break
        core = image[box_around(peak, (1,) * image.ndim, image.shape)]
        is_saturated = saturation is not None and bool(core.max() >= saturation)
        spot = Spot(peak, height, np.array(fwhm(smooth, peak)), is_saturated)
        if not _is_hot_pixel(image, peak) and not _is_part_of(spot, spots, smooth, noise):
            spots.append(spot)
    return spots


def _is_hot_pixel(image: FloatArray, peak: tuple[int, ...]) -> bool:
    """Whether all the light in the peak's plane is in one pixel."""
    reach = (0,) * (image.ndim - 2) + (2, 2)[: image.ndim]
    values = np.sort(image[box_around(peak, reach, image.shape)], axis=None)
    floor = values[len(values) // 3]
    return bool(len(values) > 2 and values[-2] - floor < 0.1 * (values[-1] - floor))


def _is_part_of(spot: Spot, brighter: list[Spot], smooth: FloatArray, noise: float) -> bool:
    """Whether `spot` is a side lobe of a brighter one, or joined to it with no dip between."""
    if not brighter:
        return False
    offsets = np.subtract([other.peak for other in brighter], spot.peak) / [other.widths for other in brighter]
    for index in np.flatnonzero(np.linalg.norm(offsets, axis=1) < _LOBE_REACH):
        other = brighter[index]
        between = np.rint(np.linspace(spot.peak, other.peak, 16)).astype(int)
        if spot.height < _LOBE_HEIGHT * other.height or smooth[tuple(between.T)].min() >= spot.height - 3 * noise:
            return True
    return False


def single_beads(spots: list[Spot], shape: Shape) -> tuple[list[Spot], dict[str, int]]:
    """The spots that show the PSF, and a count of the others by cause."""
    causes = {spot: "saturated" for spot in spots if spot.is_saturated}
    causes |= {spot: "at the border" for spot in spots if spot not in causes and _is_at_border(spot, shape)}
    if whole := [spot for spot in spots if spot not in causes]:
        # Nothing is smaller than a single bead, so the smallest spots set the norm, however few they are.
        sizes = np.array([spot.widths.prod() for spot in whole])
        small = [spot for spot, size in zip(whole, sizes, strict=True) if size <= 1.6 * sizes.min()]
        widths = np.quantile([spot.widths for spot in small], 0.5, axis=0, method="lower")
        height = np.quantile([spot.height for spot in small], 0.5, method="higher" if len(small) < 3 else "linear")
        is_clump = [(s.widths > _CLUMP_WIDTH * widths).any() or s.height > _CLUMP_HEIGHT * height for s in whole]
        causes |= {spot: "clumped" for spot, clump in zip(whole, is_clump, strict=True) if clump}

    room = {spot: room_around(spot, spots) for spot in spots if spot not in causes}
    least = _ROOM_WANTED if max(room.values(), default=0) >= _ROOM_WANTED else _ROOM_NEEDED
    causes |= {spot: "too close to another" for spot, distance in room.items() if distance < least}
    beads, rejected = [spot for spot in spots if spot not in causes], dict(Counter(causes.values()))
    if not beads:
        found = f"Of the spots found, {rejections_in_words(rejected)}." if spots else "No spot stands out of the noise."
        raise DeblurError(f"There is no usable bead. {found}")
    return beads, rejected


def room_around(spot: Spot, spots: Sequence[Spot]) -> float:
    """The distance to the nearest other spot."""
    distances = np.linalg.norm(np.subtract([other.peak for other in spots], spot.peak) / spot.widths, axis=1)
    return float(distances[distances > 0].min(initial=np.inf))


def _is_at_border(spot: Spot, shape: Shape) -> bool:
    room = np.minimum(spot.peak, np.subtract(shape, 1) - spot.peak)
    # Stacks are often shallow, so along z it is enough that the peak's half height lies inside.
    needed = spot.widths * ([0.5] * (len(shape) - 2) + [1, 1][: len(shape)])
    return bool(((room < needed) & (np.array(shape) > 1)).any())


def rejections_in_words(rejected: dict[str, int]) -> str:
    return ", ".join(f"{count} {'was' if count == 1 else 'were'} {cause}" for cause, count in rejected.items())
