"""PNG and JPEG."""

import json
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image, ImageOps, PngImagePlugin

from napari_deblur.errors import DeblurError
from napari_deblur.io.export import converted
from napari_deblur.io.image_data import ImageData, scene_name
from napari_deblur.io.limits import check_claim, check_memory

_RECORD_KEY = "napari-deblur"
_PNG_DEPTH_OFFSET = 24
_PLAIN_MODES = ("L", "I;16", "I", "F", "RGB", "RGBA")


def read(path: Path, *, lazy: bool) -> list[ImageData]:
    with Image.open(path, formats=("PNG", "JPEG")) as picture:
        shape = (picture.height, picture.width)
        check_memory(check_claim(shape, len(picture.getbands()), path.stat().st_size, compressed=True))
        record = picture.info.get(_RECORD_KEY)
        if picture.format == "PNG" and picture.mode.startswith("RGB") and path.read_bytes()[_PNG_DEPTH_OFFSET] == 16:
            array = imagecodecs.png_decode(path.read_bytes())  # Pillow would cut 16-bit colour to 8 bits
            array = array[..., 0] if array.shape[-1] == 2 else array
        else:
            array = np.array(_plain(ImageOps.exif_transpose(picture)))
    return [ImageData(array, "YXS"[: array.ndim], name=scene_name(path), record=json.loads(record or "null"))]


def _plain(picture: Image.Image) -> Image.Image:
    """`picture` as grey, RGB or RGBA values."""
    if picture.mode in _PLAIN_MODES:
        return picture
    return picture.convert("RGBA" if picture.has_transparency_data else "L" if picture.mode == "1" else "RGB")


def write(path: Path, image: ImageData, dtype: np.dtype[Any]) -> int:
    """Write `image` to the new PNG file `path`, and count the pixels that were clipped."""
    colour = image.axes.endswith("S")
    if len(image.axes) - colour != 2:
        raise DeblurError(f"PNG holds one plane, but the image has axes {image.axes}. Save it as .ome.tif.")
    if dtype not in ([np.uint8] if colour else [np.uint8, np.uint16]):
        raise DeblurError(
            f"PNG holds uint8, or uint16 if grey, and not {dtype}. Ask for such a dtype, or save as .ome.tif."
        )
    values, clipped = converted(np.asarray(image.array), dtype)
    text = PngImagePlugin.PngInfo()
    text.add_text(_RECORD_KEY, json.dumps(image.record), zip=True)
    Image.fromarray(values).save(path, "PNG", pnginfo=text)
    return clipped
