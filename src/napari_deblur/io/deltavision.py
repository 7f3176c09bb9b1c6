"""DeltaVision, through mrc."""

import math
import re
from pathlib import Path
from typing import Any

from napari_deblur.io.formats import from_extra
from napari_deblur.io.image_data import ImageData, scene_name
from napari_deblur.io.lazy import RawPixels, pixels_of
from napari_deblur.io.metadata import Fields, described, squeezed, typical_step
from napari_deblur.io.optics import nanometres
from napari_deblur.io.units import finite, positive


def read(path: Path, *, lazy: bool) -> list[ImageData]:
    with from_extra("mrc", "mrc").DVFile(path) as file:  # which maps the pixels, and so refuses a cut-off file
        pixels = RawPixels(path.absolute(), file.shape, file.dtype, file.data.offset)
    image = described(
        squeezed(ImageData(pixels_of(pixels, file.axes, lazy=lazy), file.axes, name=scene_name(path))),
        pixel_size=lambda: {"spacing": {letter: positive(getattr(file.hdr, f"d{letter.lower()}")) for letter in "ZYX"}},
        optics=lambda: _optics(file),
        position_and_time_step=lambda: _geometry(file) if file.ext_hdr else {},
    )
    return [image]


def _optics(file: Any) -> Fields:
    """The header has the wavelengths, and the objective's number in the maker's catalogue."""
    wavelengths = [nanometres(getattr(file.hdr, f"wave{channel + 1}", None)) for channel in range(file.hdr.nc)]
    lens = re.search(r"\dX/(\d\.\d+)", file.lens, re.IGNORECASE)
    na = float(lens[1]) if lens else None
    return {
        "optics": [{"na": na, "wavelength": each, "model": "widefield"} for each in wavelengths],
        "channel_names": [f"{each:g} nm" if each else "" for each in wavelengths],
        "notes": [f"The NA is that of the objective that the file names by number: {file.lens}."] * bool(lens),
    }


def _geometry(file: Any) -> Fields:
    first, stride = file.ext_hdr.frame(0), math.prod(file.shape[file.axes.index("T") + 1 : -2])
    stamps = [file.ext_hdr.frame(at * stride).timeStampSeconds for at in range(file.sizes["T"])]
    origin = {letter: finite(getattr(first, f"stage{letter}Coord")) for letter in "ZYX"}
    return {"origin": origin, "time_step": typical_step(stamps)}
