"""The last step of Danelakis, Mitrouli and Triantafyllou (2013): the image's polynomial divided by the PSF's."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray, Shape
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.errors import DeblurError
from napari_deblur.linalg.division import Division, long_division
from napari_deblur.methods.contract import Regularization, Restored
from napari_deblur.operators.boundary import frame_region, psf_margins
from napari_deblur.operators.bounded import BlurOperator
from napari_deblur.registry import register

_LEAST_DAMPING = 1e-28
_PROBED_LINES = 24
_LINES_AT_ONCE = 256
_GRIDS_TRIED = 6
_NOISY_SHARE = 1e-3
_OVERFLOW = 1e12


@register("method", "polynomial-division", tileable=False, keeps_shape=False, working_arrays=16)
@one_blas_thread()
def polynomial_division(
    image: FloatArray, psf: FloatArray, *, regularization: Regularization = None, as_published: bool = False
) -> Restored:
    """Undo a full convolution exactly, giving the smaller original.

    The image must hold the whole blur, running out past the scene's edges, and little noise. The division
    is by least squares, since long division is unstable.

    Parameters
    ----------
    regularization
        Damps what the blur nearly erased. By default it follows the noise that the remainder shows, and so
        is all but zero for an exact convolution.
    as_published
        Run the paper's long division of the image, folded into one line. It amplifies any noise, often without bound.
    """
    shape = tuple(size - taps + 1 for size, taps in zip(image.shape, psf.shape, strict=True))
    if min(shape) < 1:
        raise _refusal(f"An image of shape {image.shape} is smaller than its PSF, of shape {psf.shape}.")
    values = image.astype(np.float64)
    if as_published:
        if regularization:
            raise DeblurError("The paper's division has no damping. Leave out `regularization` or `as_published`.")
        return _by_long_division(values, psf)
    # The division solves for the change from the image itself, so damping leaves blur and not a dark hole.
    start = values[frame_region(shape, psf_margins(psf.shape))]
    problem = _LineProblem(values - _convolved(start, psf, image.shape), psf)

    noise, level = problem.noise(), float(np.sqrt(np.mean(values**2)))
    # A cut through the scene leaves a remainder of about its level over the root of the line's length.
    if noise > level * min(0.01, 0.2 / math.sqrt(max(image.shape))):
        raise _refusal(f"The PSF does not divide the image: the remainder is {noise / level:.1%} of its level.")
    if regularization is None:
        detail = sum(float(np.mean(np.diff(start, axis=axis) ** 2)) for axis in np.flatnonzero(np.array(shape) > 1))
        regularization = noise**2 / (detail + 1e-4 * level**2) if level else 0.0

    summary = f"Divided by the PSF, leaving noise of {noise:.2g}. The result has shape {shape}."
    diagnostics: dict[str, Any] = {"summary": summary, "noise": noise, "solver": "least-squares"}
    if noise > _NOISY_SHARE * level:
        diagnostics["caution"] = "The remainder is large, so the result is noisy. The method 'auto' copes better."
    return Restored(start + problem.quotient(regularization), {"regularization": regularization}, diagnostics)


def _by_long_division(image: FloatArray, psf: FloatArray) -> Restored:
    scene, level = long_division(image, psf), float(np.sqrt(np.mean(image**2)))
    if not np.abs(scene).max() <= _OVERFLOW * level:
        raise DeblurError("Long division overflows on this PSF and image. Leave `as_published` off.")
    noise = float(np.sqrt(np.mean((image - _convolved(scene, psf, image.shape)) ** 2)))
    summary = f"Divided by the PSF by long division, leaving {noise:.2g}. The result has shape {scene.shape}."
    diagnostics: dict[str, Any] = {"summary": summary, "noise": noise, "solver": "long-division"}
    if noise > _NOISY_SHARE * level:
        diagnostics["caution"] = "The remainder is large, so the result is unsound. Leave `as_published` off."
    return Restored(scene, {"regularization": 0.0}, diagnostics)


def _refusal(reason: str) -> DeblurError:
    return DeblurError(
        f"{reason} The method 'polynomial-division' needs a full, nearly noise-free convolution with this PSF. "
        "For a cropped or noisy picture use the method 'auto', with a PSF from the estimator 'parametric' or "
        "'sparse-gradient' if it is unknown."
    )


def _convolved(scene: FloatArray, psf: FloatArray, shape: Shape) -> FloatArray:
    """The full convolution, which has `shape`."""
    return BlurOperator(psf, shape).forward(np.pad(scene, [(taps - 1, taps - 1) for taps in psf.shape]))


class _LineProblem:
    """A Fourier transform across the PSF's longest axis turns the division into 1D ones along it."""

    def __init__(self, image: FloatArray, psf: FloatArray) -> None:
        self._axis = int(np.argmax(psf.shape))
        image, psf = np.moveaxis(image, self._axis, -1), np.moveaxis(psf, self._axis, -1)
        self._shape = tuple(size - taps + 1 for size, taps in zip(image.shape, psf.shape, strict=True))
        self._across = tuple(axis for axis, taps in enumerate(psf.shape[:-1]) if taps > 1)
        self._sizes = tuple(image.shape[axis] for axis in self._across)
        grids = (tuple(size + more for size in self._sizes) for more in range(_GRIDS_TRIED))
        # On an unlucky grid a whole line of the PSF's spectrum is zero.
        self._grid = max(grids, key=lambda grid: np.linalg.norm(self._transformed(psf, grid), axis=-1).min())
        self._divisors, self._dividends = self._transformed(psf, self._grid), self._transformed(image, self._grid)

    def _transformed(self, array: FloatArray, grid: Shape) -> NDArray[Any]:
        return fft.rfftn(array, grid, self._across) if self._across else array

    def _groups(self) -> Iterator[tuple[NDArray[Any], tuple[int | slice, ...]]]:
        """Each divisor, with the index of the lines that it divides."""
        counts = self._divisors.shape[:-1]
        for position in itertools.product(*map(range, counts)):
            index = tuple(at if axis in self._across else slice(None) for axis, at in enumerate(position))
            yield self._divisors[position], index

    def noise(self) -> float:
        """The noise in a pixel that would explain the remainders."""
        length, spare = self._dividends.shape[-1], self._divisors.shape[-1] - 1
        groups, squares = list(self._groups()), []
        for divisor, index in groups[:: math.ceil(len(groups) / _PROBED_LINES)]:
            lines = self._dividends[index].reshape(-1, length)
            lines = lines[:: math.ceil(len(lines) / _LINES_AT_ONCE)]
            squares.append(np.mean(np.abs(Division.of_lines(divisor, length, _LEAST_DAMPING)(lines)[1]) ** 2))
        return float(np.sqrt(np.mean(squares) * length / max(spare, 1) / math.prod(self._sizes)))

    def quotient(self, damping: float) -> FloatArray:
        length = self._dividends.shape[-1]
        result = np.empty((*self._dividends.shape[:-1], self._shape[-1]), self._dividends.dtype)
        done, total = 0, result.size // self._shape[-1]
        for divisor, index in self._groups():
            divide = Division.of_lines(divisor, length, max(damping, _LEAST_DAMPING))
            lines, parts = self._dividends[index].reshape(-1, length), []
            for first in range(0, len(lines), _LINES_AT_ONCE):
                progress.report(done / total)
                parts.append(divide(lines[first : first + _LINES_AT_ONCE])[0])
                done += len(parts[-1])
            result[index] = np.concatenate(parts).reshape(result[index].shape)
        scene: FloatArray = fft.irfftn(result, self._grid, self._across) if self._across else result
        return np.moveaxis(scene[tuple(map(slice, self._shape))], -1, self._axis)
