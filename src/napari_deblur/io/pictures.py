"""PNG and JPEG."""

import json
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, PngImagePlugin

from napari_deblur.errors import DeblurError
from napari_deblur.io import own_fields
from napari_deblur.io.export import converted
from napari_deblur.io.image_data import ImageData, scene_name
from napari_deblur.io.limits import check_claim, check_memory
from napari_deblur.io.metadata import Fields, described

_RECORD_KEY, _FIELDS_KEY = "napari-deblur", "napari-deblur image"
_PNG_DEPTH_OFFSET, _PNG_HEADER_BYTES = 24, 33
_PLAIN_MODES = ("L", "I;16", "I", "F", "RGB", "RGBA")


def read(path: Path, *, lazy: bool) -> list[ImageData]:
    with Image.open(path, formats=("PNG", "JPEG")) as picture:
        shape = (picture.height, picture.width)
        check_memory(check_claim(shape, len(picture.getbands()), path.stat().st_size, compressed=True))
        texts = dict(picture.info)
        if picture.format == "PNG" and picture.mode.startswith("RGB") and path.read_bytes()[_PNG_DEPTH_OFFSET] == 16:
            array = imagecodecs.png_decode(path.read_bytes())  # Pillow would cut 16-bit colour to 8 bits
            array = array[..., 0] if array.shape[-1] == 2 else array
        else:
            array = np.array(_plain(ImageOps.exif_transpose(picture)))
    image = described(
        ImageData(array, "YXS"[: array.ndim], name=scene_name(path)),
        description=lambda: _as_saved(array, json.loads(texts[_FIELDS_KEY])) if _FIELDS_KEY in texts else {},
        record=lambda: {"record": json.loads(texts.get(_RECORD_KEY, "null"))},
    )
    return [image]


def _plain(picture: Image.Image) -> Image.Image:
    """`picture` as grey, RGB or RGBA values."""
    if picture.mode in _PLAIN_MODES:
        return picture
    return picture.convert("RGBA" if picture.has_transparency_data else "L" if picture.mode == "1" else "RGB")


def _as_saved(array: NDArray[Any], own: dict[str, Any]) -> Fields:
    """Unless another program has resized the picture and kept its text."""
    if list(array.shape) != own["stored_shape"]:
        return {}
    sizes, order = dict(zip(own["axes"], own["shape"], strict=True)), _stored_order(own["axes"])
    values = array[..., : sizes["C"]] if sizes.get("C", 1) > 1 else array
    values = values.reshape([own["shape"][axis] for axis in order]).transpose(np.argsort(order))
    return {**own_fields.unpacked(own), "array": values, "axes": own["axes"]}


def _stored_order(axes: str) -> list[int]:
    return sorted(range(len(axes)), key=lambda axis: axes[axis] in "CS")


def _picture(image: ImageData) -> NDArray[Any]:
    """Grey or colour values. Two or three channels become red, green and blue."""
    sizes = image.sizes
    plane = [size for letter, size in sizes.items() if letter not in "CS" and (size > 1 or letter in "YX")]
    channels, samples = sizes.get("C", 1), sizes.get("S", 1)
    if len(plane) != 2 or channels > 3 or min(channels, samples) > 1 or samples not in (1, 3, 4):
        raise DeblurError(
            f"PNG holds one plane of up to three channels, but the image is "
            f"{' x '.join(map(str, sizes.values()))} ({image.axes}). Save it as .ome.tif."
        )
    values = np.asarray(image.array).transpose(_stored_order(image.axes)).reshape(*plane, -1)
    return values[..., 0] if values.shape[-1] == 1 else np.pad(values, [(0, 0), (0, 0), (0, int(channels == 2))])


def write(path: Path, image: ImageData, dtype: np.dtype[Any]) -> int:
    """Write `image` to the new PNG file `path`, and count the pixels that were clipped."""
    values = _picture(image)
    if dtype not in (np.uint8, np.uint16):
        raise DeblurError(f"PNG holds uint8 or uint16, and not {dtype}. Ask for such a dtype, or save as .ome.tif.")
    values, clipped = converted(values, dtype)
    own = own_fields.packed(image, *own_fields.EVERYTHING) | {"shape": image.array.shape, "stored_shape": values.shape}
    encoded = bytes(imagecodecs.png_encode(np.ascontiguousarray(values)))  # Pillow writes no 16-bit colour
    with path.open("wb") as file:
        file.write(encoded[:_PNG_HEADER_BYTES])
        # Uncompressed, as Pillow refuses a file with much compressed text.
        for key, content in ((_RECORD_KEY, own.pop("record")), (_FIELDS_KEY, own)):
            PngImagePlugin.putchunk(file, b"tEXt", f"{key}\0{json.dumps(content)}".encode())
        per_metre = [round(1e6 / image.spacing[letter]) for letter in "XY" if letter in image.spacing]
        if len(per_metre) == 2 and max(per_metre) < 2**31:
            PngImagePlugin.putchunk(file, b"pHYs", *(each.to_bytes(4) for each in per_metre), b"\1")
        file.write(encoded[_PNG_HEADER_BYTES:])
    return clipped
