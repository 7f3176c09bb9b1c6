"""A lamp that flickers, and bleaching, from the light in each plane of a stack.

The blur lets a plane's total change only smoothly along z, so what jumps from plane to plane, and does so all over
the field, is the lamp. A steady fall is bleaching only where every plane holds all the light, as in a widefield
microscope, and only as far as it cannot be the haze that leaves the field through its sides.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_deblur.backend.arrays import BoolArray, FloatArray, Region, Shape
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.noise.camera import Camera

_LEAST_PLANES, _MOST_PLANES = 7, 2048
_BLOCKS_ACROSS, _WIDEST_BLOCK = 8, 64
_LEAST_FLICKER, _LEAST_BLEACHING = 0.002, 0.03
_ORDER = 4
# The typical block jumps by at least this share of what the total does.
_LEAST_COMMON = 0.7
# A PSF keeps the light if each plane holds this share of what the fullest does.
_LEVEL_SHARE = 0.7
_MOST_FACTOR = 10.0
# In steady stacks, lost haze tilts the totals by about this share of its bend.
_TILT_OF_BEND = 0.35
# Few stacks are stored in the reverse of the order in which they were recorded, so a rise needs more evidence.
_AGAINST_ORDER = 1.5


class Light(NamedTuple):
    """The means of a part's blocks in each of its planes, and the index of its first. NaN is no data."""

    start: tuple[int, int, int]
    means: FloatArray


@dataclass(frozen=True, eq=False)
class Lamp:
    """A plane recorded `offset` + its `brightness` × (what a steady lamp would have given − `offset`)."""

    brightness: FloatArray
    offset: float
    flicker: float
    """The root mean square of the jumps."""
    bleaching: float
    """The share of the light that is lost from the first plane to the last. It is negative the other way round."""

    def steadied(self, stack: FloatArray, planes: slice) -> FloatArray:
        factors = 1 / self.brightness[planes, None, None]
        steady: FloatArray = stack * factors.astype(stack.dtype)
        steady += (self.offset * (1 - factors)).astype(stack.dtype)
        return steady


def is_metered(shape: Shape) -> bool:
    return len(shape) == 3 and _LEAST_PLANES <= shape[0] <= _MOST_PLANES and min(shape[1:]) >= 2 * _BLOCKS_ACROSS


def _block_side(shape: Shape) -> int:
    return min(1 << int(math.log2(min(shape[1:]) / _BLOCKS_ACROSS)), _WIDEST_BLOCK)


