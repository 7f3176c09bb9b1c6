"""MRC volumes and image stacks."""

import warnings
from pathlib import Path
from typing import Any

import mrcfile
from mrcfile import utils

from napari_deblur.io.image_data import ImageData, scene_name
from napari_deblur.io.lazy import RawPixels, pixels_of
from napari_deblur.io.limits import check_claim
from napari_deblur.io.metadata import Fields, described
from napari_deblur.io.units import converted_to, micrometres


def read(path: Path, *, lazy: bool) -> list[ImageData]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="mrcfile")
        # Old programs wrote neither the mark "MAP " nor the byte order. The size vouches for such a file.
        with mrcfile.open(path, header_only=True, permissive=True) as file:
            header = file.header
    shape, dtype = utils.data_shape_from_header(header), utils.data_dtype_from_header(header)
    pixels = RawPixels(path.absolute(), shape, dtype, header.nbytes + int(header.nsymbt))
    check_claim(shape, dtype.itemsize, path.stat().st_size - pixels.offset)
    axes = "TYX" if header.ispg == 0 and path.suffix.lower() == ".mrcs" and len(shape) == 3 else "TZYX"[-len(shape) :]
    is_old = not (bytes(header.map).startswith(b"MAP") and header.machst.any())
    notes = ("The header is older than MRC2000, so the byte order was inferred from it.",) * is_old
    image = ImageData(pixels_of(pixels, axes, lazy=lazy), axes, name=scene_name(path), notes=notes)
    return [described(image, pixel_size=lambda: _geometry(header, is_old))]


def _geometry(header: Any, is_old: bool) -> Fields:
    """The cell is described along the crystal's axes, which the map fields assign to columns, rows and sections."""
    mapping = [int(header.mapc), int(header.mapr), int(header.maps)]
    names = ["xyz"[axis - 1] for axis in mapping] if sorted(mapping) == [1, 2, 3] else list("xyz")
    spacing, origin = {}, {}
    for letter, name in zip("XYZ", names, strict=True):
        step = float(header.cella[name] / max(header[f"m{name}"], 1))
        stated = 0 if is_old else float(header.origin[name])  # old headers keep other things there
        spacing[letter] = micrometres(step, "Å")
        origin[letter] = converted_to("um", stated or step * int(header[f"n{letter.lower()}start"]), "Å")
    return {"spacing": spacing, "origin": origin}
