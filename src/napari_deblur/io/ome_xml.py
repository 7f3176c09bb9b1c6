"""OME-XML: what it says of an image, and the document that describes one of ours."""

import json
import re
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from napari_deblur.io.image_data import ImageData
from napari_deblur.io.optics import airy_units, immersion_index, model_for, nanometres
from napari_deblur.io.units import known, micrometres, positive, shown_unit

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_NAMESPACE = "napari-deblur"
_PIXEL_TYPES = {"float32": "float", "float64": "double"}
_WAVELENGTHS = {"wavelength": "EmissionWavelength", "excitation": "ExcitationWavelength"}
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_ABSENT = Element("absent")


def _child(parent: Element, tag: str) -> Element:
    return next(parent.iterfind(f"{{*}}{tag}"), _ABSENT)


def claimed_shapes(ome: Element) -> list[list[int]]:
    """The size of each image, as TCZYX."""
    return [
        [int(pixels.get(f"Size{letter}", 1)) for letter in "TCZYX"] for pixels in ome.iterfind("{*}Image/{*}Pixels")
    ]


def described(image: ImageData, ome: Element, index: int) -> ImageData:
    """`image` with the spacing, channels, optics and record that `ome` gives its image number `index`."""
    element = ome.findall("{*}Image")[index]
    pixels = _child(element, "Pixels")
    spacing = {
        letter: micrometres(pixels.get(f"PhysicalSize{letter}"), pixels.get(f"PhysicalSize{letter}Unit", "um"))
        for letter in "ZYX"
        if letter in image.axes
    }
    names = tuple(channel.get("Name", "") for channel in pixels.iterfind("{*}Channel"))
    image = replace(
        image,
        spacing=known(spacing),
        unit=shown_unit(pixels.get("PhysicalSizeXUnit")),
        channel_names=names if any(names) else (),
        optics=optics_of(ome, index),
    )
    notes = ome.findtext(f".//{{*}}CommentAnnotation[@Namespace='{_NAMESPACE}']/{{*}}Value")
    return _annotated(image, json.loads(notes)) if notes else image


def optics_of(ome: Element, index: int) -> tuple[dict[str, Any], ...]:
    """The optics of each channel of image number `index`, or none if nothing is said of them."""
    element = ome.findall("{*}Image")[index]
    settings = _child(element, "ObjectiveSettings")
    objectives = {each.get("ID"): each for each in ome.iterfind("{*}Instrument/{*}Objective")}
    only = next(iter(objectives.values())) if len(objectives) == 1 else _ABSENT
    objective = objectives.get(settings.get("ID"), only)
    lens = {
        "na": positive(objective.get("LensNA")),
        "immersion_index": immersion_index(settings.get("RefractiveIndex"), objective.get("Immersion")),
    }
    channels = []
    for channel in _child(element, "Pixels").iterfind("{*}Channel"):
        optics = lens | {
            name: nanometres(channel.get(key), channel.get(f"{key}Unit", "nm")) for name, key in _WAVELENGTHS.items()
        }
        pinhole = micrometres(channel.get("PinholeSize"), channel.get("PinholeSizeUnit", "um"))
        size = airy_units(pinhole, positive(objective.get("NominalMagnification")), optics["na"], optics["wavelength"])
        channels.append(known(optics | {"pinhole": size, "model": model_for(channel.get("AcquisitionMode"))}))
    return tuple(channels) if any(channels) else ()


def _annotated(image: ImageData, notes: dict[str, Any]) -> ImageData:
    """`image` as it was before it was saved, from what OME has no field for."""
    sizes = dict(zip(image.axes, image.array.shape, strict=True))
    stored = notes["stored_axes"]
    # Another program may have kept the annotation while it changed the image.
    if set(image.axes) <= set(stored) | set("YX") and all(sizes[a] == 1 for a in sizes if a not in stored):
        order = sorted(range(len(sizes)), key=lambda axis: stored.find(image.axes[axis]))
        array = image.array.transpose(order).reshape([sizes.get(letter, 1) for letter in stored])
        image = replace(image, array=array, axes=notes["axes"])
    return replace(
        image,
        optics=tuple(notes["optics"]),
        inverted=notes["inverted"],
        window=tuple(notes["window"]) if notes["window"] else None,
        record=notes["record"],
    )


def document(image: ImageData, stored_axes: str, dtype: np.dtype[Any]) -> str:
    """The OME-XML of `image`, whose axes go by `stored_axes` and whose planes are in TCZ order. It is ASCII."""
    sizes = dict.fromkeys("TCZYXS", 1) | dict(zip(stored_axes, image.array.shape, strict=True))
    ome = Element("OME", xmlns=_SCHEMA, Creator=_NAMESPACE)
    element = SubElement(ome, "Image", ID="Image:0", Name=_NOT_XML.sub(" ", image.name))
    pixels = SubElement(element, "Pixels", ID="Pixels:0", DimensionOrder="XYZCT", BigEndian="false")
    pixels.set("Type", _PIXEL_TYPES.get(dtype.name, dtype.name))
    pixels.set("Interleaved", str(sizes["S"] > 1).lower())
    for letter in "XYZCT":
        pixels.set(f"Size{letter}", str(sizes[letter] * (sizes["S"] if letter == "C" else 1)))
        if letter in "XYZ" and letter in image.spacing:
            pixels.set(f"PhysicalSize{letter}", str(image.spacing[letter] / (micrometres(1, image.unit) or 1)))
            pixels.set(f"PhysicalSize{letter}Unit", image.unit.replace("u", "µ"))
    for index in range(sizes["C"]):
        channel = SubElement(pixels, "Channel", ID=f"Channel:0:{index}", SamplesPerPixel=str(sizes["S"]))
        if index < len(image.channel_names):
            channel.set("Name", _NOT_XML.sub(" ", image.channel_names[index]))
        optics = image.optics[index] if index < len(image.optics) else {}
        channel.attrib.update({key: str(optics[name]) for name, key in _WAVELENGTHS.items() if optics.get(name)})
    SubElement(pixels, "TiffData", IFD="0", PlaneCount=str(sizes["T"] * sizes["C"] * sizes["Z"]))

    notes = {name: getattr(image, name) for name in ("axes", "optics", "inverted", "window", "record")}
    SubElement(element, "AnnotationRef", ID="Annotation:0")
    annotations = SubElement(ome, "StructuredAnnotations")
    comment = SubElement(annotations, "CommentAnnotation", ID="Annotation:0", Namespace=_NAMESPACE)
    SubElement(comment, "Value").text = json.dumps(notes | {"stored_axes": stored_axes}, default=_plain)
    return f'<?xml version="1.0" encoding="UTF-8"?>{tostring(ome).decode()}'


def _plain(value: Any) -> Any:
    """A numpy number or array as JSON can hold it."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)
