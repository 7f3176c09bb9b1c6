"""The two inverses of a blur that changes across the field, by conjugate gradients with local filters."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from napari_deblur import progress
from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.operators.base import NormalWeights
from napari_deblur.operators.grid import inside_rim
from napari_deblur.operators.iterative import Map, fourier_filter, inner
from napari_deblur.operators.margins import extended_to
from napari_deblur.operators.penalty import Penalty

if TYPE_CHECKING:
    from napari_deblur.operators.product import ProductConvolution

# The local filters are so near the inverse that this many steps from nothing leave a few percent.
_FRESH_STEPS = 2
# The inverse has settled when a step is this share of all that was changed.
_SETTLED, _MOST_STEPS = 0.02, 40


class _Descent:
    """Lowers ½ (H x − v)ᵀ W (H x − v) + ½ xᵀ P x − bᵀ x. H x and P x move with x, so a step takes one H and one Hᵀ."""

    def __init__(self, blur: "ProductConvolution", prior: FloatArray, local_gains: FloatArray) -> None:
        self._blur, self._prior, self._filter = blur, fourier_filter(prior), blur.windows.filter(local_gains)
        self.x, self.model, self._pull = np.zeros((3, *blur.input_shape), prior.dtype)

    def start_at(self, x: FloatArray) -> None:
        self.x[...] = x
        self.model[...], self._pull[...] = (self._blur.spread(self.x), self._prior(self.x)) if x.any() else (0, 0)

    def steps(self, b: FloatArray | float, misfit: FloatArray, weighted: Map) -> Iterator[FloatArray]:
        """Each step, once it is taken. `misfit` is W (v − H x), and is kept so."""
        direction, previous = None, math.inf
        while True:
            progress.checkpoint()
            residual = self._blur.gathered(misfit)
            residual += b
            residual -= self._pull
            change = self._filter(residual)
            slope = inner(residual, change)
            direction = change if direction is None else change + slope / previous * direction
            model, pull = self._blur.spread(direction), self._prior(direction)
            explained = weighted(model)
            if min(slope, curvature := inner(model, explained) + inner(direction, pull)) <= 0:
                return
            length, previous = slope / curvature, slope
            self.x += (step := length * direction)
            self.model += length * model
            self._pull += length * pull
            misfit -= length * explained
            yield step


class LocalSolver:
    """A `NormalSolver` on the whole periodic grid.

    ADMM changes its equations little from one call to the next, so each takes one step from the last solution.
    A call with no `b` filters `v`, and starts afresh.
    """

    def __init__(self, blur: "ProductConvolution", weights: NormalWeights) -> None:
        self.frame, self._softness = blur.field_of_view, 1 / weights.data
        whole, local = (fourier.laplacian(shape, np.float32) for shape in (blur.input_shape, blur.windows.shape))
        gains = 1 / (blur.windows.mtf2 * weights.of_data(local) + weights.of_prior(local))
        self._descent = _Descent(blur, weights.of_prior(whole).astype(np.float32), gains.astype(np.float32))
        self._weighted: Map = lambda v: np.float32(weights.data) * v
        if weights.coloured is not None:
            self._weighted = fourier_filter(np.asarray(weights.of_data(whole), np.float32))

    def blurred(self, x: FloatArray) -> FloatArray:
        self._descent.start_at(x)
        return np.array(self._descent.model)

    def solve(self, b: FloatArray, v: FloatArray) -> None:
        if is_fresh := not b.any():
            self._descent.start_at(b)
        misfit = self._weighted(v - self._descent.model)
        list(islice(self._descent.steps(b, misfit, self._weighted), _FRESH_STEPS if is_fresh else 1))
        b[...] = self._descent.x
        v -= self._softness * misfit


def filtered_back(blur: "ProductConvolution", residual: FloatArray, prior: Map) -> FloatArray:
    """About (HᵀH + P)⁻¹ Hᵀ of a residual that is zero beyond the frame. `prior` gives P from the Laplacian."""
    whole, local = (
        prior(fourier.laplacian(shape, residual.dtype)).astype(residual.dtype)
        for shape in (blur.input_shape, blur.windows.shape)
    )
    descent, misfit = _Descent(blur, whole, 1 / (blur.windows.mtf2 + local)), np.zeros(blur.input_shape, whole.dtype)
    misfit[blur.field_of_view] = residual
    list(islice(descent.steps(0, misfit, lambda model: model), _FRESH_STEPS))
    return np.array(descent.x)


def local_inverse(blur: "ProductConvolution", y: FloatArray, penalty: Penalty, rim: int) -> FloatArray:
    """`Blur.regularized_inverse`. Conjugate gradients are slow to find the margins, so they start from a good guess."""
    level, unit = float(y.mean(dtype=np.float64)), float(np.ptp(y)) or 1.0
    whole, local = (
        penalty.on(shape, y.dtype) + np.finfo(y.dtype).eps ** 1.5 for shape in (blur.input_shape, blur.windows.shape)
    )
    descent, data = _Descent(blur, whole, 1 / (blur.windows.mtf2 + local)), (y - level) / unit
    trusted = np.zeros(blur.input_shape, y.dtype)
    trusted[inside_rim(y.shape, rim * (blur.input_shape != y.shape))] = 1
    if blur.input_shape != y.shape:
        data = extended_to(data, blur.input_shape, blur.edge_psf, penalty, rim)
    descent.start_at(data)
    list(islice(descent.steps(0, data - descent.model, lambda model: model), _FRESH_STEPS))
    for step in islice(descent.steps(0, trusted * (data - descent.model), lambda model: trusted * model), _MOST_STEPS):
        shown, changed = trusted * step, trusted * (descent.x - data)
        if inner(shown, shown) <= _SETTLED**2 * inner(changed, changed):
            break
    scene: FloatArray = descent.x * unit + level
    return scene
