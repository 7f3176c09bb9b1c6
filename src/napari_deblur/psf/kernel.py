"""The point spread function."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from napari_deblur.backend.arrays import FloatArray, Shape, real_array
from napari_deblur.errors import DeblurError


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Psf:
    """A blur kernel that sums to 1, with its centre at index `shape // 2`. `np.asarray(psf)` is its array.

    Attributes
    ----------
    array
        The weights: float64, read-only.
    spacing
        The grid step along each axis in micrometres, or None if the PSF is on the image's grid.
    name
        The model or estimator that made it.
    parameters
        The values it was made with, given or found.
    diagnostics
        What else its maker reports, such as `summary`, `confidence` or `fwhm`.
    """

    array: FloatArray
    spacing: tuple[float, ...] | None
    name: str
    parameters: dict[str, Any]
    diagnostics: dict[str, Any]

    def __init__(
        self,
        array: ArrayLike,
        spacing: Sequence[float] | None = None,
        *,
        name: str = "array",
        parameters: Mapping[str, Any] | None = None,
        diagnostics: Mapping[str, Any] | None = None,
    ) -> None:
        weights, total = _normalised(array)
        # The camera offset of a measured PSF is given in the units it came in.
        units = {"total": total} if name == "array" else {}
        vars(self).update(
            array=weights,
            spacing=checked_spacing(spacing, weights.ndim),
            name=name,
            parameters=dict(parameters or {}),
            diagnostics=units | dict(diagnostics or {}),
        )

    @property
    def shape(self) -> Shape:
        return self.array.shape

    @property
    def ndim(self) -> int:
        return self.array.ndim

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.array, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return f"Psf({self.name!r}, shape={self.shape}, spacing={self.spacing})"


def _normalised(array: ArrayLike) -> tuple[FloatArray, float]:
    weights = np.array(real_array(array, "PSF"), dtype=np.float64, order="C")
    if not np.isfinite(weights).all():
        raise DeblurError(f"The PSF has {np.count_nonzero(~np.isfinite(weights))} NaN or infinite values.")
    if not weights.any():
        raise DeblurError("The PSF is all zero.")
    total = weights.sum()
    if total <= 1e-6 * np.abs(weights).sum():
        raise DeblurError(f"The PSF sums to {total:.3g}, but a blur must have a positive sum.")
    # Leaving a normalised PSF alone keeps it the same to the bit when it is stored and read again.
    if abs(total - 1) > 1e-13:
        weights /= total
    weights.flags.writeable = False
    return weights, float(total)


def checked_spacing(spacing: Sequence[float] | float | None, ndim: int) -> tuple[float, ...] | None:
    """`spacing` as one positive number for each of `ndim` axes."""
    if spacing is None:
        return None
    try:
        steps = np.broadcast_to(np.asarray(spacing, dtype=float), (ndim,))
    except (TypeError, ValueError) as error:
        raise DeblurError(f"The spacing must have one number for each of {ndim} axes, not {spacing!r}.") from error
    if not (np.isfinite(steps) & (steps > 0)).all():
        raise DeblurError(f"The spacing must be positive, not {spacing!r}.")
    return tuple(map(float, steps))
