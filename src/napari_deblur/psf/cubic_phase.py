"""The blur of a wavefront-coded lens."""

from typing import Annotated

import numpy as np
from scipy import fft

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.options import Range, Unit
from napari_deblur.registry import register

_PUPIL_SAMPLES = 512


@register("psf", "cubic-phase")
def cubic_phase(
    *,
    phase: Annotated[float, Range(-100, 100), Unit("rad")] = 10.0,
    defocus: Annotated[float, Range(-100, 100), Unit("rad")] = 0.0,
    size: Annotated[int, Range(3, 1025), Unit("px")] = 41,
    round_pupil: bool = False,
) -> FloatArray:
    """Wavefront coding: a cubic phase plate, whose lopsided blur hardly changes with focus.

    The PSF is the squared Fourier transform of the pupil exp(i [phase (u³ + v³) + defocus (u² + v²)]) for u and v
    from −1 to 1, sampled at the Nyquist rate.

    Parameters
    ----------
    phase
        The plate's phase at the edge of the pupil. The blur trails about twice as many pixels.
    defocus
        The phase of the focus error at the edge of the pupil.
    size
        The side of the PSF.
    round_pupil
        A round aperture. The usual square one gives a separable blur.
    """
    samples = max(_PUPIL_SAMPLES, size)
    u = (np.arange(samples) + 0.5) * 2 / samples - 1
    line = np.exp(1j * (phase * u**3 + defocus * u**2))
    field = np.outer(line, line)
    if round_pupil:
        field *= np.hypot(u[:, None], u) <= 1
    pixels = np.arange(size) - size // 2
    for axis in (0, 1):
        field = fft.fft(field, 2 * samples, axis).take(pixels, axis)
    weights: FloatArray = np.abs(field) ** 2
    return weights / float(weights.sum())
