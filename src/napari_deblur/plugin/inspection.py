"""Checks on a restoration that need no true image: its edges, its spectrum and its residual."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_deblur.backend.arrays import AnyArray, FloatArray, Region
from napari_deblur.noise.periodogram import periodogram
from napari_deblur.operators.boundary import BOUNDARIES, Boundary
from napari_deblur.pipeline.blur import blur
from napari_deblur.pipeline.checks import clean_plane
from napari_deblur.pipeline.source import is_lazy
from napari_deblur.plugin.contrast import sampled, spread
from napari_deblur.plugin.layer_data import LayerData
from napari_deblur.plugin.regions import capped, resized, whole
from napari_deblur.plugin.restoration import Restoration, flat_fielded
from napari_deblur.plugin.sharpness import Sharpening, sharpening
from napari_deblur.registry import lookup

_MEASURED_SIZE = 1 << 20
_SPECTRUM_SIDE = 384
_SMALLEST_SIDE = 8
_RESIDUAL_RANGE = 4
_MOST_LAZY_SIDES = {2: 1024, 3: 192}


@dataclass(frozen=True)
class Spectra:
    """The amplitude at each frequency, in cycles a pixel, averaged over directions."""

    frequency: FloatArray
    before: FloatArray
    after: FloatArray


def sharpenings(done: Restoration) -> list[Sharpening]:
    """One for each channel that was restored, from a part of the middle time point where there is much to see."""
    axes, shape = done.image.axes, tuple(done.image.array.shape)
    before, after = done.source.image, done.image
    spatial = [size if letter in "ZYX" else 1 for letter, size in zip(axes, shape, strict=True)]
    region = list(resized(_busiest(before.array, spatial), capped(spatial, _MEASURED_SIZE), shape))
    if "S" in axes:
        region[axes.index("S")] = slice(0, 3)
    found = []
    for channel in range(shape[axes.index("C")] if "C" in axes else 1):
        if "C" in axes:
            region[axes.index("C")] = slice(channel, channel + 1)
        old, new = (np.asarray(image.array[tuple(region)], dtype=np.float32) for image in (before, after))
        if "C" in axes and np.array_equal(old, new):
            continue
        if before.mask is not None:
            old = np.where(np.broadcast_to(before.mask, shape)[tuple(region)], old, np.nan)
        others = tuple(axis for axis, letter in enumerate(axes) if letter not in "ZYX")
        old, new = (np.squeeze(each.mean(others)) for each in (old, new))
        found.append(sharpening(old, new, axial=done.psfs[0].ndim == 3))
    return found


def _busiest(array: AnyArray, spatial: Sequence[int]) -> Region:
    """A pixel amid much contrast, in the middle of the axes that are not spatial. Of a lazy image, the middle."""
    region = resized(whole(array.shape), spatial, array.shape)
    if is_lazy(array) or math.prod(spatial) <= _MEASURED_SIZE:
        return region
    coarse = spread(region)
    values = np.nan_to_num(np.asarray(array[coarse], dtype=np.float32))
    contrast = ndimage.uniform_filter(np.abs(values - ndimage.uniform_filter(values, 5)), 15)
    best = np.unravel_index(contrast.argmax(), contrast.shape)
    places = (part.start + int(at) * part.step for part, at in zip(coarse, best, strict=True))
    return tuple(slice(at, at + 1) for at in places)


def spectra(done: Restoration) -> Spectra | None:
    """Of the middle of the middle plane, or None if that is too small or too flat to have one."""
    axes, shape = done.image.axes, tuple(done.image.array.shape)
    plane = [axes.index(letter) for letter in "ZYX" if letter in axes][-2:]
    if len(plane) < 2 or min(shape[axis] for axis in plane) < _SMALLEST_SIDE:
        return None
    region = resized(whole(shape), [_SPECTRUM_SIDE if axis in plane else 1 for axis in range(len(shape))], shape)
    before, after = (
        periodogram(clean_plane(np.squeeze(np.asarray(array[region], dtype=np.float64)))[0], np.ones((1, 1)))
        for array in (done.source.image.array, done.image.array)
    )
    if not (before.power.all() and after.power.all()):
        return None
    # Past a radius of 2, only the corners of the spectrum are left.
    kept = before.radius < 2
    frequency = np.arcsin(before.radius[kept] / 2) / np.pi
    return Spectra(frequency, np.sqrt(before.power[kept]), np.sqrt(after.power[kept]))


def _boundary(done: Restoration) -> Boundary:
    """The one that the method assumed. What it solved for beyond the frame is not kept, so a mirror stands in."""
    if not lookup("method", done.recipe.method).keeps_shape:
        return "zero"
    used = done.parameters.get("boundary")
    return next((name for name in BOUNDARIES if name == used != "unknown"), "half-sample")


def residual(done: Restoration) -> tuple[LayerData, float]:
    """The image minus the result blurred again, and its root mean square. Of a lazy image, only the middle."""
    source, result, psfs = flat_fielded(done.source, done.recipe), done.image.array, done.psfs
    if source.is_large:
        blurred = source.blurred_axes(psfs[0])
        wanted = [
            _MOST_LAZY_SIDES.get(len(blurred), 1024) if axis in blurred else 1 for axis in range(len(source.shape))
        ]
        region = resized(whole(source.shape), wanted, source.shape)
        source, result, psfs = source.cropped(region), result[region], source.psfs_in(region, psfs)
    difference = np.asarray(source.image.array) - blur(
        np.asarray(result), psfs, _boundary(done), axes=source.image.axes
    )
    values = sampled(difference)
    typical = float(np.sqrt(np.mean(values**2))) if values.size else 0.0
    reach = _RESIDUAL_RANGE * typical or 1.0
    look = {"colormap": "gray", "contrast_limits": (-reach, reach), "gamma": 1.0, "blending": "translucent"}
    return source.layer_data([difference], f"{source.image.name} residual", "residual", **look), typical
