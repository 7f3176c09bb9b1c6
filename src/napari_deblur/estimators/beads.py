"""The PSF from images of points: fluorescent beads, a pinhole, or a wire."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from scipy import ndimage

from napari_deblur import progress
from napari_deblur.backend.arrays import BoolArray, FloatArray, Shape, along
from napari_deblur.errors import DeblurError
from napari_deblur.estimators.bead_search import (
    Spot,
    box_around,
    find_spots,
    rejections_in_words,
    room_around,
    saturation_level,
    single_beads,
)
from napari_deblur.estimators.line_spread import psf_from_profile
from napari_deblur.estimators.slanted import profile_across
from napari_deblur.options import Range, Unit
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.offset import clipped_mean, rim_of, without_floor
from napari_deblur.psf.widths import width_report
from napari_deblur.registry import register

_MOST_BEADS = 100
# How many full widths the PSF reaches from its centre. A stack needs room for the cones of defocused light.
_REACH_IN_PLANE, _REACH_IN_STACK = 4, 10
_WIRE_ELONGATION = 6


@register("estimator", "beads")
def beads(
    image: FloatArray,
    *,
    max_size: Annotated[int | None, Range(3, 1001), Unit("px")] = None,
    background: Annotated[float | None, Unit("image units")] = None,
    saturation: Annotated[float | None, Unit("image units")] = None,
    spacing: Sequence[float] | None = None,
) -> Psf:
    """Measure the blur on beads, a pinhole or a wire, bright or dark, that are well below the resolution.

    Single beads are freed of their background, aligned below a pixel and averaged. Clumps, saturated beads
    and those close to another or to the border are left out. `diagnostics` holds `fwhm`, `fwhm_um`, the
    `positions` used and a count of the `rejected`.

    Parameters
    ----------
    max_size
        The largest side of the PSF. By default it follows the width of the beads.
    background
        The camera offset. By default the level around each bead.
    saturation
        The value at which the detector clips. By default recognised from flat-topped peaks.
    """
    floor = float(np.median(image))
    smooth = ndimage.gaussian_filter(image - floor, 1)
    sign = 1 if 2 * smooth.max() >= -smooth.min() else -1
    image, smooth = sign * image, sign * smooth
    level = saturation_level(image) if saturation is None else sign * saturation
    with progress.stage(0.1, 0.5):
        spots = find_spots(image, smooth, level)

    extents = _extents(smooth, spots[0]) if spots else np.zeros(image.ndim)
    if image.ndim == 3 and extents[0] == len(image):  # a wire along z, or a stack too shallow to hold the blur
        in_plane = spacing[-2:] if spacing else None
        plane = sign * image.mean(0)
        return beads(plane, max_size=max_size, background=background, saturation=saturation, spacing=in_plane)
    if image.ndim == 2 and spots and _is_wire(extents, spots[0], image.shape):
        return psf_from_profile(profile_across(image, "wire"), max_size, spacing)

    chosen, rejected = single_beads(spots, image.shape)
    chosen = chosen[:_MOST_BEADS]
    reach = _reach(chosen, spots, image.shape, max_size)
    centres = [_centre(smooth, bead) for bead in chosen]
    with progress.stage(0.5, 0.95):
        mean, offset = _average(image, chosen, centres, spots, reach, None if background is None else sign * background)
    kernel = without_floor(mean, 0)
    if not kernel.any():
        raise DeblurError(f"Nothing of the beads is left above a background of {sign * offset:.6g}.")

    widths, words = width_report(kernel, spacing)
    summary = f"From {len(chosen)} {'bead' if len(chosen) == 1 else 'beads'}: {words}."
    diagnostics: dict[str, Any] = {
        "summary": summary + (f" Of the other spots, {rejections_in_words(rejected)}." if rejected else ""),
        "positions": [centre.tolist() for centre in centres],
        "rejected": rejected,
        **widths,
    }
    parameters = {"max_size": max(kernel.shape), "background": sign * offset, "saturation": level and sign * level}
    return Psf(kernel, spacing, parameters=parameters, diagnostics=diagnostics)


def _extents(smooth: FloatArray, spot: Spot) -> FloatArray:
    """How far the part of `spot` above half its height runs along each axis."""
    labels, _ = ndimage.label(smooth > spot.height / 2)
    return np.asarray(np.ptp(np.argwhere(labels == labels[spot.peak]), axis=0) + 1.0)


def _is_wire(extents: FloatArray, spot: Spot, shape: Shape) -> bool:
    return bool((extents >= 0.8 * np.array(shape)).any() and extents.max() > _WIRE_ELONGATION * spot.widths.min())


def _reach(chosen: Sequence[Spot], spots: Sequence[Spot], shape: Shape, max_size: int | None) -> tuple[int, ...]:
    """As far as the blur is likely to go, and as the best placed bead can show."""
    peaks = np.array([bead.peak for bead in chosen])
    room = np.minimum(peaks, np.subtract(shape, 1) - peaks).max(0)
    widths = np.median([bead.widths for bead in chosen], 0)
    room = np.minimum(room, widths * max(room_around(bead, spots) for bead in chosen) / 2)
    wanted = np.ceil(widths * (_REACH_IN_STACK if len(shape) == 3 else _REACH_IN_PLANE))
    return tuple(map(int, np.minimum(room, wanted if max_size is None else (max_size - 1) // 2)))


def _centre(smooth: FloatArray, bead: Spot) -> FloatArray:
    """The centroid of what lies above half height, which the background and the tails do not move."""
    box = box_around(bead.peak, tuple(np.ceil(bead.widths).astype(int)), smooth.shape)
    cap = np.maximum(smooth[box] - bead.height / 2, 0)
    return np.asarray(np.add(ndimage.center_of_mass(cap), [part.start for part in box]))


def _average(
    image: FloatArray,
    chosen: Sequence[Spot],
    centres: Sequence[FloatArray],
    spots: Sequence[Spot],
    reach: tuple[int, ...],
    background: float | None,
) -> tuple[FloatArray, float]:
    """The aligned beads, weighted by their brightness, and their mean background."""
    shape = tuple(2 * each + 1 for each in reach)
    total, weight, levels = np.zeros(shape), np.zeros(shape), []
    for done, (bead, centre) in enumerate(zip(chosen, centres, strict=True)):
        progress.report(done / len(chosen))
        box = box_around(bead.peak, tuple(each + 3 for each in reach), image.shape)
        corner = centre - reach - [part.start for part in box]
        patch = ndimage.affine_transform(image[box].astype(float), np.ones(image.ndim), corner, shape, mode="nearest")
        own = _own_pixels(bead, centre, spots, reach, image.shape)
        rim = own & rim_of(shape)
        measured = clipped_mean(patch[rim]) if rim.any() else float(np.median(image[box]))
        levels.append(measured if background is None else background)
        total += np.where(own, patch - levels[-1], 0)
        weight += own * bead.height
    return np.divide(total, weight, out=np.zeros(shape), where=weight > 0), float(np.mean(levels))


def _own_pixels(
    bead: Spot, centre: FloatArray, spots: Sequence[Spot], reach: tuple[int, ...], shape: Shape
) -> BoolArray:
    """The pixels of the bead's patch that lie in the image, and nearer to it than to any other spot."""
    offsets = [along(np.arange(-each, each + 1.0), axis, len(shape)) for axis, each in enumerate(reach)]
    own = np.ones([2 * each + 1 for each in reach], bool)
    for offset, at, size in zip(offsets, centre, shape, strict=True):
        own &= (at + offset > -1) & (at + offset < size)
    for other in spots:
        away = np.subtract(other.peak, bead.peak)
        if other is not bead and (np.abs(away) <= np.multiply(reach, 2)).all():
            towards = away / bead.widths**2
            own &= sum(offset * part for offset, part in zip(offsets, towards, strict=True)) < away @ towards / 2
    return own
