"""A bead's image as means over rings about the optical axis, against which a round model is judged."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, optimize, sparse
from scipy.interpolate import CubicSpline

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.estimators.bead_size import Body
from napari_deblur.psf.widths import fwhm

# In the bead's full widths: how far from its centre it is compared, and how far along z the model may move.
_REACH_ALONG, _REACH_ACROSS, _LARGEST_SHIFT = 4, 3, 0.5
_PLANES_IN_WIDTH = 4
_MOST_PLANES, _MOST_RADIUS = 40, 24
# Light below this share of the peak counts as if it were that bright, since the background's noise rules there.
_DARK = 0.02


class Rings:
    """The rings are weighted as photon counts, which lets the faint lobes beside the focus have their say."""

    def __init__(self, bead: FloatArray, spacing: Sequence[float], body: Body | None) -> None:
        widths, middle = fwhm(bead), [size // 2 for size in bead.shape]
        planes = min(math.ceil(_REACH_ALONG * widths[0]), middle[0], _MOST_PLANES)
        radius = min(math.ceil(_REACH_ACROSS * max(widths[1:])), *middle[1:], _MOST_RADIUS)
        box = bead[tuple(slice(at - r, at + r + 1) for at, r in zip(middle, (planes, radius, radius), strict=True))]

        y, x = np.mgrid[-radius : radius + 1, -radius : radius + 1]
        rings = np.rint(np.hypot(y * spacing[1], x * spacing[2]) / min(spacing[1:])).astype(int).ravel()
        inside, counts = np.flatnonzero(rings <= radius), np.bincount(rings)[: radius + 1].clip(1)
        self._means = sparse.csr_array((1 / counts[rings[inside]], (rings[inside], inside)), (radius + 1, rings.size))
        measured = self._ring_means(box)
        self._weights = np.sqrt(counts / (ndimage.uniform_filter(measured, 3).clip(0) + _DARK * measured.max()))
        self._measured = (measured * self._weights).ravel()

        self._z, self._shift = np.arange(-planes, planes + 1.0), min(_LARGEST_SHIFT * widths[0], planes + 1)
        finer = min(math.ceil(_PLANES_IN_WIDTH / widths[0]), 4)
        half = math.ceil((planes + self._shift + 1) * finer)
        self._model_z = np.arange(-half, half + 1) / finer
        self._body = body and replace(body, spacing=(spacing[0] / finer, *spacing[1:]))
        self.model_grid = {"z_step": spacing[0] / finer, "planes": 2 * half + 1, "width": 2 * radius + 1}

    def misfit(self, model: FloatArray) -> float:
        """The share of the weighted squares that a model on `model_grid` leaves, at its best place along z.

        Its brightness, a background and a slight blur in the plane, as aligning the beads leaves, are fitted too.
        """
        image = model if self._body is None else self._body.blurred(model)
        softer = ndimage.gaussian_filter(image, (0, 0.6, 0.6))
        tables = CubicSpline(self._model_z, np.stack([self._ring_means(each) for each in (image, softer)], -1))
        level = self._weights.ravel() / np.linalg.norm(self._weights)
        measured = self._measured - level * (level @ self._measured)

        def left(shift: float) -> float:
            columns = (tables(self._z + shift) * self._weights[..., None]).reshape(-1, 2)
            columns -= np.outer(level, level @ columns)
            return float(optimize.nnls(columns / np.abs(columns).max(), measured)[1] ** 2 / (measured @ measured))

        return float(optimize.minimize_scalar(left, bounds=(-self._shift, self._shift), options={"xatol": 0.01}).fun)

    def _ring_means(self, stack: FloatArray) -> FloatArray:
        means: FloatArray = (self._means @ stack.reshape(len(stack), -1).T).T
        return means
