"""CZI, ND2, LIF and DeltaVision, through bioio's readers."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from napari_deblur.backend.arrays import AnyArray
from napari_deblur.io import ome_xml
from napari_deblur.io.formats import from_extra
from napari_deblur.io.image_data import ImageData, scene_name
from napari_deblur.io.limits import LAZY_BYTES, check_claim, check_memory
from napari_deblur.io.optics import immersion_index, nanometres
from napari_deblur.io.units import known, positive

_Optics = tuple[dict[str, Any], ...]
_SIGNATURES = {b"ZISR": "czi", b"\xda\xce\xbe\x0a": "nd2"}


def read(path: Path, *, lazy: bool) -> list[ImageData]:
    with path.open("rb") as file:
        kind = _SIGNATURES.get(file.read(4)) or path.suffix.lower()[1:].replace("r3d", "dv")
    reader = from_extra(f"bioio_{kind}", f"bioio-{kind}").Reader(str(path.absolute()))
    scenes = []
    for index, scene in enumerate(reader.scenes):
        reader.set_scene(index)
        scenes.append(_scene(reader, kind, path, scene if len(reader.scenes) > 1 else None, lazy))
    return scenes


def _scene(reader: Any, kind: str, path: Path, scene: str | None, lazy: bool) -> ImageData:
    array, letters = _pixels(reader, kind, path, lazy)
    sizes = dict(zip(letters, array.shape, strict=True))
    axes = "".join(letter for letter, length in sizes.items() if length > 1 or letter == "X")
    array = array[tuple(slice(None) if letter in axes else 0 for letter in sizes)]
    steps = {letter: positive(abs(step or 0)) for letter, step in reader.physical_pixel_sizes._asdict().items()}
    if kind == "lif":
        optics = _leica_optics(reader, path)
    else:
        optics = _deltavision_optics(reader) if kind == "dv" else _ome_optics(reader)
    names = tuple(map(str, reader.channel_names or ()))
    if kind == "dv":
        names = tuple(f"{each['wavelength']:g} nm" for each in optics if each)
    return ImageData(
        array[..., ::-1] if kind == "czi" and sizes.get("S") == 3 else array,  # Zeiss stores colour as BGR
        axes,
        known({letter: step for letter, step in steps.items() if letter in axes}),
        scene_name(path, scene),
        names if len(names) == sizes.get("C", 1) else (),
        optics if len(optics) == sizes.get("C", 1) and any(optics) else (),
    )


def _pixels(reader: Any, kind: str, path: Path, lazy: bool) -> tuple[AnyArray, str]:
    """The current scene and its axes."""
    size = check_claim(reader.shape, reader.dtype.itemsize, path.stat().st_size, compressed=kind in ("czi", "nd2"))
    if kind == "lif":
        with from_extra("liffile", "bioio-lif").LifFile(path) as file:
            image = file.images[reader.current_scene_index]
            if image.dims[-2:] == ("Z", "X"):  # bioio cannot read a scan along xz
                check_memory(size)
                return image.asarray(), "".join(image.dims)
    # bioio's lazy array fails once a DeltaVision file is closed.
    if (lazy or size > LAZY_BYTES) and kind != "dv":
        return reader.dask_data, reader.dims.order
    check_memory(size)
    return np.array(reader.data), reader.dims.order


def _ome_optics(reader: Any) -> _Optics:
    try:
        ome = ElementTree.fromstring(reader.ome_metadata.to_xml())
    except Exception:  # The translation to OME fails on some files, whose pixels are good all the same.
        return ()
    images = len(ome.findall("{*}Image"))
    return ome_xml.optics_of(ome, min(reader.current_scene_index, images - 1)) if images else ()


def _deltavision_optics(reader: Any) -> _Optics:
    """The header has the wavelengths, but only a catalogue number for the objective."""
    header = reader.metadata["header"]
    wavelengths = [nanometres(header.get(f"wave{channel + 1}")) for channel in range(header["nc"])]
    return tuple({"wavelength": each, "model": "widefield"} if each else {} for each in wavelengths)


def _leica_optics(reader: Any, path: Path) -> _Optics:
    """The objective's values, and for a confocal scan the middle of each active detector's band."""
    with from_extra("liffile", "bioio-lif").LifFile(path) as file:
        settings = file.images[reader.current_scene_index].xml_element.find(".//*[@NumericalAperture]")
    if settings is None:
        return ()
    shared = {
        "model": "confocal" if "Confocal" in settings.tag else "widefield",
        "na": positive(settings.get("NumericalAperture")),
        "immersion_index": immersion_index(settings.get("RefractionIndex"), settings.get("Immersion")),
        "pinhole": positive(settings.get("PinholeAiry")),
    }
    active = {each.get("Channel") for each in settings.iterfind(".//Detector[@IsActive='1']")}
    bands = [each for each in settings.iter("MultiBand") if each.get("Channel") in active]
    middles = [round((float(band.get("LeftWorld", 0)) + float(band.get("RightWorld", 0))) / 2) for band in bands]
    channels = reader.dims["C"][0]
    wavelengths = middles if len(middles) == channels else [0] * channels
    return tuple(known(shared | {"wavelength": positive(wavelength)}) for wavelength in wavelengths)
