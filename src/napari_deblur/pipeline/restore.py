"""`restore`: the one way from an image and a PSF to a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_deblur import progress
from napari_deblur.arrays import AnyArray, float_dtype
from napari_deblur.errors import warn
from napari_deblur.imaging.psf import Psf
from napari_deblur.methods.contract import Restored
from napari_deblur.pipeline.axes import Layout
from napari_deblur.pipeline.checks import checked_image
from napari_deblur.pipeline.plane import checked_options, restore_plane
from napari_deblur.pipeline.psfs import Optics, PsfLike, channel_psfs
from napari_deblur.pipeline.result import Result, merged_diagnostics, merged_parameters
from napari_deblur.registry import Strategy, lookup


def restore(
    image: AnyArray,
    psf: PsfLike | Sequence[PsfLike],
    method: str = "auto",
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    tile_shape: Sequence[int] | None = None,
    *,
    optics: Optics = None,
    **options: Any,
) -> Result:
    """Undo a known blur.

    Parameters
    ----------
    image
        An array of any real type and rank. NaN and infinite pixels count as missing.
    psf
        A `Psf`, an array centred at `shape // 2`, a model such as `"gaussian:sigma=1.5"`, or a list of
        these with one for each channel.
    method
        A name from `available("method")`.
    axes
        One letter an axis, such as `"TCZYX"`. Without it the PSF covers the last axes, and a last axis of
        3 or 4 under a 2D PSF is colour.
    spacing
        The pixel size in micrometres, for every axis or for the spatial ones.
    tile_shape
        Restore in overlapping tiles of about this shape.
    optics
        What is known of the instrument, or a list with that for each channel. It fills in a model's options.
    **options
        The method's options. Those left out are worked out from the data.

    Returns
    -------
    Result
        The image, with the input's shape and units, and the record of how it was made.
    """
    strategy = lookup("method", method)
    options = checked_options(strategy, options)
    image = checked_image(image)
    layout, psfs = channel_psfs(image, psf, axes, spacing, optics)
    picture, planes = _restore_planes(strategy, image, layout, psfs, options)

    notes = [note for each in psfs for note in each.diagnostics.get("notes", [])]
    if missing := sum(plane.diagnostics.get("missing", 0) for plane in planes):
        notes.append(f"{missing} NaN or infinite pixels were treated as missing.")
        warn(notes[-1])
    progress.report(1)
    return Result(
        picture,
        psfs[0] if len(psfs) == 1 else tuple(psfs),
        method,
        merged_parameters([plane.parameters for plane in planes]),
        merged_diagnostics([plane.diagnostics for plane in planes], notes),
    )


def _restore_planes(
    strategy: Strategy, image: AnyArray, layout: Layout, psfs: Sequence[Psf], options: dict[str, Any]
) -> tuple[AnyArray, list[Restored]]:
    indices = [index for index in layout.planes() if not layout.is_alpha(index)]
    picture, planes = None, []
    for done, index in enumerate(indices):
        psf = psfs[layout.channel_of(index) % len(psfs)]
        with progress.stage(done / len(indices), (done + 1) / len(indices)):
            plane = restore_plane(strategy, image[index].transpose(layout.to_psf_order), psf.array, options)
        restored = plane.image.transpose(np.argsort(layout.to_psf_order))
        if picture is None:
            shape = list(layout.shape)
            for axis, size in zip(layout.blurred, plane.image.shape, strict=True):
                shape[axis] = size
            picture = np.empty(shape, float_dtype(image.dtype))
        picture[index] = restored
        planes.append(Restored(picture[index], plane.parameters, plane.diagnostics))
    assert picture is not None
    for index in filter(layout.is_alpha, layout.planes()):
        alpha, kept = np.asarray(image[index]), picture[index].shape
        starts = [(size - keep + 1) // 2 for size, keep in zip(alpha.shape, kept, strict=True)]
        picture[index] = alpha[tuple(slice(a, a + keep) for a, keep in zip(starts, kept, strict=True))]
    return picture, planes