def light_in(part: FloatArray, valid: BoolArray | None, region: Region, shape: Shape) -> Light:
    """`region` must start at a multiple of 64 in a stack of `shape`."""
    side = _block_side(shape)
    rows, columns = (size // side for size in part.shape[1:])

    def means(values: FloatArray | BoolArray) -> FloatArray:
        bands = values[:, : rows * side].reshape(len(part), rows, side, -1).sum(axis=2, dtype=part.dtype)
        return np.asarray(bands[..., : columns * side].reshape(-1, rows, columns, side).sum(3, np.float64) / side**2)

    found = means(part) if valid is None else np.where(means(valid) > 0.8, means(part), np.nan)
    return Light((region[0].start, region[1].start // side, region[2].start // side), found)


@one_blas_thread()
def lamp_of(
    lights: Sequence[Light], shape: Shape, camera: Camera, psf: FloatArray, *, is_widefield: bool
) -> Lamp | None:
    """The lamp of a stack with these parts, or None if it was steady."""
    sums = psf.sum(axis=(1, 2))
    keeps_light = is_widefield or bool(len(sums) >= _LEAST_PLANES and sums.min() > _LEVEL_SHARE * sums.max())
    side = _block_side(shape)
    means = np.full((shape[0], shape[1] // side, shape[2] // side), np.nan)
    for start, part in lights:
        means[tuple(slice(at, at + size) for at, size in zip(start, part.shape, strict=True))] = part
    shown = np.flatnonzero(np.isfinite(means).any(axis=(1, 2)))
    if len(shown) < _LEAST_PLANES:
        return None
    means, noise = means[shown], camera.averaged(side**2)
    offset, is_common = _zero_of_light(means.reshape(len(means), -1), noise)
    totals = _log_totals(means - offset, np.ones(means.shape[1:]))
    if totals is None:
        return None
    level = np.nanmean(means, axis=(1, 2))
    errors = np.sqrt([noise.variance(each) / means[0].size for each in level]) / (level - offset)
    # The specimen's own layers get through as far as the blur passes the finest detail along z.
    layers = (
        0.0 if keeps_light else float(np.abs(np.fft.rfft(sums, 8 * len(sums)))[3 * len(sums) :].max() * totals.std())
    )
    jumps = _jumps(totals, errors, layers, keeps_light=keeps_light) if is_common else np.zeros(len(totals))
    slope = _bleaching((means - offset) / np.exp(jumps)[:, None, None]) if keeps_light else 0.0
    if not slope and not jumps.any():
        return None
    logs = np.interp(np.arange(shape[0]), shown, jumps + slope * np.linspace(-0.5, 0.5, len(jumps)))
    brightness = np.exp(logs).clip(1 / _MOST_FACTOR, _MOST_FACTOR)
    brightness *= np.average(1 / brightness[shown], weights=level - offset)  # keeps the stack's light
    lost = math.copysign(1 - math.exp(-abs(slope)), -slope) if slope else 0.0
    return Lamp(brightness, offset, float(jumps.std()), lost)


def _zero_of_light(means: FloatArray, noise: Camera) -> tuple[float, bool]:
    """The value of no light, and whether the blocks (columns) jump together, each in proportion to its light."""
    darkest = float(np.nanquantile(means, 0.001))
    lowest = min(darkest, 0.0)
    offset = float(np.clip(noise.floor - noise.dark / noise.gain, lowest, darkest)) if noise.gain else lowest
    jumps = np.diff(means, _ORDER, axis=0) / math.sqrt(math.comb(2 * _ORDER, _ORDER))
    known, levels = np.isfinite(jumps), means[_ORDER // 2 : -_ORDER // 2]
    if known.sum() < 4 * len(jumps):
        return offset, False
    jumps, levels = np.where(known, jumps, 0), np.where(known, levels, offset)

    def unexplained(zero: float) -> float:
        light = (levels - zero) * known
        shares = (jumps * light).sum(axis=1) / (np.square(light).sum(axis=1) + 1e-300)
        return float(np.square(jumps - shares[:, None] * light).sum())

    # The camera's own guess is low by its read noise, which matters in a faint stack. The jumps may know better.
    zeros = darkest - (darkest - lowest) * np.r_[0, np.geomspace(1e-3, 1, 24)]
    left = np.array([unexplained(zero) for zero in zeros])
    if unexplained(offset) > left.min() * (1 + 60 / known.sum()):
        offset = float(zeros[np.argmin(left)])
    chance = noise.variance(float(levels[known].mean())) * known.sum()
    common = np.square(jumps).sum() - left.min()
    # A few bright blocks can pass for the whole field in a sum of squares, but not in a median.
    light = np.maximum(levels - offset, 0) * known + 1e-30
    in_total = jumps.sum(axis=1) / light.sum(axis=1)
    in_most = np.quantile(jumps / light, 0.5, axis=1, weights=light, method="inverted_cdf")
    is_widespread = in_most @ in_total > _LEAST_COMMON * in_total @ in_total
    return offset, bool(is_widespread and common > max(left.min() - chance, 0))


def _log_totals(light: FloatArray, weights: FloatArray) -> FloatArray | None:
    """Each plane is compared with the one before where both have data. None if a plane has no light."""
    both = np.isfinite(light[1:] + light[:-1])
    after, before = (np.sum(each * weights, axis=(1, 2), where=both) for each in (light[1:], light[:-1]))
    if min(after.min(), before.min()) <= 0:
        return None
    return np.concatenate([[0], np.cumsum(np.log(after / before))])


def _jumps(totals: FloatArray, errors: FloatArray, layers: float, *, keeps_light: bool) -> FloatArray:
    """`totals` less the smoothest curve that leaves no more than their jumps: zeros if noise explains those."""
    rough = np.diff(totals, _ORDER) / math.sqrt(math.comb(2 * _ORDER, _ORDER))
    # Where a plane does not hold all the light, a thin layer makes a few totals jump too.
    size = float(np.sqrt(np.mean(rough**2)) if keeps_light else 1.4826 * np.median(np.abs(rough)))
    if size < max(_LEAST_FLICKER, layers, 3 * float(np.median(errors))):
        return np.zeros(len(totals))
    differences = np.diff(np.eye(len(totals)), 3, axis=0)
    stiffness, modes = np.linalg.eigh(differences.T @ differences)
    weights = np.geomspace(0.1, (len(totals) / 8) ** 6 + 1, 30)[:, None] * np.maximum(stiffness, 0)
    left = (weights / (1 + weights) * (modes.T @ totals)) @ modes.T
    fitting = np.sqrt(np.mean(left**2, axis=1)) <= 1.5 * size
    jumps = left[max(np.count_nonzero(fitting) - 1, 0)]
    if not keeps_light and (not fitting.any() or np.abs(jumps).max() > 5 * size):
        return np.zeros(len(totals))
    return np.asarray(jumps * size**2 / (size**2 + errors**2))


def _bleaching(light: FloatArray) -> float:
    """The change of the log of the light from end to end, less what haze may have carried out of the field."""
    z = np.linspace(-0.5, 0.5, len(light))
    tapers = [np.sin(np.pi * (np.arange(size) + 0.5) / size) for size in light.shape[1:]]
    whole, middle = (_log_totals(light, weights) for weights in (np.ones(light.shape[1:]), np.outer(*tapers)))
    if whole is None or middle is None:
        return 0.0
    (bend, slope, _), (_, inner_slope, _) = np.polyfit(z, whole, 2), np.polyfit(z, middle, 2)
    # Haze that leaves bends the totals, and leaves the middle sooner than the whole. Bleaching does neither.
    doubt = math.hypot(_TILT_OF_BEND * bend, 2 * (inner_slope - slope)) * (_AGAINST_ORDER if slope > 0 else 1)
    believed = slope * max(1 - (doubt / slope) ** 2, 0) if slope else 0.0
    return float(believed) if abs(believed) > _LEAST_BLEACHING else 0.0
