"""A TIFF series as a dask array."""

from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from napari_deblur.backend.arrays import AnyArray
from napari_deblur.io.lazy import RawPixels, in_planes


def lazy_level(file: tifffile.TiffFile, series: int, level: int, options: dict[str, Any]) -> AnyArray:
    """One resolution level of one series of a file that was opened with `options`."""
    pages, path = file.series[series].levels[level], Path(file.filehandle.path)
    if pages.dataoffset is None or pages.is_multifile or pages.keyframe.parent is not file:
        return in_planes(_EncodedPixels(path, series, level, pages, options), pages.axes)
    return in_planes(
        RawPixels(path, pages.shape, pages.dtype.newbyteorder(file.byteorder), pages.dataoffset), pages.axes
    )


class _EncodedPixels:
    """Decodes just the strips or tiles under the region that it is sliced with. It pickles as a path."""

    def __init__(
        self, path: Path, series: int, level: int, pages: tifffile.TiffPageSeries, options: dict[str, Any]
    ) -> None:
        self.path, self._series, self._level, self._options = path, series, level, options
        self.shape, self.ndim, self.dtype = pages.shape, pages.ndim, pages.dtype
        self._decoder: AnyArray = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_decoder": None}

    def __getitem__(self, region: Any) -> NDArray[Any]:
        if self._decoder is None:
            import zarr

            with tifffile.TiffFile(self.path, **self._options) as file:
                self._decoder = zarr.open_array(file.aszarr(series=self._series, level=self._level), mode="r")
        return np.asarray(self._decoder[region])
