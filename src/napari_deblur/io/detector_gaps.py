"""The marks that photon-counting detectors put in the gaps between their modules and on bad pixels."""

import re

import numpy as np

from napari_deblur.backend.arrays import AnyArray
from napari_deblur.io.units import micrometres

_MAKER = re.compile(r"dectris|pilatus|eiger", re.IGNORECASE)
_PIXEL = re.compile(r"Pixel_size\s+(\S+)\s*m\s*x\s*(\S+)\s*m")
_GAP, _BAD = -1, -2


def gap_mask(array: AnyArray, header: str = "") -> AnyArray | None:
    """True where there are counts, or None if nothing is marked. It is lazy for a lazy array.

    Signed frames have −1 in a gap and −2 on a bad pixel, and unsigned ones their highest values. Where `header`
    names no such detector, only whole rows or columns of the mark in 32-bit counts are believed.
    """
    kind, size, named = array.dtype.kind, array.dtype.itemsize, _MAKER.search(header)
    if kind not in "iu" or array.ndim < 2 or not (named or size == 4):
        return None
    top = np.iinfo(array.dtype).max
    if not named:
        frame = np.asarray(array[(0,) * (array.ndim - 2)])
        gap = frame == (_GAP if kind == "i" else top)
        if frame.min() < _BAD or gap.all() or not (gap.all(0).any() or gap.all(1).any()):
            return None
        if kind == "i":
            return nontrivial((array != _GAP) & (array != _BAD))
    return nontrivial(array >= 0 if kind == "i" else array < top - (size == 4))


def nontrivial(mask: AnyArray) -> AnyArray | None:
    """`mask`, unless it is in memory and the same everywhere."""
    return None if isinstance(mask, np.ndarray) and (mask.all() or not mask.any()) else mask


def dectris_spacing(header: str) -> dict[str, float | None]:
    """The pixel size in the text that Dectris puts in CBF and TIFF files."""
    found = _PIXEL.search(header)
    return {"Y": micrometres(found[2], "m"), "X": micrometres(found[1], "m")} if found else {}
