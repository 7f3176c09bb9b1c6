"""The rank rule of Abdelmalek et al.: a residual equal to the noise, a range test, and a floor."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.solvers.spectral.expansion import Shells
from napari_deblur.solvers.spectral.ranks import Truncations

SLACK = 0.3
"""How far the picture may stray, as a share of the scene's range."""
# Each failed range test cuts the rank to this share. The paper drops one pair at a time, at one FFT each.
_RANK_STEP = 0.9


@dataclass(frozen=True)
class ResidualRule:
    """The limits that the rank and the picture are held to. Indices are into `Truncations`, one for each line."""

    min_rank: int | None
    minimum: float
    maximum: float | None

    def __post_init__(self) -> None:
        if self.maximum is not None and self.maximum <= self.minimum:
            raise DeblurError(f"The maximum, {self.maximum:g}, must be above the minimum, {self.minimum:g}.")

    def start_and_floor(self, shells: Shells, noise: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The truncation whose residual is nearest the noise's energy, and the lowest one allowed.

        The residual is nearly flat past the right rank, so a slightly low noise level would carry the rank far
        into the noise. It is held to the components that are worth keeping, judged over all lines together.
        """
        truncations, variance = Truncations.of(shells), shells.component_variance(noise)
        pooled = replace(truncations, residuals=truncations.residuals.reshape(-1, len(shells.levels)).mean(axis=0))
        start = np.minimum(truncations.by_discrepancy((shells.pixels - 1) * noise**2), pooled.worthwhile(variance))
        floor = truncations.essential(variance)
        if truncations.has_margins:
            # With little noise, the error of the margins that were solved for outweighs it. GCV sees both.
            start, floor = (np.minimum(index, pooled.by_gcv(variance)) for index in (start, floor))
        if self.min_rank is not None:
            floor = np.full_like(start, np.searchsorted(truncations.ranks, min(self.min_rank, shells.size)))
        return np.maximum(start, floor), floor

    def lowered(
        self,
        index: NDArray[np.intp],
        floor: NDArray[np.intp],
        ranks: NDArray[np.int64],
        picture: FloatArray,
        axis: int | None = None,
    ) -> NDArray[np.intp]:
        """`index`, but lower where the picture, or a line along `axis`, strays by over 30% of the range."""
        lowest, highest = picture.min(axis), picture.max(axis)
        top = highest.max() if self.maximum is None else self.maximum
        slack = SLACK * (top - self.minimum)
        lower = np.maximum(np.searchsorted(ranks, _RANK_STEP * ranks[index], "right") - 1, floor)
        return np.where((lowest < self.minimum - slack) | (highest > top + slack), lower, index)
