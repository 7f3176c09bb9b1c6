"""The truncated eigensystem as Abdelmalek, Kasvand and Croteau (1980) print it, in sections IV to VI."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.methods.contract import Restored
from napari_deblur.methods.separable import is_sharp
from napari_deblur.methods.truncated_eigen.lines import lines_report
from napari_deblur.solvers.spectral.expansion import Shells, rounding_level
from napari_deblur.solvers.spectral.ranks import Truncations

# The paper's Eps: eigenvalues up to this are never inverted by its rule.
_LEAST_EIGENVALUE = 1e-4


@dataclass(frozen=True)
class PublishedRule:
    """Steps (a) to (c): from the residual nearest the noise's, down a pair at a time until the picture is in range."""

    noise: float
    noise_mean: float
    min_rank: int
    lowest: float
    highest: float


class Circulant:
    """The eigensystem of circular blur by `kernel` on a grid of `shape`, by falling magnitude, in conjugate pairs."""

    def __init__(self, kernel: FloatArray, shape: tuple[int, ...]) -> None:
        wrapped = np.zeros(shape)
        offsets = [(np.arange(taps) - taps // 2) % size for taps, size in zip(kernel.shape, shape, strict=True)]
        np.add.at(wrapped, np.ix_(*offsets), kernel)
        self._values = fft.rfftn(wrapped)
        self._shape = shape

        # A component and its conjugate share the lower of their places in the whole spectrum.
        position = np.indices(self._values.shape, sparse=True)
        own = np.ravel_multi_index(position, shape)
        mirrored = np.ravel_multi_index(tuple(-at for at in position), shape, mode="wrap")
        _, first, pair = np.unique(np.minimum(own, mirrored), return_index=True, return_inverse=True)
        magnitudes = np.abs(self._values).ravel()[first]
        order = np.argsort(-magnitudes, kind="stable")
        self._steps = np.argsort(order)[pair].reshape(self._values.shape)
        self._first = first[order]
        self._counts = np.where(own == mirrored, 1, 2).ravel()[self._first]
        self.magnitudes, self.ranks = magnitudes[order], np.cumsum(self._counts)

    def restored(
        self, image: FloatArray, rank: int | None, threshold: float | None, rule: PublishedRule
    ) -> tuple[FloatArray, int]:
        """The picture and its rank: `rank`, or else all that reaches `threshold`, or else by `rule`."""
        spectrum = fft.rfftn(image.astype(np.float64))
        invertible = np.abs(self._values) >= rounding_level(self.magnitudes[0], np.dtype(np.float64))
        inverted = np.divide(spectrum, self._values, out=np.zeros_like(spectrum), where=invertible)
        if rank is not None:
            if rank > image.size:
                raise DeblurError(f"The rank can be at most {image.size} here, not {rank}.")
            last = int(np.searchsorted(self.ranks, rank))
        elif threshold is not None:
            last = int(np.count_nonzero(self.magnitudes[1:] >= threshold))
        else:
            last = self._by_rule(spectrum, inverted, rule)
        return self._truncated(inverted, last), int(self.ranks[last])

    def _by_rule(self, spectrum: NDArray[np.complex128], inverted: NDArray[np.complex128], rule: PublishedRule) -> int:
        size = int(self.ranks[-1])
        energies = self._counts * np.abs(spectrum.ravel()[self._first]) ** 2 / size
        truncations = Truncations.of(Shells(self.magnitudes, self._counts, energies, size))
        nearest = int(truncations.by_discrepancy((size - 1) * rule.noise**2 + rule.noise_mean**2))
        floor = int(np.searchsorted(self.ranks, min(rule.min_rank, size)))
        last = min(nearest, int(np.count_nonzero(self.magnitudes[1:] > _LEAST_EIGENVALUE)))
        reach = np.cumsum(self._counts * np.abs(inverted.ravel()[self._first]) / size)
        while last > floor:
            progress.checkpoint()
            picture = self._truncated(inverted, last)
            excess = max(rule.lowest - picture.min(), picture.max() - rule.highest)
            if excess <= 0:
                break
            # No pair moves a pixel by more than its amplitude, so the ranks skipped here would all fail too.
            last = min(int(np.searchsorted(reach, reach[last] - excess, "right")), last - 1)
        return max(last, floor)

    def _truncated(self, inverted: NDArray[np.complex128], last: int) -> FloatArray:
        picture: FloatArray = fft.irfftn(inverted * (self._steps <= last), self._shape)
        return picture


def published_at_once(
    image: FloatArray, psf: FloatArray, rank: int | None, threshold: float | None, rule: PublishedRule
) -> Restored:
    """The whole image as one system."""
    system = Circulant(psf, image.shape)
    picture, kept = system.restored(image, rank, threshold, rule)
    diagnostics = {
        "summary": f"Kept {kept} of {image.size} eigenvalues of circular blur.",
        "solver": "fft",
        "smallest_eigenvalue": float(system.magnitudes[-1]),
    }
    return Restored(picture, {"rank": rank or kept}, diagnostics)


def published_by_line(
    image: FloatArray,
    kernels: Sequence[FloatArray],
    ranks: Sequence[int | None],
    threshold: float | None,
    rule: PublishedRule,
) -> Restored:
    """Section VI: every column on its own, and then every row. The paper names one noise level, so both use it."""
    picture, kept = image.astype(np.float64), []
    for axis, (kernel, rank) in enumerate(zip(kernels, ranks, strict=True)):
        lines = np.moveaxis(picture, axis, -1)
        line_ranks = np.full(lines.shape[:-1], lines.shape[-1])
        if not is_sharp(kernel):
            system = Circulant(kernel, lines.shape[-1:])
            for done, at in enumerate(np.ndindex(line_ranks.shape)):
                progress.report((axis + done / line_ranks.size) / len(kernels))
                lines[at], line_ranks[at] = system.restored(lines[at], rank, threshold, rule)
        kept.append(line_ranks)
    return Restored(picture, {}, lines_report(kept))
