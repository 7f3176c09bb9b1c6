"""What TIFF files say of their pixels outside OME-XML: in their tags, or as ImageJ, Zeiss or Micro-Manager do."""

from typing import Any

import tifffile

from napari_deblur.io import metadata
from napari_deblur.io.detector_gaps import dectris_spacing, gap_mask
from napari_deblur.io.image_data import ImageData
from napari_deblur.io.metadata import Fields, hex_color
from napari_deblur.io.units import finite, known, micrometres, positive, seconds, shown_unit

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
# Programs write these when they know no pixel size.
_PLACEHOLDER_DPI = (1, 72, 96, 100, 150, 300, 600)
_FINEST_RADIOGRAPH_DPI = 1300


def described(image: ImageData, file: tifffile.TiffFile, page: tifffile.TiffPage) -> ImageData:
    """`image`, whose first plane is `page`, with what its file says."""
    return metadata.described(
        image,
        pixel_size=lambda: _geometry(file, page),
        time_step=lambda: _time_step(file),
        channel_names=lambda: _channels(file, image),
    )


def with_gaps(image: ImageData, page: tifffile.TiffPage) -> ImageData:
    header = f"{page.tags.valueof('Model', '')} {page.description[:200] if page.description[:1] == '#' else ''}"
    return metadata.described(image, pixel_mask=lambda: {"mask": gap_mask(image.array, header)})


def _summary(file: tifffile.TiffFile) -> dict[str, Any]:
    return dict((file.micromanager_metadata or {}).get("Summary") or {})


def _stated(file: tifffile.TiffFile) -> dict[str, Any]:
    return dict(file.imagej_metadata or (file.shaped_metadata or [{}])[0])


def _geometry(file: tifffile.TiffFile, page: tifffile.TiffPage) -> Fields:
    if lsm := file.lsm_metadata:
        return {"spacing": {letter: micrometres(lsm.get(f"VoxelSize{letter}"), "m") for letter in "ZYX"}}
    if spacing := dectris_spacing(page.description):
        return {"spacing": spacing, "unit": "mm"}
    if file.is_micromanager and (fields := _micromanager(file, page)):
        return fields
    steps = {letter: 1 / density for letter, density in zip("XY", page.resolution, strict=True) if density}
    unit, stated = _RESOLUTION_UNITS.get(page.resolutionunit), _stated(file)
    is_unitless = file.is_imagej and unit is None and round(page.resolution[0]) not in _PLACEHOLDER_DPI[1:]
    if is_unitless or micrometres(1, stated.get("unit")):
        return _calibration(file, steps, stated, unit)
    dpi = page.resolution[0] * 25_400 / (micrometres(1, unit) or 1)
    if unit is None or page.resolution[0] in (0, 1) or round(dpi) in _PLACEHOLDER_DPI:
        return {}
    spacing = {letter: micrometres(step, unit) for letter, step in steps.items()}
    return {"spacing": spacing, "unit": "mm" if dpi < _FINEST_RADIOGRAPH_DPI else "um"}


def _calibration(
    file: tifffile.TiffFile, steps: dict[str, Any], stated: dict[str, Any], tag_unit: str | None
) -> Fields:
    """ImageJ's. It leaves out a z step of exactly one unit, and states the origin in pixels."""
    unit = stated.get("unit")
    steps["Z"] = abs(finite(stated.get("spacing", 1 if file.is_imagej and "slices" in stated else 0)) or 0)
    units = {letter: stated.get(f"{letter.lower()}unit", unit) for letter in steps}
    if tag_unit == "cm" and micrometres(1, unit) == 1 and steps.get("X", 1) < 0.01:
        units |= {"Y": "cm", "X": "cm"}  # as Micro-Manager writes them, and ImageJ reads them
    spacing = known({letter: micrometres(step, units[letter]) for letter, step in steps.items()})
    unitless = known({letter: positive(step) for letter, step in steps.items() if letter not in spacing})
    origin = {
        letter: -pixels * step
        for letter, step in (unitless | spacing).items()
        if (pixels := finite(stated.get(f"{letter.lower()}origin")))
    }
    return {"spacing": spacing, "unitless_spacing": unitless, "origin": origin, "unit": shown_unit(unit)}


def _micromanager(file: tifffile.TiffFile, page: tifffile.TiffPage) -> Fields:
    """It states a pixel size of 0 for a microscope that is not calibrated."""
    stated = _summary(file) | (page.tags.valueof("MicroManagerMetadata") or {})
    if not (keys := [key for key in ("PixelSizeUm", "PixelSize_um") if key in stated]):
        return {}
    size, step = positive(stated[keys[0]]), positive(abs(finite(stated.get("z-step_um")) or 0))
    origin = {letter: finite(stated.get(f"{letter}PositionUm")) for letter in "ZYX"}
    return {"spacing": {"Z": step, "Y": size, "X": size}, "origin": origin}


def _time_step(file: tifffile.TiffFile) -> Fields:
    stated = _stated(file)
    return {
        "time_step": seconds(stated.get("finterval"), stated.get("tunit", "s"))
        or positive((file.lsm_metadata or {}).get("TimeIntervall"))
        or seconds(_summary(file).get("Interval_ms"), "ms")
    }


def _channels(file: tifffile.TiffFile, image: ImageData) -> Fields:
    if shown := (file.lsm_metadata or {}).get("ChannelColors"):
        return {"channel_names": shown["ColorNames"], "channel_colors": [hex_color(each) for each in shown["Colors"]]}
    stated, count = file.imagej_metadata or {}, image.sizes.get("C")
    tables, labels = stated.get("LUTs", []), stated.get("Labels")
    tables = [] if stated.get("mode") == "grayscale" else tables if isinstance(tables, list) else [tables]
    # A label is a channel's name if it is the same in every plane of that channel.
    named = count and isinstance(labels, list) and labels == labels[:count] * (len(labels) // count)
    return {
        "channel_names": _summary(file).get("ChNames") or (labels[:count] if named and labels else None),
        "channel_colors": [hex_color(table[:, -1]) if table[:, -1].any() else None for table in tables],
    }
