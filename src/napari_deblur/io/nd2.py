"""Nikon ND2, through nd2. Each stage position is a scene."""

from pathlib import Path
from typing import Any

from napari_deblur.backend.arrays import AnyArray
from napari_deblur.io.formats import from_extra
from napari_deblur.io.image_data import ImageData, scene_name
from napari_deblur.io.limits import LAZY_BYTES, check_claim
from napari_deblur.io.metadata import Fields, described, hex_color, squeezed, typical_step
from napari_deblur.io.optics import airy_units, is_transmitted, model_for
from napari_deblur.io.units import finite, positive, seconds

_STAMPS = 16


def read(path: Path, *, lazy: bool) -> list[ImageData]:
    with from_extra("nd2", "nd2").ND2File(path.absolute()) as file:
        size = check_claim(file.shape, file.dtype.itemsize, path.stat().st_size, compressed=True)
        array = file.to_dask(wrapper=False) if lazy or size > LAZY_BYTES else file.asarray().copy()
        return [_scene(file, path, array, place) for place in range(file.sizes.get("P", 1))]


def _scene(file: Any, path: Path, array: AnyArray, place: int) -> ImageData:
    axes, several = "".join(file.sizes), file.sizes.get("P", 1) > 1
    pixels = array[tuple(place if letter == "P" else slice(None) for letter in axes)]
    return described(
        squeezed(ImageData(pixels, axes.replace("P", ""), name=scene_name(path, place + 1 if several else None))),
        scene_name=lambda: {"name": scene_name(path, _point_name(file, place)) if several else None},
        pixel_size=lambda: _spacing(file),
        position=lambda: _position(file, place),
        time_step=lambda: _time_step(file, place),
        channel_names=lambda: _channels(file),
        optics=lambda: {"optics": [_optics(each) for each in file.metadata.channels]},
    )


def _point_name(file: Any, place: int) -> str:
    loop = next(loop for loop in file.experiment if loop.type == "XYPosLoop")
    return loop.parameters.points[place].name or f"XYPos:{place}"


def _spacing(file: Any) -> Fields:
    """An axis that is not calibrated states a step of 1."""
    volume = file.metadata.channels[0].volume
    stated = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    return {"spacing": {letter: positive(abs(step)) for letter, step, calibrated in stated if calibrated}}


def _frame(file: Any, **at: int) -> Any:
    """What is recorded of the first frame at these steps."""
    number = 0
    for letter, size in file.sizes.items():
        if letter not in "CYXS":
            number = number * size + at.get(letter, 0)
    return file.frame_metadata(number).channels[0]


def _position(file: Any, place: int) -> Fields:
    stage = _frame(file, P=place).position.stagePositionUm
    return {"origin": {"Z": finite(stage.z), "Y": finite(stage.y), "X": finite(stage.x)}}


def _time_step(file: Any, place: int) -> Fields:
    """As measured: the period that was asked for is 0 for "as fast as possible"."""
    count = min(file.sizes.get("T", 1), _STAMPS)
    stamps = [_frame(file, P=place, T=at).time.relativeTimeMs for at in range(count)] if count > 1 else []
    return {"time_step": seconds(typical_step(stamps), "ms")}


def _channels(file: Any) -> Fields:
    channels = [each.channel for each in file.metadata.channels]
    return {
        "channel_names": [each.name for each in channels],
        "channel_colors": [hex_color(each.color) for each in channels],
    }


def _optics(channel: Any) -> dict[str, Any]:
    scope, wavelength = channel.microscope, positive(channel.channel.emissionLambdaNm)
    na, flags = positive(scope.objectiveNumericalAperture), scope.modalityFlags
    return {
        "na": na,
        "immersion_index": positive(scope.immersionRefractiveIndex),
        "wavelength": wavelength,
        "excitation": positive(channel.channel.excitationLambdaNm),
        # Nikon's scan heads and spinning disks add no magnification before the pinhole.
        "pinhole": airy_units(positive(scope.pinholeDiameterUm), scope.objectiveMagnification, na, wavelength),
        "model": model_for(*flags) or ("widefield" if "fluorescence" in flags else None),
        "transmitted": is_transmitted(*flags),
    }
