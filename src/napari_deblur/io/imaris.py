"""Imaris 5.5 and later (`.ims`), which is HDF5 with a dataset for each level, time point and channel."""

import functools
import re
from datetime import datetime
from pathlib import Path
from typing import Any

from napari_deblur.backend.arrays import AnyArray
from napari_deblur.errors import DeblurError
from napari_deblur.io.hdf5_access import chunk_depth, text, window_of
from napari_deblur.io.image_data import ImageData, scene_name
from napari_deblur.io.lazy import LibraryPixels, pixels_of
from napari_deblur.io.metadata import Fields, described, hex_color, squeezed, typical_step
from napari_deblur.io.optics import is_transmitted, model_for
from napari_deblur.io.units import converted_to, micrometres, positive, shown_unit

_AXES = "TCZYX"


def holds(file: Any) -> bool:
    return "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0" in file


def scenes(path: Path, file: Any, *, lazy: bool) -> list[ImageData]:
    """The file's image, and the further ones that Imaris 9 numbers from `DataSet1`."""
    numbers = [found[1] for name in file if (found := re.fullmatch(r"DataSet(\d*)", name))]
    return [
        _scene(path, file, number, scene_name(path, at if len(numbers) > 1 else None), lazy)
        for at, number in enumerate(sorted(numbers, key=lambda number: int(number or 0)), 1)
    ]


def _scene(path: Path, file: Any, number: str, name: str, lazy: bool) -> ImageData:
    root = f"DataSet{number}"

    def info(group: str) -> dict[str, str]:
        found = file.get(f"DataSetInfo{number}/{group}")
        return {} if found is None else {key: text(value).strip() for key, value in found.attrs.items()}

    count = sum(key.startswith("ResolutionLevel") for key in file[root])
    first = _level(path, file, f"{root}/ResolutionLevel 0", info("Image"), lazy)
    coarser = tuple(_level(path, file, f"{root}/ResolutionLevel {at}", {}, lazy=True) for at in range(1, count))
    whole = ImageData(first, _AXES, name=name, levels=coarser)

    def channels() -> list[dict[str, str]]:
        return [info(f"Channel {at}") for at in range(whole.sizes["C"])]

    return described(
        squeezed(whole),
        voxel_size=lambda: _geometry(info("Image"), whole.sizes),
        time_step=lambda: _time_step(info("TimeInfo"), whole.sizes["T"]),
        channel_names=lambda: {
            "channel_names": [each.get("Name", "").replace("(name not specified)", "") for each in channels()]
        },
        channel_colours=lambda: {"channel_colors": [_color(each) for each in channels()]},
        optics=lambda: {"optics": [_optics(info("Image") | each) for each in channels()]},
    )


def _level(path: Path, file: Any, level: str, stated: dict[str, str], lazy: bool) -> AnyArray:
    """The datasets are padded to whole chunks, so the image's size is stated apart."""
    channel = file[f"{level}/TimePoint 0/Channel 0"]
    data = channel["Data"]
    sizes = [
        int(positive(text(channel.attrs.get(f"ImageSize{letter}"))) or positive(stated.get(letter)) or stored)
        for letter, stored in zip("ZYX", data.shape, strict=True)
    ]
    if any(size > stored for size, stored in zip(sizes, data.shape, strict=True)):
        raise DeblurError(f"its header claims a size of {sizes}, but it holds {list(data.shape)}")
    times = sum(key.startswith("TimePoint") for key in file[level])
    channels = sum(key.startswith("Channel") for key in channel.parent)
    fetch = functools.partial(window_of, path, level + "/TimePoint {}/Channel {}/Data")
    source = LibraryPixels(path, (times, channels, *sizes), data.dtype, 2, fetch)
    return pixels_of(source, _AXES, lazy=lazy, depth=chunk_depth(data, "ZYX"))


def _geometry(image: dict[str, str], sizes: dict[str, int]) -> Fields:
    """The extents run from the outer edge of the first voxel to that of the last."""
    unit, spacing, origin = image.get("Unit") or "um", {}, {}
    for axis, letter in enumerate("XYZ"):
        if f"ExtMin{axis}" in image:
            low, high = float(image[f"ExtMin{axis}"]), float(image[f"ExtMax{axis}"])
            spacing[letter] = micrometres(abs(high - low) / sizes[letter], unit)
            origin[letter] = converted_to("um", low + (high - low) / sizes[letter] / 2, unit)
    return {"spacing": spacing, "origin": origin, "unit": shown_unit(unit)}


def _time_step(info: dict[str, str], count: int) -> Fields:
    stamps = [info.get(f"TimePoint{at + 1}") for at in range(count)] if count > 1 else []
    times = [datetime.fromisoformat(stamp) for stamp in stamps if stamp]
    return {"time_step": typical_step([(time - times[0]).total_seconds() for time in times])}


def _color(channel: dict[str, str]) -> str | None:
    return hex_color([255 * float(part) for part in channel["Color"].split()]) if channel.get("Color") else None


def _optics(stated: dict[str, str]) -> dict[str, Any]:
    def number(key: str) -> float | None:
        """Some writers add the unit, or give a band."""
        values = [float(value) for value in re.findall(r"\d+\.?\d*", stated.get(key, ""))]
        return positive(sum(values) / len(values) if len(values) == 2 and "-" in stated[key] else next(iter(values), 0))

    modes = stated.get("MicroscopeMode"), stated.get("MicroscopyMode")
    return {
        "na": number("NumericalAperture"),
        "immersion_index": number("RefractionIndexImmersion"),
        "sample_index": number("RefractionIndexEmbedding"),
        "wavelength": number("LSMEmissionWavelength"),
        "excitation": number("LSMExcitationWavelength"),
        "model": model_for(*modes),
        "transmitted": is_transmitted(*modes),
    }
