"""MATLAB's `.mat` files: each numeric array is a scene, the largest first, so that an image precedes its kernel."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import matlab

from napari_deblur.backend.arrays import Shape
from napari_deblur.io.hdf5_access import opened
from napari_deblur.io.image_data import ImageData, guess_axes, is_likely_colour, scene_name
from napari_deblur.io.limits import check_claim, check_memory

_NUMERIC = {"double", "single", "logical"} | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_HDF5_VERSION = 2


def read(path: Path, *, lazy: bool) -> list[ImageData]:
    variables = _hdf5_variables if matlab.matfile_version(path)[0] == _HDF5_VERSION else _classic_variables
    scenes = [_scene(array, scene_name(path, name)) for name, array in variables(path) if array.dtype.kind in "biuf"]
    return sorted(scenes, key=lambda scene: -scene.array.size)


def _is_wanted(path: Path, shape: Shape, kind: str) -> bool:
    if kind not in _NUMERIC or max(shape, default=0) < 2 or 0 in shape or len(shape) > 5:
        return False
    check_memory(8 * check_claim(shape, 1, path.stat().st_size, compressed=True))
    return True


def _classic_variables(path: Path) -> Iterator[tuple[str, NDArray[Any]]]:
    names = [name for name, shape, kind in matlab.whosmat(path) if _is_wanted(path, shape, kind)]
    loaded = matlab.loadmat(path, variable_names=names)
    return ((name, np.asarray(loaded[name])) for name in names)


def _hdf5_variables(path: Path) -> Iterator[tuple[str, NDArray[Any]]]:
    with opened(path) as file:
        for name, item in file.items():
            if _is_wanted(path, getattr(item, "shape", ()), item.attrs.get("MATLAB_class", b"").decode()):
                yield name, item[()].T


def _scene(array: NDArray[Any], name: str) -> ImageData:
    """MATLAB counts planes along the axes after the rows and columns. Those go first, unless they are colours."""
    if array.ndim > 2 and not (array.shape[2:] == (3,) and is_likely_colour(array.shape)):
        array = array.transpose(*range(array.ndim - 1, 1, -1), 0, 1)
        return ImageData(np.ascontiguousarray(array), "CTZYX"[-array.ndim :], name=name)
    return ImageData(np.ascontiguousarray(array), guess_axes(array.shape), name=name)
