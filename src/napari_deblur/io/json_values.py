"""Python values, arrays among them, as plain JSON values and back."""

import base64
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_deblur.errors import DeblurError
from napari_deblur.options import PerPlane

_LEGIBLE_SIZE = 15 * 15
_MOST_BYTES = 1 << 30


def plain(value: Any) -> Any:
    """`value` in the types that JSON has. Numbers survive to the bit, and what JSON cannot hold becomes text."""
    match value:
        case PerPlane():
            return {"per_plane": [plain(item) for item in value]}
        case Mapping():
            return {str(name): plain(item) for name, item in value.items()}
        case np.ndarray() | np.generic():
            return plain(value.tolist())
        case list() | tuple():
            return [plain(item) for item in value]
        case None | int() | str():
            return value
        case float() if math.isfinite(value):
            return value
    return str(value)


def option_value(value: Any) -> Any:
    """The value of an option from its `plain` form."""
    if isinstance(value, dict) and isinstance(value.get("per_plane"), list):
        return PerPlane(value["per_plane"])
    return value


def packed_array(array: NDArray[Any]) -> dict[str, Any]:
    """A small kernel as its numbers, and anything else as compressed bytes."""
    if array.size <= _LEGIBLE_SIZE and array.dtype == np.float64:
        return {"values": plain(array)}
    values = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    text = base64.b64encode(zlib.compress(values.tobytes())).decode()
    return {"shape": list(array.shape), "dtype": values.dtype.name, "zlib": text}


def packed_mask(mask: NDArray[Any]) -> dict[str, Any]:
    """One compressed bit for each pixel."""
    bits = np.packbits(np.asarray(mask, dtype=bool))
    return {"shape": list(mask.shape), "bits": base64.b64encode(zlib.compress(bits.tobytes(), 9)).decode()}


def unpacked_array(entry: Mapping[str, Any]) -> NDArray[Any]:
    """The array that `packed_array` or `packed_mask` made `entry` from."""
    try:
        if "values" in entry:
            return np.array(entry["values"], dtype=np.float64)
        count = math.prod(map(int, entry["shape"]))
        dtype = np.dtype("u1" if "bits" in entry else entry["dtype"]).newbyteorder("<")
        if dtype.kind not in "biuf" or not 0 < count * dtype.itemsize <= _MOST_BYTES:
            raise ValueError(f"{count} values of {dtype}")
        size = -(-count // 8) if "bits" in entry else count * dtype.itemsize
        content = zlib.decompressobj().decompress(base64.b64decode(entry.get("bits") or entry["zlib"]), size)
        values = np.frombuffer(content, dtype)
        return (np.unpackbits(values)[:count].view(bool) if "bits" in entry else values).reshape(entry["shape"])
    except (KeyError, TypeError, ValueError, zlib.error) as error:
        raise DeblurError(f"An array in it is damaged ({error}).") from error
