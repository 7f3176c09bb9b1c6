"""Leica LIF projects, through liffile. Each image is a scene, and so is each tile of a tile scan."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_deblur.backend.arrays import AnyArray
from napari_deblur.errors import DeblurError, warn
from napari_deblur.io import lif_optics
from napari_deblur.io.formats import from_extra
from napari_deblur.io.image_data import ImageData, scene_name
from napari_deblur.io.lazy import RawPixels, pixels_of
from napari_deblur.io.limits import check_claim, check_memory
from napari_deblur.io.metadata import Fields, described, typical_step
from napari_deblur.io.reading import cause_of
from napari_deblur.io.units import converted_to, micrometres

_BLUE_TAG = "3"
_COLORS = {
    "Red": "#ff0000",
    "Green": "#00ff00",
    "Blue": "#0000ff",
    "Gray": "#ffffff",
    "Cyan": "#00ffff",
    "Magenta": "#ff00ff",
    "Yellow": "#ffff00",
}


def read(path: Path, *, lazy: bool) -> list[ImageData]:
    scenes: list[ImageData] = []
    failures = []
    with from_extra("liffile", "liffile").LifFile(path) as file:
        for image in file.images:
            try:
                name = scene_name(path, image.path if len(file.images) > 1 else None)
                scenes += _tiles(image, ImageData(_pixels(path, image, lazy), _axes(image.dims), name=name))
            except Exception as error:  # A project also holds lifetimes, and images that were never stored.
                failures.append((image.path, error))
    if failures and not scenes:
        raise failures[0][1]
    for name, failure in failures:
        warn(f"The image {name!r} of {path.name} is left out: {cause_of(failure)}.")
    return scenes


def _axes(dims: tuple[str, ...]) -> str:
    """A scan of wavelengths gives the channels, unless there are several detectors too."""
    free = iter([letter for letter in "EFGHJK" if letter not in dims])
    scan = next((dim for dim in dims if dim in ("λ", "Λ") and "C" not in dims), None)
    return "".join(
        "C" if dim == scan else dim if len(dim) == 1 and dim.isascii() and dim.isalpha() else next(free) for dim in dims
    )


def _pixels(path: Path, image: Any, lazy: bool) -> AnyArray:
    if image.is_flim:
        raise DeblurError("it holds photon arrival times, which Leica does not document")
    block = image.memory_block
    if block.size == 0 or not {"Z", "Y", "X"} & set(image.dims):
        raise DeblurError("it holds no pixels")
    size = check_claim(image.shape, image.dtype.itemsize, min(block.size, path.stat().st_size - block.offset))
    if size != block.size:  # its rows are padded
        check_memory(size)
        return image.asarray()
    array = pixels_of(RawPixels(path.absolute(), image.shape, image.dtype, block.offset), _axes(image.dims), lazy=lazy)
    is_bgr = image.dims[-1] == "S" and _channel_elements(image)[0].get("ChannelTag") == _BLUE_TAG
    return array[..., ::-1] if is_bgr else array


def _channel_elements(image: Any) -> list[Any]:
    return list(image.xml_element.iterfind("Data/Image/ImageDescription/Channels/ChannelDescription"))


def _tiles(image: Any, whole: ImageData) -> list[ImageData]:
    whole = described(
        whole,
        pixel_size=lambda: {"spacing": {each: micrometres(_step(image, each), "m") for each in "ZYX"}},
        time_step=lambda: {"time_step": _step(image, "T")},
        channel_names=lambda: _channels(image),
        optics=lambda: lif_optics.optics(image, len(_channel_elements(image))),
    )
    if "M" not in whole.axes:
        return [described(whole, position=lambda: _position(image, 0))]

    def tile(at: int) -> ImageData:
        array = whole.array[(slice(None),) * whole.axes.index("M") + (at,)]
        alone = replace(whole, array=array, axes=whole.axes.replace("M", ""), name=f"{whole.name} tile {at + 1}")
        return described(alone, position=lambda: _position(image, at))

    return [tile(at) for at in range(whole.sizes["M"])]


def _step(image: Any, dim: str) -> float | None:
    """In metres or seconds. A stack may run in either direction."""
    return typical_step(sorted(image.coords.get(dim, ())))


def _position(image: Any, tile: int) -> Fields:
    """The stage's position, turned to the image's axes as a tile scan states, and the scan's offset from it."""
    settings, scan = lif_optics.settings_of(image), image.xml_element.find(".//Attachment[@Name='TileScanInfo']")
    stage = {letter: float(settings.get(f"StagePos{letter}", 0)) for letter in "XY"}
    if scan is not None and (tiles := scan.findall("Tile")):
        for letter, source in zip("XY", "YX" if scan.get("SwapXY") == "1" else "XY", strict=True):
            stage[letter] = float(tiles[tile].get(f"Pos{source}", 0)) * (-1 if scan.get(f"Flip{letter}") == "1" else 1)
    starts = {letter: stage.get(letter, 0) + image.coords.get(letter, [0])[0] for letter in "ZYX"}
    return {"origin": {letter: converted_to("um", round(start, 12), "m") for letter, start in starts.items()}}


def _channels(image: Any) -> Fields:
    if "C" not in image.dims and (scan := next((dim for dim in image.dims if dim in ("λ", "Λ")), None)):
        return {"channel_names": [f"{1e9 * wavelength:.4g} nm" for wavelength in image.coords[scan]]}
    tables = [each.get("LUTName") for each in _channel_elements(image)]
    typed = [each.get("UserDefName") for each in lif_optics.camera_channels(image, len(tables))] or tables
    return {
        "channel_names": [own or table for own, table in zip(typed, tables, strict=True)],
        "channel_colors": [_COLORS.get(table) for table in tables],
    }
