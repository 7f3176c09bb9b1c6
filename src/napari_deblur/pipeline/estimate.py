"""`estimate_psf`: the one way from an image to the PSF that blurred it."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import AnyArray, FloatArray, float_dtype, looks_like_colour
from napari_deblur.errors import DeblurError, warn
from napari_deblur.estimators.regions import edge_strength, informative_region, spread_indices
from napari_deblur.pipeline.axes import Layout, layout_of, plane_spacing, spatial_rank
from napari_deblur.pipeline.checks import checked_image, clean_plane
from napari_deblur.psf.kernel import Psf
from napari_deblur.registry import lookup

_PLANES_COMPARED = 12
# These work on a region anyway, so of a huge plane no more than this is loaded. All others see it whole.
_REGIONAL_ESTIMATORS = ("auto", "parametric", "sparse-gradient")
_LOADED_SIZE = 1 << 24


def estimate_psf(
    image: AnyArray,
    method: str = "auto",
    *,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    **options: Any,
) -> Psf:
    """Find the blur from the image alone.

    Parameters
    ----------
    image
        An array of any real type. Colours are averaged. Of several channels or time points, the one
        richest in edges is used: pass a single one to choose. NaN and infinite pixels count as missing.
    method
        A name from `available("estimator")`.
    axes
        One letter an axis, such as `"TCZYX"`. Without it the last three axes are spatial, unless the last
        has 3 or 4 entries and so is colour.
    spacing
        The pixel size in micrometres, for every axis or for the spatial ones.
    **options
        The estimator's options, such as `max_size`.

    Returns
    -------
    Psf
        The kernel. Its `parameters` hold what was found, and its `diagnostics` a `summary` in words and,
        from the blind estimators, a `confidence` from 0 to 1 and whether any blur was `found`.
    """
    strategy = lookup("estimator", method)
    options = strategy.check(options)
    image = checked_image(image)
    layout = _layout(tuple(image.shape), axes)
    planes, notes = _chosen_planes(image, layout, axes)
    corner = [0, 0]
    if method in _REGIONAL_ESTIMATORS:
        region = informative_region(planes[0], _LOADED_SIZE)
        corner = [part.start for part in region[-2:]]
        planes = [plane[region] for plane in planes]

    plane, valid = clean_plane(_mean(planes))
    if valid is not None:
        if not valid.any():
            raise DeblurError("Every pixel of the image is NaN or infinite.")
        notes.append(f"{valid.size - np.count_nonzero(valid)} NaN or infinite pixels were treated as missing.")
        warn(notes[-1])

    found = strategy.run(plane, options=options, spacing=plane_spacing(spacing, layout))
    psf = found if isinstance(found, Psf) else Psf(found)
    diagnostics = {"summary": f"Estimated with {method}.", **psf.diagnostics}
    diagnostics["notes"] = [*notes, *diagnostics.get("notes", [])]
    if "edges" in diagnostics and any(corner):
        diagnostics["edges"] = np.add(diagnostics["edges"], corner).tolist()
    progress.report(1)
    parameters = strategy.defaults | options | psf.parameters
    named = copy.copy(psf)  # keeps a `VaryingPsf`, and the model that a PSF carries
    vars(named).update(name=method, parameters=parameters, diagnostics=diagnostics)
    return named


def _layout(shape: tuple[int, ...], axes: str | None) -> Layout:
    """The PSF covers the spatial axes, but a stack of one plane is a plane."""
    layout = layout_of(shape, axes, spatial_rank(shape, axes))
    return layout_of(shape, axes, 2) if layout.plane_shape[:-2] == (1,) else layout


def _chosen_planes(image: AnyArray, layout: Layout, axes: str | None) -> tuple[list[AnyArray], list[str]]:
    """The colours of the most informative plane, in the PSF's order of axes, and a note if there was a choice."""
    is_colour = looks_like_colour(layout.shape) if axes is None else "S" in axes.upper()
    indices = [index for index in layout.planes() if not layout.is_alpha(index)]
    pictures: dict[tuple[int, ...], list[Any]] = {}
    for index in indices:
        ignored = layout.channel if is_colour else None
        position = tuple(at for axis, at in enumerate(index) if isinstance(at, int) and axis != ignored)
        pictures.setdefault(position, []).append(index)

    if not hasattr(image, "transpose"):  # zarr reads on indexing, and dask defers that
        import dask.array

        image = dask.array.from_array(image)
    positions, notes = list(pictures), []
    best = positions[0]
    if len(positions) > 1:
        compared = [positions[at] for at in spread_indices(len(positions), _PLANES_COMPARED)]
        best = max(compared, key=lambda position: edge_strength(image[pictures[position][0]]))
        notes.append(f"The PSF was estimated at index {list(best)} of the axes that are not spatial.")
    return [image[index].transpose(layout.to_psf_order) for index in pictures[best]], notes


def _mean(planes: Sequence[AnyArray]) -> FloatArray:
    """Blur is linear, so the mean of the colours has their PSF, with less noise."""
    dtype = float_dtype(planes[0].dtype)
    if len(planes) == 1:
        return np.asarray(planes[0], dtype)
    with np.errstate(invalid="ignore"):
        return np.asarray(sum(np.asarray(plane, dtype) / len(planes) for plane in planes))
