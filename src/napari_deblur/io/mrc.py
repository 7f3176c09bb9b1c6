"""MRC volumes and image stacks."""

from pathlib import Path

import mrcfile
from mrcfile import utils

from napari_deblur.io.image_data import ImageData, scene_name
from napari_deblur.io.lazy import RawPixels, in_planes
from napari_deblur.io.limits import LAZY_BYTES, check_claim
from napari_deblur.io.units import known, micrometres


def read(path: Path, *, lazy: bool) -> list[ImageData]:
    with mrcfile.open(path, header_only=True) as file:
        header = file.header
    shape, dtype = utils.data_shape_from_header(header), utils.data_dtype_from_header(header)
    pixels = RawPixels(path.absolute(), header.nbytes + int(header.nsymbt), shape, dtype)
    size = check_claim(shape, dtype.itemsize, path.stat().st_size - pixels.offset)
    axes = "TYX" if header.ispg == 0 and path.suffix.lower() == ".mrcs" and len(shape) == 3 else "TZYX"[-len(shape) :]
    # The cell is described along the crystal's axes, which the map fields assign to columns, rows and sections.
    steps = [header.cella[name] / max(header[f"m{name}"], 1) for name in "xyz"]
    mapping = [int(header.mapc), int(header.mapr), int(header.maps)]
    if sorted(mapping) == [1, 2, 3]:
        steps = [steps[axis - 1] for axis in mapping]
    spacing = {letter: micrometres(step, "Å") for letter, step in zip("XYZ", steps, strict=True) if letter in axes}
    array = in_planes(pixels, axes) if lazy or size > LAZY_BYTES else pixels[...]
    return [ImageData(array, axes, known(spacing), scene_name(path))]
