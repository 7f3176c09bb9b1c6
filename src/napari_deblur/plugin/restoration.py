"""A recipe run on a layer's image, and the layer that comes of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_deblur.io.image_data import ImageData
from napari_deblur.pipeline.flat_field import corrected
from napari_deblur.pipeline.psfs import PASSED_THROUGH, channel_psfs
from napari_deblur.pipeline.source import is_lazy
from napari_deblur.plugin.contrast import matching_limits
from napari_deblur.plugin.layer_data import LayerData
from napari_deblur.plugin.source import Source
from napari_deblur.psf.kernel import Psf
from napari_deblur.workflows.recipe import Recipe, make_record
from napari_deblur.workflows.restoring import restore_to_zarr, run_recipe


@dataclass(frozen=True, eq=False)
class Restoration:
    """A result, with the part of its source that it lies on and the contrast `limits` to show it in."""

    source: Source
    recipe: Recipe
    image: ImageData
    psfs: tuple[Psf, ...]
    parameters: Mapping[str, Any]
    diagnostics: Mapping[str, Any]
    limits: tuple[float, float]

    def layer_data(self, name: str = "", role: str = "result", **look: Any) -> LayerData:
        method = "" if self.recipe.method == "auto" else f" ({self.recipe.method})"
        name = name or f"{self.source.image.name} restored{method}"
        levels = [self.image.array, *self.image.levels]
        return self.source.layer_data(levels, name, role, self.image.record, contrast_limits=self.limits, **look)


def in_use(psfs: Sequence[Psf]) -> list[Psf]:
    """Without the stand-ins of the channels that are passed through."""
    return [psf for psf in psfs if psf.name != PASSED_THROUGH]


def flat_fielded(source: Source, recipe: Recipe) -> Source:
    """`source` as `recipe` describes it, corrected by its flat and dark frames."""
    given, image = recipe.loaded(), source.described_by(recipe).image
    flat, dark = (
        own if frame is None else frame for own, frame in ((image.flat, given.flat), (image.dark, given.dark))
    )
    return replace(source, image=replace(image, flat=None, dark=None)).holding(corrected(image.array, flat, dark))


def ready_psfs(source: Source, recipe: Recipe) -> tuple[Psf, ...]:
    """The PSFs that `recipe` comes to on `source`: built, estimated or mended."""
    image = source.described_by(recipe).image
    psf = recipe.loaded().psf
    return tuple(channel_psfs(image.array, psf, image.axes, image.steps, image.optics, recipe.psf_background)[1])


def restored(source: Source, recipe: Recipe, memory: float | str | None = None) -> Restoration:
    """Restore in memory, or lazily if the image is lazy."""
    result, source = run_recipe(source.image, recipe, memory=memory), source.as_restored(recipe)
    image, window = source.image, tuple(source.attributes["contrast_limits"])
    if (kept := result.image.shape) != image.array.shape:
        starts = (np.subtract(image.array.shape, kept) + 1) // 2
        source = source.cropped(tuple(slice(at, at + size) for at, size in zip(starts, kept, strict=True)))
    if is_lazy(result.image):  # its automatic values are not chosen until it is computed
        record = recipe.as_dict()
    else:
        record, window = make_record(recipe, result), matching_limits(window, source.image.array, result.image)
    psfs = result.psf if isinstance(result.psf, tuple) else (result.psf,)
    picture = replace(image, array=result.image, levels=(), record=record)
    return Restoration(source, recipe, picture, psfs, result.parameters, result.diagnostics, window)


def restored_to_store(
    source: Source, recipe: Recipe, store: str | Path, memory: float | str | None = None
) -> Restoration:
    """Restore at full resolution into an OME-Zarr store."""
    return stored_restoration(source, recipe, restore_to_zarr(source.image, recipe, store, memory=memory))


def stored_restoration(source: Source, recipe: Recipe, stored: ImageData) -> Restoration:
    """What `recipe` made of `source`, as it was read back from a store."""
    assert stored.record is not None
    exact = Recipe.from_dict(stored.record)
    window = matching_limits(source.attributes["contrast_limits"], source.image.array, stored.array)
    psfs, report = ready_psfs(source, exact), stored.record["report"]
    return Restoration(source.as_restored(recipe), recipe, stored, psfs, exact.parameters, report, window)
