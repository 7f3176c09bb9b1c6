"""A blurred image continued beyond its frame, so that a circular filter does not ring at the edges.

The margin is the most likely one under the filter's own prior: it minimises Σ |Y|² R / (|H|² + R), where
R is the penalty. Filtering the extended image then solves for the scene beyond the frame. Across one
margin this is a small Toeplitz system for each frequency along it, and the axes take turns.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_deblur import progress
from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray, Shape, is_volume
from napari_deblur.backend.parallel import workers
from napari_deblur.linalg.levinson import ToeplitzBatch
from napari_deblur.operators.boundary import is_mirror_symmetric
from napari_deblur.operators.grid import bridged, inside_rim
from napari_deblur.operators.penalty import Penalty

_SETTLED = 0.03
# Holds back the changes that the frame can hardly tell, which would otherwise follow rounding errors.
_DAMPING = 1e-5


def extended_to(image: FloatArray, grid: Shape, psf: FloatArray, penalty: Penalty, rim: int = 0) -> FloatArray:
    """`image` in the first pixels of `grid`, and around it what makes that plausibly a circular blur.

    The outer `rim` pixels are not trusted, and are solved for with the margin.
    """
    inside = inside_rim(image.shape, rim)
    extended = bridged(image[inside], grid)
    _solve_margins(extended, image[inside].shape, psf, penalty)
    return np.roll(extended, [part.start for part in inside], range(image.ndim)) if rim else extended


@dataclass(frozen=True)
class _Axis:
    """One axis of the extended image, and the shorter one that can stand in for it.

    Pixels far from the edge have little say in the margin. The stand-in is the `depth` lines at either edge,
    with the margin between them on one side and a second gap, also solved for, on the other. Merely cutting
    the middle out would leave an image that no scene blurs to, and that would ring into the margin.
    """

    size: int
    total: int
    depth: int

    @classmethod
    def of(cls, size: int, total: int, taps: int, ndim: int) -> "_Axis":
        half = fourier.fast_shape([total - size + max(4 * taps, 64)])[0]
        # Shortening costs some accuracy, so it must save much. In a volume the haze reaches too far for it.
        return cls(size, total, half - (total - size) if ndim < 3 and 6 * half < total else size)

    @property
    def is_shortened(self) -> bool:
        return self.depth < self.size

    def lines(self, *, second_gap: bool) -> NDArray[np.intp]:
        """Which lines the stand-in is made of."""
        if not self.is_shortened:
            return np.arange(self.total)
        start = np.arange(self.depth + second_gap * (self.total - self.size))
        return np.concatenate([start, np.arange(self.size - self.depth, self.total)])

    def real_lines(self) -> NDArray[np.intp]:
        """Where in the stand-in the lines other than the second gap are."""
        return np.flatnonzero(np.isin(self.lines(second_gap=True), self.lines(second_gap=False)))


def _most_sweeps(shape: Shape, psf: FloatArray) -> int:
    """An oblique blur carries each margin's error far along the other, so only it needs many turns."""
    return 2 if is_volume(shape) else 3 if is_mirror_symmetric(psf) else 10


def _solve_margins(extended: FloatArray, shape: Shape, psf: FloatArray, penalty: Penalty) -> None:
    axes = [_Axis.of(*sizes, len(shape)) for sizes in zip(shape, extended.shape, psf.shape, strict=True)]
    padded = [index for index, axis in enumerate(axes) if axis.size < axis.total]

    def take_turns(array: FloatArray) -> None:
        gaps, steps = [_Gaps(array, psf, index, axes[index], penalty) for index in padded], []
        for _ in range(_most_sweeps(shape, psf) if len(gaps) > 1 else 1):
            steps.append(math.hypot(*(each.solve() for each in gaps)))
            if steps[-1] <= _SETTLED * steps[0]:
                break

    if not any(axis.is_shortened for axis in axes):
        take_turns(extended)
        return
    # Only the corners need the axes to take turns, so that is done with the long axes shortened.
    small = extended[np.ix_(*(axis.lines(second_gap=True) for axis in axes))]
    take_turns(small)
    real = small[np.ix_(*(axis.real_lines() for axis in axes))]
    extended[np.ix_(*(axis.lines(second_gap=False) for axis in axes))] = real
    for index in padded:
        if any(axis.is_shortened for other, axis in enumerate(axes) if other != index):
            axis = axes[index]
            band = extended.take(axis.lines(second_gap=True), index)
            _Gaps(band, psf, index, axis, penalty).solve()
            np.moveaxis(extended, index, 0)[axis.size :] = np.moveaxis(band, index, 0)[axis.size - axis.total :]


class _Gaps:
    """The unknown lines of `array` along one axis: its margin, and in a stand-in the gap half a period away.

    The sum and the difference of two such gaps each obey a Toeplitz system of their own.
    """

    def __init__(self, array: FloatArray, psf: FloatArray, index: int, axis: _Axis, penalty: Penalty) -> None:
        # The extra axis of a line leaves the half spectrum to an axis other than the gap's.
        self._lines, kernel = (np.moveaxis(np.atleast_2d(each.T).T, index, 0) for each in (array, psf))
        self._calibration, self._count = axis.depth, 1 + axis.is_shortened
        shape, dtype = self._lines.shape, array.dtype
        # Without a floor, an unpenalised fit would leave the margin undetermined.
        penalised = Penalty(max(penalty.weight, 1e-9), penalty.order).on(shape, dtype)
        self._weights = penalised / (fourier.power(fourier.otf_of(kernel, shape, dtype)) + penalised + 1e-30)
        correlation = fft.ifft(self._weights, axis=0, workers=workers(array.size))
        columns = self._paired(self._by_period(correlation)[:, : axis.total - axis.size]).astype(complex)
        columns[0] = columns[0].real + _DAMPING * correlation[0].real + 1e-30
        self._systems = ToeplitzBatch(columns)

    def _by_period(self, lines: NDArray[Any]) -> NDArray[Any]:
        return lines.reshape(self._count, -1, *lines.shape[1:])

    def _paired(self, gaps: NDArray[Any]) -> NDArray[Any]:
        """Two gaps as their sum and difference, along the second axis."""
        return np.stack([gaps[0] + gaps[1], gaps[0] - gaps[1]] if self._count == 2 else [gaps[0]], axis=1)

    def solve(self) -> float:
        """Set the gaps to their best values given the rest, and return the size of the change."""
        progress.checkpoint()
        lines = self._lines
        spectrum = fourier.forward(np.subtract(lines, lines[0].mean(), order="C"))
        spectrum *= self._weights
        slope = fft.ifft(spectrum, axis=0, overwrite_x=True, workers=workers(lines.size))
        solved = self._systems.solve(self._paired(self._by_period(slope)[:, self._calibration :])).astype(slope.dtype)
        steps = self._paired(solved.swapaxes(0, 1)).swapaxes(0, 1) / self._count
        change = fft.irfftn(steps, lines.shape[1:], range(2, lines.ndim + 1), workers=workers(steps.size))
        self._by_period(lines)[:, self._calibration :] -= change
        return math.sqrt(np.square(change, dtype=np.float64).sum())
