"""The default method: a blend of restorations, weighed on the image itself."""

from typing import Any

import numpy as np

from napari_deblur import progress
from napari_deblur.arrays import BoolArray, FloatArray, is_volume
from napari_deblur.imaging.background import estimate_background
from napari_deblur.imaging.boundary import Boundary
from napari_deblur.imaging.sample import sample_region
from napari_deblur.methods.contract import Background, Noise, Restored, Saturation, Strength
from napari_deblur.methods.solvers.calibration import Calibration, NoiseKind, recalled
from napari_deblur.methods.solvers.choosing import with_blend
from napari_deblur.methods.solvers.experts import SUITS, restorations
from napari_deblur.methods.solvers.frame import Frame
from napari_deblur.methods.solvers.intensity import with_light_of
from napari_deblur.methods.solvers.observation import Observation, masked_counts, screened
from napari_deblur.methods.solvers.unclipping import calibrate_unclipped
from napari_deblur.registry import register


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
    known = recalled(calibration, noise, noise_model)
    choosing = 0.0
    tried: dict[str, FloatArray] = {}
    if known is None or not known.blend:
        choosing = 2 / (2 + image.size / image[region].size)
        with progress.stage(0, choosing):
            known = known or calibrate_unclipped(image[region], psf, states[region], noise, noise_model)
            known, tried = with_blend(image[region], psf, states[region], known, background, doubt=noise is None)

    frame = Frame.around(image, psf, boundary)
    seen = Observation(frame.continued(image), psf, frame.continued(states), known)
    reusable = tried and strength == 1 and seen.data.shape == image[region].shape
    mixed = np.zeros(seen.grid, np.float32)
    with progress.stage(choosing, 1):
        for name, scene in tried.items() if reusable else restorations(seen, background, known.blend, strength):
            if name in known.blend:
                mixed += known.blend[name] * scene
    restored, factor = _with_intensity_kept(seen, frame, mixed, background)
    return Restored(
        restored,
        {**known.parameters(), "background": background, "saturation": saturation, "boundary": frame.boundary},
        {**_account(known), "intensity_factor": factor, **masked_counts(states, valid)},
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


def _account(known: Calibration) -> dict[str, Any]:
    """What was picked and why, and any reason to distrust it."""
    shares = ", ".join(f"{share:.0%} {name}" for name, share in known.blend.items())
    suited = SUITS[next(iter(known.blend))]
    summary = f"{known.describe_noise()}. Picked {shares} as the best fit, which is usual for {suited}."
    account = {"summary": summary, "blend": known.blend}
    if known.poor_fit:
        account["caution"] = (
            "The PSF does not fit this image well, so it was restored gently. "
            "Check the PSF, and whether the image was processed before."
        )
    return account
