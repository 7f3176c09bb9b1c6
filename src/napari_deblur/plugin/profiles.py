"""The values of a layer along a drawn line."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import ndimage

from napari_deblur.backend.arrays import AnyArray, FloatArray, Region
from napari_deblur.errors import DeblurError
from napari_deblur.plugin.layer_image import layer_image
from napari_deblur.plugin.regions import capped, pixel_positions, resized, shown_axes, sides, visible_region

_SAMPLES_A_PIXEL = 2
_LONGEST = 4096
_SEARCHED_PIXELS = 512**2
_FIRST_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Line:
    """A line's ends in the pixels of `array`. `length` is in `unit`."""

    array: AnyArray
    ends: FloatArray
    length: float
    unit: str

    @classmethod
    def of(cls, viewer: Any, layer: Any, shapes: Any) -> Self:
        """From end to end of the shape drawn last, in the plane that the sliders show."""
        if not shapes.data:
            raise DeblurError("Drag a line across the image.")
        drawn = pixel_positions(
            layer, [shapes.data_to_world(point) for point in shapes.data[-1][[0, -1]]], shapes.units
        )
        ends = np.tile(np.rint(pixel_positions(layer, [viewer.dims.point], viewer.layers.units)), (2, 1))
        axes = shown_axes(viewer, layer)
        ends[:, axes] = drawn[:, axes]
        others = [axis for axis in range(layer.ndim) if axis not in axes]
        ends[:, others] = np.clip(ends[:, others], 0, np.take(layer.data.shape, others) - 1)
        image = layer_image(layer)
        steps = [image.spacing.get(image.axes[axis]) for axis in axes]
        offset = (ends[1] - ends[0])[axes]
        if np.abs(offset).max() > _LONGEST:
            raise DeblurError(f"The line is too long. Draw one of at most {_LONGEST} pixels.")
        if None in steps:
            return cls(image.array, ends, float(np.linalg.norm(offset)), "pixels")
        length = float(np.linalg.norm(offset * np.array(steps)))
        return cls(image.array, ends, *((length / 1e3, "mm") if image.unit == "mm" else (length, "µm")))

    def values(self, count: int) -> FloatArray:
        """At `count` even steps, and NaN beyond the image. Colours are averaged."""
        shape = self.array.shape[: self.ends.shape[1]]
        low = np.clip(np.floor(self.ends.min(0)), 0, np.subtract(shape, 1)).astype(int)
        high = np.clip(np.ceil(self.ends.max(0)) + 1, low + 1, shape).astype(int)
        box = np.asarray(self.array[tuple(map(slice, low, high))], dtype=np.float32)
        box = box[..., :3].mean(-1) if box.ndim > len(shape) else box
        points = np.linspace(self.ends[0], self.ends[1], count) - low
        return np.asarray(ndimage.map_coordinates(box, points.T, order=1, cval=np.nan))

    @property
    def count(self) -> int:
        return math.ceil(_SAMPLES_A_PIXEL * math.dist(*self.ends)) + 1


def first_line(viewer: Any, layer: Any) -> FloatArray:
    """The ends of a level line through the steepest place on screen, in the layer's pixels."""
    seen = visible_region(viewer, layer)
    region: Region = resized(seen, capped(sides(seen), _SEARCHED_PIXELS), layer.data.shape)
    values = np.nan_to_num(np.asarray(layer_image(layer).array[region], dtype=np.float32))
    values, across = values[..., :3].mean(-1) if layer.rgb else values, shown_axes(viewer, layer)[-1]
    slope = np.abs(ndimage.gaussian_filter1d(ndimage.uniform_filter(values, 3), 1.5, across, order=1))
    ends = np.tile(np.add(np.unravel_index(slope.argmax(), slope.shape), [part.start for part in region]), (2, 1))
    reach = max(round(_FIRST_SHARE * sides(seen)[across] / 2), 4)
    ends[:, across] = np.clip(ends[:, across] + (-reach, reach), seen[across].start, seen[across].stop - 1)
    return ends.astype(float)
