"""The separable form of the truncated eigensystem: one axis after another, with a rank for each line."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_deblur import progress
from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray, Shape
from napari_deblur.backend.parallel import workers
from napari_deblur.errors import DeblurError
from napari_deblur.methods.contract import Restored
from napari_deblur.methods.separable import is_sharp
from napari_deblur.methods.truncated_eigen.residual_rule import ResidualRule
from napari_deblur.solvers.spectral.expansion import Shells, rounding_level

# Components that the blur passes less than this are taken to show the noise.
_STOPPED = 0.02


def line_by_line(
    periodic: FloatArray,
    kernels: Sequence[FloatArray],
    frame: Shape,
    noise: float,
    ranks: Sequence[int | None],
    threshold: float | None,
    rule: ResidualRule,
) -> Restored:
    """The `frame` of a periodic image, restored at each axis's rank, or else by `threshold`, or else by `rule`."""
    picture, noise_bounds, kept = periodic, (noise, noise), []
    for axis, (kernel, rank) in enumerate(zip(kernels, ranks, strict=True)):
        progress.report(axis / len(kernels))
        source = np.moveaxis(picture, axis, -1)
        if is_sharp(kernel):
            restored, line_ranks = source[..., : frame[axis]].copy(), np.array(frame[axis])
        else:
            lines = _Lines(source, kernel, frame[axis])
            noise = lines.noise_within(*noise_bounds)
            if rank is None and threshold is None:
                index, restored = lines.by_rule(rule, noise)
            else:
                index = lines.index_of(rank, threshold or 0.0)
                restored = lines.truncated(index)
            line_ranks, noise_bounds = lines.ranks[index], lines.noise_after(index, noise)
        picture = np.moveaxis(restored, -1, axis)
        kept.append(line_ranks)
    return Restored(picture, {}, lines_report(kept))


def lines_report(ranks: Sequence[NDArray[np.int64]]) -> dict[str, Any]:
    """The diagnostics, from the ranks of the lines along each axis."""
    kept = [[int(each.min()), int(np.median(each)), int(each.max())] for each in ranks]
    spans = ", then ".join(f"{low}" if low == high else f"{low} to {high}" for low, _, high in kept)
    return {"summary": f"Restored line by line, with ranks of {spans}.", "solver": "fft-by-line", "line_ranks": kept}


class _Lines:
    """Periodic lines along the last axis, expanded by falling eigenvalue. Their first `length` pixels are real."""

    def __init__(self, lines: FloatArray, kernel: FloatArray, length: int) -> None:
        self._size, self._length, self._threads = lines.shape[-1], length, workers(lines.size)
        values = fourier.otf_of(kernel, [self._size])
        order = np.argsort(-np.abs(values), kind="stable")
        self._places = np.argsort(order)
        magnitudes, counts = np.abs(values[order]), np.where(2 * order % self._size == 0, 1, 2)
        self.ranks = np.cumsum(counts)

        self._inverted = fft.rfft(lines, norm="ortho", workers=self._threads)
        self._shells = Shells(magnitudes, counts, counts * fourier.power(self._inverted)[..., order], length)
        invertible = np.abs(values) >= rounding_level(magnitudes[0], lines.dtype)
        inverses = np.divide(1, values, out=np.zeros_like(values), where=invertible)
        self._inverted *= inverses
        self._gains = fourier.power(inverses[order])

    def index_of(self, rank: int | None, threshold: float) -> NDArray[np.intp]:
        if rank is None:
            return np.array(np.count_nonzero(self._shells.levels[1:] >= threshold))
        if rank > self._size:
            raise DeblurError(f"The rank can be at most {self._size} along this axis, not {rank}.")
        return np.array(np.searchsorted(self.ranks, rank))

    def by_rule(self, rule: ResidualRule, noise: float) -> tuple[NDArray[np.intp], FloatArray]:
        index, floor = rule.start_and_floor(self._shells, noise)
        while True:
            progress.checkpoint()
            restored = self.truncated(index)
            tried, index = index, rule.lowered(index, floor, self.ranks, restored, axis=-1)
            if np.array_equal(tried, index):
                return index, restored

    def truncated(self, index: NDArray[np.intp]) -> FloatArray:
        kept = self._inverted * (self._places <= index[..., None])
        lines: FloatArray = fft.irfft(kept, self._size, norm="ortho", overwrite_x=True, workers=self._threads)
        return lines[..., : self._length]

    def noise_after(self, index: NDArray[np.intp], noise: float) -> tuple[float, float]:
        """Bounds on the noise that the next axis will meet.

        The lower is the amplified noise. The upper adds what some lines keep and others drop, which varies from
        line to line as noise does.
        """
        kept = np.arange(len(self.ranks)) <= index[..., None]
        shares = kept.reshape(-1, len(self.ranks)).mean(axis=0)
        amplified = noise**2 * (shares * self._shells.counts) @ self._gains
        ragged = np.mean((kept * self._shells.energies) @ ((1 - shares) * self._gains))
        return float(np.sqrt(amplified / self._size)), float(np.sqrt((amplified + ragged) / self._size))

    def noise_within(self, lower: float, upper: float) -> float:
        """The noise that the stopped components show, held to these bounds."""
        stopped = self._shells.levels < _STOPPED
        if not stopped.any():
            return lower
        variance = np.mean(self._shells.energies[..., stopped] / self._shells.counts[stopped])
        return float(np.clip(np.sqrt(variance * self._size / self._length), lower, upper))
