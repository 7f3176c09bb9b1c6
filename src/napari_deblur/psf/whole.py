"""A microscope model with all its light and its change with depth, as the transfer function of one stack."""

import functools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.operators.axial import BEYOND
from napari_deblur.operators.round_otf import RoundOtf
from napari_deblur.psf.microscope import Spot, spot_of

_TABLE_STEP = 0.012
_RADII_A_CYCLE = 4
_MOST_RADII = 1024
_STEEPEST_RAY = 2.5
# Waves are followed to this many times a kernel's depth. Further out a cone of light only widens.
_WAVE_DEPTHS = 3
_MOST_KNOTS = 12
# Beyond the last plane with this share of a frequency's strongest response, or of all the light, there is none.
_OF_STRONGEST, _OF_ALL = 2e-3, 5e-5


@dataclass(frozen=True)
class Depths:
    """Where the planes of a stack are in focus in its sample, in micrometres from the coverslip."""

    middle: float
    step: float
    """From one plane to the next: the true z step, negative towards the coverslip."""
    planes: int

    def at(self, plane: FloatArray) -> FloatArray:
        return np.maximum(self.middle + (plane - (self.planes - 1) / 2) * self.step, 0)


def depths_of(model: Mapping[str, Any], z_step: float, planes: int) -> Depths:
    """With no depth given, the stack starts at the coverslip."""
    options = model["options"]
    half = max(planes - 1, 1) * z_step / 2
    middle = options.get("depth", half)
    ends = max(middle - half, 0), middle + half
    travel = [spot_of(model["name"], options | {"depth": depth}).finest.best_focus for depth in ends]
    step = z_step * float(np.clip((ends[1] - ends[0]) / max(travel[1] - travel[0], 1e-9), 0.4, 2.5))
    middle = options.get("depth", (planes - 1) / 2 * step)
    return Depths(middle, -step if options.get("towards_coverslip") else step, planes)


def whole_otf(model: Mapping[str, Any], steps: tuple[float, ...], planes: int) -> RoundOtf:
    """That of a PSF's `diagnostics["model"]`. Its light adds up to 1: over the stack's planes, if it has no end."""
    return _whole_otf(json.dumps(model, sort_keys=True), steps, planes)


@functools.lru_cache(maxsize=8)
@one_blas_thread()
def _whole_otf(text: str, steps: tuple[float, ...], planes: int) -> RoundOtf:
    model = json.loads(text)
    depths, farthest = depths_of(model, steps[0], planes), planes - 1 + int(BEYOND[-1])

    def spots(at: FloatArray) -> list[Spot]:
        return [spot_of(model["name"], model["options"] | {"depth": float(depth)}) for depth in depths.at(at)]

    ends = np.array([-BEYOND[-1] / 2, planes - 1 + BEYOND[-1] / 2])
    shallow, deep = sorted(spots(ends), key=lambda spot: spot.finest.depth)
    change = (deep.finest.smear - shallow.finest.smear) / deep.finest.axial_period
    knots = np.linspace(ends[0], ends[1], min(1 + math.ceil(3 * change), _MOST_KNOTS))
    z = np.arange(-farthest, farthest + 1) * math.copysign(steps[0], depths.step)
    transform = Hankel(deep, float(np.abs(z).max()))
    tables = []
    for spot in spots(knots):
        progress.checkpoint()
        tables.append(transform(spot, z))
    frequencies, values = on_pixel_grid(transform.frequencies, np.stack(tables, 1), steps[1:])

    # At each depth apart, so that an object is as bright at one as at another.
    recorded = planes * values[0, :, farthest]
    values /= (recorded if deep.is_hazy else values[0].sum(1))[:, None]
    coarseness = max(1.0, max(steps[1:]) * 4 * deep.finest.na / deep.finest.wavelength)
    return RoundOtf(without_faint_tails(values), frequencies, knots, steps, transform.knee, deep.is_hazy, coarseness)


