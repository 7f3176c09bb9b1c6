"""Layers into one file."""

import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_deblur import io
from napari_deblur.errors import DeblurError, warn
from napari_deblur.plugin.channels import merged
from napari_deblur.plugin.geometry import is_upright
from napari_deblur.plugin.layer_data import LayerData, from_layer_data, notes_in

TIFF, ZARR, PNG = ".ome.tif", ".ome.zarr", ".png"
_ENDINGS = {r"(\.ome)?\.tiff?$": TIFF, r"(\.ome)?\.zarr$": ZARR, r"\.png$": PNG}


def parted(name: str) -> tuple[str, str | None]:
    """A file's name without its ending, and the format that this stands for, if it is one that can be written."""
    for pattern, ending in _ENDINGS.items():
        if found := re.search(pattern, name, re.IGNORECASE):
            return name[: found.start()], ending
    return name, None


def with_ending(path: str | Path, ending: str) -> Path:
    """`path`, with `ending` unless it has one that names a format."""
    path = Path(path).expanduser()
    if not path.name.strip(" ."):
        raise DeblurError("Give the file a name.")
    return path if parted(path.name)[1] else path.with_name(path.name.rstrip(".") + ending)


def suggested_path(layer: Any, ending: str, name: str = "", mark: str = "restored") -> Path:
    """A free name beside the layer's file, or else in the home folder. A run that was cut short leaves it free."""
    file = Path(layer.source.path or "")
    beside = file.name and os.access(file, os.F_OK) and os.access(file.parent, os.W_OK)
    folder = file.parent.absolute() if beside else Path.home()
    stem = re.sub(r"[^\w .-]", "_", name or layer.name).strip(" .")[:100] or "image"
    numbers = itertools.chain([""], (f" {number}" for number in itertools.count(2)))
    return next(path for number in numbers if not (path := folder / f"{stem} {mark}{number}{ending}").exists())


def source_dtype(layers: Sequence[LayerData]) -> str | None:
    """The integer type that the images had before they were restored, if they had one."""
    arrays = [data[0] if attributes.get("multiscale") else data for data, attributes, _ in layers]
    kinds = [notes_in(layer[1]).get("dtype", array.dtype) for layer, array in zip(layers, arrays, strict=True)]
    common = np.result_type(*kinds)
    if common.kind not in "iu":
        return None
    return common.name if common.itemsize < 8 else f"{'u' * (common.kind == 'u')}int32"  # the widest that files hold


def save_layers(path: Path, layers: Sequence[LayerData], *, dtype: str | None = None, overwrite: bool = False) -> None:
    """Write one layer, or several as channels in this order. A PNG holds no floats, so it takes the source's type."""
    images = [from_layer_data(data, attributes) for data, attributes, _ in layers]
    if parted(path.name)[1] == PNG and (dtype := dtype or source_dtype(layers)) not in ("uint8", "uint16"):
        raise DeblurError(f"A PNG cannot hold the {dtype or 'fractional'} values of this image. Save it as OME-TIFF.")
    image = images[0] if len(images) == 1 else merged(images, [notes_in(attributes) for _, attributes, _ in layers])
    io.write(path, image, overwrite=overwrite, dtype=dtype)
    if not all(is_upright(attributes) for _, attributes, _ in layers):
        warn("The file cannot hold that the layer is turned, mirrored or sheared, so it will open without that.")
