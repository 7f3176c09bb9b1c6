"""NumPy's `.npy` files. Nothing is unpickled."""

from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from napari_deblur.errors import DeblurError
from napari_deblur.io.image_data import ImageData, guess_axes, scene_name
from napari_deblur.io.lazy import RawPixels, in_planes
from napari_deblur.io.limits import LAZY_BYTES, check_claim


def read(path: Path, *, lazy: bool) -> list[ImageData]:
    with path.open("rb") as file:
        old = npy_format.read_magic(file) == (1, 0)
        shape, fortran, dtype = (npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0)(file)
        offset = file.tell()
    if dtype.hasobject:
        raise DeblurError("it holds pickled Python objects, which are never loaded")
    axes = guess_axes(shape)
    if check_claim(shape, dtype.itemsize, path.stat().st_size - offset) > LAZY_BYTES or lazy:
        array = in_planes(RawPixels(path.absolute(), shape, dtype, offset, "F" if fortran else "C"), axes)
    else:
        array = np.load(path, allow_pickle=False)
    return [ImageData(array, axes, name=scene_name(path))]
