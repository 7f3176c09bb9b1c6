"""The optics in a Leica image's hardware settings."""

from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from napari_deblur.io.metadata import Fields
from napari_deblur.io.optics import immersion_index, is_transmitted
from napari_deblur.io.units import positive

_PINHOLE_WAVELENGTH = 580.0


def settings_of(image: Any) -> Element:
    """The main settings of the scan head or the camera, or an empty element."""
    found: Element = next(image.xml_element.iterfind("Data/Image//*[@NumericalAperture]"), Element("absent"))
    return found


def camera_channels(image: Any, count: int) -> list[Element]:
    """What a camera system says of each of `count` channels, or nothing."""
    for path in (".//LDM_Block_Sequential_List//WideFieldChannelInfo", ".//WideFieldChannelInfo"):
        if len(found := image.xml_element.findall(f"Data/Image{path[1:]}")) == count:
            return list(found)
    return []


def optics(image: Any, count: int) -> Fields:
    """For each of `count` channels, or for each step of a scan of wavelengths."""
    settings = settings_of(image)
    if settings.tag == "absent":
        return {}
    confocal = "Confocal" in settings.tag
    shared = {
        "model": "confocal" if confocal else "widefield",
        "na": positive(settings.get("NumericalAperture")),
        "immersion_index": immersion_index(settings.get("RefractionIndex"), settings.get("Immersion")),
    }
    if not confocal:
        return {"optics": [shared | _camera(each) for each in camera_channels(image, count)] or [shared] * count}
    sequence = image.xml_element.findall("Data/Image//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    sequence = [step for step in sequence if step.get("IsEnabledForScanning") != "0"]
    candidates = ([each for step in steps for each in _detectors(step, settings)] for steps in (sequence, [settings]))
    channels = next((found for found in candidates if len(found) == count), [_pinhole(settings, settings)] * count)
    channels = [_in_own_airy_units(shared | each) for each in _scanned(image, channels)]
    unconverted = any(each["pinhole"] and not (each.get("wavelength") or each.get("transmitted")) for each in channels)
    return {
        "optics": channels,
        "notes": ["The file gives no emission wavelength, so its pinhole is in Airy units at 580 nm."] * unconverted,
    }


def _camera(channel: Element) -> dict[str, Any]:
    if is_transmitted(channel.get("ContrastingMethodName")):
        return {"transmitted": True}
    return {"wavelength": positive(channel.get("EmissionWavelength"))}


def _pinhole(step: Element, main: Element) -> dict[str, Any]:
    stated = main.attrib | step.attrib
    reference = positive(stated.get("EmissionWavelengthForPinholeAiryCalculation")) or _PINHOLE_WAVELENGTH
    return {"pinhole": positive(stated.get("PinholeAiry")), "reference": reference}


def _detectors(step: Element, main: Element) -> Iterator[dict[str, Any]]:
    """For each active detector: the middle of its band, and the nearest lit laser line below that band."""
    bands = {band.get("Channel"): band for holder in (main, step) for band in holder.findall(".//MultiBand")[::-1]}
    lit = [line for line in step.iter("LaserLineSetting") if positive(line.get("IntensityDev"))]
    lines = [wavelength for line in lit if (wavelength := positive(line.get("LaserLine")))]
    for detector in step.iterfind(".//Detector[@IsActive='1']"):
        channel = _pinhole(step, main)
        if detector.get("ScanType") == "TLD" or "trans" in detector.get("Name", "").lower():
            channel["transmitted"] = True
        elif (band := bands.get(detector.get("Channel"))) is not None:
            left, right = float(band.get("LeftWorld", 0)), float(band.get("RightWorld", 0))
            channel["wavelength"] = positive(round((left + right) / 2))
            channel["excitation"] = max((line for line in lines if line < left), default=None)
            channel["half_band"] = (right - left) / 2
        yield channel


def _scanned(image: Any, channels: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A scan moves the lower edge of the band, or the laser line."""
    if "λ" in image.dims and "C" not in image.dims:
        half = channels[0].get("half_band", 0)
        return [channels[0] | {"wavelength": float(round(1e9 * edge + half))} for edge in image.coords["λ"]]
    if "Λ" in image.dims and "C" not in image.dims:
        return [channels[0] | {"excitation": float(round(1e9 * line))} for line in image.coords["Λ"]]
    return channels


def _in_own_airy_units(channel: dict[str, Any]) -> dict[str, Any]:
    """Leica states the pinhole in Airy units at one wavelength, and the models at each channel's own."""
    reference = channel.pop("reference")
    channel.pop("half_band", None)
    if channel["pinhole"]:
        channel["pinhole"] = round(channel["pinhole"] * reference / (channel.get("wavelength") or reference), 3)
    return channel
