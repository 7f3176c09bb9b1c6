"""A wide measured PSF that is nearly round, as the transfer function of its mean around the axis."""

import functools
import math

import numpy as np
from scipy import fft

from napari_deblur.operators.round_otf import RoundOtf
from napari_deblur.psf.kernel import Psf

# A smaller kernel pads the FFT's grid by little, and there it is exact.
_LEAST_WIDTH, _LEAST_DEPTH = 48, 12
_MOST_DEPARTURE = 0.12
# Where the file does not say, planes are usually about this many pixels apart.
_USUAL_Z_STEP = 2.5


@functools.lru_cache(maxsize=8)
def round_otf(psf: Psf) -> RoundOtf | None:
    """None unless it pays, and the mean departs from the PSF by little more than a measurement's noise."""
    if psf.ndim != 3 or psf.shape[0] < _LEAST_DEPTH or min(psf.shape[1:]) < _LEAST_WIDTH:
        return None
    steps, side = psf.spacing or (_USUAL_Z_STEP, 1.0, 1.0), fft.next_fast_len(2 * max(psf.shape[1:]), real=True)
    frequency = np.hypot.outer(fft.fftfreq(side, steps[1]), fft.rfftfreq(side, steps[2])).ravel()
    ring = np.rint(frequency * side * max(steps[1:]) * 2).astype(np.intp)
    ring = np.cumsum(np.bincount(ring) > 0)[ring] - 1
    counts, means, departure, energy = np.bincount(ring), [], 0.0, 0.0
    for plane in psf.array:
        padded = np.pad(plane, [(0, side - size) for size in plane.shape])
        spectrum = fft.rfft2(np.roll(padded, [-(size // 2) for size in plane.shape], (0, 1))).ravel()
        means.append(np.bincount(ring, spectrum.real) / counts)
        departure += float(np.sum(np.abs(spectrum - means[-1][ring]) ** 2))
        energy += float(np.sum(np.abs(spectrum) ** 2))
    if math.sqrt(departure / energy) > _MOST_DEPARTURE:
        return None
    values = np.pad(np.array(means, np.float32).T, [(0, 0), (0, 1 - len(means) % 2)])[:, None]
    knee = 6 / (max(psf.shape[1:]) * steps[2])
    return RoundOtf(values, np.bincount(ring, frequency) / counts, np.zeros(1), steps, knee)
