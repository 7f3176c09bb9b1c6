"""The families of blur that the parametric estimator chooses among."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.options import write_spec
from napari_deblur.psf.geometric import disk, gaussian, motion

_LEAST_SIGMA = 0.25
# A Gaussian fits in `max_size` if this many standard deviations do.
_SIGMAS_ACROSS = 4


@dataclass(frozen=True)
class Family:
    """A PSF model, with its options as smooth functions of a few numbers of about a pixel's size."""

    name: str
    phrase: str
    model: Callable[..., FloatArray]
    options: Callable[[FloatArray], dict[str, Any]]
    starts: Sequence[Sequence[float]]
    """A grid fine enough that one of its points leads to the best fit."""

    def kernel(self, numbers: FloatArray) -> FloatArray:
        return self.model(**self.options(numbers))

    def text(self, numbers: FloatArray) -> str:
        """The blur as `make_psf` and the command line read it."""
        return write_spec(self.name, {name: _rounded(value) for name, value in self.options(numbers).items()})

    def describe(self, numbers: FloatArray) -> str:
        """The blur in words."""
        values = {name: _listed(value) for name, value in self.options(numbers).items()}
        return self.phrase.format(**values)


def _rounded(value: float | tuple[float, ...]) -> float | tuple[float, ...]:
    return tuple(round(number, 2) for number in value) if isinstance(value, tuple) else round(float(value), 2)


def _listed(value: float | tuple[float, ...]) -> str:
    return " × ".join(f"{round(number, 2):g}" for number in np.atleast_1d(value))


def _sizes(least: float, most: float, step: float, growth: float) -> list[float]:
    sizes = [least]
    while (following := sizes[-1] + max(step, growth * sizes[-1])) <= most:
        sizes.append(following)
    return sizes


def round_gaussian(ndim: int, max_size: int) -> Family:
    """One width across, and in a stack another along z."""
    widest = max_size / _SIGMAS_ACROSS

    def options(numbers: FloatArray) -> dict[str, Any]:
        *axial, lateral = map(float, np.clip(np.abs(numbers), _LEAST_SIGMA, widest))
        return {"sigma": (*axial, *[lateral] * min(ndim, 2))}

    widths = _sizes(0.5, widest, 0.4, 0.35 if ndim < 3 else 0.7)
    starts = [[width] for width in widths] if ndim < 3 else [[deep, width] for deep in widths for width in widths]
    return Family("gaussian", "a Gaussian of σ {sigma} px", gaussian, options, starts)


def oval_gaussian(round_fit: FloatArray, max_size: int) -> Family:
    """The last three numbers are the symmetric square root of the covariance in the plane."""

    def options(numbers: FloatArray) -> dict[str, Any]:
        *axial, down, across, shear = numbers
        widths, axes = np.linalg.eigh([[down, shear], [shear, across]])
        angle = math.degrees(math.atan2(-axes[0, 1], axes[1, 1]))
        turns = round(angle / 90)
        sigma = np.clip(
            np.abs([*axial, *(widths[::-1] if turns % 2 else widths)]), _LEAST_SIGMA, max_size / _SIGMAS_ACROSS
        )
        return {"sigma": tuple(map(float, sigma)), "angle": angle - 90 * turns}

    return Family(
        "gaussian",
        "a Gaussian of σ {sigma} px, turned by {angle}°",
        gaussian,
        options,
        [[*round_fit, round_fit[-1], 0.0]],
    )


def defocus(max_size: int) -> Family:
    def options(numbers: FloatArray) -> dict[str, Any]:
        # A float32 has an exact square, so the rim cannot round to just outside the disk.
        return {"radius": float(np.float32(np.clip(numbers[0], 0.5, max_size / 2)))}

    return Family(
        "disk",
        "defocus of radius {radius} px",
        disk,
        options,
        [[radius] for radius in _sizes(1.25, max_size / 2, 0.25, 0.04)],
    )


def straight_motion(max_size: int) -> Family:
    """The numbers are the streak's extent rightwards and upwards."""

    def options(numbers: FloatArray) -> dict[str, Any]:
        right, up = numbers * min(1, max_size / max(np.abs(numbers).max(), 1e-9))
        return {"length": max(math.hypot(right, up), 1.0), "angle": math.degrees(math.atan2(up, right)) % 180}

    starts = [
        [length * math.cos(angle), length * math.sin(angle)]
        for length in _sizes(3, max_size, 1.5, 0.09)
        for angle in np.linspace(0, np.pi, 2 * min(round(0.8 * length) + 2, 24), endpoint=False)
    ]
    return Family("motion", "motion of {length} px at {angle}°", motion, options, starts)


BUILDERS = {"disk": defocus, "motion": straight_motion}
