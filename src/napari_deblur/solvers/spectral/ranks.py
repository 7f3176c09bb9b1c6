"""Rules for where to truncate an expansion. Each returns an index into `Truncations`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.solvers.curve import curve
from napari_deblur.solvers.spectral.expansion import Shells

FALSE_MINIMUM = 0.9
"""A minimum of GCV is false if the noise variance that it implies is under this share of the real one."""

# A component is worth its noise from twice the noise's energy on, and is plainly scene from four times.
_WORTH_KEEPING = 2.0
_PLAINLY_SCENE = 4.0
# GCV trusts a residual only if it is made of this share of the components, and of no fewer than this many.
_GCV_TAIL_SHARE = 0.01
_GCV_TAIL_COUNT = 8
_MILD_BLUR = 0.05
# Margins are solved for under a weight of no less than the square of this, so they do not fit smaller values.
_LEAST_WITH_MARGINS = 1e-4
_CURVE_POINTS = 200


@dataclass(frozen=True)
class Truncations:
    """Every way to truncate, by rising rank. `residuals` may have leading axes, for lines truncated apart."""

    thresholds: FloatArray
    ranks: NDArray[np.int64]
    residuals: FloatArray
    """‖g − H f‖² for each, which by Parseval is the energy of the dropped components."""
    has_margins: bool

    @classmethod
    def of(cls, shells: Shells) -> "Truncations":
        residuals = np.zeros_like(shells.energies)
        residuals[..., :-1] = np.cumsum(shells.energies[..., :0:-1], axis=-1)[..., ::-1]
        return cls(shells.levels, np.cumsum(shells.counts), residuals, has_margins=shells.size > shells.pixels)

    @property
    def gcv(self) -> FloatArray:
        """‖g − H f‖² / (N − k)², for all but the full rank."""
        values: FloatArray = self.residuals[:-1] / (self.ranks[-1] - self.ranks[:-1]).astype(np.float64) ** 2
        return values

    @property
    def least_gcv(self) -> int:
        """The minimum of GCV, with no guard."""
        return int(np.argmin(self.gcv)) if len(self.ranks) > 1 else 0

    def by_gcv(self, variance: float) -> int:
        """The least GCV, guarded by the noise's `variance` in one component.

        GCV reads the noise from the residual. Near full rank that holds few components, or those that correlated
        noise does not reach, and gives a false minimum. If GCV still falls there, or the blur is so mild that
        every component holds scene, it has no noise to read. In these cases all that is `worthwhile` is kept.
        """
        index = self._guarded_gcv(variance)
        if self.has_margins:
            return min(index, int(np.count_nonzero(self.thresholds[1:] >= _LEAST_WITH_MARGINS)))
        return index

    def _guarded_gcv(self, variance: float) -> int:
        dropped = self.ranks[-1] - self.ranks
        tail = max(_GCV_TAIL_SHARE * self.ranks[-1], _GCV_TAIL_COUNT)
        trusted, worthwhile = np.count_nonzero(dropped >= tail), int(self.worthwhile(variance))
        if trusted == 0:
            return worthwhile
        least = int(np.argmin(self.gcv[:trusted]))
        if self.residuals[least] < FALSE_MINIMUM * variance * dropped[least]:
            return min(least, worthwhile)
        still_falls = dropped[least] < 2 * dropped[trusted - 1]
        is_mild = self.thresholds[-1] >= _MILD_BLUR * self.thresholds[0]
        return max(least, worthwhile) if still_falls or is_mild else least

    def by_discrepancy(self, energy: float) -> NDArray[np.intp]:
        """The residual nearest to the noise's `energy`."""
        index: NDArray[np.intp] = np.argmin(np.abs(self.residuals - energy), axis=-1)
        return index

    def worthwhile(self, variance: float) -> NDArray[np.intp]:
        """Past this, components add more noise than scene. `variance` is the noise's in one component."""
        return self._least_cost(_WORTH_KEEPING * variance)

    def essential(self, variance: float) -> NDArray[np.intp]:
        """Short of this, components that are plainly scene would be lost."""
        return self._least_cost(_PLAINLY_SCENE * variance)

    def _least_cost(self, price: float) -> NDArray[np.intp]:
        index: NDArray[np.intp] = np.argmin(self.residuals + price * self.ranks, axis=-1)
        return index

    def plotted(self, values: FloatArray, label: str, rank: int) -> dict[str, Any]:
        """`values` against the rank, thinned to what a plot can show."""
        wanted = np.linspace(1, self.ranks[-1], _CURVE_POINTS)
        shown = np.unique(np.searchsorted(self.ranks, np.r_[wanted, rank]))
        shown = shown[shown < len(values)]
        return curve(self.ranks[shown], values[shown], x_label="rank", y_label=label, chosen=rank)
