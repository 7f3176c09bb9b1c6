"""The phase that spherical aberration gives a widefield microscope's 3D transfer function.

It comes from the pupil's autocorrelation, which for a few frequencies is far quicker than a whole PSF.
"""

import numpy as np
from scipy import fft

from napari_deblur.backend.arrays import ComplexArray, FloatArray
from napari_deblur.psf.diffraction import Focus

_ALONG, _ACROSS = 40, 10
# Where the transfer function is below this share of its ring's peak, its phase fades to none.
_FAINT = 0.02


class Overlap:
    """Pairs of rays whose lateral wave vectors differ by each of `frequencies`. They alone carry that frequency."""

    def __init__(self, focus: Focus, frequencies: FloatArray) -> None:
        outer, inner = focus.immersion_index, focus.sample_index
        aperture = min(focus.na, 0.999 * inner)
        shift = np.minimum(frequencies * focus.wavelength / 2, 0.98 * aperture)[:, None, None]
        x = (aperture - shift) * ((np.arange(_ALONG)[:, None] + 0.5) * 2 / _ALONG - 1)
        height = np.sqrt(aperture**2 - (np.abs(x) + shift) ** 2)
        y = height * (np.arange(_ACROSS) + 0.5) / _ACROSS
        radii = np.array([np.hypot(x + shift, y), np.hypot(x - shift, y)]).reshape(2, len(frequencies), -1)
        cos, cos_inside = np.sqrt(1 - (radii / outer) ** 2), np.sqrt(1 - (radii / inner) ** 2)
        amplitude = np.sqrt(cos) / (outer * cos + inner * cos_inside)
        weights = np.broadcast_to(height, y.shape).reshape(cos.shape[1:]) * amplitude[0] * amplitude[1]
        self._weights = (weights / weights.sum(1, keepdims=True)).astype(np.float32)

        wavenumber = 2 * np.pi / focus.wavelength
        per_depth, per_travel = (
            wavenumber * inner * (cos_inside[0] - cos_inside[1]),
            wavenumber * outer * (cos[0] - cos[1]),
        )
        self.focal_shift = float(np.sum(self._weights * per_travel**2) / np.sum(self._weights * per_depth * per_travel))
        """How far the focus moves in the sample when the objective moves by one unit."""
        self._defocus = per_travel.astype(np.float32)
        self._aberration = (per_depth - per_travel / self.focal_shift).astype(np.float32)
        self.strength = float(np.sqrt(np.sum(self._weights * self._aberration**2) / len(frequencies)))
        """The root mean square aberration in radians, for each micrometre of depth."""

    def phases(self, depths: FloatArray, z_step: float, planes: int) -> ComplexArray:
        """exp(i arg OTF), by depth, by frequency of a real transform over `planes`, and by lateral frequency."""
        z = (fft.fftfreq(planes) * planes * z_step).astype(np.float32)
        aberration, defocus = (
            depths.astype(np.float32)[:, None] * self._aberration[:, None],
            z[:, None] * self._defocus[:, None],
        )
        weights = self._weights[:, None]
        by_plane = (weights * np.cos(aberration)) @ np.cos(defocus).mT + (weights * np.sin(aberration)) @ np.sin(
            defocus
        ).mT
        otf = fft.rfft(by_plane * np.exp(-((2 * z / np.abs(z).max()) ** 2)))
        otf += _FAINT * np.abs(otf).max(2, keepdims=True)
        return np.asarray(otf / np.abs(otf), np.complex64).transpose(1, 2, 0)
