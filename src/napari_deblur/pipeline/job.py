"""A restoration, planned but not yet run: its planes, their options and their tiles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import AnyArray, Region, float_dtype, whole_region
from napari_deblur.backend.cluster import worker_budget
from napari_deblur.errors import DeblurError
from napari_deblur.methods.contract import Restored
from napari_deblur.operators.base import Blur
from napari_deblur.operators.product import sharpest_psf
from napari_deblur.options import PerPlane
from napari_deblur.pipeline import tiles, varying
from napari_deblur.pipeline.axes import Layout, PlaneIndex
from napari_deblur.pipeline.checks import checked_image
from napari_deblur.pipeline.flat_field import corrected
from napari_deblur.pipeline.masks import checked_mask, masked
from napari_deblur.pipeline.memory import budget_of, size_text
from napari_deblur.pipeline.plane import restore_plane
from napari_deblur.pipeline.psf_reach import warn_if_dwarfing
from napari_deblur.pipeline.psfs import PASSED_THROUGH, Optics, PsfLike, channel_psfs
from napari_deblur.pipeline.screening import Flaws, Screen
from napari_deblur.pipeline.series import series_of
from napari_deblur.pipeline.shipping import PluggedIn
from napari_deblur.pipeline.source import PlaneSource, is_lazy
from napari_deblur.pipeline.stacks import kernel_notes
from napari_deblur.pipeline.switches import checked_options, is_on
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.operator import blur_of, is_hazy_model
from napari_deblur.psf.size import psfs_within
from napari_deblur.registry import Strategy, lookup

# Under these a cut through the image is a false edge that rings far into the tile.
_UNTILEABLE_BOUNDARIES = ("periodic", "zero")


@dataclass(frozen=True, eq=False)
class Plane:
    """One independent plane. Alpha and transmitted light have no PSF, and are copied."""

    source: PlaneSource
    psf: Psf | None
    options: Mapping[str, Any]
    label: str = ""
    """Which channel or frame it is, in a user's words, if there are several."""
    mask: PlaneSource | None = None
    unmasked: PlaneSource | None = None
    """The pixels as they came, if those outside the mask are to be returned so."""
    series: tuple[int, ...] = ()
    """For a frame of a time-lapse, the numbers of the planes among which the choices for all are made."""

    def blur(self, window: Region) -> Blur:
        assert self.psf is not None
        return blur_of(self.psf, self.source.shape, window)


@dataclass(frozen=True)
class Choice(Restored):
    """The values chosen for a whole plane, with no pixels."""

    flaws: Flaws = field(default_factory=Flaws)


