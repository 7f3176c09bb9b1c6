"""An image layer as it was at one moment, and new layers that lie exactly on it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from napari_deblur.backend.arrays import AnyArray, Region, Shape
from napari_deblur.io.image_data import ImageData
from napari_deblur.pipeline.axes import layout_of
from napari_deblur.pipeline.source import is_lazy
from napari_deblur.plugin.layer_data import METADATA_KEY, LayerData
from napari_deblur.plugin.layer_image import layer_image
from napari_deblur.psf.kernel import Psf
from napari_deblur.workflows.recipe import Recipe
from napari_deblur.workflows.restoring import as_described

T = TypeVar("T")

_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_LOOK = (
    *("rgb", "contrast_limits", "gamma", "opacity", "blending", "projection_mode"),
    *("interpolation2d", "interpolation3d", "rendering", "attenuation"),
)


@dataclass(frozen=True, eq=False)
class Source:
    """What a worker thread needs of a layer. It stays valid when the layer is changed or deleted."""

    image: ImageData
    attributes: dict[str, Any]

    @classmethod
    def of(cls, layer: Any) -> Self:
        image, state = layer_image(layer), layer.as_layer_data_tuple()[1]
        return cls(image, {name: copy.copy(state[name]) for name in _PLACEMENT + _LOOK} | {"colormap": layer.colormap})

    @property
    def shape(self) -> Shape:
        """Without the colour axis."""
        return tuple(self.image.array.shape[: len(self.attributes["scale"])])

    @property
    def is_large(self) -> bool:
        """Whether the layer is lazy or multiscale, so that its result belongs on disk."""
        return is_lazy(self.image.array) or bool(self.image.levels)

    def described_by(self, recipe: Recipe) -> Self:
        """With the axes, spacing and optics that `recipe` overrides."""
        return replace(self, image=as_described(self.image, recipe))

    def blurred_axes(self, psf: Psf) -> tuple[int, ...]:
        return layout_of(tuple(self.image.array.shape), self.image.axes, psf.ndim).blurred

    def holding(self, array: AnyArray) -> Self:
        return replace(self, image=replace(self.image, array=array, levels=()))

    def cropped(self, region: Region) -> Self:
        """The part in `region`, in its place. A zarr array is read by this."""
        part = replace(self, image=replace(self.image, optics=self.channels_in(region, self.image.optics)))
        return part.holding(self.image.array[region]).shifted([side.start for side in region])

    def channels_in(self, region: Region, items: Sequence[T]) -> tuple[T, ...]:
        """Of `items`, which are one for all channels or one for each, those that `region` needs."""
        axes = self.image.axes
        return tuple(items[region[axes.index("C")]] if "C" in axes and len(items) > 1 else items)

    def shifted(self, offset: Sequence[float]) -> Self:
        """Moved by `offset` pixels."""
        from napari.utils.transforms import Affine

        to_world = Affine(**{name: self.attributes[name] for name in ("scale", "translate", "rotate", "shear")})
        translate = to_world(np.array(offset[: len(self.shape)], dtype=float))
        return replace(self, attributes=self.attributes | {"translate": list(translate)})

    def layer_data(
        self, levels: Sequence[AnyArray], name: str, role: str, record: Any = None, **look: Any
    ) -> LayerData:
        """A layer on this one's pixels that looks like it. `levels` is an array and any coarser copies."""
        notes = {
            "role": role,
            "axes": self.image.axes,
            "spacing": dict(self.image.spacing),
            "optics": [dict(optics) for optics in self.image.optics],
            "channel_names": list(self.image.channel_names),
            "inverted": self.image.inverted,
            "record": record,
        }
        attributes = self.attributes | {"name": name, "multiscale": len(levels) > 1, "metadata": {METADATA_KEY: notes}}
        return list(levels) if len(levels) > 1 else levels[0], attributes | look, "image"

    def psf_layer_data(self, psfs: Sequence[Psf]) -> list[LayerData]:
        """A layer for each PSF, on this one's grid: at its top left, with the focus at its middle plane."""
        layers = []
        for channel, psf in enumerate(psfs, start=1):
            weights = np.atleast_2d(np.array(psf.array))
            axes = self.blurred_axes(Psf(weights))
            depths = [self.shape[axis] // 2 - size // 2 for axis, size in zip(axes, weights.shape, strict=True)]
            offset = [depths[0] if len(axes) == 3 and axis == axes[0] else 0 for axis in range(len(self.shape))]
            placed = self.shifted(offset).attributes
            attributes = {
                **{name: [placed[name][axis] for axis in axes] for name in ("scale", "translate", "units")},
                "axis_labels": [placed["axis_labels"][axis] for axis in axes],
                "name": f"{self.image.name} PSF" + (f" {channel}" if len(psfs) > 1 else ""),
                "rgb": False,
                "colormap": "magma",
                "gamma": 0.6,
                "contrast_limits": (0, float(weights.max())),
                "metadata": {METADATA_KEY: {"role": "psf", "maker": psf.name, "parameters": dict(psf.parameters)}},
            }
            layers.append((weights, attributes, "image"))
        return layers

    def frame_layer_data(self, frame: AnyArray, name: str) -> LayerData:
        """A layer for a flat or dark frame, on this one's last axes."""
        rgb = self.attributes["rgb"] and frame.shape[-1] == self.image.array.shape[-1]
        placed = {key: list(self.attributes[key])[rgb - frame.ndim :] for key in ("scale", "translate", "units")}
        fits = len(placed["scale"]) == frame.ndim - rgb
        notes = {"name": name, "rgb": rgb, "metadata": {METADATA_KEY: {"role": "frame"}}}
        return frame, notes | (placed if fits else {}), "image"
