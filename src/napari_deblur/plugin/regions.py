"""The part of an image layer that is on screen, or that a drawn shape marks."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_deblur.backend.arrays import FloatArray, Region, Shape
from napari_deblur.errors import DeblurError


def layer_shape(layer: Any) -> Shape:
    """The shape at full resolution, without the colour axis."""
    return tuple(int(size) for size in layer.data.shape[: layer.ndim])


def pixel_positions(layer: Any, points: ArrayLike, units: Sequence[Any] | None) -> FloatArray:
    """World positions given in `units`, as positions in the layer's pixels."""
    world = np.array(points, dtype=float)[:, -layer.ndim :]
    world = np.pad(world, [(0, 0), (layer.ndim - world.shape[1], 0)])
    for axis, (given, own) in enumerate(zip(reversed(units or ()), reversed(layer.units), strict=False), start=1):
        if given.dimensionality == own.dimensionality:
            world[:, -axis] *= (1.0 * given).to(own).magnitude
    return np.array([layer.world_to_data(point) for point in world])


def shown_axes(viewer: Any, layer: Any) -> list[int]:
    """The layer's axes that lie in the screen."""
    return [axis for shown in viewer.dims.displayed if (axis := shown - viewer.dims.ndim + layer.ndim) >= 0]


def _bounded(viewer: Any, layer: Any, corners: FloatArray, axes: Sequence[int]) -> Region | None:
    """The pixels between `corners` along `axes` and at the sliders along the rest, or None if there are none."""
    (sliders,) = pixel_positions(layer, [viewer.dims.point], viewer.layers.units)
    region = []
    for axis, size in enumerate(layer_shape(layer)):
        if axis in axes:
            start, stop = max(round(corners[:, axis].min()), 0), min(round(corners[:, axis].max()) + 1, size)
        else:
            start = min(max(round(sliders[axis]), 0), size - 1)
            stop = start + 1
        if start >= stop:
            return None
        region.append(slice(start, stop))
    return tuple(region)


def visible_region(viewer: Any, layer: Any) -> Region:
    """The pixels on screen, one thick along the sliders. In the 3D view, the whole volume."""
    camera, shown = viewer.scene.camera, list(viewer.dims.displayed)
    if len(shown) == 2:
        half = np.array(viewer.canvas.viewbox_size(viewer.layers)) / (2 * camera.zoom)
        points = np.tile(np.array(viewer.dims.point, dtype=float), (4, 1))
        points[:, shown] = camera.center[-2:] + half * list(itertools.product((-1, 1), repeat=2))
        corners = pixel_positions(layer, points, viewer.layers.units)
    else:
        corners = np.array([[0] * layer.ndim, layer_shape(layer)], dtype=float)
    region = _bounded(viewer, layer, corners, shown_axes(viewer, layer))
    if region is None:
        raise DeblurError(f"No part of {layer.name!r} is in view. Pan to it, or reset the view.")
    return region


def drawn_region(viewer: Any, layer: Any, shapes: Any) -> Region:
    """The box around the shape drawn last, one thick along the sliders."""
    if not shapes.data:
        raise DeblurError(f"Draw a rectangle in the layer {shapes.name!r}.")
    corners = pixel_positions(layer, [shapes.data_to_world(corner) for corner in shapes.data[-1]], shapes.units)
    spanned = [axis for axis in range(layer.ndim) if np.ptp(corners[:, axis]) > 1e-6]
    region = _bounded(viewer, layer, corners, spanned)
    if region is None or len(spanned) < 2:
        raise DeblurError(f"The last shape in {shapes.name!r} covers no part of {layer.name!r}.")
    return region


def whole(shape: Sequence[int]) -> Region:
    return tuple(slice(0, size) for size in shape)


def within(inner: Region, outer: Region) -> Region | None:
    """`inner` counted from the corner of `outer`, or None if it sticks out."""
    pairs = list(zip(inner, outer, strict=True))
    if any(part.start < frame.start or part.stop > frame.stop for part, frame in pairs):
        return None
    return tuple(slice(part.start - frame.start, part.stop - frame.start) for part, frame in pairs)


def overlaps(one: Region, other: Region) -> bool:
    return all(a.start < b.stop and b.start < a.stop for a, b in zip(one, other, strict=True))


def sides(region: Region) -> Shape:
    return tuple(part.stop - part.start for part in region)


def resized(region: Region, new_sides: Sequence[int], shape: Sequence[int]) -> Region:
    """A region of `new_sides` about the same centre, moved or cut to lie within `shape`."""
    parts = []
    for part, wanted, size in zip(region, new_sides, shape, strict=False):
        side = min(wanted, size)
        start = min(max((part.start + part.stop - side) // 2, 0), size - side)
        parts.append(slice(start, start + side))
    return tuple(parts)


def capped(sizes: Sequence[int], budget: int) -> Shape:
    """`sizes` with the longest cut down until they multiply to no more than `budget`."""
    kept = list(sizes)
    for done, axis in enumerate(np.argsort(sizes, kind="stable")):
        kept[axis] = min(sizes[axis], max(1, math.floor(budget ** (1 / (len(sizes) - done)) + 1e-6)))
        budget //= kept[axis]
    return tuple(kept)


def offset_in(layer: Any, other: Any) -> Shape:
    """Where the first pixel of `layer` lies among the pixels of `other`, which must be on the same grid."""
    if layer.ndim == other.ndim and layer.rgb == other.rgb:
        steps = np.vstack([np.zeros(layer.ndim), np.eye(layer.ndim)])
        positions = pixel_positions(other, [layer.data_to_world(step) for step in steps], layer.units)
        offset = np.round(positions[0])
        if np.allclose(positions, steps + offset, atol=1e-3, rtol=0):
            return tuple(map(int, offset))
    raise DeblurError(f"The pixels of {other.name!r} do not line up with those of {layer.name!r}.")
