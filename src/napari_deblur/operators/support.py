"""How far apart two pixels can be and still bear on each other's restoration."""

import numpy as np

from napari_deblur.backend.arrays import FloatArray, Shape

_LEAST_HALO = 16


def profiles(psf: FloatArray) -> list[FloatArray]:
    """The PSF summed over all axes but one, for each axis."""
    return [psf.sum(tuple(other for other in range(psf.ndim) if other != axis)) for axis in range(psf.ndim)]


def usual_halo(psf: FloatArray) -> Shape:
    """How far along each axis a cut disturbs the restoration of a fairly noisy image.

    An axis with no blur has a reach too, since the priors tie its lines together.
    """
    return tuple(max(_LEAST_HALO, _width(line), _ringing(line)) for line in profiles(psf))


def rings_far(psf: FloatArray) -> bool:
    """Whether the blur is undone from further away than a mild, smooth one is."""
    return any(_ringing(line) > _LEAST_HALO for line in profiles(psf))


def _width(profile: FloatArray) -> int:
    """The span about the centre that holds 95% of the light. Haze couples pixels that far apart."""
    within = np.cumsum(np.bincount(np.abs(np.arange(len(profile)) - len(profile) // 2), np.abs(profile)))
    return 2 * int(np.searchsorted(within, 0.95 * within[-1])) + 2


def _ringing(profile: FloatArray) -> int:
    """The distance beyond which a damped inverse filter of this 1D blur has next to no weight."""
    length = 32 * len(profile)
    otf = np.fft.rfft(np.roll(np.pad(profile, (0, length - len(profile))), -(len(profile) // 2)))
    inverse = np.fft.irfft(otf.conj() / (np.abs(otf) ** 2 + 3e-3), length)
    distance = np.minimum(np.arange(length), length - np.arange(length))
    beyond = np.cumsum(np.bincount(distance, inverse**2)[::-1])[::-1]
    return min(int(np.count_nonzero(beyond > 1e-3 * beyond[0])), 3 * len(profile))
