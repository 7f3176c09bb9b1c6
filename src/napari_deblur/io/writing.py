"""`write`: an image to the format that the extension names."""

import math
from dataclasses import replace
from pathlib import Path

from numpy.typing import DTypeLike

from napari_deblur.backend.arrays import checked_axes
from napari_deblur.errors import DeblurError
from napari_deblur.io.atomic import replacing
from napari_deblur.io.export import stored_dtype, warn_of_clipping
from napari_deblur.io.formats import format_module
from napari_deblur.io.image_data import ImageData
from napari_deblur.io.limits import check_disk
from napari_deblur.io.units import finite, known, positive

_WRITERS = {".tif": "ome_tiff", ".tiff": "ome_tiff", ".png": "pictures"}


def write(path: str | Path, image_data: ImageData, *, overwrite: bool = False, dtype: DTypeLike | None = None) -> None:
    """Save an image with its axes, spacing, optics and record. The file appears whole or not at all.

    Parameters
    ----------
    path
        Ends in `.ome.tif` (or `.tif`), `.ome.zarr` or `.png`.
    image_data
        The image. A dask array is computed and written block by block.
    overwrite
        Replace a file that exists.
    dtype
        Round and clip to this type, with a warning that counts the clipped pixels. By default the
        values are kept as they are.
    """
    path = Path(path).expanduser()
    image_data = _storable(image_data)
    stored = stored_dtype(image_data.array.dtype, dtype)
    suffix = path.suffix.lower()
    if suffix == ".zarr":
        format_module("ome_zarr").write_zarr(path, image_data, overwrite=overwrite, dtype=dtype)
        return
    if suffix not in _WRITERS:
        raise DeblurError(f"Cannot write {path}: its name must end in .ome.tif, .ome.zarr or .png.")
    if suffix != ".png":
        check_disk(path, math.prod(image_data.array.shape) * stored.itemsize)
    with replacing(path, overwrite=overwrite) as temporary:
        clipped = format_module(_WRITERS[suffix]).write(temporary, image_data, stored)
    warn_of_clipping(clipped, stored)


def _storable(image: ImageData) -> ImageData:
    """With capital axes and plain numbers, of which those that no file can state count as unknown."""
    return replace(
        image,
        axes=checked_axes(image.axes, tuple(image.array.shape)),
        spacing=known({letter: positive(step) for letter, step in image.spacing.items()}),
        unitless_spacing=known({letter: positive(step) for letter, step in image.unitless_spacing.items()}),
        origin=known({letter: finite(start) for letter, start in image.origin.items()}),
        time_step=positive(image.time_step),
    )
