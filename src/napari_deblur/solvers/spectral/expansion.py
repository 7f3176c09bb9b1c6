"""An image in a basis that makes the blur diagonal."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_deblur import progress
from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray, Shape
from napari_deblur.errors import DeblurError

_MANTISSA_BITS = 23


@dataclass(frozen=True)
class Shells:
    """The components of an expansion, pooled by a positive key in falling order.

    Sums over shells stand in for sums over sorted components, at the cost of one pass and no sort.
    """

    levels: FloatArray
    """The lower edge of each shell."""
    counts: NDArray[np.int64]
    energies: FloatArray
    pixels: int
    """How many pixels were measured. The margins of an extended frame add components, but no noise."""

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    def component_variance(self, noise: float) -> float:
        """The energy that white noise of this standard deviation gives one component."""
        return noise**2 * self.pixels / self.size


@dataclass(frozen=True)
class Expansion:
    """The blur's eigenvalues or singular `values`, and the image's `coefficients` along their vectors.

    Attributes
    ----------
    synthesise
        From coefficients of the scene to its picture. It may destroy them.
    paired
        The part of the last axis whose entries each stand for a conjugate pair.
    unit_energy
        The energy of a coefficient of 1.
    """

    values: NDArray[Any]
    coefficients: NDArray[Any]
    synthesise: Callable[[NDArray[Any]], FloatArray]
    pixels: int
    paired: slice
    unit_energy: float = 1.0

    @cached_property
    def magnitudes(self) -> NDArray[np.float32]:
        """|values| in single precision, so that values equal but for rounding are kept or dropped together."""
        magnitudes: NDArray[np.float32] = np.abs(self.values).astype(np.float32, copy=False)
        if np.iscomplexobj(self.values):
            # The planes that are not paired hold both members of their conjugate pairs.
            for index in {0, *range(self.paired.stop, magnitudes.shape[-1])}:
                plane = magnitudes[..., index : index + 1]
                np.maximum(plane, np.roll(np.flip(plane), 1, range(plane.ndim)), out=plane)
        return magnitudes

    @cached_property
    def largest(self) -> float:
        return float(self.magnitudes.max())

    @property
    def smallest_threshold(self) -> float:
        return rounding_level(self.largest, self.values.dtype)

    def shells(self, keys: FloatArray | None = None, bits: int = 10) -> Shells:
        """The components pooled by `keys`, by default the magnitudes, into 2 ** `bits` shells an octave."""
        single = self.magnitudes if keys is None else keys.astype(np.float32)
        shell = np.right_shift(single.view(np.int32), _MANTISSA_BITS - bits, dtype=np.intp)
        energy = np.square(np.abs(self.coefficients), dtype=np.float64)
        energy[..., self.paired] *= 2
        unpaired = np.ones(shell.shape[-1], bool)
        unpaired[self.paired] = False
        counts = 2 * np.bincount(shell.ravel())
        counts -= np.bincount(shell[..., unpaired].ravel(), minlength=len(counts))
        used = np.flatnonzero(counts)[::-1]
        levels = (used << (_MANTISSA_BITS - bits)).astype(np.int32).view(np.float32).astype(np.float64)
        energies = np.bincount(shell.ravel(), energy.ravel())[used] * self.unit_energy
        return Shells(levels, counts[used], energies, self.pixels)

    def threshold_of(self, rank: int) -> float:
        """The magnitude of the `rank`-th largest value."""
        every = np.concatenate([self.magnitudes.ravel(), self.magnitudes[..., self.paired].ravel()])
        if rank > every.size:
            raise DeblurError(f"The rank can be at most {every.size} for this image, not {rank}.")
        every.partition(every.size - rank)
        return float(every[every.size - rank])

    def rank_at(self, threshold: float) -> int:
        kept = self._kept(threshold)
        return int(np.count_nonzero(kept) + np.count_nonzero(kept[..., self.paired]))

    def truncated(self, threshold: float) -> FloatArray:
        """The least-squares picture from the components whose magnitude is at least `threshold`."""
        progress.checkpoint()
        scene = np.zeros(self.coefficients.shape, self.coefficients.dtype)
        return self.synthesise(np.divide(self.coefficients, self.values, out=scene, where=self._kept(threshold)))

    def _kept(self, threshold: float) -> NDArray[np.bool_]:
        """The largest value is always kept, so that no threshold leaves a black picture."""
        return self.magnitudes >= np.float32(np.clip(threshold, self.smallest_threshold, self.largest))


def rounding_level(largest: float, dtype: np.dtype[Any]) -> float:
    """Values under this are zero but for rounding, and are never inverted."""
    return 8 * float(np.finfo(dtype).eps) * largest


def fourier_expansion(periodic: FloatArray, psf: FloatArray, frame: Shape) -> Expansion:
    """The eigensystem of circular blur, for a `periodic` image whose first pixels are the `frame`."""
    grid = periodic.shape
    # Rounding errors of a large mean would be amplified with the detail.
    level = periodic[(slice(None, None, 4),) * periodic.ndim].mean(dtype=np.float64).astype(periodic.dtype)
    coefficients = fourier.forward(periodic - level)
    coefficients[(0,) * periodic.ndim] += float(level) * periodic.size
    return Expansion(
        fourier.otf_of(psf, grid, periodic.dtype),
        coefficients,
        lambda spectrum: fourier.inverse(spectrum, grid, frame),
        pixels=int(np.prod(frame)),
        paired=slice(1, (grid[-1] + 1) // 2),
        unit_energy=1 / periodic.size,
    )
