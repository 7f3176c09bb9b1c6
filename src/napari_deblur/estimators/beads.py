"""The PSF from images of points: fluorescent beads, a pinhole, or a wire."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from scipy import ndimage

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray, Shape
from napari_deblur.errors import DeblurError, warn
from napari_deblur.estimators.bead_average import Average, BeadImage
from napari_deblur.estimators.bead_grid import Cells
from napari_deblur.estimators.bead_optics import checked_model, fitted_model
from napari_deblur.estimators.bead_search import Spot, find_spots, rejections_in_words, saturation_level, single_beads
from napari_deblur.estimators.bead_size import Body
from napari_deblur.estimators.line_spread import psf_from_profile
from napari_deblur.estimators.slanted import profile_across
from napari_deblur.options import Range, Unit
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.offset import without_floor
from napari_deblur.psf.varying import VaryingPsf
from napari_deblur.psf.widths import width_report
from napari_deblur.registry import register

_WIRE_ELONGATION = 6


@register("estimator", "beads")
def beads(
    image: FloatArray,
    *,
    max_size: Annotated[int | None, Range(3, 1001), Unit("px")] = None,
    background: Annotated[float | None, Unit("image units")] = None,
    saturation: Annotated[float | None, Unit("image units")] = None,
    diameter: Annotated[float | None, Range(0), Unit("µm")] = None,
    grid: Annotated[int | tuple[int, ...] | None, Range(1, 64)] = None,
    fit: str | None = None,
    spacing: Sequence[float] | None = None,
) -> Psf:
    """Measure the blur on beads, a pinhole or a wire, bright or dark, that are no wider than the blur.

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
    diameter
        The beads' own diameter, which is then taken out of the PSF. By default they count as points.
    grid
        Measure a PSF that changes across the field, in this many rows and columns of cells, such as 3,3.
    fit
        A microscope model, such as `widefield:na=1.4,wavelength=520,immersion_index=oil`. Its `sample_index` and
        `depth` are fitted to the beads, unless they are given, and its PSF is returned.
    """
    spacing = _checked_spacing(image.shape, spacing, diameter, grid, fit)
    varying = grid is not None
    with progress.stage(0, 0.4, "Finding the beads"):
        found = _search(image, saturation, varying=varying)
        if is_wire := image.ndim == 3 and _runs_along_z(found):
            if fit:
                raise DeblurError("The brightest spot runs through the whole stack, so `fit` has no focus to go by.")
            image, spacing = image.mean(0), spacing and spacing[-2:]
            found = _search(image, saturation, varying=varying)
    if image.ndim == 2 and _runs_across(found):
        if diameter or varying:
            raise DeblurError("This is a wire across the image, which takes neither `diameter` nor `grid`.")
        return psf_from_profile(profile_across(found.view.image, "wire"), max_size, spacing)

    cells = Cells.of(grid or 1, image.shape)
    chosen, rejected = single_beads(found.spots, image.shape, varying=varying)
    groups, averages = cells.sorted_in(chosen), {}
    for done, (cell, group) in enumerate(groups.items()):
        with progress.stage(0.4 + 0.2 * done / len(groups), 0.4 + 0.2 * (done + 1) / len(groups)):
            averages[cell] = found.view.average(group, max_size, background and found.sign * background)
    body = Body(diameter, spacing, is_wire) if diameter and spacing else None
    kernels = {cell: _kernel(average, found.sign, body) for cell, average in averages.items()}

    positions = [centre for average in averages.values() for centre in average.centres]
    psf = _varying(cells, kernels, averages, spacing) if varying else _single(kernels[0], spacing)
    summary = f"From {len(positions)} {'bead' if len(positions) == 1 else 'beads'}{psf.diagnostics['summary']}."
    if body is not None:
        summary += f" A diameter of {diameter:g} µm was taken out."
        if caution := next(filter(None, map(body.caution, kernels.values())), None):
            psf.diagnostics["caution"] = caution
    if rejected:
        summary += f" Of the other spots, {rejections_in_words(rejected)}."
    if fit and spacing:
        with progress.stage(0.6, 1, "Fitting the model"):
            psf = fitted_model(fit, averages[0].image, spacing, body)
        summary += f" {psf.diagnostics['summary']}"
    if "caution" in psf.diagnostics:
        psf.diagnostics.setdefault("notes", []).append(psf.diagnostics["caution"])
        warn(psf.diagnostics["caution"])
    psf.diagnostics.update(summary=summary, positions=positions, rejected=rejected)
    psf.parameters.update(
        max_size=max(max(kernel.shape) for kernel in kernels.values()),
        background=found.sign * float(np.mean([average.background for average in averages.values()])),
        saturation=found.saturation and found.sign * found.saturation,
    )
    return psf


def _checked_spacing(
    shape: Shape, spacing: Sequence[float] | None, diameter: float | None, grid: Any, fit: str | None
) -> Sequence[float] | None:
    """Refuse at once what cannot be done. A model's text may state the spacing."""
    if grid is not None:
        Cells.of(grid, shape)
        if fit:
            raise DeblurError("A microscope model is the same across the field, so give either `fit` or `grid`.")
    if fit:
        model = checked_model(fit, shape, spacing)
        if model.spacing is None:
            raise DeblurError("The model's pixel_size or z_step differs from the image's. Correct the image's instead.")
        return model.spacing
    if diameter and spacing is None:
        raise DeblurError("The `diameter` is in µm, so it needs the image's pixel size. Give `spacing`.")
    return spacing


