"""`restore_layer`: from napari layers to a restored layer."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_deblur.backend.arrays import SPATIAL_AXES
from napari_deblur.plugin.layer_data import LayerData
from napari_deblur.plugin.layer_image import layer_image
from napari_deblur.plugin.masks import marked_pixels
from napari_deblur.plugin.psf_layers import layer_psfs
from napari_deblur.plugin.restoration import restored, restored_to_store
from napari_deblur.plugin.source import Source
from napari_deblur.psf.kernel import checked_spacing
from napari_deblur.workflows.recipe import Recipe


def restore_layer(
    image_layer: Any, psf_layer: Any, method: str = "auto", *, store: str | Path | None = None, **options: Any
) -> Any:
    """Restore an image layer, and return a new layer to give to `viewer.add_layer`.

    Parameters
    ----------
    image_layer
        Its axes, voxel size and optics are used. A multiscale layer is restored at full resolution.
    psf_layer
        An image layer, or anything that `restore` takes as a PSF, such as `"widefield"` or `"blind"`. A
        list has one for each channel.
    method
        A name from `available("method")`.
    store
        Write the result into this OME-Zarr store, and return a layer that reads from it. Without it, a lazy
        layer gives a lazy one that is restored as it is looked at.
    **options
        The method's options, and those of `restore`. `flat` and `dark` may be layers, and `spacing` a dict by axis
        letter. `mask` may be a labels or shapes layer that marks what to restore, and `leave_out` one that marks
        what not to. The rest then comes back as it came.

    Returns
    -------
    napari.layers.Image
        It lies exactly on `image_layer`. `metadata["napari_deblur"]["record"]` has the method, the PSF and
        every parameter, given or chosen.
    """
    source, memory = Source.of(image_layer), options.pop("memory", None)
    recipe = recipe_for(source, psf_layer, method, with_mask(image_layer, options))
    done = restored(source, recipe, memory) if store is None else restored_to_store(source, recipe, store, memory)
    return make_layer(done.layer_data())


def with_mask(image_layer: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """`restore_layer`'s options with one array as `mask`, in place of that and `leave_out`."""
    rest = dict(options)
    masks = {name: rest.pop(name, None) for name in ("mask", "leave_out")}
    kept, left_out = (marked_pixels(each, image_layer) if _is_layer(each) else each for each in masks.values())
    if left_out is not None:
        kept = np.logical_and(True if kept is None else kept, np.logical_not(left_out))
    is_drawn = left_out is not None or _is_layer(masks["mask"])
    return rest if kept is None else {"keep_masked": is_drawn} | rest | {"mask": kept}


def recipe_for(source: Source, psf: Any, method: str, options: dict[str, Any]) -> Recipe:
    """The recipe for `restore_layer`'s arguments, with the pixels of any layers among them."""
    parameters = dict(options)
    axes, spacing, optics = (parameters.pop(name, None) for name in ("axes", "spacing", "optics"))
    frames = {name: parameters.pop(name, None) for name in ("flat", "dark")}
    layout = {name: parameters.pop(name, None) for name in ("psf_background", "tile_shape", "mask")}
    keep_masked = bool(parameters.pop("keep_masked", False))
    return Recipe(
        _psfs(psf),
        method,
        parameters,
        optics=(optics,) if isinstance(optics, dict) else tuple(optics or ()),
        spacing=_by_letter(spacing, source.described_by(Recipe(psf, axes=axes)).image.axes),
        axes=axes,
        keep_masked=keep_masked,
        **{name: layer_image(frame).array if _is_layer(frame) else frame for name, frame in frames.items()},
        **layout,
    )


def _is_layer(value: Any) -> bool:
    from napari.layers import Layer

    return isinstance(value, Layer)


def _psfs(psf: Any) -> Any:
    given = psf if isinstance(psf, list | tuple) else [psf]
    if not any(map(_is_layer, given)):
        return psf
    psfs = [each for item in given for each in (layer_psfs(item) if _is_layer(item) else [item])]
    return psfs[0] if len(psfs) == 1 else tuple(psfs)


def _by_letter(spacing: Any, axes: str) -> dict[str, float]:
    """`restore`'s spacing, which is for every axis or for the last spatial ones."""
    if spacing is None:
        return {}
    if isinstance(spacing, Mapping):
        steps = checked_spacing(list(spacing.values()), len(spacing)) or ()
        return {letter.upper(): step for letter, step in zip(spacing, steps, strict=True)}
    spatial = [letter for letter in axes if letter in SPATIAL_AXES]
    steps = tuple(np.ravel(spacing)) if np.ndim(spacing) else (spacing,) * len(spatial)
    letters = axes if len(steps) == len(axes) else spatial[-len(steps) :]
    by_letter = dict(zip(letters, checked_spacing(steps, len(letters)) or (), strict=True))
    return {letter: step for letter, step in by_letter.items() if letter in spatial}


def make_layer(layer_data: LayerData) -> Any:
    """The layer for `layer_data`, with room on its contrast slider for values beyond the limits."""
    from napari.layers import Layer

    layer = Layer.create(*layer_data)
    if layer_data[2] == "image":
        low, high = layer.contrast_limits
        layer.contrast_limits_range = (low - (high - low) / 2, high + (high - low))
    return layer
