"""What OME-XML says of an image.

It is read attribute by attribute: ome-types, which writes it, refuses a whole document for one invalid value.
"""

import json
from typing import Any
from xml.etree.ElementTree import Element

from napari_deblur.io import metadata, own_fields
from napari_deblur.io.image_data import ImageData
from napari_deblur.io.metadata import Fields, hex_color, typical_step
from napari_deblur.io.optics import airy_units, immersion_index, is_transmitted, model_for, nanometres
from napari_deblur.io.units import converted_to, finite, known, micrometres, positive, seconds, shown_unit

NAMESPACE = "napari-deblur"
NO_UNIT = "reference frame"
_ABSENT = Element("absent")


def _child(parent: Element, tag: str) -> Element:
    return next(parent.iterfind(f"{{*}}{tag}"), _ABSENT)


def claimed_shapes(ome: Element) -> list[list[int]]:
    """The size of each image, as TCZYX."""
    return [
        [int(positive(pixels.get(f"Size{letter}")) or 1) for letter in "TCZYX"]
        for pixels in ome.iterfind("{*}Image/{*}Pixels")
    ]


def stored_images(ome: Element) -> list[Element]:
    """The images whose pixels are in TIFF files."""
    return [image for image in ome.iterfind("{*}Image") if image.find("{*}Pixels/{*}TiffData") is not None]


def described(image: ImageData, ome: Element, element: Element) -> ImageData:
    """`image` with all that `ome` says of the `Image` that is `element`."""
    pixels = _child(element, "Pixels")
    image = metadata.described(
        image,
        pixel_size=lambda: _spacing(pixels),
        position=lambda: _position(element, pixels),
        time_step=lambda: _time_step(pixels),
        channel_names=lambda: _channels(pixels),
        optics=lambda: optics(ome, element),
    )
    notes = ome.findtext(f"{{*}}StructuredAnnotations/{{*}}CommentAnnotation[@Namespace='{NAMESPACE}']/{{*}}Value")
    return metadata.described(image, record=lambda: _annotated(image, json.loads(notes))) if notes else image


def _spacing(pixels: Element) -> Fields:
    stated = {each: (pixels.get(f"PhysicalSize{each}"), pixels.get(f"PhysicalSize{each}Unit", "um")) for each in "ZYX"}
    return {
        "spacing": known({letter: micrometres(*step) for letter, step in stated.items()}) or None,
        "unitless_spacing": {each: positive(step) for each, (step, unit) in stated.items() if not micrometres(1, unit)},
        "unit": shown_unit(pixels.get("PhysicalSizeXUnit")) if pixels.get("PhysicalSizeX") else None,
    }


def _planes(pixels: Element, *first: str) -> list[Element]:
    """The planes at the first step of each of the axes `first`."""
    return [
        plane for plane in pixels.iterfind("{*}Plane") if all(plane.get(f"The{each}", "0") == "0" for each in first)
    ]


def _position(image: Element, pixels: Element) -> Fields:
    """Of the first plane, else of the stage label. One with no unit counts in that of the pixel size."""
    plane, label, origin = next(iter(_planes(pixels, *"ZCT")), _ABSENT), _child(image, "StageLabel"), {}
    for letter in "ZYX":
        holder, key = (plane, f"Position{letter}") if f"Position{letter}" in plane.attrib else (label, letter)
        unit = holder.get(f"{key}Unit", NO_UNIT)
        origin[letter] = converted_to("um", holder.get(key), unit) if micrometres(1, unit) else finite(holder.get(key))
    return {"origin": known(origin) or None}


def _time_step(pixels: Element) -> Fields:
    stated = seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    stamps = (converted_to("s", each.get("DeltaT"), each.get("DeltaTUnit", "s")) for each in _planes(pixels, *"ZC"))
    return {"time_step": stated or typical_step(sorted(stamp for stamp in stamps if stamp is not None))}


def _channels(pixels: Element) -> Fields:
    """A colour is RGBA in a signed integer."""
    channels = pixels.findall("{*}Channel")
    names, colors = [each.get("Name") for each in channels], [finite(each.get("Color")) for each in channels]
    return {
        "channel_names": names if any(names) else None,
        "channel_colors": [None if each is None else hex_color(f"{int(each) >> 8 & 0xFFFFFF:06x}") for each in colors],
    }


def optics(ome: Element, image: Element) -> Fields:
    """The optics of each channel of one `Image`."""
    settings = _child(image, "ObjectiveSettings")
    objectives = {each.get("ID"): each for each in ome.iterfind("{*}Instrument/{*}Objective")}
    only = next(iter(objectives.values())) if len(objectives) == 1 else _ABSENT
    objective = objectives.get(settings.get("ID"), only)
    lens = {
        "na": positive(objective.get("LensNA")),
        "immersion_index": immersion_index(settings.get("RefractiveIndex"), settings.get("Medium"))
        or immersion_index(None, objective.get("Immersion")),
    }
    magnification = positive(objective.get("NominalMagnification"))
    channels = [_channel_optics(each, lens, magnification) for each in image.iterfind("{*}Pixels/{*}Channel")]
    unknown = any(each["pinhole_diameter"] and not each["pinhole"] for each in channels)
    note = (
        "The file gives the pinhole's physical diameter, but not the magnification inside the scan head, "
        "so its size in Airy units is unknown. Type it if it was not 1."
    )
    return {"optics": channels or [lens], "notes": [note] * unknown}


def _channel_optics(channel: Element, lens: dict[str, Any], magnification: float | None) -> dict[str, Any]:
    def wavelength(key: str) -> float | None:
        return nanometres(channel.get(key), channel.get(f"{key}Unit", "nm"))

    mode, emission = channel.get("AcquisitionMode"), wavelength("EmissionWavelength")
    diameter = micrometres(channel.get("PinholeSize"), channel.get("PinholeSizeUnit", "um"))
    return lens | {
        "wavelength": emission,
        "excitation": wavelength("ExcitationWavelength"),
        # A spinning disk lies in the objective's own image. A scan head magnifies further, by its maker's factor.
        "pinhole": airy_units(diameter, magnification, lens["na"], emission)
        if mode == "SpinningDiskConfocal"
        else None,
        "pinhole_diameter": None if model_for(mode) == "widefield" else diameter,
        "model": model_for(mode),
        "transmitted": is_transmitted(mode, channel.get("IlluminationType"), channel.get("ContrastMethod")),
    }


def _annotated(image: ImageData, notes: dict[str, Any]) -> Fields:
    """`image` as it was before it was saved, from what OME has no field for."""
    sizes, stored, fields = image.sizes, notes["stored_axes"], dict(own_fields.unpacked(notes))
    # Another program may have kept the annotation while it changed the image.
    if set(image.axes) <= set(stored) | set("YX") and all(sizes[a] == 1 for a in sizes if a not in stored):
        order = sorted(range(len(sizes)), key=lambda axis: stored.find(image.axes[axis]))
        array = image.array.transpose(order).reshape([sizes.get(letter, 1) for letter in stored])
        fields |= {"array": array, "axes": notes["axes"]}
    if len(fields.get("optics", ())) not in (0, 1, sizes.get("C", 1)):
        del fields["optics"]
    return fields
