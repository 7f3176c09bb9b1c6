"""The bead's own size, taken out of its image."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from napari_deblur.backend.arrays import FloatArray, Shape, along
from napari_deblur.errors import DeblurError
from napari_deblur.psf.widths import fwhm

_LEAST_DAMPING = 5e-4
# In cycles a full width of the spot. The band of a lens ends at about 1.
_SIGNAL_BAND, _NOISE_BAND = (0.2, 0.6), (1.4, 2.0)
# In diameters, the least full width at half maximum that a ball has under any blur.
_OWN_WIDTH = 0.75
# In diameters. Under a narrower PSF the bead passes too little of the PSF's finest frequencies.
_NARROWEST_TRUSTED = 0.85


@dataclass(frozen=True)
class Body:
    """An evenly bright ball, or a wire's round section. Lengths are in micrometres."""

    diameter: float
    spacing: Sequence[float]
    is_wire: bool = False

    def blurred(self, kernel: FloatArray) -> FloatArray:
        """The body's image under `kernel`."""
        image: FloatArray = fft.idctn(fft.dctn(kernel) * self._otf(kernel.shape))
        return image

    def taken_out(self, image: FloatArray) -> FloatArray:
        """The kernel, nowhere negative, under which the body gives `image`."""
        if (width := self._width(image)) < _OWN_WIDTH * self.diameter:
            raise DeblurError(
                f"The beads appear {width:.3g} µm wide, so their diameter cannot be {self.diameter:g} µm. "
                "Is it in nanometres, or is the pixel size wrong?"
            )
        otf, spectrum = self._otf(image.shape), fft.dctn(image)
        damping = _LEAST_DAMPING + _noise_to_signal(spectrum**2, _frequencies(image.shape, fwhm(image)))
        # Where the bead passes less than the noise, the measured frequency is left as it is.
        kernel = fft.idctn(spectrum * (otf + damping) / (otf**2 + damping))
        return np.where(image > 0, kernel.clip(0), 0)

    def caution(self, kernel: FloatArray) -> str | None:
        """Why `kernel`, which the body was taken out of, is not to be trusted."""
        if self._width(kernel) >= _NARROWEST_TRUSTED * self.diameter:
            return None
        return (
            f"Beads of {self.diameter:g} µm are wider than the blur and hide its finest detail, so the PSF is "
            "uncertain. Use smaller beads."
        )

    def _width(self, kernel: FloatArray) -> float:
        return float(np.multiply(fwhm(kernel), self.spacing)[-2:].max())

    def _otf(self, shape: Shape) -> FloatArray:
        phase = np.maximum(np.pi * _frequencies(shape, [self.diameter / step for step in self.spacing]), 1e-6)
        otf: FloatArray = (2 * special.j1(phase) if self.is_wire else 3 * special.spherical_jn(1, phase)) / phase
        return otf


def _noise_to_signal(power: FloatArray, frequencies: FloatArray) -> FloatArray:
    """The spot's power is taken to fall as that of a slightly narrower Gaussian, and the noise's to be even."""
    falling = np.exp(-np.minimum(5 * frequencies**2, 50))
    signal = (frequencies <= _SIGNAL_BAND[1]) & (frequencies >= _SIGNAL_BAND[0])
    noise = (frequencies <= _NOISE_BAND[1]) & (frequencies >= min(_NOISE_BAND[0], 0.9 * frequencies.max()))
    if not (signal.any() and noise.any()):  # a box of a few pixels
        return np.zeros_like(power)
    return np.asarray(power[noise].mean() / np.mean(power[signal] / falling[signal]) / falling)


def _frequencies(shape: Shape, lengths: Sequence[float]) -> FloatArray:
    """Those of the cosine transform, whose mirror continues the haze that the box cuts off, in cycles a length."""
    lines = [np.arange(size) / (2 * size) * length for size, length in zip(shape, lengths, strict=True)]
    return np.asarray(np.sqrt(sum(along(line**2, axis, len(shape)) for axis, line in enumerate(lines))))
