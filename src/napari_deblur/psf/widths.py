"""How wide a peak is."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from napari_deblur.backend.arrays import FloatArray

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_SUBSAMPLES = 16


def fwhm(array: ArrayLike, peak: Sequence[int] | None = None) -> tuple[float, ...]:
    """The full width at half maximum in pixels along each axis, through `peak` or else the brightest pixel."""
    values = np.asarray(array, dtype=np.float64)
    at = tuple(peak) if peak is not None else tuple(map(int, np.unravel_index(values.argmax(), values.shape)))
    lines = [np.moveaxis(values, axis, -1)[at[:axis] + at[axis + 1 :]] for axis in range(values.ndim)]
    return tuple(map(line_fwhm, lines, at))


def line_fwhm(line: FloatArray, peak: int) -> float:
    """The width of the peak at index `peak`. Beyond its ends the line counts as zero."""
    from scipy.interpolate import CubicSpline

    if line[peak] <= 0 or len(line) == 1:
        return 1.0
    padded = np.pad(line, 1)
    low = np.flatnonzero(padded <= line[peak] / 2)
    # Straight lines between samples would overstate a peak that is two or three pixels wide.
    first, last = low[low <= peak].max(), low[low > peak + 1].min()
    near = np.arange(max(first - 2, 0), min(last + 3, len(padded)))
    positions = np.linspace(first, last, (last - first) * _SUBSAMPLES + 1)
    fine = CubicSpline(near, padded[near])(positions)
    top = fine[np.abs(positions - peak - 1) <= 0.5].max()
    is_flat_topped = np.count_nonzero(line == line[peak]) > 2
    half = (line[peak] if is_flat_topped else top) / 2
    rising, falling = np.flatnonzero(fine >= half)[[0, -1]]
    start = _crossing(positions, fine, rising, max(rising - 1, 0), half)
    return _crossing(positions, fine, falling, min(falling + 1, len(fine) - 1), half) - start


def _crossing(positions: FloatArray, values: FloatArray, above: int, below: int, level: float) -> float:
    return float(np.interp(level, values[[below, above]], positions[[below, above]]))


def width_report(array: ArrayLike, spacing: Sequence[float] | None) -> tuple[dict[str, list[float]], str]:
    """The diagnostics `fwhm` (pixels) and `fwhm_um`, and the same in words."""
    widths = list(fwhm(array))
    report = {"fwhm": widths}
    if spacing is not None:
        report["fwhm_um"] = [width * step for width, step in zip(widths, spacing[-len(widths) :], strict=True)]
    shown, unit = (widths, "px") if spacing is None else (report["fwhm_um"], "µm")
    if unit == "µm" and shown[-1] >= 100:
        shown, unit = [width / 1e3 for width in shown], "mm"
    axes = ", ".join("zyx"[-len(widths) :])
    return report, f"FWHM {' × '.join(f'{width:.3g}' for width in shown)} {unit} ({axes})"
