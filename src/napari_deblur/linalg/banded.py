"""The plain and the damped pseudoinverse of a Toeplitz blur, applied through a banded factor."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from napari_deblur import progress
from napari_deblur.backend import parallel
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.linalg.cache import reused
from napari_deblur.linalg.toeplitz import toeplitz_matrix
from napari_deblur.registry import register

# Lines are solved this many side by side, so that the loop is vectorised and stays in the cache.
_STRIP_WIDTH = 64
_PRODUCTS_A_REPORT = 1 << 28
_QR_BLOCK = 32
# Outside these weights the normal equations are singular to rounding.
_CHOLESKY_WEIGHTS = (1e-12, 1e10)


@dataclass(frozen=True)
class _Sweep:
    """Row i becomes `weights[i]` times the window of rows that ends at it, or starts at it if `looks_ahead`."""

    weights: FloatArray
    looks_ahead: bool
    descending: bool


@dataclass(frozen=True)
class BandedInverse:
    """A linear map from lines of m values to lines of `length`, at a cost of 3 len(h) products a value."""

    length: int
    sweeps: tuple[_Sweep, ...]

    @property
    def _taps(self) -> int:
        return int(self.sweeps[0].weights.shape[1])

    def apply(self, array: FloatArray, axis: int = 0, keep: slice = slice(None)) -> FloatArray:
        """Map every line along `axis`, and `keep` a part of each. The sums are in float64 for any input."""
        moved = np.moveaxis(array, axis, 0)
        lines = moved.reshape(len(moved), -1)
        solved = np.empty((lines.shape[1], len(range(self.length)[keep])), array.dtype)
        batch = max(_PRODUCTS_A_REPORT // (self.length * self._taps), _STRIP_WIDTH)
        for start in range(0, len(solved), batch):
            progress.report(start / len(solved))
            source, target = lines[:, start : start + batch], solved[start : start + batch]
            strips = math.ceil(len(target) / _STRIP_WIDTH)
            parallel.split(self._solve_strips, strips, source, target, keep, size=target.size)
        return np.moveaxis(solved.reshape(*moved.shape[1:], -1), -1, axis)

    def _solve_strips(self, first: int, last: int, lines: FloatArray, solved: FloatArray, keep: slice) -> None:
        margin = self._taps - 1
        padded = np.zeros((self.length + 2 * margin, min(_STRIP_WIDTH, len(solved))))
        rows = padded[margin : margin + self.length]
        for start in range(first * _STRIP_WIDTH, last * _STRIP_WIDTH, _STRIP_WIDTH):
            strip = lines[:, start : start + _STRIP_WIDTH]
            size, width = strip.shape
            rows[:size, :width] = strip
            rows[size:] = 0
            for sweep in self.sweeps:
                _run_sweep(padded, width, sweep.weights, sweep.looks_ahead, sweep.descending)
            solved[start : start + width] = rows[keep, :width].T


@parallel.kernel
def _run_sweep(padded: FloatArray, width: int, weights: FloatArray, looks_ahead: bool, descending: bool) -> None:
    count, taps = weights.shape
    total = np.empty(width)
    for step in range(count):
        row = count - 1 - step if descending else step
        first = row + taps - 1 if looks_ahead else row
        total[:] = 0
        # Four rows a pass, since storing the total is what takes the time.
        for k in range(0, taps - 3, 4):
            a, b, c, d = padded[first + k], padded[first + k + 1], padded[first + k + 2], padded[first + k + 3]
            wa, wb, wc, wd = weights[row, k], weights[row, k + 1], weights[row, k + 2], weights[row, k + 3]
            for j in range(width):
                total[j] += wa * a[j] + wb * b[j] + wc * c[j] + wd * d[j]
        for k in range(taps - taps % 4, taps):
            a, wa = padded[first + k], weights[row, k]
            for j in range(width):
                total[j] += wa * a[j]
        target = padded[row + taps - 1]
        for j in range(width):
            target[j] = total[j]


@reused
def damped_inverse(h: FloatArray, m: int, damping: float) -> BandedInverse:
    """Hᵀ(H Hᵀ + λI)⁻¹, which is H⁺ for λ = 0.

    The factor comes from QR, so the error grows with cond(H) and not with its square.
    """
    n = m + len(h) - 1
    return BandedInverse(n, (*_substitutions(_triangular_factor(h, m, damping)), _transposed_blur(h, n)))


@reused
def smooth_inverse(h: FloatArray, m: int, damping: float) -> BandedInverse:
    """(HᵀH + λDᵀD)⁻¹Hᵀ, where D takes differences of neighbours. Unlike plain damping it keeps a flat line flat."""
    taps, n = len(h), m + len(h) - 1
    if taps == 1:
        return damped_inverse(h, m, 0.0)
    damping = float(np.clip(damping, *_CHOLESKY_WEIGHTS))
    bands = np.zeros((taps, n))
    for offset in range(taps):
        bands[offset, : n - offset] = np.convolve(np.ones(m), h[: taps - offset] * h[offset:])
    bands[0] += damping * np.convolve(np.ones(n - 1), [1, 1])
    bands[1, :-1] -= damping
    return BandedInverse(n, (_transposed_blur(h, n), *_substitutions(linalg.cholesky_banded(bands, lower=True).T)))


@one_blas_thread()
def _triangular_factor(h: FloatArray, m: int, damping: float) -> FloatArray:
    """R of [Hᵀ; √λ I] = QR, with row i holding R[i, i], R[i, i + 1], ... It runs on past column m."""
    taps, block = len(h), max(_QR_BLOCK, len(h))
    width = block + taps - 1
    # Each block of columns meets the same fresh rows, under what is left of the rows before.
    stacked = np.vstack(
        [np.zeros((taps - 1, width)), toeplitz_matrix(h[::-1], block), math.sqrt(damping) * np.eye(block, width)]
    )
    left_over = toeplitz_matrix(h, taps)[:-1, : taps - 1].T
    bands = []
    for start in range(0, m, block):
        progress.report(start / m)
        stacked[: taps - 1, : taps - 1] = left_over
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
        bands.append(sliding_window_view(triangle, taps, axis=1).diagonal().T.copy())
        left_over = triangle[block:, block:]
    return np.vstack(bands)[:m]


def _substitutions(bands: FloatArray) -> tuple[_Sweep, _Sweep]:
    """The solves with Rᵀ and then with R, where `bands[i]` is row i of R from its diagonal on."""
    count, taps = bands.shape
    forward, backward = np.zeros((2, count, taps))
    for offset in range(1, min(taps, count)):
        forward[offset:, -1 - offset] = backward[:-offset, offset] = -bands[:-offset, offset]
    forward[:, -1] = backward[:, 0] = 1
    diagonal = bands[:, :1]
    return (
        _Sweep(forward / diagonal, looks_ahead=False, descending=False),
        _Sweep(backward / diagonal, looks_ahead=True, descending=True),
    )


def _transposed_blur(h: FloatArray, n: int) -> _Sweep:
    return _Sweep(np.tile(h[::-1], (n, 1)), looks_ahead=False, descending=True)


@register("pinv", "banded")
def banded(h: FloatArray, m: int) -> FloatArray:
    """Banded QR of the transpose: stable for every kernel."""
    return damped_inverse(h, m, 0.0).apply(np.eye(m))
