"""EDF and CBF frames from X-ray detectors, through fabio."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_deblur.errors import DeblurError
from napari_deblur.io.detector_gaps import dectris_spacing, gap_mask, nontrivial
from napari_deblur.io.formats import from_extra
from napari_deblur.io.image_data import ImageData, scene_name
from napari_deblur.io.limits import check_claim, check_memory
from napari_deblur.io.metadata import Fields, described
from napari_deblur.io.units import finite, micrometres, positive

_HEADER_BYTES = 1 << 16
_SIZES = re.compile(rb"(?:\bDim_[123]\s*=|X-Binary-Size-(?:Fastest|Second)-Dimension:)\s*(-?\d+)")
_PAYLOAD = re.compile(rb"(?:\bSize\s*=|X-Binary-Size:)\s*(\d+)")


def read(path: Path, *, lazy: bool) -> list[ImageData]:
    fabio = from_extra("fabio", "fabio")
    _check_size(path)
    with fabio.open(str(path)) as file:
        frames = [np.asarray(frame.data) for frame in file.frames()]
        if getattr(file, "incomplete_file", False):
            raise DeblurError("it is cut off")
        header = dict(file.header)
    array = np.stack(frames) if len(frames) > 1 else frames[0]
    axes = ("TYX" if len(frames) > 1 and array.ndim == 3 else "TZYX")[-array.ndim :]
    image = ImageData(array, axes, name=scene_name(path))
    return [described(image, pixel_size=lambda: _spacing(header), pixel_mask=lambda: {"mask": _mask(array, header)})]


def _check_size(path: Path) -> None:
    """fabio allocates what the header claims, and pads a short file with zeros."""
    with path.open("rb") as file:
        header = re.split(rb"\}\r?\n|\x0c\x1a\x04\xd5", file.read(_HEADER_BYTES))[0]
    shape, file_bytes = [int(size) for size in _SIZES.findall(header)], path.stat().st_size
    if not shape:
        raise DeblurError("it has no EDF or CBF header")
    compressed = re.search(rb"Compression\s*=\s*(?!No)\w|x-CBF_PACKED", header, re.IGNORECASE) is not None
    check_memory(8 * check_claim(shape, 1, file_bytes, compressed=compressed))
    if any(len(header) + int(size) > file_bytes for size in _PAYLOAD.findall(header)):
        raise DeblurError("it is cut off: its pixels go on past the end of the file")


def _spacing(header: Mapping[str, str]) -> Fields:
    """The pixel size, in the words of Dectris, the ESRF or Nonius."""
    spacing = dectris_spacing(header.get("_array_data.header_contents", "")) or {
        letter: micrometres(str(header.get(f"PSize_{number}")).removesuffix("m"), "m")
        or micrometres(header.get(f"pixel {letter}-size (um)"), "um")
        for letter, number in (("Y", 2), ("X", 1))
    }
    return {"spacing": spacing, "unit": "mm" if (spacing["X"] or 0) >= 20 else "um"}


def _mask(array: NDArray[Any], header: Mapping[str, str]) -> NDArray[np.bool_] | None:
    """The ESRF's `Dummy` is the value of pixels without data, and 0 if there is none."""
    if dummy := finite(header.get("Dummy")):
        return nontrivial(np.abs(array - dummy) > (positive(header.get("DDummy")) or 0))
    only_marks = "X-Binary-Size" in header and array.dtype.kind == "i" and array.min() >= -2
    return gap_mask(array, "Dectris" if only_marks else " ".join(map(str, header.values())))
