"""NeXus and Data Exchange: which dataset holds the frames, and what the detector says of them."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_deblur.io.detector_gaps import gap_mask
from napari_deblur.io.hdf5_access import dataset_pixels, text
from napari_deblur.io.image_data import ImageData
from napari_deblur.io.metadata import Fields, described
from napari_deblur.io.units import converted_to, micrometres, seconds

_PROJECTION, _FLAT, _DARK = 0, 1, 2  # the values of NXtomo's image_key
_FAULT_BITS = 0xFFFF  # the higher bits of a pixel_mask only describe a pixel
_COARSE_PIXEL = 20


def _members(group: Any, kind: str) -> Iterator[tuple[str, Any]]:
    for key in group:
        if (item := group.get(key)) is not None and text(item.attrs.get("NX_class")) == kind:
            yield key, item


def signals(file: Any) -> list[list[str]]:
    """The images that the file points to. Each is one dataset, or the numbered ones of an Eiger series."""
    found = [[f"/{key}/data"] for key in file if re.fullmatch(r"exchange(_?\d+)?", key) and f"{key}/data" in file]
    for key, entry in _members(file, "NXentry"):
        own = [[f"/{key}/{name}/{each}" for each in _signal(group)] for name, group in _members(entry, "NXdata")]
        own = [names for names in own if names and _may_be_image(file.get(names[0]))]
        found += own or [[f"{name}/data"] for name, detector in _detectors(entry, key) if "data" in detector]
    return [names for names in found if _may_be_image(file.get(names[0]))]


def _may_be_image(item: Any) -> bool:
    """A link to a missing file is kept, to be named as the cause."""
    return item is None or 2 <= getattr(item, "ndim", 0) <= 5


def _signal(group: Any) -> list[str]:
    keys = list(group)
    if (name := text(group.attrs.get("signal"))) in keys and not re.fullmatch(r"data_\d+", name):
        return [name]
    marked = [key for key in keys if (item := group.get(key)) is not None and text(item.attrs.get("signal")) == "1"]
    return sorted(key for key in keys if re.fullmatch(r"data_\d+", key)) or marked[:1] or ["data"] * ("data" in keys)


def _detectors(entry: Any, key: str) -> list[tuple[str, Any]]:
    return [
        (f"/{key}/{instrument}/{name}", detector)
        for instrument, group in _members(entry, "NXinstrument")
        for name, detector in _members(group, "NXdetector")
    ]


def _detector_of(file: Any, name: str) -> Any:
    """The group that describes the detector behind a dataset, if that is clear."""
    key = name.split("/")[1]
    if key.startswith("exchange"):
        return file.get("measurement/instrument/detector")
    found = [detector for _, detector in _detectors(file[key], key)] if hasattr(file[key], "keys") else []
    own = [detector for detector in found if "data" in detector and detector.get("data") == file[name]]
    return own[0] if own else found[0] if len(found) == 1 else None


def _coordinates(file: Any, name: str) -> dict[str, Any]:
    """The datasets that an NXdata group names as its axes x, y and z, if those are the last."""
    group = file[name.rpartition("/")[0] or "/"]
    keys = text(group.attrs.get("axes")).split(":")[-min(file[name].ndim, 3) :]
    return {
        key.upper(): group[key]
        for key in keys
        if key.lower() in ("z", "y", "x") and getattr(group.get(key), "ndim", 0) == 1
    }


def frame_axes(file: Any, name: str) -> str | None:
    """A detector's frames do not blur into each other, as the planes of a volume do."""
    rank = file[name].ndim
    if len(named := "".join(_coordinates(file, name))) == min(rank, 3):
        return "TC"[: rank - len(named)] + named
    is_frames = name.startswith("/exchange") or _detector_of(file, name) is not None
    return "TCA"[: rank - 2] + "YX" if is_frames else None


def described_frames(path: Path, file: Any, name: str, image: ImageData) -> ImageData:
    """`image` with its flat and dark frames set apart, and with the detector's pixel size and faults."""
    detector = _detector_of(file, name) or {}
    image = described(image, flat_and_dark_frames=lambda: _frames(path, file, name, detector, image))
    return described(
        image,
        pixel_size=lambda: _grid(_coordinates(file, name)) or _pixel_size(detector),
        time_step=lambda: {"time_step": seconds(*_quantity(detector.get("frame_time"), "s"))},
        pixel_mask=lambda: _mask(detector, image),
    )


def _frames(path: Path, file: Any, name: str, detector: Any, image: ImageData) -> Fields:
    group = file[name.rpartition("/")[0] or "/"]
    key = group.get("image_key", detector.get("image_key"))
    if key is not None and key.shape == image.array.shape[:1] and image.array.ndim == 3:
        kinds = {"array": _PROJECTION, "flat": _FLAT, "dark": _DARK}
        frames = {field: np.flatnonzero(key[()] == kind) for field, kind in kinds.items()}
        return {field: image.array[at] for field, at in frames.items() if at.size and frames["array"].size}
    fields: dict[str, Any] = {"notes": []}
    for field, each in {"flat": f"{name}_white", "dark": f"{name}_dark"}.items():
        if each not in file or not file[each].size:
            continue
        if image.axes.endswith("YX") and file[each].shape[-2:] == image.array.shape[-2:]:
            fields[field] = dataset_pixels(path, each, file[each], "TYX"[-file[each].ndim :], lazy=True)
        else:
            fields["notes"].append(f"The file's {field} frames do not lie as its images do, and are not used.")
    return fields


def _quantity(dataset: Any, usual_unit: str) -> tuple[Any, str]:
    if dataset is None:
        return None, usual_unit
    return np.ravel(dataset[()])[0], text(dataset.attrs.get("units", dataset.attrs.get("unit"))) or usual_unit


def _grid(coordinates: dict[str, Any]) -> Fields:
    spacing, origin = {}, {}
    for letter, dataset in coordinates.items():
        values, (start, unit) = dataset[()], _quantity(dataset, "")
        spacing[letter] = micrometres(f"{np.ptp(values) / max(len(values) - 1, 1):.7g}", unit)
        origin[letter] = converted_to("um", start, unit)
    return {"spacing": spacing, "origin": origin} if any(spacing.values()) else {}


def _pixel_size(detector: Any) -> Fields:
    """Data Exchange states the size at the sample apart from the chip's. Without a unit, both formats mean metres."""
    spacing = {}
    for letter in "yx":
        keys = (f"actual_pixel_size_{letter}", f"{letter}_pixel_size", f"pixel_size_{letter}", "pixel_size")
        value, unit = _quantity(next((detector[key] for key in keys if key in detector), None), "")
        spacing[letter.upper()] = micrometres(str(value), unit or ("m" if value is not None and value < 0.01 else ""))
    return {"spacing": spacing, "unit": "mm" if (spacing["X"] or 0) >= _COARSE_PIXEL else "um"}


def _mask(detector: Any, image: ImageData) -> Fields:
    words = text(detector["description"][()]) if "description" in detector else ""
    mask = gap_mask(image.array, f"{words} {'dectris' * ('detectorSpecific' in detector)}")
    faults = detector.get("pixel_mask", detector.get("detectorSpecific/pixel_mask"))
    if faults is not None and faults.shape == image.array.shape[-2:]:
        sound = faults[()].astype(np.int64) & _FAULT_BITS == 0
        mask = mask if sound.all() else sound if mask is None else mask & sound
    return {"mask": mask}
