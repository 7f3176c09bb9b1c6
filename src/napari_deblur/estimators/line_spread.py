"""From the profile across an edge or a wire to the line spread, the MTF and a round PSF.

The profile is fitted with a sum of Gaussians and disks that have no negative weight. Such a sum can follow any
round PSF that falls off from its centre, gives that PSF directly, and keeps a faint tail that noise would bury
in a derivative.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.estimators.slanted import BIN, Profile
from napari_deblur.psf.geometric import disk
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.widths import line_fwhm, width_report

_FINE = BIN / 4
_PIXEL_SIGMA = 12**-0.5
_SMALLEST_DISK = 2.0
_KEPT_LIGHT = 0.995
_LEAST_CONTRAST = 2.5
_DISK_EVIDENCE = 20
_LEAST_SLANT = 1.0
_COARSELY_SAMPLED = 3
_WORST_MISFIT = 0.02


@dataclass(frozen=True)
class _Part:
    """A Gaussian of standard deviation `size`, or a disk of that radius as pixels see it."""

    size: float
    is_disk: bool

    def line_spread(self, grid: FloatArray) -> FloatArray:
        if self.is_disk:
            chords = np.sqrt(np.maximum(self.size**2 - grid**2, 0))
            spread = ndimage.gaussian_filter1d(chords, _PIXEL_SIGMA / _FINE)
        else:
            spread = np.exp(-0.5 * (grid / self.size) ** 2)
        return spread / float(spread.sum())

    def kernel(self, support: int) -> FloatArray:
        if self.is_disk:
            whole = np.pad(disk(radius=self.size), support)
            return whole[(slice(len(whole) // 2 - support, len(whole) // 2 + support + 1),) * 2]
        span = support + math.ceil(5 * self.size)
        line = np.exp(-0.5 * (np.arange(-span, span + 1) / self.size) ** 2)
        kept = line[span - support : span + support + 1] / line.sum()
        return np.outer(kept, kept)


@dataclass(frozen=True)
class _Fit:
    """Parts with their shares of the light, and on `grid` their line spread and what they leave unexplained."""

    parts: list[tuple[_Part, float]]
    grid: FloatArray
    line_spread: FloatArray
    misfit: FloatArray
    """In units in which the edge's step, or the sum over the wire, is 1."""
    contrast: float
    squared_error: float

    @property
    def width(self) -> float:
        return line_fwhm(self.line_spread, len(self.grid) // 2) * _FINE


def psf_from_profile(profile: Profile, max_size: int | None, spacing: Sequence[float] | None, source: str = "") -> Psf:
    """The round PSF that explains `profile`, with the MTF as its `curve`. `source` says where the profile is from."""
    widest = max(profile.room / 3, profile.rough_width / 2)
    gaussians = [_Part(size, False) for size in _ladder(_PIXEL_SIGMA, widest, 1.12)]
    disks = [_Part(size, True) for size in _ladder(_SMALLEST_DISK, 1.2 * profile.rough_width, 1.05)]
    fit, with_disks = _fitted(profile, gaussians), _fitted(profile, gaussians + disks)
    # Disks would follow the noise too, so they must explain clearly more than that.
    if fit.squared_error - with_disks.squared_error > _DISK_EVIDENCE * profile.scatter**2 + 0.1 * fit.squared_error:
        fit = with_disks
    if fit.contrast <= _LEAST_CONTRAST * profile.scatter or fit.width > profile.room:
        raise DeblurError(f"No clear {profile.feature} was found. Mark a box with even ground on both sides of it.")

    support = math.ceil(-np.interp((1 - _KEPT_LIGHT) / 2, fit.line_spread.cumsum(), fit.grid))
    support = max(support, 1) if max_size is None else min(support, (max_size - 1) // 2)
    kernel = np.sum([share * part.kernel(support) for part, share in fit.parts], 0)
    # Near the edge the data speak for themselves, so that the MTF also shows what the fit cannot: sharpening.
    misfit = fit.misfit * np.cos(np.pi / 2 * np.clip(fit.grid / (4 * fit.width + 2), -1, 1)) ** 2
    measured = fit.line_spread + (np.gradient(misfit) if profile.feature == "edge" else misfit)

    steps = spacing[-2:] if spacing else None
    widths, words = width_report(kernel, steps)
    mtf, mtf_words = _mtf_report(measured, fit.grid, steps)
    diagnostics = {
        "summary": f"{source or f'The {profile.feature} is slanted by {profile.slant:.1f}°.'} {words}; {mtf_words}.",
        "slant": profile.slant,
        "line_spread": _sampled(measured / _FINE, fit.grid, support),
        **widths,
        **mtf,
    }
    if caution := _caution(profile, fit):
        diagnostics["caution"] = f"The {profile.feature} {caution}."
    return Psf(kernel, steps, parameters={"max_size": 2 * support + 1}, diagnostics=diagnostics)


def _fitted(profile: Profile, parts: list[_Part]) -> _Fit:
    from scipy.optimize import nnls

    span = math.ceil(max(np.abs(profile.distances).max(), 3 * profile.rough_width) / _FINE)
    grid = np.arange(-span, span + 1) * _FINE
    spreads = np.array([part.line_spread(grid) for part in parts])
    shapes = spreads.cumsum(1) - spreads / 2 if profile.feature == "edge" else spreads
    basis = np.array([np.interp(profile.distances, grid, shape) for shape in shapes]).T
    # An offset and an even slope of the illumination are free, so they are projected out.
    root = np.sqrt(profile.counts)[:, None]
    free = np.linalg.qr(root * np.vander(profile.distances, 2))[0]
    system = root * np.column_stack([basis, profile.values])
    system -= free @ (free.T @ system)
    amounts, error = nnls(system[:, :-1], system[:, -1], maxiter=100 * len(parts))
    total = float(amounts.sum()) or 1.0
    misfit = np.interp(grid, profile.distances, (system[:, -1] - system[:, :-1] @ amounts) / root[:, 0])
    used = [(part, amount / total) for part, amount in zip(parts, amounts, strict=True) if amount > 0]
    return _Fit(used, grid, amounts @ spreads / total, misfit / total, float((amounts @ shapes).max()), error**2)


def _caution(profile: Profile, fit: _Fit) -> str | None:
    misfit = ndimage.uniform_filter1d(fit.misfit, round(fit.width / _FINE) + 1)[np.abs(fit.grid) < 3 * fit.width]
    height = 1 if profile.feature == "edge" else fit.line_spread.max()
    noise = profile.scatter / math.sqrt(np.median(profile.counts)) / fit.contrast
    if np.abs(misfit).max() / height > _WORST_MISFIT + noise:
        return "is lopsided or was sharpened, so a round PSF fits it only roughly"
    if profile.room < 3 * fit.width:
        return "has little even ground beside it, so the PSF's tail is cut. Mark a box with more"
    if min(profile.slant, 45 - profile.slant) < _LEAST_SLANT and fit.width < _COARSELY_SAMPLED:
        return "runs along the pixel grid, so it is sampled coarsely. Tilt it by about 5°"
    return None


def _ladder(first: float, last: float, ratio: float) -> list[float]:
    return [first * ratio**rung for rung in range(math.ceil(math.log(max(last / first, 1), ratio)) + 1)]


def _sampled(line_spread: FloatArray, grid: FloatArray, support: int) -> dict[str, list[float]]:
    distances = np.arange(-support, support + BIN, BIN)
    return {"x": distances.tolist(), "y": np.interp(distances, grid, line_spread).tolist()}


def _mtf_report(line_spread: FloatArray, grid: FloatArray, steps: Sequence[float] | None) -> tuple[dict[str, Any], str]:
    """The diagnostics `curve`, `mtf50` and `mtf10`, and the same in words."""
    frequencies = np.linspace(0, 0.75, 301)
    mtf = np.abs(np.exp(-2j * np.pi * np.outer(frequencies, grid)) @ line_spread)
    mtf /= mtf[0] * np.sinc(frequencies * BIN)  # averaging in bins blurs too
    unit = "cycles/px"
    if steps:
        frequencies, unit = frequencies * 1e3 / float(np.mean(steps)), "cycles/mm"
    falling = np.minimum.accumulate(mtf)
    half, tenth = (float(np.interp(-level, -falling, frequencies)) for level in (0.5, 0.1))
    curve = {"x": frequencies.tolist(), "y": mtf.tolist(), "x_label": unit, "y_label": "MTF", "chosen": half}
    return {"curve": curve, "mtf50": half, "mtf10": tenth}, f"MTF 50% at {half:.3g} and 10% at {tenth:.3g} {unit}"
