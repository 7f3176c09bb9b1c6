"""The bright spots in an image, and which of them are single, unsaturated beads with room around them."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray, Region, Shape
from napari_deblur.errors import DeblurError
from napari_deblur.psf.offset import spread
from napari_deblur.psf.widths import line_fwhm

_SIGNIFICANCE = 7
_FAINTEST = 0.1
_MOST_CANDIDATES = 2000
# Towards the edge of a field, beads are spread out and lit less, and the brightest do not stand for them.
_FAINTEST_IN_FIELD, _MOST_CANDIDATES_IN_FIELD = 0.02, 10_000
# Distances are in full widths at half maximum.
_LOBE_REACH = 5
_LOBE_HEIGHT = 0.3
_ROOM_WANTED, _ROOM_NEEDED = 4.0, 2.5
_CLUMP_WIDTH, _CLUMP_HEIGHT = 1.15, 1.7
_CLUMP_FLUX, _WIDE_CLUMP_FLUX = 1.55, 1.25
_NEIGHBOURS, _FEWEST_NEIGHBOURS = 8, 5


@dataclass(frozen=True, eq=False)
class Spot:
    """A peak of the smoothed image."""

    peak: tuple[int, ...]
    height: float
    widths: FloatArray
    is_saturated: bool

    @property
    def flux(self) -> float:
        """In proportion to its light, as far as its core shows."""
        return self.height * float(self.widths.prod())


def box_around(peak: tuple[int, ...], reach: tuple[int, ...], shape: Shape) -> Region:
    return tuple(slice(max(at - r, 0), min(at + r + 1, n)) for at, r, n in zip(peak, reach, shape, strict=True))


def saturation_level(image: FloatArray) -> float | None:
    """The image's highest value, if it is a detector's full scale or the top of a peak is flat at it."""
    top = float(image.max())
    at_top = image == top
    is_full_scale = top >= 255 and np.log2(top + 1) % 1 == 0 and np.count_nonzero(at_top) > 1
    return top if is_full_scale or (at_top[..., :-2] & at_top[..., 1:-1] & at_top[..., 2:]).any() else None


def find_spots(image: FloatArray, smooth: FloatArray, saturation: float | None, *, varying: bool = False) -> list[Spot]:
    """The separate peaks of `smooth`, the image less its background, brightest first.

    Hot pixels and the diffraction rings of a brighter spot are left out.
    """
    noise = spread(smooth.ravel()[:: max(1, smooth.size // 100_003)])
    is_peak = (smooth == ndimage.maximum_filter(smooth, 3)) & (smooth > max(_SIGNIFICANCE * noise, 0))
    faintest, most = (_FAINTEST_IN_FIELD, _MOST_CANDIDATES_IN_FIELD) if varying else (_FAINTEST, _MOST_CANDIDATES)
    peaks = np.argwhere(is_peak)[np.argsort(-smooth[is_peak], kind="stable")][:most]
    spots: list[Spot] = []
    places, widths = np.empty((2, *peaks.shape))
    for done, peak in enumerate(map(tuple, peaks.tolist())):
        progress.report(done / len(peaks))
        height = float(smooth[peak])
        if height < faintest * next((spot.height for spot in spots if not spot.is_saturated), 0):
            break
        core = image[box_around(peak, (1,) * image.ndim, image.shape)]
        is_saturated = saturation is not None and bool(core.max() >= saturation)
        spot = Spot(peak, height, _widths(smooth, peak), is_saturated)
        distances = np.linalg.norm((places[: len(spots)] - peak) / widths[: len(spots)], axis=1)
        near = [spots[index] for index in np.flatnonzero(distances < _LOBE_REACH)]
        if not _is_hot_pixel(image, peak) and not any(_is_part_of(spot, other, smooth, noise) for other in near):
            places[len(spots)], widths[len(spots)] = peak, spot.widths
            spots.append(spot)
    if varying and spots:
        least = _FAINTEST * np.quantile([spot.flux for spot in spots], 0.9, method="lower")
        return [spot for spot in spots if spot.flux >= least]
    return spots


def _widths(smooth: FloatArray, peak: tuple[int, ...]) -> FloatArray:
    lines = [np.moveaxis(smooth, axis, -1)[peak[:axis] + peak[axis + 1 :]] for axis in range(len(peak))]
    return np.array([line_fwhm(line.astype(float), at) for line, at in zip(lines, peak, strict=True)])


def _is_hot_pixel(image: FloatArray, peak: tuple[int, ...]) -> bool:
    """Whether all the light in the peak's plane is in one pixel."""
    reach = (0,) * (image.ndim - 2) + (2, 2)[: image.ndim]
    values = np.sort(image[box_around(peak, reach, image.shape)], axis=None)
    floor = values[len(values) // 3]
    return bool(len(values) > 2 and values[-2] - floor < 0.1 * (values[-1] - floor))


def _is_part_of(spot: Spot, brighter: Spot, smooth: FloatArray, noise: float) -> bool:
    """Whether `spot` is a side lobe of a brighter one near it, or joined to it with no dip between."""
    between = np.rint(np.linspace(spot.peak, brighter.peak, 16)).astype(int)
    return bool(
        spot.height < _LOBE_HEIGHT * brighter.height or smooth[tuple(between.T)].min() >= spot.height - 3 * noise
    )


def single_beads(spots: list[Spot], shape: Shape, *, varying: bool = False) -> tuple[list[Spot], dict[str, int]]:
    """The spots that show the PSF, and a count of the others by cause. `varying` is for a PSF that changes."""
    causes = {spot: "saturated" for spot in spots if spot.is_saturated}
    causes |= {spot: "at the border" for spot in spots if spot not in causes and _is_at_border(spot, shape)}
    if whole := [spot for spot in spots if spot not in causes]:
        causes |= dict.fromkeys((_local_clumps if varying else _clumps)(whole), "clumped")

    peaks = np.array([spot.peak for spot in spots])
    room = {spot: room_around(spot, peaks) for spot in spots if spot not in causes}
    least = _ROOM_WANTED if max(room.values(), default=0) >= _ROOM_WANTED and not varying else _ROOM_NEEDED
    causes |= {spot: "too close to another" for spot, distance in room.items() if distance < least}
    beads, rejected = [spot for spot in spots if spot not in causes], dict(Counter(causes.values()))
    if not beads:
        found = f"Of the spots found, {rejections_in_words(rejected)}." if spots else "No spot stands out of the noise."
        raise DeblurError(f"There is no usable bead. {found}")
    return beads, rejected


def _clumps(spots: Sequence[Spot]) -> list[Spot]:
    """Nothing is smaller than a single bead, so the smallest spots set the norm, however few they are."""
    sizes = np.array([spot.widths.prod() for spot in spots])
    small = [spot for spot, size in zip(spots, sizes, strict=True) if size <= 1.6 * sizes.min()]
    widths = np.quantile([spot.widths for spot in small], 0.5, axis=0, method="lower")
    height = np.quantile([spot.height for spot in small], 0.5, method="higher" if len(small) < 3 else "linear")
    return [s for s in spots if (s.widths > _CLUMP_WIDTH * widths).any() or s.height > _CLUMP_HEIGHT * height]


def _local_clumps(spots: Sequence[Spot]) -> list[Spot]:
    """Aberration widens a bead but adds no light, so a clump is a spot that outshines most of its neighbours."""
    peaks = np.array([spot.peak for spot in spots])
    measures = np.array([[spot.flux, *spot.widths] for spot in spots])
    is_clump = np.zeros(len(spots), bool)
    for _ in range(3):  # clumps may hide each other
        single = np.flatnonzero(~is_clump)
        if len(single) <= _FEWEST_NEIGHBOURS:
            break
        nearest = KDTree(peaks[single]).query(peaks[single], min(_NEIGHBOURS + 1, len(single)))[1]
        norms = np.quantile(measures[single[np.asarray(nearest)[:, 1:]]], 0.75, axis=1, method="higher")
        ratios = measures[single] / norms
        is_wide = (ratios[:, 1:] > _CLUMP_WIDTH).any(1)
        is_clump[single] = ratios[:, 0] > np.where(is_wide, _WIDE_CLUMP_FLUX, _CLUMP_FLUX)
    return list(itertools.compress(spots, is_clump))


def room_around(spot: Spot, peaks: NDArray[np.intp]) -> float:
    """The distance to the nearest other peak."""
    distances = np.linalg.norm((peaks - spot.peak) / spot.widths, axis=1)
    return float(distances[distances > 0].min(initial=np.inf))


def _is_at_border(spot: Spot, shape: Shape) -> bool:
    room = np.minimum(spot.peak, np.subtract(shape, 1) - spot.peak)
    # Stacks are often shallow, so along z it is enough that the peak's half height lies inside.
    needed = spot.widths * ([0.5] * (len(shape) - 2) + [1, 1][: len(shape)])
    return bool(((room < needed) & (np.array(shape) > 1)).any())


def rejections_in_words(rejected: dict[str, int]) -> str:
    return ", ".join(f"{count} {'was' if count == 1 else 'were'} {cause}" for cause, count in rejected.items())
