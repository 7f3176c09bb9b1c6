"""How close a picture is to the true scene, which is always the first argument."""

import math

import numpy as np
from numpy.typing import ArrayLike

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError

__all__ = ["compare", "dice", "isnr", "penrose_residuals", "psnr", "relative_error", "snr", "ssim"]

_SSIM_WINDOW = 7


def isnr(truth: ArrayLike, blurred: ArrayLike, restored: ArrayLike) -> float:
    """10 log₁₀(‖g − f‖² / ‖f̂ − f‖²): the gain of a restoration in dB. Above 0 it did more good than harm.

    Examples
    --------
    >>> isnr([0, 0], [10, 0], [1, 0])
    20.0
    """
    truth, blurred, restored = _matched(truth, blurred, restored)
    before, after = _mean_square(blurred - truth), _mean_square(restored - truth)
    return 0.0 if before == after else _decibels(before, after)


def psnr(truth: ArrayLike, image: ArrayLike, data_range: float | None = None) -> float:
    """10 log₁₀(range² / mean squared error), in dB.

    The range is by default 255 for an 8-bit `truth`, and otherwise that of its values.
    """
    peak = _data_range(truth, data_range)
    truth, image = _matched(truth, image)
    return _decibels(peak**2, _mean_square(image - truth))


def snr(truth: ArrayLike, image: ArrayLike) -> float:
    """10 log₁₀(variance of the scene / mean squared error), in dB."""
    truth, image = _matched(truth, image)
    return _decibels(float(truth.var()), _mean_square(image - truth))


def relative_error(truth: ArrayLike, image: ArrayLike) -> float:
    """‖f̂ − f‖ / ‖f‖."""
    truth, image = _matched(truth, image)
    error, size = _mean_square(image - truth), _mean_square(truth)
    return math.sqrt(error / size) if size else math.inf if error else 0.0


def dice(truth: ArrayLike, image: ArrayLike, threshold: float | None = None) -> float:
    """2 |A ∩ B| / (|A| + |B|), of the pixels above `threshold`: 1 for equal sets and 0 for disjoint ones.

    The threshold is by default Otsu's, of `truth`.
    """
    from skimage.filters import threshold_otsu

    truth, image = _matched(truth, image)
    level = threshold_otsu(truth.ravel()) if threshold is None else threshold
    first, second = truth > level, image > level
    total = np.count_nonzero(first) + np.count_nonzero(second)
    return float(2 * np.count_nonzero(first & second) / total) if total else 1.0


def ssim(truth: ArrayLike, image: ArrayLike, data_range: float | None = None) -> float:
    """The mean structural similarity, from scikit-image, with the range as in `psnr`.

    It is averaged over axes too short for its window of 7 pixels, such as colour.
    """
    from skimage.metrics import structural_similarity

    peak = _data_range(truth, data_range)
    truth, image = _matched(truth, image)
    windowed = [axis for axis, size in enumerate(truth.shape) if size >= _SSIM_WINDOW]
    if not windowed:
        raise DeblurError(f"SSIM needs at least {_SSIM_WINDOW} pixels along one axis, and the shape is {truth.shape}.")
    truth, image = (
        np.moveaxis(each, windowed, range(len(windowed))).reshape(*(each.shape[axis] for axis in windowed), -1)
        for each in (truth, image)
    )
    return float(structural_similarity(truth, image, win_size=_SSIM_WINDOW, data_range=peak, channel_axis=-1))


def compare(truth: ArrayLike, image: ArrayLike, blurred: ArrayLike | None = None) -> dict[str, float]:
    """Every measure of `image`, under its function's name. `isnr` is among them if `blurred` is given."""
    gain = {} if blurred is None else {"isnr": isnr(truth, blurred, image)}
    return gain | {measure.__name__: measure(truth, image) for measure in (psnr, snr, relative_error, ssim, dice)}


def penrose_residuals(matrix: ArrayLike, inverse: ArrayLike) -> tuple[float, ...]:
    """The 2-norms of AXA − A, XAX − X, AX − (AX)ᵀ and XA − (XA)ᵀ. All four vanish only for X = A⁺."""
    a, x = _real(matrix), _real(inverse)
    if a.ndim != 2 or x.shape != a.shape[::-1]:
        raise DeblurError(f"A matrix of shape {a.shape} cannot have a pseudoinverse of shape {x.shape}.")
    ax, xa = a @ x, x @ a
    return tuple(float(np.linalg.norm(residual, 2)) for residual in (ax @ a - a, xa @ x - x, ax - ax.T, xa - xa.T))


def _real(array: ArrayLike) -> FloatArray:
    given = np.asarray(array)
    if given.dtype.kind not in "biuf" or given.size == 0:
        raise DeblurError(f"A measure needs real numbers, not an array of {given.dtype} with shape {given.shape}.")
    if not np.isfinite(given).all():
        raise DeblurError(f"Cannot measure with {np.count_nonzero(~np.isfinite(given))} NaN or infinite values.")
    return given.astype(np.float64, copy=False)


def _matched(*images: ArrayLike) -> list[FloatArray]:
    arrays = [_real(image) for image in images]
    if len({array.shape for array in arrays}) > 1:
        raise DeblurError(f"The images differ in shape: {' and '.join(str(array.shape) for array in arrays)}.")
    return arrays


def _data_range(truth: ArrayLike, given: float | None) -> float:
    if given is None:
        return 255.0 if np.asarray(truth).dtype == np.uint8 else float(np.ptp(_real(truth))) or 1.0
    if not given > 0:
        raise DeblurError(f"data_range must be positive, not {given!r}.")
    return given


def _mean_square(values: FloatArray) -> float:
    return float(np.vdot(values, values)) / values.size


def _decibels(signal: float, error: float) -> float:
    if error == 0:
        return math.inf
    return 10 * math.log10(signal / error) if signal else -math.inf
