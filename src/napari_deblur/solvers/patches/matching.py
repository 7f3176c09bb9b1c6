"""Block matching: for each patch on a grid, the patches nearby that are most like it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.backend.parallel import kernel, split

Indices = NDArray[np.int32]

MEMBERS = 16
"""The patches in a group."""

# Patches matched at once, one to a vector lane.
_LANES = 256
# A positive float sorts as its bits do. The last of them are given to the shift's number, so that one integer
# holds both and the nearer of two equally good patches wins.
_SHIFT_BITS = 11


@dataclass(frozen=True)
class Search:
    """Patches of `side` (4 or 8) pixels, `step` apart, each matched within `radius` (2 to 22) pixels."""

    side: int
    step: int
    radius: int

    @property
    def margin(self) -> int:
        """How far patches reach beyond the image."""
        return self.radius + self.side


@dataclass(frozen=True, eq=False)
class Groups:
    """`corners[row, column]` are a group's flat indices in the `padded` image, its own patch first."""

    search: Search
    periodic: bool
    corners: Indices

    def padded(self, image: FloatArray) -> FloatArray:
        return _padded(image, self.search.margin, self.periodic)


def _padded(image: FloatArray, margin: int, periodic: bool) -> FloatArray:
    return np.pad(np.ascontiguousarray(image, np.float32), margin, "wrap" if periodic else "symmetric")


def matched(guide: FloatArray, search: Search, *, periodic: bool) -> Groups:
    """The groups with the least squared differences in `guide`. Their own patches cover it."""
    progress.checkpoint()
    side, step, radius = search.side, search.step, search.radius
    padded = _padded(guide, search.margin, periodic)
    first = search.margin - (side - step)
    rows, columns = (-(-(size + side - step) // step) for size in guide.shape)
    phases, places = _by_phase(padded, step)
    dy, dx = _shifts(radius)
    y, x = first + np.indices((side, side)).reshape(2, -1)
    pixels = places[y + dy[:, None], x + dx[:, None]]

    # Patches are numbered along rows that run on through the margin, where the matches are thrown away.
    pitch = phases.shape[-1]
    keys = np.empty((-(-rows * pitch // _LANES), MEMBERS, _LANES), np.int32)
    spare = np.zeros(pitch + _LANES, np.float32)
    split(_match, len(keys), np.append(phases, spare), pixels, keys, size=keys.size * len(pixels))
    found = keys.transpose(0, 2, 1).reshape(-1, MEMBERS)[: rows * pitch].reshape(rows, pitch, MEMBERS)[:, :columns]

    width = padded.shape[1]
    corners = (dy * width + dx).astype(np.int32)[found & (1 << _SHIFT_BITS) - 1]
    corners += np.add.outer((first + step * np.arange(rows)) * width, first + step * np.arange(columns))[..., None]
    return Groups(search, periodic, corners)


def _shifts(radius: int) -> NDArray[np.intp]:
    """The rows and columns of all shifts within a disk, nearest first."""
    square = np.indices((2 * radius + 1,) * 2).reshape(2, -1) - radius
    squares = np.square(square).sum(axis=0)
    shifts: NDArray[np.intp] = square[:, np.argsort(squares, kind="stable")[: np.sum(squares <= radius**2 + radius)]]
    return shifts


def _by_phase(image: FloatArray, step: int) -> tuple[FloatArray, NDArray[np.intp]]:
    """`image` reordered so that pixels `step` apart are neighbours, and the flat places of its first pixels in that."""
    whole = np.pad(image, [(0, -size % step) for size in image.shape])
    rows, columns = (size // step for size in whole.shape)
    y, x = np.indices((64, 64))
    places = ((y % step * step + x % step) * rows + y // step) * columns + x // step
    return whole.reshape(rows, step, columns, step).transpose(1, 3, 0, 2), places


@kernel
def _match(start: int, stop: int, image: FloatArray, pixels: NDArray[np.intp], keys: Indices) -> None:
    """`pixels[shift]` are those of the first patch so shifted. Fill `keys` with each patch's best, in order."""
    distances = np.empty(_LANES, np.float32)
    bits, own = distances.view(np.int32), pixels[0]
    for batch in range(start, stop):
        values, best = image[batch * _LANES :], keys[batch]
        for rank in range(MEMBERS):
            for i in range(_LANES):
                best[rank, i] = 0x7FFF_FFFF
        for shift in range(len(pixels)):
            other = pixels[shift]
            for i in range(_LANES):
                distances[i] = 0
            for at in range(0, len(own), 4):
                a0, a1, a2, a3 = values[own[at] :], values[own[at + 1] :], values[own[at + 2] :], values[own[at + 3] :]
                b0, b1 = values[other[at] :], values[other[at + 1] :]
                b2, b3 = values[other[at + 2] :], values[other[at + 3] :]
                for i in range(_LANES):
                    d0, d1, d2, d3 = a0[i] - b0[i], a1[i] - b1[i], a2[i] - b2[i], a3[i] - b3[i]
                    distances[i] += d0 * d0 + d1 * d1 + d2 * d2 + d3 * d3
            for i in range(_LANES):
                bits[i] = bits[i] >> _SHIFT_BITS << _SHIFT_BITS | shift
            # An insertion sort with no branch: each rank keeps the smaller key and hands on the larger.
            for rank in range(MEMBERS):
                for i in range(_LANES):
                    best[rank, i], bits[i] = min(best[rank, i], bits[i]), max(best[rank, i], bits[i])
