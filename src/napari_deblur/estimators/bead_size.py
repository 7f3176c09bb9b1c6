"""The bead's own size, taken out of its image."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from napari_deblur.backend.arrays import FloatArray, Shape, along
from napari_deblur.errors import DeblurError
from napari_deblur.psf.widths import fwhm

# Frequencies that the bead passes by less than the root of this are left as they were measured.
_DAMPING = 0.003
_STEPS = 60
# The full width at half maximum of a ball seen through perfect optics, in diameters.
_OWN_WIDTH = 0.866
# In diameters. Under a narrower PSF the bead's spectrum has a zero within the PSF's.
_NARROWEST_TRUSTED = 0.7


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
        """The kernel, nowhere negative, under which the body gives `image`. By accelerated projected gradients."""
        if (width := self._width(image)) < _OWN_WIDTH * self.diameter:
            raise DeblurError(
                f"The beads appear {width:.3g} µm wide, so their diameter cannot be {self.diameter:g} µm. "
                "Is it in nanometres, or is the pixel size wrong?"
            )
        otf = self._otf(image.shape)
        kept, asked = (1 - otf**2) / (1 + _DAMPING), (otf + _DAMPING) / (1 + _DAMPING) * fft.dctn(image)
        kernel = ahead = image
        for step in range(_STEPS):
            previous, kernel = kernel, np.maximum(fft.idctn(kept * fft.dctn(ahead) + asked), 0) * (image > 0)
            ahead = kernel + step / (step + 3) * (kernel - previous)
        return kernel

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
        """At the frequencies of the cosine transform, whose mirror continues the haze that the box cuts off."""
        lines = [np.arange(size) / (2 * size * step) for size, step in zip(shape, self.spacing, strict=True)]
        squares = sum(along(line**2, axis, len(shape)) for axis, line in enumerate(lines))
        phase = np.maximum(np.pi * self.diameter * np.sqrt(squares), 1e-6)
        otf: FloatArray = (2 * special.j1(phase) if self.is_wire else 3 * special.spherical_jn(1, phase)) / phase
        return otf
