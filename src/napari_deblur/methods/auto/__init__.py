"""The default method: a blend of restorations, weighed on the image itself."""

from typing import Any

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import BoolArray, FloatArray, is_volume
from napari_deblur.methods.auto.candidates import SUITS, restorations
from napari_deblur.methods.auto.choosing import with_weights
from napari_deblur.methods.contract import Background, Noise, Restored, Saturation, Strength
from napari_deblur.noise.background import estimate_background
from napari_deblur.noise.sample import sample_region
from napari_deblur.operators.boundary import Boundary
from napari_deblur.registry import register
from napari_deblur.solvers.calibration import Calibration, NoiseKind, recalled
from napari_deblur.solvers.frame import Frame
from napari_deblur.solvers.intensity import with_light_of
from napari_deblur.solvers.observation import Observation, masked_counts, screened
from napari_deblur.solvers.unclipping import calibrate_unclipped


@register("method", "auto", working_arrays=44)
def auto(
    image: FloatArray,
    psf: FloatArray,
    *,
    strength: Strength = 1.0,
    noise: Noise = None,
    noise_model: NoiseKind | None = None,
    background: Background = None,
    saturation: Saturation = None,
    boundary: Boundary = "unknown",
    calibration: dict[str, Any] | None = None,
    valid: BoolArray | None = None,
) -> Restored:
    """Measures the noise, tries several priors on the image and blends those that suit it. Start here.

    Parameters
    ----------
    strength
        Below 1 is gentler than the automatic choice, above 1 sharper.
    noise
        The standard deviation of the noise. If given, the noise is taken as uncorrelated.
    noise_model
        `gaussian` noise is the same everywhere; `poisson` (photon) noise grows with the signal.
    background
        The level under which the scene does not go, such as the camera's offset. It stays in the result.
    saturation
        Pixels at or above this value are taken as clipped by the detector.
    boundary
        What lies beyond the frame. `unknown` solves for it.
    calibration
        What an earlier run measured, from its parameters, to treat this image in just the same way.
    """
    region = sample_region(image, psf.shape)
    image, states, saturation = screened(image, psf, valid, saturation)
    background = estimate_background(image) if background is None else background
    measured = recalled(calibration, noise, noise_model)
    choosing = 0.0
    tried: dict[str, FloatArray] = {}
    if measured is None or not measured.blend:
        choosing = 2 / (2 + image.size / image[region].size)
        with progress.stage(0, choosing):
            measured = measured or calibrate_unclipped(image[region], psf, states[region], noise, noise_model)
            measured, tried = with_weights(
                image[region], psf, states[region], measured, background, check_mismatch=noise is None
            )

    frame = Frame.around(image, psf, boundary)
    seen = Observation(frame.continued(image), psf, frame.continued(states), measured)
    reusable = tried and strength == 1 and seen.data.shape == image[region].shape
    mixed = np.zeros(seen.grid, np.float32)
    with progress.stage(choosing, 1):
        for name, scene in tried.items() if reusable else restorations(seen, background, measured.blend, strength):
            if name in measured.blend:
                mixed += measured.blend[name] * scene
    restored, factor = _with_intensity_kept(seen, frame, mixed, background)
    return Restored(
        restored,
        {**measured.parameters(), "background": background, "saturation": saturation, "boundary": frame.boundary},
        {**_account(measured), "intensity_factor": factor, **masked_counts(states, valid)},
    )


def _with_intensity_kept(
    seen: Observation, frame: Frame, scene: FloatArray, background: float
) -> tuple[FloatArray, float]:
    """The picture of `scene`, and the factor by which keeping the intensity changed its light above the background."""
    restored = frame.cropped(seen.picture(scene))
    if (factor := seen.calibration.intensity) is not None:
        return restored if factor == 1 else background + factor * (restored - background), factor
    if not is_volume(restored.shape):  # a plane has too little edge to gain light over it
        return restored, 1.0
    kept = with_light_of(frame.cropped(seen.completed(scene)), restored, seen.psf, background)
    before, after = (float(each.mean(dtype=np.float64)) - background for each in (restored, kept))
    return kept, after / before if before > 0 else 1.0


def _account(measured: Calibration) -> dict[str, Any]:
    """What was picked and why, and any reason to distrust it."""
    shares = ", ".join(f"{share:.0%} {name}" for name, share in measured.blend.items())
    suited = SUITS[next(iter(measured.blend))]
    summary = f"{measured.describe_noise()}. Picked {shares} as the best fit, which is usual for {suited}."
    account = {"summary": summary, "blend": measured.blend}
    if measured.poor_fit:
        account["caution"] = (
            "The PSF does not fit this image well, so it was restored gently. "
            "Check the PSF, and whether the image was processed before."
        )
    return account
