"""An image layer as it was at one moment, and new layers that lie exactly on it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np

from napari_deblur.backend.arrays import AnyArray, Region, Shape
from napari_deblur.io.image_data import ImageData
from napari_deblur.pipeline.axes import layout_of
from napari_deblur.pipeline.source import is_lazy
from napari_deblur.plugin.layer_data import METADATA_KEY, LayerData, notes_for
from napari_deblur.plugin.layer_image import layer_image, notes_of
from napari_deblur.plugin.optics import stated_in
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.varying import VaryingPsf
from napari_deblur.workflows.recipe import Recipe
from napari_deblur.workflows.restoring import as_described

T = TypeVar("T")

_PER_AXIS = ("scale", "translate", "units", "axis_labels")
_PLACEMENT = (*_PER_AXIS, "rotate", "shear", "affine")
_LOOK = (
    *("rgb", "contrast_limits", "gamma", "opacity", "blending", "projection_mode"),
    *("interpolation2d", "interpolation3d", "rendering", "attenuation"),
)


@dataclass(frozen=True, eq=False)
class Source:
    """What a worker thread needs of a layer. It stays valid when the layer is changed or deleted."""

    image: ImageData
    attributes: dict[str, Any]
    inherited: dict[str, Any] = field(default_factory=dict)
    """The notes that layers made from this one carry: its identity, its place among channels and its pixel type."""
    has_true_axes: bool = False
    """Whether results keep these axes, whatever a recipe calls them in order to restore plane by plane."""

    @classmethod
    def of(cls, layer: Any) -> Self:
        image, state = layer_image(layer), layer.as_layer_data_tuple()[1]
        attributes = {name: copy.copy(state[name]) for name in _PLACEMENT + _LOOK} | {"colormap": layer.colormap}
        kept = {name: value for name, value in notes_of(layer).items() if name in ("channel", "dtype")}
        return cls(image, attributes, {"source": str(layer.unique_id), "dtype": image.array.dtype.name} | kept)

    def with_axes(self, axes: str) -> Self:
        return replace(self.described_by(Recipe(None, axes=axes)), has_true_axes=True)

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

    def as_restored(self, recipe: Recipe) -> Self:
        """As the result of `recipe` is to be described: also with the optics and voxel size in a model's text."""
        image = as_described(self.image, replace(recipe, axes=None) if self.has_true_axes else recipe)
        optics, spacing = stated_in(recipe.psf)
        return replace(self, image=as_described(image, Recipe(None, optics=(optics,) * bool(optics), spacing=spacing)))

    def blurred_axes(self, psf: Psf) -> tuple[int, ...]:
        return layout_of(tuple(self.image.array.shape), self.image.axes, psf.ndim).blurred

    def psf_of_crop(self, psf: Psf, corner: Sequence[int]) -> Psf:
        """`psf` for the part of this image that starts at `corner`. Only one that varies is another."""
        return psf.shifted([corner[axis] for axis in self.blurred_axes(psf)]) if isinstance(psf, VaryingPsf) else psf

    def holding(self, array: AnyArray) -> Self:
        return replace(self, image=replace(self.image, array=array, levels=()))

    def cropped(self, region: Region) -> Self:
        """The part in `region`, in its place. A zarr array is read by this."""
        image = replace(
            self.image,
            optics=self.channels_in(region, self.image.optics),
            channel_names=self.channels_in(region, self.image.channel_names),
            mask=cropped_mask(self.image.mask, region, tuple(self.image.array.shape)),
        )
        return replace(self, image=image).holding(image.array[region]).shifted([side.start for side in region])

    def channel(self, index: int) -> Self:
        """One step along the channel axis, without that axis. With no such axis, all of this."""
        if "C" not in self.image.axes:
            return self
        kept = [axis for axis in range(len(self.shape)) if axis != self.image.axes.index("C")]
        placed = {name: [self.attributes[name][axis] for axis in kept] for name in _PER_AXIS}
        unturned = {"rotate": None, "shear": None, "affine": None}
        return replace(self, image=self.image.channels()[index], attributes=self.attributes | placed | unturned)

    def psfs_in(self, region: Region, psfs: Sequence[Psf]) -> tuple[Psf, ...]:
        """Those of this image's `psfs` that the part in `region` needs, as it needs them."""
        return tuple(self.psf_of_crop(psf, [part.start for part in region]) for psf in self.channels_in(region, psfs))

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
        image = replace(self.image, record=record, flat=None, dark=None)
        notes = notes_for(image, self.attributes) | self.inherited | {"role": role}
        attributes = self.attributes | {"name": name, "multiscale": len(levels) > 1, "metadata": {METADATA_KEY: notes}}
        return list(levels) if len(levels) > 1 else levels[0], attributes | look, "image"


def cropped_mask(mask: AnyArray | None, region: Region, shape: Shape) -> AnyArray | None:
    """The part in `region` of a mask that broadcasts to `shape`."""
    return None if mask is None else np.broadcast_to(mask, shape)[region]
