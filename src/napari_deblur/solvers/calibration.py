"""What is measured once on an image, and then serves all its tiles."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from napari_deblur.backend.arrays import BoolArray, FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.noise.background import block_means
from napari_deblur.noise.spectrum import fit_spectrum
from napari_deblur.noise.statistics import noise_band, photon_statistics, white_variance
from napari_deblur.operators.convolution import circular_wiener
from napari_deblur.operators.differences import magnitudes
from napari_deblur.operators.penalty import Penalty
from napari_deblur.solvers.margins import periodic_extension

NoiseKind: TypeAlias = Literal["gaussian", "poisson"]
Doubt: TypeAlias = Literal["filtered", "residual", "held-out", "range"]

# Single precision cannot tell less noise than this share of the image's spread.
_LEAST_NOISE = 1e-4
_LEAST_VARIANCE = 0.02


@dataclass(frozen=True)
class Calibration:
    """The noise and the scene. Variances and differences are in units of `noise`, so of order 1."""

    noise: float
    """The noise's typical standard deviation, in image units."""
    white: float
    """The variance of the part that is independent from pixel to pixel."""
    gain: float
    offset: float
    """With photon noise, that variance is `gain` × (value − `offset`), in image units. Else both are 0."""
    coloured: list[float]
    scene: list[float]
    """The spectra of the correlated noise and of the scene, at `spectrum.KNOTS`."""
    penalty: Penalty
    """That of the best Wiener filter."""
    resolved: float
    """The share of frequencies at which the scene stands above the noise."""
    detail: list[float]
    """The mean magnitudes of that filter's gradient and Hessian."""
    blend: dict[str, float] = field(default_factory=dict)
    """The share of each candidate in `auto`."""
    poor_fit: bool = False
    """Whether the noise was raised because the PSF does not fit the image."""
    intensity: float | None = None
    """The factor by which `auto` scales the light above the background, if that is needed to keep it."""
    doubt: Doubt | None = None
    """The check that `auto`'s result failed, after which it stays near the image."""
    kept: float = 1.0
    """The share of the sharpening that is then added to the image."""
    mismatch: float | None = None
    """Under an axial blur: how many times the noise's variance the model's own error is taken to be."""
    iterations: int | None = None
    """Under an axial blur: the steps in which `auto` converged on the sample."""

    @property
    def noise_model(self) -> NoiseKind:
        return "poisson" if self.gain else "gaussian"

    def exposed(self, contrast: float, noise: float, darkest: float) -> "Calibration":
        """That of the same scene with its contrast and its noise multiplied by these, and that `darkest` level."""
        clarity, sigma = contrast / noise, self.noise * noise
        return dataclasses.replace(
            self,
            noise=sigma,
            offset=min(self.offset, darkest - _LEAST_VARIANCE * sigma**2 / self.gain) if self.gain else 0.0,
            scene=[power * clarity**2 for power in self.scene],
            penalty=dataclasses.replace(self.penalty, weight=self.penalty.weight / clarity**2),
            detail=[magnitude * clarity for magnitude in self.detail],
        )

    def describe_noise(self) -> str:
        kind = (
            f"Photon noise of gain {self.gain:.3g}"
            if self.gain
            else "Correlated noise"
            if any(self.coloured)
            else "White noise"
        )
        return f"{kind} (σ = {self.noise:.3g})"

    def parameters(self) -> dict[str, Any]:
        stored = dataclasses.asdict(self) | {"penalty": [self.penalty.weight, self.penalty.order]}
        return {"noise": self.noise, "noise_model": self.noise_model, "calibration": stored}


def recalled(stored: Mapping[str, Any] | None, noise: float | None, kind: NoiseKind | None) -> Calibration | None:
    """The calibration of an earlier result, unless `noise` or `kind` now says otherwise."""
    if stored is None:
        return None
    try:
        calibration = Calibration(**{**stored, "penalty": Penalty(*stored["penalty"])})
        (None, *get_args(Doubt)).index(calibration.doubt)
    except (TypeError, KeyError, ValueError) as error:
        raise DeblurError("Option 'calibration' must be the one in an earlier result's parameters.") from error
    return calibration if noise in (None, calibration.noise) and kind in (None, calibration.noise_model) else None


def calibrate(
    sample: FloatArray, psf: FloatArray, valid: BoolArray, noise: float | None, kind: NoiseKind | None
) -> Calibration:
    """Measure `sample`. A given `noise` is white and, unless `kind` says otherwise, Gaussian."""
    model = fit_spectrum(sample, psf, noise)
    band = noise_band(sample, psf, model)
    if noise is None and sample.ndim != 2 and not model.coloured.any():
        model = dataclasses.replace(model, white=white_variance(band, model))
    least = _LEAST_NOISE * float(sample.std(dtype=np.float64)) or 1.0
    sigma = max(model.effective_noise if noise is None else noise, least)
    gain = offset = 0.0
    mostly_white = model.white > 0.5 * sigma**2 and model.white > float(model.coloured[-5])
    if kind == "poisson" or (kind is None and noise is None and mostly_white and sigma > least):
        gain, offset = photon_statistics(sample, band, model, valid, force=kind == "poisson")
        if gain and noise is not None:
            gain = sigma**2 / max(float(sample.mean()) - offset, sigma)
        elif gain and sample.ndim == 2:
            # Under a mild blur the band holds texture too, which must not come back in as photon noise.
            gain = min(gain, 1.2 * model.white / max(float(sample.mean()) - offset, 1e-30))
        if gain:
            # No pixel may seem free of noise, however dark.
            offset = min(offset, float(block_means(sample).min()) - _LEAST_VARIANCE * sigma**2 / gain)

    penalty = model.best_penalty()
    centred = ((sample - sample.mean()) / sigma).astype(np.float32)
    pilot = circular_wiener(periodic_extension(centred, psf, penalty), psf, penalty)
    return Calibration(
        noise=sigma,
        white=max(float(model.white) / sigma**2, _LEAST_VARIANCE) if model.coloured.any() else 1.0,
        gain=gain,
        offset=offset,
        coloured=(model.coloured / sigma**2).tolist(),
        scene=np.maximum(model.scene / sigma**2, 1e-12).tolist(),
        penalty=penalty,
        resolved=max(model.resolved_share, 1e-3),
        detail=[max(float(lengths.mean()), 1e-3) for lengths in magnitudes(np.ascontiguousarray(pilot))],
    )