@dataclass(frozen=True, eq=False)
class Job:
    """All that is needed to restore any tile of any plane, on this machine or another."""

    method: Strategy
    layout: Layout
    psf: Psf | tuple[Psf, ...]
    planes: Sequence[Plane]
    dtype: np.dtype[np.floating[Any]]
    tiling: tiles.Tiling
    footprint: tiles.Footprint
    budget: int
    notes: Sequence[str]

    def tiling_for(self, chosen: Restored | None) -> tiles.Tiling:
        """The tiles of a plane, with the margins that were chosen for it."""
        if chosen is None or self.tiling.is_whole:
            return self.tiling
        return replace(self.tiling, margins=chosen.diagnostics["margins"])

    def tile_bytes(self, chosen: Restored | None = None) -> int:
        return self.footprint(self.tiling_for(chosen).window_shape)

    def screen(self, plane: Plane) -> Screen:
        assert plane.psf is not None
        psf = plane.psf.array
        if varying.varies([plane.psf]):
            psf = sharpest_psf(plane.blur(whole_region(plane.source.shape)))
        return Screen(plane.source.shape, psf, is_hazy_model(plane.psf), self.method, plane.options)

    def restore_window(self, plane: Plane, tile: tiles.Tile, window: NDArray[Any], chosen: Restored | None) -> Restored:
        """The core of `tile`, from the pixels of its window and the values `chosen` for the whole plane."""
        if plane.psf is None:
            return Restored(window[tile.kept].astype(self.dtype))
        if isinstance(chosen, Choice):
            flaws, options = chosen.flaws, chosen.parameters
            screened = self.screen(plane).screened(window, tile.window, flaws)
        else:
            (flaws, screened), options = self.screen(plane).whole(window), dict(plane.options)
            if "saturation" in self.method.options:
                options["saturation"] = flaws.saturation
        restored = restore_plane(self.method, screened.measurement, plane.blur(tile.window), options)
        picture, parameters, diagnostics = restored.image, restored.parameters, restored.diagnostics
        if chosen is not None:
            picture, diagnostics = picture[tile.kept], diagnostics | chosen.diagnostics
            parameters = parameters | ({} if self.tiling.is_whole else chosen.parameters)
        mask = None if plane.mask is None else plane.mask[tile.core]
        if screened.fill is not None:
            picture = np.where(screened.fill[tile.kept], window[tile.kept].astype(self.dtype), picture)
        if mask is not None and plane.unmasked is not None and self.method.keeps_shape:
            picture = np.where(mask, picture, plane.unmasked[tile.core].astype(self.dtype))
        return Restored(picture, parameters, flaws.added_to(diagnostics) | screened.counts(window, tile.kept, mask))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "method": (PluggedIn(), self.method.name)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, method=lookup("method", state["method"][1]))


def plan(
    image: AnyArray,
    psf: PsfLike | Sequence[PsfLike],
    method: str = "auto",
    *,
    options: Mapping[str, Any],
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    tile_shape: Sequence[int] | None = None,
    optics: Optics = None,
    memory: float | str | None = None,
    flat: AnyArray | None = None,
    dark: AnyArray | None = None,
    psf_background: float | None = None,
    mask: AnyArray | None = None,
    keep_masked: bool = False,
) -> Job:
    """Check the arguments of `restore` and lay out the work. No pixel is read but to estimate or fit the PSF."""
    strategy = lookup("method", method)
    sets = option_sets(strategy, options)
    budget = budget_of(worker_budget() if memory is None and is_lazy(image) else memory)
    given = checked_image(image)
    image, mask = corrected(given, flat, dark), None if mask is None else checked_mask(mask, given)
    image = image if mask is None else masked(image, mask)
    with psfs_within(budget):
        layout, psfs = channel_psfs(image, psf, axes, spacing, optics, psf_background)
    warn_if_dwarfing(psfs, layout.plane_shape)
    sets = varying.options_for(strategy, psfs, sets)

    dtype = float_dtype(image.dtype)
    footprint = tiles.Footprint.of(strategy, psfs, dtype.itemsize)
    wanted = _wanted_tile_shape(tile_shape, layout)
    tiling = _tiling(layout, psfs, wanted, footprint, budget, _obstacle(strategy, sets))

    notes = [note for each in psfs for note in each.diagnostics.get("notes", [])]
    notes += kernel_notes(strategy, psfs)
    if wanted is not None and wanted != tiling.tile_shape:
        notes.append(f"Tiles of {wanted} would be mostly overlap with this PSF, so {tiling.tile_shape} was used.")
    planes = _planes(image, layout, psfs, sets, axes)
    if len(sets) == 1 and is_on("link_frames", strategy, sets[0]):
        series = series_of([plane.source.index for plane in planes if plane.psf is not None], axes)
        planes = [replace(plane, series=series.get(number, ())) for number, plane in enumerate(planes)]
    if mask is not None:
        planes = [_with_mask(plane, given, mask, keep_masked) for plane in planes]
    used = psfs[0] if len(psfs) == 1 else tuple(psfs)
    return Job(strategy, layout, used, planes, dtype, tiling, footprint, budget, notes)


