"""The transfer function of a round PSF, which is real and depends on the lateral frequency only by its size."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class RoundOtf:
    """The lateral transfer function from a source plane of a stack to a recorded one, as a table."""

    values: FloatArray
    """By `frequencies`, by `knots`, and by the recorded plane less the source's, with 0 in the middle."""
    frequencies: FloatArray
    """In cycles a micrometre, rising."""
    knots: FloatArray
    """The source planes at which it is tabulated. Between them it is interpolated, and beyond them held."""
    steps: tuple[float, ...]
    """The size of a voxel along z, y and x."""
    knee: float
    """The frequency below which it changes evenly. Above, it changes with the logarithm."""
    is_hazy: bool = False
    """Whether every plane holds all of a source's light, so that the sources beyond a stack never fade."""

    coarseness: float = 1.0
    """How many times wider a pixel is than the optics call for, and at least 1."""

    @property
    def axial(self) -> float:
        """The weight of a difference along z beside one along x: by its length, and less since cells lie flat."""
        return float(np.clip(0.8 * self.steps[2] / self.steps[0], 0.25, 1))

    def matrices(self, frequencies: FloatArray, recorded: NDArray[np.intp], sources: NDArray[np.intp]) -> FloatArray:
        """H[frequency, recorded plane, source plane]."""
        place = np.interp(frequencies, self.frequencies, np.arange(len(self.frequencies)))
        lower = np.minimum(place.astype(np.intp), len(self.frequencies) - 2)
        share = (place - lower).astype(np.float32)[:, None, None]
        table = np.pad((1 - share) * self.values[lower] + share * self.values[lower + 1], [(0, 0), (0, 0), (1, 1)])
        offsets = np.clip(recorded[:, None] - sources + table.shape[2] // 2, 0, table.shape[2] - 1)
        if len(self.knots) == 1:
            return np.asarray(table[:, 0].take(offsets, 1))
        depth = np.interp(sources, self.knots, np.arange(len(self.knots)))
        above = np.minimum(depth.astype(np.intp), len(self.knots) - 2)
        deeper, flat = (depth - above).astype(np.float32), table.reshape(len(table), -1)
        offsets = offsets + above * table.shape[2]
        matrices: FloatArray = flat.take(offsets, 1) * (1 - deeper) + flat.take(offsets + table.shape[2], 1) * deeper
        return matrices
