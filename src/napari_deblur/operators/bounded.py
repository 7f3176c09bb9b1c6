"""The blur by one kernel, under a rule for what lies beyond the frame."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray, into, whole_region
from napari_deblur.errors import unknown_name
from napari_deblur.operators.boundary import BOUNDARIES, extend, fold, frame_region, psf_margins


class BlurOperator:
    """g = H f: true convolution of a scene with `psf`, seen through a frame of `shape`.

    Under the boundary `unknown` the scene is larger than the frame by the PSF's reach. Under any other it
    has the frame's shape and is continued by the boundary's rule.
    """

    def __init__(
        self, psf: FloatArray, shape: Sequence[int], boundary: str = "unknown", dtype: DTypeLike = np.float64
    ) -> None:
        if boundary not in BOUNDARIES:
            raise unknown_name("boundary", boundary, BOUNDARIES)
        self.shape = tuple(shape)
        self.boundary = boundary
        self._margins = psf_margins(psf.shape)
        self._frame = frame_region(shape, self._margins)
        self._extended_shape = tuple(size + taps - 1 for size, taps in zip(shape, psf.shape, strict=True))
        self._grid = fourier.fast_shape(self._extended_shape)
        self._otf = fourier.otf_of(psf, self._grid, dtype)
        self.input_shape = self._extended_shape if boundary == "unknown" else self.shape
        self.field_of_view = self._frame if boundary == "unknown" else whole_region(self.shape)

    def forward(self, scene: FloatArray, out: FloatArray | None = None) -> FloatArray:
        """H f, of `shape`, for a scene of `input_shape`."""
        extended = scene if self.boundary == "unknown" else extend(scene, self._margins, self.boundary)
        spectrum = fourier.forward(extended, self._grid)
        spectrum *= self._otf
        return into(out, fourier.inverse(spectrum, self._grid, [part.stop for part in self._frame])[self._frame])

    def adjoint(self, image: FloatArray, out: FloatArray | None = None) -> FloatArray:
        """Hᵀ g, of `input_shape`, for an image of `shape`."""
        spectrum = fourier.forward(np.pad(image, [(before, 0) for before, _ in self._margins]), self._grid)
        spectrum *= self._otf.conj()
        extended = fourier.inverse(spectrum, self._grid, self._extended_shape)
        return into(out, extended if self.boundary == "unknown" else fold(extended, self._margins, self.boundary))
