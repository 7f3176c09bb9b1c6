"""The OME-XML of an image that is saved, in OME's own fields wherever it has one."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from ome_types import model

from napari_deblur.io import own_fields
from napari_deblur.io.image_data import ImageData
from napari_deblur.io.metadata import hex_color
from napari_deblur.io.ome_xml import NAMESPACE, NO_UNIT
from napari_deblur.io.optics import MEDIA
from napari_deblur.io.units import known, micrometres, positive

_PIXEL_TYPES = {"float32": "float", "float64": "double"}
_MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "two-photon": "MultiPhotonMicroscopy",
    "light-sheet": "SPIM",
}
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_SAME_MEDIUM = 0.02


def document(image: ImageData, stored_axes: str, dtype: np.dtype[Any]) -> str:
    """The OME-XML of `image`, whose axes go by `stored_axes` and whose planes are in TCZ order. It is ASCII."""
    notes = own_fields.packed(image) | {"stored_axes": stored_axes}
    if "T" in image.origin or "T" in image.unitless_spacing:  # OME has neither
        notes |= own_fields.packed(image, "origin", "unitless_spacing")
    objective, settings = _objective(image.optics)
    own = {"id": "Image:0", "name": _NOT_XML.sub(" ", image.name), "annotation_refs": [{"id": "Annotation:0"}]}
    content: dict[str, Any] = {
        "creator": NAMESPACE,
        "instruments": [{"id": "Instrument:0", "objectives": [objective]}] if objective else [],
        "images": [own | {"pixels": _pixels(image, stored_axes, dtype)} | settings],
        "structured_annotations": {
            "comment_annotations": [{"id": "Annotation:0", "namespace": NAMESPACE, "value": json.dumps(notes)}]
        },
    }
    xml = model.OME(**content).to_xml(indent=0).strip()
    return '<?xml version="1.0" encoding="UTF-8"?>' + xml.encode("ascii", "xmlcharrefreplace").decode()


def _objective(optics: tuple[Mapping[str, Any], ...]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The objective and the image's fields that refer to it. OME has one for all channels."""
    na, index = (
        next(filter(None, (positive(each.get(key)) for each in optics)), None) for key in ("na", "immersion_index")
    )
    if not (na or index):
        return {}, {}
    near = (name for name in ("Oil", "Water", "Glycerol", "Air") if abs(MEDIA[name] - (index or 0)) < _SAME_MEDIUM)
    medium = next(near, "Other") if index else None
    settings = known({"id": "Objective:0", "refractive_index": index, "medium": medium})
    return (
        known({"id": "Objective:0", "lens_na": na, "immersion": medium}),
        {"instrument_ref": {"id": "Instrument:0"}, "objective_settings": settings},
    )


def _pixels(image: ImageData, stored_axes: str, dtype: np.dtype[Any]) -> dict[str, Any]:
    sizes = dict.fromkeys("TCZYXS", 1) | dict(zip(stored_axes, image.array.shape, strict=True))
    fields: dict[str, Any] = {
        "id": "Pixels:0",
        "dimension_order": "XYZCT",
        "big_endian": False,
        "type": _PIXEL_TYPES.get(dtype.name, dtype.name),
        "interleaved": sizes["S"] > 1,
        **{f"size_{letter.lower()}": sizes[letter] * (sizes["S"] if letter == "C" else 1) for letter in "XYZCT"},
        "channels": [_channel(image, index, sizes["S"]) for index in range(sizes["C"])],
        "tiff_data_blocks": [{"ifd": 0, "plane_count": sizes["T"] * sizes["C"] * sizes["Z"]}],
        "planes": _planes(image, sizes),
    }
    for letter in "XYZ":
        if letter in image.spacing:
            fields[f"physical_size_{letter.lower()}"] = image.spacing[letter] / (micrometres(1, image.unit) or 1)
            fields[f"physical_size_{letter.lower()}_unit"] = image.unit.replace("u", "µ")
        elif letter in image.unitless_spacing:
            fields[f"physical_size_{letter.lower()}"] = image.unitless_spacing[letter]
            fields[f"physical_size_{letter.lower()}_unit"] = NO_UNIT
    return fields | ({"time_increment": image.time_step, "time_increment_unit": "s"} if image.time_step else {})


def _planes(image: ImageData, sizes: Mapping[str, int]) -> list[dict[str, Any]]:
    """The position of the first plane of each channel, which is where stitching programs look."""
    position: dict[str, Any] = {}
    for letter in "XYZ":
        if letter in image.origin:
            has_unit = letter in image.spacing or letter not in image.axes
            position[f"position_{letter.lower()}"] = image.origin[letter]
            position[f"position_{letter.lower()}_unit"] = "µm" if has_unit else NO_UNIT
    return [{"the_z": 0, "the_t": 0, "the_c": channel, **position} for channel in range(sizes["C"]) if position]


def _channel(image: ImageData, index: int, samples: int) -> dict[str, Any]:
    optics = image.optics[index % len(image.optics)] if image.optics else {}
    name, color = (each[index] if index < len(each) else None for each in (image.channel_names, image.channel_colors))
    return known(
        {
            "id": f"Channel:0:{index}",
            "samples_per_pixel": samples,
            "name": _NOT_XML.sub(" ", name) if name else None,
            "color": hex_color(color),
            "emission_wavelength": positive(optics.get("wavelength")),
            "excitation_wavelength": positive(optics.get("excitation")),
            "pinhole_size": positive(optics.get("pinhole_diameter")),
            "acquisition_mode": _MODES.get(optics.get("model", "")),
            "illumination_type": "Transmitted" if optics.get("transmitted") else None,
        }
    )
