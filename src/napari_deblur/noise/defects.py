"""Pixels whose value is not the blurred scene's: hot and dead pixels, clusters, tracks, bad rows and columns.

One test finds them all (see `relief`). It is put to each plane, and first to the means in which a fault of the
camera adds up while the noise does not: along z, and along the rows and the columns.
"""

import dataclasses
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_deblur.backend.arrays import BoolArray, FloatArray
from napari_deblur.backend.parallel import split
from napari_deblur.noise import relief
from napari_deblur.noise.camera import PATCH, Camera

Indices: TypeAlias = NDArray[np.intp]

# The PSF may be somewhat off, and the image sharper than it says: a spot of σ = 0.65 px passes under any PSF.
_MARGIN, _LEAST_STEEPNESS = 2.0, 2.7
_HARDNESS_MARGIN = 3.5
# Each round uncovers those that the last one's hid.
_ROUNDS = 3
# Any more, and they are the picture: a drawing, a grid, or an image that never had this blur.
_MOST_PIXELS, _MOST_LINES = 0.04, 0.06
_LINES_AVERAGED = 128


def find_defects(image: FloatArray, psf: FloatArray, camera: Camera) -> BoolArray | None:
    """Where a finite, contiguous image has defects, if it has any. Its last two axes are the camera's."""
    if image.ndim < 2 or min(image.shape[-2:]) < PATCH:
        return None
    planes, kernels = image.reshape(-1, *image.shape[-2:]), psf.reshape(-1, *psf.shape[-2:])
    focus = int(np.argmax(kernels.max(axis=(1, 2))))
    sharpest = _steepness(kernels[focus])
    if len(planes) == 1:
        lasting = _bad_lines(planes[0], camera, sharpest)
    else:
        mean, reach = planes.mean(axis=0), len(planes) // 2
        summed = _steepness(kernels[max(focus - reach, 0) : focus + reach + 1].sum(axis=0))
        lines = _bad_lines(mean, camera.averaged(len(planes)), summed)
        lasting = np.union1d(lines, _bad_in_every_plane(planes, mean, camera, summed))
    lasting = (lasting + planes[0].size * np.arange(len(planes))[:, None]).ravel()

    passing = _outliers(planes, camera, sharpest)
    if not len(lasting) and not len(passing):
        return None
    defects = np.zeros(image.size, bool)
    defects[passing] = True
    defects[lasting] = False
    if np.count_nonzero(defects) > _MOST_PIXELS * image.size:
        # Only single pixels can then be told from the picture.
        sharpest[: relief.RING] = np.inf
        defects[:], lasting = False, _outliers(planes, camera, sharpest)
    defects[lasting] = True
    return defects.reshape(image.shape) if len(lasting) or defects.any() else None


def _steepness(psf: FloatArray) -> FloatArray:
    """The steepness that no scene reaches under a 2D `psf`, from that of a point and of small squares."""
    rows, columns = np.nonzero(psf >= relief.FAINTEST * psf.max())
    room = 2 * relief.FLANK + relief.WIDEST
    spot = np.pad(psf.astype(np.float64), room)[
        rows.min() : rows.max() + 2 * room, columns.min() : columns.max() + 2 * room
    ]
    table = np.zeros((relief.RING + 1, relief.WIDEST + 1))
    for side in range(1, relief.WIDEST + 1):
        square = ndimage.uniform_filter(spot, side, mode="constant")
        relief.steepest(_frozen(square), relief.FAINTEST * float(np.max(square)), table)
    table = np.maximum(_MARGIN * table, _LEAST_STEEPNESS)
    # A fourth difference leaves all of a lone pixel, half of a hard edge, and next to nothing of a smooth peak.
    hardness = [_HARDNESS_MARGIN * np.abs(np.diff(spot, 4, axis)).max() / (6 * spot.max()) for axis in (0, 1)]
    table[:, relief.HARDNESS] = *hardness, min(hardness)
    return table


def _frozen(array: FloatArray) -> FloatArray:
    """A read-only view, so that the loops are compiled for one kind of array."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def _outliers(planes: FloatArray, camera: Camera, steepness: FloatArray) -> Indices:
    """Flat indices into a stack of planes, some of them twice."""
    numbers, (count, height, width) = np.array(dataclasses.astuple(camera)), planes.shape
    lines, mended, found = np.arange(count * height), planes, [np.empty(0, np.intp)]
    for _ in range(_ROUNDS):
        arguments = _frozen(mended), lines, numbers, steepness
        pairs = [
            pair for share in split(relief.outliers, len(lines), *arguments, size=len(lines) * width) for pair in share
        ]
        if not pairs:
            break
        indices, values = map(np.array, zip(*pairs, strict=True))
        found.append(indices)
        mended = planes.copy() if mended is planes else mended
        mended.reshape(-1)[indices] = values
        nearby = np.unique(indices // width)[:, None] + np.arange(-relief.FLANK - relief.WIDEST, relief.FLANK + 1)
        lines = np.unique(nearby.clip(0, count * height - 1))
    return np.concatenate(found)


def _bad_in_every_plane(planes: FloatArray, mean: FloatArray, camera: Camera, steepness: FloatArray) -> Indices:
    """Flat indices into one plane. What stands out in the mean must do so in most planes, unlike a cosmic ray."""
    suspects = np.unique(_outliers(mean[None], camera.averaged(len(planes)), steepness))
    if not len(suspects) or len(suspects) > _MOST_PIXELS * mean.size:
        return suspects[:0]
    y, x = np.unravel_index(suspects, mean.shape)
    around = [
        planes[:, (y + dy).clip(0, mean.shape[0] - 1), (x + dx).clip(0, mean.shape[1] - 1)]
        for dy in (-2, 0, 2)
        for dx in (-2, 0, 2)
        if dy or dx
    ]
    heights = planes[:, y, x] - np.median(around, axis=0)
    lasting: Indices = suspects[np.median(heights, axis=0) / heights.mean(axis=0) > 0.5]
    return lasting


def _bad_lines(plane: FloatArray, camera: Camera, steepness: FloatArray) -> Indices:
    """The flat indices of whole rows and columns that stand out in the mean along them, and in most of their pixels."""
    found = [np.empty(0, np.intp)]
    for axis in (0, 1):
        across = plane if axis else plane.T
        some = across[:: 1 + len(across) // (2 * _LINES_AVERAGED)] if axis else across[_middle(len(across))]
        profile = some.mean(axis=0, dtype=np.float64)[None, None]
        suspects = np.unique(_outliers(profile, camera.averaged(len(some)), steepness[[axis, axis, relief.RING]]))
        if not len(suspects) or len(suspects) > max(_MOST_LINES * profile.size, relief.WIDEST):
            continue
        sound = np.setdiff1d(np.arange(profile.size), suspects)
        for line in suspects:
            signs = np.sign(across[:, line] - across[:, sound[np.argmin(np.abs(sound - line))]])
            if abs(signs.sum()) > max(4 * np.sqrt(np.count_nonzero(signs)), 0.5 * np.count_nonzero(signs)):
                along = np.arange(len(across))
                found.append(along * plane.shape[1] + line if axis else line * plane.shape[1] + along)
    return np.concatenate(found)


def _middle(size: int) -> slice:
    """Neighbours in memory are the cheapest to read."""
    return slice(max(size // 2 - _LINES_AVERAGED, 0), size // 2 + _LINES_AVERAGED)
