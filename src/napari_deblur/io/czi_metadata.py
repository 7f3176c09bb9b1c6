"""What the `Metadata` element of a CZI file says."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from napari_deblur.io.metadata import Fields, hex_color, typical_step
from napari_deblur.io.optics import immersion_index, is_transmitted, model_for, nanometres
from napari_deblur.io.units import finite, known, micrometres, positive

_IMAGE = "Information/Image"
_ABSENT = Element("absent")


def _first(document: Element, path: str) -> Element:
    return next(document.iterfind(path), _ABSENT)


def _scene(document: Element, scene: int | None) -> Element:
    return _first(document, f"{_IMAGE}/Dimensions/S/Scenes/Scene[@Index='{scene or 0}']")


def name(document: Element, scene: int | None) -> str:
    """The scene's name, with that of its well."""
    element = _scene(document, scene)
    return "-".join(filter(None, [element.get("Name", str(scene)), _first(element, "Shape").get("Name")]))


def spacing(document: Element) -> dict[str, float]:
    values = {letter: document.findtext(f"Scaling/Items/Distance[@Id='{letter}']/Value") for letter in "ZYX"}
    return known({letter: micrometres(value, "m") for letter, value in values.items()})


def position(document: Element, scene: int | None, corner: Sequence[int], shape: Sequence[int]) -> Fields:
    """From the centre of the scene on the stage, else from where its pixels lie in the file."""
    element, steps = _scene(document, scene), spacing(document)
    stated = (element.findtext("CenterPosition") or "").split(",")
    centre = _first(element, "Positions/Position").attrib | (
        dict(zip("XY", stated, strict=True)) if len(stated) == 2 else {}
    )
    shift = _first(document, f"{_IMAGE}/SpatialRelations/PixelToStageTransform//Translate")
    origin = {"Z": finite(document.findtext(f"{_IMAGE}/Dimensions/Z/StartPosition", centre.get("Z")))}
    for letter, start, size in zip("YX", corner, shape, strict=True):
        if letter in steps and letter in centre:
            origin[letter] = float(centre[letter]) - (size - 1) / 2 * steps[letter]
        elif letter in steps:
            origin[letter] = float(shift.get(letter, 0)) + start * steps[letter]
    return {"origin": origin}


def time_step(document: Element) -> Fields:
    times = _first(document, f"{_IMAGE}/Dimensions/T/Positions")
    offsets = [float(offset) for offset in times.findtext("List/Offsets", "").split()]
    return {"time_step": typical_step(offsets) or positive(times.findtext("Interval/Increment"))}


def _channels(document: Element, numbers: Sequence[int], where: str = f"{_IMAGE}/Dimensions") -> list[Element]:
    elements = document.findall(f"{where}/Channels/Channel")
    if len(elements) == len(numbers):
        return elements
    return [elements[number] if number < len(elements) else _ABSENT for number in numbers]


def channels(document: Element, numbers: Sequence[int]) -> Fields:
    pairs = list(zip(_channels(document, numbers), _channels(document, numbers, "DisplaySetting"), strict=True))
    return {
        "channel_names": [own.get("Name") or shown.get("Name") for own, shown in pairs],
        "channel_colors": [hex_color(shown.findtext("Color") or own.findtext("Color")) for own, shown in pairs],
    }


def optics(document: Element, numbers: Sequence[int]) -> Fields:
    settings = _first(document, f"{_IMAGE}/ObjectiveSettings")
    objectives = {each.get("Id"): each for each in document.iterfind("Information/Instrument/Objectives/Objective")}
    only = next(iter(objectives.values())) if len(objectives) == 1 else _ABSENT
    objective = objectives.get(_first(settings, "ObjectiveRef").get("Id"), only)
    index = positive(settings.findtext("RefractiveIndex")) or objective.findtext("ImmersionRefractiveIndex")
    na = positive(objective.findtext("LensNA"))
    lens = {
        "na": na and round(na, 6),
        "immersion_index": immersion_index(index, settings.findtext("Medium") or objective.findtext("Immersion")),
    }
    elements = _channels(document, numbers)
    processed = any("airyscansr" in each.findtext("ChannelType", "").lower() for each in elements)
    return {
        "optics": [lens | _channel_optics(each) for each in elements],
        "notes": ["The file says that it is Airyscan-processed, which already deconvolves it."] * processed,
    }


def _channel_optics(channel: Element) -> dict[str, object]:
    mode = channel.findtext("AcquisitionMode")
    model = model_for(mode)
    band = [positive(edge) for edge in channel.findtext("DetectionWavelength/Ranges", "").split("-")]
    middle = (band[0] + band[1]) / 2 if len(band) == 2 and band[0] and band[1] else None
    return {
        "wavelength": nanometres(channel.findtext("EmissionWavelength")) or middle,
        "excitation": nanometres(channel.findtext("ExcitationWavelength")),
        "pinhole": None if model == "widefield" else positive(channel.findtext("PinholeSizeAiry")),
        "model": model,
        "transmitted": is_transmitted(mode, channel.findtext("IlluminationType"), channel.findtext("ContrastMethod")),
    }
