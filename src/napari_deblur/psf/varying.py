"""A PSF that changes across the field."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.operators.kernel_grid import KernelGrid, grown
from napari_deblur.psf.kernel import Psf, checked_spacing

# Coordinates this close, in pixels, differ by rounding only.
_SAME_PLACE = 0.01


class VaryingPsf(Psf):
    """A blur that changes across the field, known at the points of a rectangular grid.

    Each point of the scene is spread by its own PSF, which is interpolated linearly between the positions and held
    beyond them. `array` is the one in the middle of the grid.

    Parameters
    ----------
    psfs
        A `Psf` or an array for each position. They may differ in size.
    positions
        One row for each PSF, in any order, such as (y, x) in pixels of the image. Together they must fill a grid,
        which need not be even. Stacks take (z, y, x), or (y, x) if the PSF is the same at every depth.
    spacing
        The pixel size in micrometres of the PSFs and the positions. By default that which the PSFs state.

    Examples
    --------
    >>> psf = VaryingPsf([[0, 1, 0], [1, 2, 1]], [[0], [100]])
    >>> psf.at([50]).array
    array([0.125, 0.75 , 0.125])
    """

    psfs: tuple[Psf, ...]
    positions: FloatArray
    grid: KernelGrid

    def __init__(
        self,
        psfs: Iterable[Psf | ArrayLike],
        positions: ArrayLike,
        spacing: Sequence[float] | None = None,
        *,
        name: str | None = None,
        parameters: Mapping[str, Any] | None = None,
        diagnostics: Mapping[str, Any] | None = None,
    ) -> None:
        members = _checked_psfs(psfs)
        places = _checked_positions(positions, len(members), members[0].ndim)
        grid = _grid_of(members, places)
        names = {each.name for each in members}
        super().__init__(
            grid.at([(line[0] + line[-1]) / 2 for line in grid.nodes]),
            _common_spacing(members) if spacing is None else checked_spacing(spacing, members[0].ndim),
            name=name or (names.pop() if len(names) == 1 else "array"),
            parameters=parameters,
        )
        vars(self).update(psfs=members, positions=places, grid=grid, diagnostics=dict(diagnostics or {}))

    def at(self, position: Sequence[float]) -> Psf:
        """The PSF at one place in the image."""
        return Psf(self.grid.at(_checked_positions([position], 1, self.ndim)[0].tolist()), self.spacing, name=self.name)

    def shifted(self, origin: Sequence[float]) -> "VaryingPsf":
        """The PSF of a crop whose first pixel lies at `origin` in the image."""
        positions = self.positions - _checked_positions([origin], 1, self.ndim)
        record: dict[str, Any] = {"name": self.name, "parameters": self.parameters, "diagnostics": self.diagnostics}
        return VaryingPsf(self.psfs, positions, self.spacing, **record)

    def mosaic(self) -> FloatArray:
        """The PSFs side by side as they lie in the field, each in a box of `shape`."""
        interleaved = [axis + offset for axis in range(self.ndim) for offset in (0, self.ndim)]
        return np.array(self.grid.kernels.transpose(interleaved)).reshape(np.multiply(self.grid.counts, self.shape))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        raise DeblurError("A VaryingPsf is no single array. Take `.at(position)`, `.psfs` or `.mosaic()`.")

    def __repr__(self) -> str:
        return f"VaryingPsf({self.name!r}, grid={self.grid.counts}, shape={self.shape}, spacing={self.spacing})"


def _checked_psfs(psfs: Iterable[Psf | ArrayLike]) -> tuple[Psf, ...]:
    if isinstance(psfs, str) or not isinstance(psfs, Iterable):
        raise DeblurError("A VaryingPsf takes a list of PSFs, with one for each position.")
    members = []
    for number, each in enumerate(psfs, 1):
        try:
            members.append(each if isinstance(each, Psf) and not isinstance(each, VaryingPsf) else Psf(each))
        except DeblurError as error:
            raise DeblurError(f"PSF {number} of the VaryingPsf: {error}") from error
    ranks = sorted({each.ndim for each in members})
    if not ranks:
        raise DeblurError("A VaryingPsf needs at least one PSF.")
    if len(ranks) > 1:
        raise DeblurError(f"The PSFs of a VaryingPsf differ in their number of axes: {ranks[0]} and {ranks[-1]}.")
    if ranks[0] > 3:
        raise DeblurError(f"A VaryingPsf is for lines, planes and stacks, but these PSFs have {ranks[0]} axes.")
    return tuple(members)


def _checked_positions(positions: ArrayLike, count: int, ndim: int) -> FloatArray:
    try:
        places = np.array(positions, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise DeblurError("The positions must be numbers, in one row for each PSF.") from error
    if places.ndim == ndim == 1:
        places = places[:, None]
    if places.ndim == 2 and (places.shape[1], ndim) == (2, 3):
        places = np.pad(places, [(0, 0), (1, 0)])
    if places.ndim != 2 or places.shape[1] != ndim:
        letters = ", ".join("zyx"[-ndim:])
        raise DeblurError(f"The positions must be rows of ({letters}) for these PSFs, not of shape {places.shape}.")
    if len(places) != count:
        raise DeblurError(f"There are {count} PSFs for {len(places)} positions.")
    if not np.isfinite(places).all():
        raise DeblurError("The positions have NaN or infinite values.")
    places.flags.writeable = False
    return places


def _common_spacing(psfs: Sequence[Psf]) -> tuple[float, ...] | None:
    stated = [each.spacing for each in psfs if each.spacing is not None]
    for other in stated:
        if not np.allclose(other, stated[0], rtol=1e-3, atol=0):
            raise DeblurError(f"The PSFs of a VaryingPsf differ in their spacing: {stated[0]} and {other} µm.")
    return stated[0] if stated else None


def _grid_of(psfs: Sequence[Psf], positions: FloatArray) -> KernelGrid:
    nodes = tuple(line[np.diff(line, prepend=-np.inf) > _SAME_PLACE] for line in np.sort(positions.T))
    counts = tuple(map(len, nodes))
    indices = [np.searchsorted(line, given, "right") - 1 for line, given in zip(nodes, positions.T, strict=True)]
    taken: dict[tuple[int, ...], Psf] = {}
    for index, psf, position in zip(zip(*indices, strict=True), psfs, positions, strict=True):
        if index in taken:
            raise DeblurError(f"The positions form no grid: {_in_words(position)} is given twice.")
        taken[index] = psf
    if len(taken) < math.prod(counts):
        gap = next(index for index in np.ndindex(counts) if index not in taken)
        raise DeblurError(
            f"The {len(taken)} positions form no rectangular grid: their coordinates make one of "
            f"{' × '.join(map(str, counts))}, with no PSF at "
            f"{_in_words([line[at] for line, at in zip(nodes, gap, strict=True)])}. "
            "For beads that lie anywhere, use the estimator `beads` with `grid`."
        )
    shape = np.max([each.shape for each in psfs], axis=0).tolist()
    kernels = np.reshape([grown(taken[index].array, shape) for index in np.ndindex(counts)], (*counts, *shape))
    kernels.flags.writeable = False
    return KernelGrid(nodes, kernels)


def _in_words(position: Iterable[float]) -> str:
    return f"({', '.join(f'{at:g}' for at in position)})"