def option_sets(method: Strategy, options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The checked options: one set for all planes, or one for each if any value is a `PerPlane`."""
    counts = {len(value) for value in options.values() if isinstance(value, PerPlane)} or {1}
    if len(counts) > 1 or 0 in counts:
        raise DeblurError("The options that have a value for each plane differ in their number of values.")
    return [
        checked_options(method, {name: v[at] if isinstance(v, PerPlane) else v for name, v in options.items()})
        for at in range(counts.pop())
    ]


def _planes(
    image: AnyArray, layout: Layout, psfs: Sequence[Psf], sets: list[dict[str, Any]], axes: str | None
) -> list[Plane]:
    """Those that are restored come first."""

    def psf_of(index: PlaneIndex) -> Psf | None:
        psf = psfs[layout.channel_of(index) % len(psfs)]
        return None if layout.is_alpha(index) or psf.name == PASSED_THROUGH else psf

    indices = sorted(layout.planes(), key=lambda index: psf_of(index) is None)
    count = sum(psf_of(index) is not None for index in indices)
    if len(sets) not in (1, count):
        raise DeblurError(
            f"Some options have a value for each of {len(sets)} planes, but this image has {count}. "
            "Give those one value, or leave them automatic."
        )
    return [
        Plane(PlaneSource(image, layout, index), psf_of(index), sets[at % len(sets)], layout.label(index, axes))
        for at, index in enumerate(indices)
    ]


def _with_mask(plane: Plane, given: AnyArray, mask: AnyArray, keep_masked: bool) -> Plane:
    unmasked = replace(plane.source, image=given)
    if plane.psf is None:
        return replace(plane, source=unmasked)
    return replace(plane, mask=replace(plane.source, image=mask), unmasked=unmasked if keep_masked else None)


def _wanted_tile_shape(tile_shape: Any, layout: Layout) -> tuple[int, ...] | None:
    if tile_shape is None:
        return None
    if np.ndim(tile_shape) == 1 and len(tile_shape) == len(layout.shape):
        tile_shape = [tile_shape[axis] for axis in layout.blurred]
    return tiles.checked_tile_shape(tile_shape, layout.plane_shape)


def _obstacle(method: Strategy, sets: Sequence[Mapping[str, Any]]) -> str | None:
    """What keeps this run from being tiled, if anything does."""
    if not (method.tileable and method.keeps_shape):
        return f"Method {method.name!r} cannot be tiled"
    for options in sets:
        if options.get("as_published"):
            return f"Method {method.name!r} cannot be tiled with as_published=True"
        if (boundary := options.get("boundary", method.defaults.get("boundary"))) in _UNTILEABLE_BOUNDARIES:
            return f"Method {method.name!r} cannot be tiled with boundary={boundary!r}"
    return None


def _tiling(
    layout: Layout,
    psfs: Sequence[Psf],
    wanted: tuple[int, ...] | None,
    footprint: tiles.Footprint,
    budget: int,
    obstacle: str | None,
) -> tiles.Tiling:
    shape = layout.plane_shape
    if wanted in (None, shape) and footprint(shape) <= budget:
        return tiles.whole(shape)
    if obstacle is not None and wanted not in (None, shape):
        raise DeblurError(f"{obstacle}. Leave `tile_shape` out, or use 'auto', 'wiener' or 'richardson-lucy'.")
    if obstacle is not None:
        raise DeblurError(
            f"{obstacle}, and a whole plane of {shape} needs about {size_text(footprint(shape))}, over the memory "
            f"budget of {size_text(budget)}. Raise `memory`, crop the image, or use 'auto', which tiles."
        )
    margins = tuple(map(max, zip(*map(tiles.first_margins, psfs), strict=True)))
    if wanted is None:
        return tiles.fitted_tiling(shape, margins, footprint, budget)
    tiling = tiles.workable_tiling(shape, wanted, margins)
    if (need := footprint(tiling.window_shape)) > budget:
        raise DeblurError(
            f"A tile of {tiling.tile_shape} needs about {size_text(need)}, over the memory budget of "
            f"{size_text(budget)}. Raise `memory`, or leave `tile_shape` out."
        )
    return tiling