@dataclass(frozen=True, eq=False)
class _Found:
    """The spots of an image, which was multiplied by `sign` to make them bright."""

    view: BeadImage
    spots: list[Spot]
    sign: int
    saturation: float | None


def _search(image: FloatArray, saturation: float | None, *, varying: bool) -> _Found:
    smooth = ndimage.gaussian_filter(image - float(np.median(image)), 1)
    sign = 1 if 2 * smooth.max() >= -smooth.min() else -1
    image, smooth = sign * image, sign * smooth
    level = saturation_level(image) if saturation is None else sign * saturation
    spots = find_spots(image, smooth, level, varying=varying)
    return _Found(BeadImage(image, smooth, np.array([spot.peak for spot in spots])), spots, sign, level)


def _extents(found: _Found) -> FloatArray:
    """How far the part of the brightest spot above half its height runs along each axis."""
    labels, _ = ndimage.label(found.view.smooth > found.spots[0].height / 2)
    return np.asarray(np.ptp(np.argwhere(labels == labels[found.spots[0].peak]), axis=0) + 1.0)


def _runs_along_z(found: _Found) -> bool:
    """Whether this is a wire along z, or a stack too shallow to hold the blur."""
    return bool(found.spots and _extents(found)[0] == len(found.view.image))


def _runs_across(found: _Found) -> bool:
    if not found.spots:
        return False
    extents, shape = _extents(found), np.array(found.view.image.shape)
    return bool((extents >= 0.8 * shape).any() and extents.max() > _WIRE_ELONGATION * found.spots[0].widths.min())


def _kernel(average: Average, sign: int, body: Body | None) -> FloatArray:
    kernel = without_floor(average.image, 0)
    if not kernel.any():
        raise DeblurError(f"Nothing of the beads is left above a background of {sign * average.background:.6g}.")
    return kernel if body is None else body.taken_out(kernel)


def _single(kernel: FloatArray, spacing: Sequence[float] | None) -> Psf:
    widths, words = width_report(kernel, spacing)
    return Psf(kernel, spacing, diagnostics={"summary": f": {words}", **widths})


def _varying(
    cells: Cells, kernels: dict[int, FloatArray], averages: dict[int, Average], spacing: Sequence[float] | None
) -> VaryingPsf:
    members, sizes = [], {}
    for kernel in cells.filled(kernels):
        widths, words = width_report(kernel, spacing)
        members.append(Psf(kernel, spacing, name="beads", diagnostics={"summary": f"{words}.", **widths}))
        sizes[float(np.prod(widths["fwhm"]))] = words
    counts = [len(averages[cell].centres) if cell in averages else 0 for cell in range(len(members))]
    empty = [cell for cell, count in enumerate(counts) if not count]
    psf = VaryingPsf(members, cells.centres)
    psf.diagnostics.update(
        width_report(psf.array, spacing)[0],
        summary=f" in {len(kernels)} of {len(members)} cells: {sizes[min(sizes)]} at the sharpest, "
        f"{sizes[max(sizes)]} at the widest",
        beads_per_cell=counts,
        notes=[cells.note_on(empty)] if empty else [],
    )
    return psf