class Hankel:
    """From spots no wider than `widest` to their lateral transfer functions, out to `farthest` from the focus."""

    def __init__(self, widest: Spot, farthest: float) -> None:
        focus = widest.finest
        band = 2 * widest.foci * focus.na / focus.wavelength
        slope = min(math.tan(math.asin(min(focus.na / focus.immersion_index, 0.999))), _STEEPEST_RAY)
        step = 1 / (_RADII_A_CYCLE * band)
        self._wave_depth = min(farthest, _WAVE_DEPTHS * widest.deep + focus.smear)
        count = min(math.ceil((2 * widest.wide + slope * (self._wave_depth + focus.smear)) / step), _MOST_RADII)
        self._radii = np.arange(count) * step
        self.knee = 3 / (slope * farthest + widest.wide)
        self.frequencies = self.knee * np.expm1(np.arange(0, math.log1p(band / self.knee) + _TABLE_STEP, _TABLE_STEP))
        areas = np.maximum(self._radii, step / 12)  # the trapezoid rule, with its correction at the axis
        self._kernel = areas[:, None] * special.j0(2 * np.pi * np.outer(self._radii, self.frequencies))

    def __call__(self, spot: Spot, z: FloatArray) -> FloatArray:
        """By frequency and `z`, which is in even steps about 0."""
        near = np.flatnonzero(np.abs(z) <= max(self._wave_depth, abs(z[1] - z[0])) * 1.0001)
        table = np.zeros((len(z), len(self.frequencies)))
        table[near] = spot.table(z[near], self._radii) @ self._kernel
        if spot.is_hazy:
            # What fell beyond the last radius is put back as an even glow, so that the planes' totals agree exactly.
            missing = table[near, 0].max() - table[near, 0]
            table[near] += np.outer(missing, np.exp(-((4 * self._radii[-1] * self.frequencies) ** 2)))
            for far in np.setdiff1d(np.arange(len(z)), near):
                last = near[0] if far < near[0] else near[-1]
                table[far] = np.interp(self.frequencies * z[far] / z[last], self.frequencies, table[last], right=0)
        return table.T


def on_pixel_grid(
    frequencies: FloatArray, values: FloatArray, steps: tuple[float, ...]
) -> tuple[FloatArray, FloatArray]:
    """A table by `frequencies` as pixels of `steps` see it: integrated over each, aliased, and made round."""
    rates = 1 / np.array(steps)
    corner = math.hypot(*rates) / 2
    wanted = np.r_[frequencies[frequencies < corner], *([corner] if frequencies[-1] >= corner else [])]
    # The directions in which a ring lies within the grid's own frequencies.
    least, most = (np.minimum(rate / 2 / np.maximum(wanted, 1e-30), 1) for rate in rates[::-1])
    angles = np.linspace(np.arccos(least), np.arcsin(most), 9, axis=1)[:, 1::2]
    y, x = (
        np.add.outer(wanted[:, None] * part(angles), np.arange(-count, count + 1) * rate)
        for part, rate in zip((np.sin, np.cos), rates, strict=True)
        for count in [math.ceil(frequencies[-1] / rate)]
    )
    y, x = y[..., None], x[..., None, :]
    weights = np.sinc(y * steps[0]) * np.sinc(x * steps[1]) / angles.shape[1]
    place = np.interp(np.hypot(y, x), frequencies, np.arange(len(frequencies)), right=np.nan)
    inside = np.isfinite(place)
    rows, place, weights = np.nonzero(inside)[0], place[inside], weights[inside]
    lower = np.minimum(place.astype(np.intp), len(frequencies) - 2)
    entries = np.r_[weights * (1 - place + lower), weights * (place - lower)]
    matrix = sparse.csr_array((entries, (np.r_[rows, rows], np.r_[lower, lower + 1])), (len(wanted), len(frequencies)))
    return wanted, (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:]).astype(np.float32)


def without_faint_tails(values: FloatArray) -> FloatArray:
    """A table by frequency, knot and plane, with zeros that make its matrices banded."""
    size = np.abs(values).max(1)
    matters = size > np.maximum(_OF_STRONGEST * size.max(1, keepdims=True), _OF_ALL * size[0].max())
    within = np.maximum.accumulate(matters, 1) & np.maximum.accumulate(matters[:, ::-1], 1)[:, ::-1]
    return values * within[:, None]
