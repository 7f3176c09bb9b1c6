"""A pydicom decoder plug-in on imagecodecs. pydicom's own choice for lossless JPEG is under the GPL."""

import contextlib
from collections.abc import Callable
from typing import Any

import imagecodecs
from numpy.typing import NDArray
from pydicom import uid
from pydicom.pixels.decoders.base import DecodeRunner, get_decoder

_NAME = "napari-deblur"
_CODECS: dict[str, Callable[..., NDArray[Any]]] = {
    **dict.fromkeys([uid.JPEGExtended12Bit, uid.JPEGLossless, uid.JPEGLosslessSV1], imagecodecs.jpeg_decode),
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, imagecodecs.jpegls_decode),
    **dict.fromkeys(
        [uid.JPEG2000Lossless, uid.JPEG2000, uid.HTJ2KLossless, uid.HTJ2KLosslessRPCL, uid.HTJ2K],
        imagecodecs.jpeg2k_decode,
    ),
}


def plugin_for(syntax: str) -> str:
    """The `decoding_plugin` to ask pydicom for: this one, or any where pydicom needs no help."""
    return _NAME if syntax in _CODECS else ""


def is_available(syntax: str) -> bool:
    return syntax in _CODECS


def decode_frame(source: bytes, runner: DecodeRunner) -> bytes:
    codec = _CODECS[runner.transfer_syntax]
    colours = {}
    if runner.samples_per_pixel == 3:
        runner.set_option("planar_configuration", 0)
        if runner.photometric_interpretation in ("YBR_ICT", "YBR_RCT"):
            runner.set_option("photometric_interpretation", "RGB")
        if codec is imagecodecs.jpeg_decode:  # pydicom converts the colours itself
            colours = {"colorspace": "RGB", "outcolorspace": "RGB"}
    frame = codec(source, **colours)
    return frame.astype(f"<{frame.dtype.kind}{runner.bits_allocated // 8}", copy=False).tobytes()


for _syntax in _CODECS:
    with contextlib.suppress(ValueError):  # added already, if this module is loaded again
        get_decoder(_syntax).add_plugin(_NAME, (__name__, decode_frame.__name__))
