"""NIfTI-1 and NIfTI-2, through nibabel. The voxels stay in their stored order, with the first index as X."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import NDArray

from napari_deblur.backend.arrays import Region
from napari_deblur.errors import DeblurError
from napari_deblur.io.formats import from_extra
from napari_deblur.io.image_data import ImageData, scene_name
from napari_deblur.io.lazy import LibraryPixels, in_chunks, pixels_of
from napari_deblur.io.limits import check_claim
from napari_deblur.io.metadata import Fields, described, squeezed
from napari_deblur.io.units import converted_to, micrometres, seconds, shown_unit

_AXES = "XYZTCAB"
_NIFTI2_HEADER_BYTES = 540


def read(path: Path, *, lazy: bool) -> list[ImageData]:
    volume = _opened(path.absolute())
    stored, proxy, compressed = volume.get_data_dtype(), volume.dataobj, path.suffix.lower() == ".gz"
    check_claim(
        volume.shape, stored.itemsize, path.stat().st_size - proxy.offset * (not compressed), compressed=compressed
    )
    shape, axes = volume.shape[::-1], _AXES[: len(volume.shape)][::-1]
    dtype = stored if (proxy.slope, proxy.inter) == (1, 0) else np.result_type(stored, np.float32)
    if stored.names:
        shape, axes, dtype = (*shape, len(stored.names)), axes + "S", stored[0]
    source = LibraryPixels(path.absolute(), shape, dtype, 0, functools.partial(_window, proxy))
    array = pixels_of(source, axes, lazy=lazy)
    if compressed and not isinstance(array, np.ndarray):
        # A compressed file is unpacked from its start for each read, so it is read in few large blocks.
        array = in_chunks(source, tuple(-1 if letter in "YXS" else "auto" for letter in axes))
    image = squeezed(ImageData(array, axes, name=scene_name(path)))
    return [described(image, voxel_size=lambda: _spacing(volume.header), position=lambda: _position(volume))]


def _opened(path: Path) -> Any:
    """By content, where `nibabel.load` would go by the extension."""
    nibabel = from_extra("nibabel", "nibabel")
    with nibabel.openers.ImageOpener(path) as file:
        start = file.read(_NIFTI2_HEADER_BYTES)
    for kind in (nibabel.Nifti1Image, nibabel.Nifti2Image):
        if kind.header_class.may_contain_header(start):
            return kind.from_file_map({"image": nibabel.FileHolder(str(path))}, mmap=False)
    raise DeblurError("it has no NIfTI header")


def _window(proxy: Any, index: tuple[int, ...], window: Region) -> NDArray[Any]:
    values = np.asarray(proxy[window[: proxy.ndim][::-1]]).T
    return structured_to_unstructured(values)[..., window[-1]] if values.dtype.names else values


def _unit(header: Any) -> str:
    return str(header.get_xyzt_units()[0]).replace("unknown", "mm")


def _spacing(header: Any) -> Fields:
    steps = dict(zip(_AXES, (float(str(step)) for step in header.get_zooms()), strict=False))
    space, time = header.get_xyzt_units()
    unstated = space == "unknown"
    if unstated and all(steps.get(letter, 1) == 1 for letter in "ZYX"):
        return {"time_step": seconds(steps.get("T"), time)}
    return {
        "spacing": {letter: micrometres(steps.get(letter), _unit(header)) for letter in "ZYX"},
        "unit": shown_unit(_unit(header)),
        "time_step": seconds(steps.get("T"), time),
        "notes": ["The file's voxel size has no unit, and is taken in millimetres, as is usual."] * unstated,
    }


def _position(volume: Any) -> Fields:
    """The first voxel, measured along the image's own axes."""
    if not (volume.header["sform_code"] or volume.header["qform_code"]):
        return {}
    directions = volume.affine[:3, :3] / np.linalg.norm(volume.affine[:3, :3], axis=0)
    starts = zip("XYZ", volume.affine[:3, 3] @ directions, strict=True)
    return {"origin": {letter: converted_to("um", start, _unit(volume.header)) for letter, start in starts}}
