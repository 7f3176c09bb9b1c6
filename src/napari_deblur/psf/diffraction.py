"""The light near the focus of an objective, as a table over depth and radius. Lengths are in micrometres.

The aberration of focusing through a medium of another index is that of Gibson and Lanni (1992). The
vectorial field is that of Richards and Wolf (1959), with Fresnel's transmission at the change of medium.
"""

import functools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from napari_deblur import progress
from napari_deblur.backend.arrays import ComplexArray, FloatArray

_FEWEST_RAYS = 64
_MOST_RAYS = 4096
_MOST_SUBSAMPLES = 15


@dataclass(frozen=True)
class Focus:
    """An objective focused at `depth` in a sample, at one wavelength."""

    na: float
    wavelength: float
    immersion_index: float
    sample_index: float
    depth: float = 0.0
    vectorial: bool = True

    @property
    def airy_radius(self) -> float:
        return 0.61 * self.wavelength / self.na

    @property
    def axial_period(self) -> float:
        """The finest period along z in the focus, which is also the distance to its first axial minimum."""
        return self.wavelength / (self.immersion_index - math.sqrt(self.immersion_index**2 - self.na**2))

    @property
    def smear(self) -> float:
        """How far apart along z the central ray and a steep one come to focus."""
        steep = 0.85 * min(self.na, self.sample_index)
        slopes = math.sqrt((self.immersion_index**2 - steep**2) / (self.sample_index**2 - steep**2))
        return self.depth * abs(slopes - self.immersion_index / self.sample_index)

    def intensity(self, z: FloatArray, radii: FloatArray) -> FloatArray:
        """Intensity at each `z` (rows; 0 is the brightest plane, and positive is deeper) and radius (columns)."""
        return self._intensity(z + self.best_focus, radii)

    @cached_property
    def best_focus(self) -> float:
        """How far the objective has moved from focus on the coverslip when the point is brightest."""
        paraxial = self.depth * self.immersion_index / self.sample_index
        if self.immersion_index == self.sample_index:
            return paraxial
        support = self.smear + self.axial_period
        travel = paraxial + np.linspace(
            -support, support, min(2 * math.ceil(50 * support / self.axial_period) + 1, 2001)
        )
        return float(travel[self._intensity(travel, np.zeros(1)).argmax()])

    def _intensity(self, travel: FloatArray, radii: FloatArray) -> FloatArray:
        """Intensity when the objective has moved `travel` towards the sample from focus on the coverslip."""
        wavenumber, outer, inner = 2 * np.pi / self.wavelength, self.immersion_index, self.sample_index
        defocus = np.abs(travel - self.depth * outer / inner).max()
        # Enough rays to follow the phase across the pupil.
        phase_range = wavenumber * self.na * (radii.max() + defocus + self.smear)
        count = min(_FEWEST_RAYS * math.ceil(0.5 + 0.6 * phase_range / _FEWEST_RAYS), _MOST_RAYS)
        ends = tuple(sorted({0.0, math.asin(min(inner, self.na) / outer), math.asin(self.na / outer)}))
        angles, weights = _rays(ends, count)
        j0, j1, j2 = _bessels(ends, count, (wavenumber * outer * radii).tobytes())
        sin, cos = np.sin(angles), np.cos(angles)
        sin_inside = outer * sin / inner
        cos_inside = np.sqrt(1 - sin_inside**2 + 0j)  # imaginary beyond the critical angle, where rays die away
        waves = np.exp(1j * wavenumber * (self.depth * inner * cos_inside - np.outer(travel, outer * cos)))
        if not self.vectorial:
            return _squared(waves * (weights * sin * cos), j0)

        across = 2 * outer * cos / (outer * cos + inner * cos_inside)
        within = 2 * outer * cos / (inner * cos + outer * cos_inside)
        waves *= weights * sin * np.sqrt(cos)
        return (
            _squared(waves * (across + within * cos_inside), j0)
            + 2 * _squared(waves * (within * sin_inside), j1)
            + _squared(waves * (across - within * cos_inside), j2)
        )


@functools.lru_cache(maxsize=64)
def _rays(ends: tuple[float, ...], count: int) -> tuple[FloatArray, FloatArray]:
    """Angles in the immersion medium and their weights, split where the field has a kink: the critical angle."""
    nodes, weights = special.roots_legendre(count)
    starts, spans = np.array(ends[:-1])[:, None], np.diff(ends)[:, None]
    return (starts + spans * (nodes + 1) / 2).ravel(), (spans * weights).ravel()


@functools.lru_cache(maxsize=4)
def _bessels(ends: tuple[float, ...], count: int, phases: bytes) -> tuple[FloatArray, FloatArray, FloatArray]:
    """J₀, J₁ and J₂ by ray and radius. They are most of the work, and the same at every depth."""
    argument = np.outer(np.sin(_rays(ends, count)[0]), np.frombuffer(phases))
    j0, j1 = special.j0(argument), special.j1(argument)
    return j0, j1, np.divide(2 * j1, argument, out=np.ones_like(j1), where=argument > 0) - j0


def _squared(waves: ComplexArray, bessel: FloatArray) -> FloatArray:
    parts = np.square(np.concatenate([waves.real, waves.imag]) @ bessel)
    return parts[: len(waves)] + parts[len(waves) :]


def through_pinhole(focus: Focus, z: FloatArray, radii: FloatArray, pinhole_radius: float) -> FloatArray:
    """The light that passes a round pinhole from a point at each `z` and at each of the evenly spaced `radii`."""
    step = float(radii[1])
    if pinhole_radius < step:
        return focus.intensity(z, radii)
    step = min(step, pinhole_radius / 8)
    rings = np.arange(step / 2, radii[-1] + pinhole_radius, step)[:, None]
    # The half angle of each ring that lies inside the pinhole, by the law of cosines.
    cosines = (rings**2 + radii**2 - pinhole_radius**2) / np.maximum(2 * rings * radii, 1e-30)
    detected: FloatArray = focus.intensity(z, rings[:, 0]) @ (rings * np.arccos(np.clip(cosines, -1, 1)))
    return detected


def on_pixels(table: FloatArray, radii: FloatArray, steps: tuple[float, float], support: tuple[int, int]) -> FloatArray:
    """The rows of `table` turned about the axis and integrated over each pixel, out to `support` pixels in y and x."""
    lines = []
    for step, pixels in zip(steps, support, strict=True):
        nodes, weights = special.roots_legendre(min(2 + math.ceil(step / radii[1] / 12), _MOST_SUBSAMPLES))
        lines.append(((np.arange(pixels + 1)[:, None] + nodes / 2) * step, weights))
    (y, y_weights), (x, x_weights) = lines
    distances = np.hypot(y[:, :, None, None], x)
    quadrant = np.empty((len(table), len(y), len(x)))
    for plane, row in enumerate(table):
        progress.report(0)
        quadrant[plane] = np.einsum("yaxb,a,b->yx", np.interp(distances, radii, row), y_weights, x_weights)
    return np.pad(quadrant, [(0, 0), (support[0], 0), (support[1], 0)], mode="reflect")
