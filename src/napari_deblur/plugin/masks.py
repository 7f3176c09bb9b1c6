"""The pixels of an image layer that a labels or shapes layer marks."""

from typing import Any

import numpy as np
from scipy import ndimage

from napari_deblur.backend.arrays import BoolArray
from napari_deblur.errors import DeblurError
from napari_deblur.plugin.regions import layer_shape, pixel_positions


def marked_pixels(marks: Any, image: Any) -> BoolArray:
    """True where `marks` is painted or drawn. It broadcasts to the image: a shape goes through all planes."""
    from napari.layers import Image, Labels, Shapes

    if isinstance(marks, Shapes):
        marked = _drawn(marks, image)
    elif isinstance(marks, Labels | Image) and not getattr(marks, "rgb", False):
        marked = _painted(marks, image)
    else:
        raise DeblurError(f"A mask is a labels or a shapes layer, which {marks.name!r} is not.")
    if not marked.any():
        raise DeblurError(f"Nothing of {image.name!r} is marked in {marks.name!r}. Draw in it, or choose no mask.")
    return marked[..., None] if image.rgb else marked


def _in_image(marks: Any, points: Any, image: Any) -> Any:
    """Points of `marks` in the pixels of `image`, along the axes that both have."""
    return pixel_positions(image, [marks.data_to_world(point) for point in points], marks.units)[:, -marks.ndim :]


def _drawn(shapes: Any, image: Any) -> BoolArray:
    from napari.layers import Shapes

    marked = np.zeros(layer_shape(image)[-2:], bool)
    for points, kind, width in zip(shapes.data, shapes.shape_type, shapes.edge_width, strict=True):
        corners = _in_image(shapes, points, image)
        if np.ptp(corners[:, :-2], axis=0).sum() > 1e-6:
            raise DeblurError(f"A shape in {shapes.name!r} was drawn from the side. Draw in the image's own planes.")
        (inside,) = Shapes([corners[:, -2:]], shape_type=kind).to_masks(marked.shape)
        if kind in ("line", "path") and (radius := width * shapes.scale[-1] / image.scale[-1] / 2) > 1:
            inside = ndimage.distance_transform_edt(~inside) <= radius
        marked |= inside
    return marked


def _painted(labels: Any, image: Any) -> BoolArray:
    if labels.ndim > image.ndim:
        raise DeblurError(f"The mask {labels.name!r} has more axes than {image.name!r}.")
    painted: BoolArray = np.asarray(labels.data[0] if labels.multiscale else labels.data) != 0
    shape = layer_shape(image)[-labels.ndim :]
    origin, *ends = _in_image(labels, np.vstack([np.zeros(labels.ndim), np.eye(labels.ndim)]), image)
    to_labels = np.linalg.inv((ends - origin).T)
    if painted.shape == shape and np.allclose(to_labels, np.eye(labels.ndim)) and np.allclose(origin, 0, atol=1e-3):
        return painted
    moved = ndimage.affine_transform(
        painted.astype(np.uint8), to_labels, -to_labels @ origin, shape, order=0, mode="grid-constant"
    )
    return np.asarray(moved > 0)
