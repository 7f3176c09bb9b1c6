"""The default method: a blend of restorations, weighed on the image itself."""

import dataclasses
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
from napari_deblur.methods.solvers.observation import Observation, masked_counts, screened
from napari_deblur.methods.solvers.unclipping import calibrate_unclipped
from napari_deblur.registry import register

_INTENSITY_SLACK = 0.008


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
    restored = frame.cropped(seen.picture(mixed))

    intensity = known.intensity or _intensity_factor(image, restored, background)
    if intensity != 1:
        restored = background + intensity * (restored - background)
    known = dataclasses.replace(known, intensity=intensity)
    return Restored(
        restored,
        {**known.parameters(), "background": background, "saturation": saturation, "boundary": frame.boundary},
        {**_account(known), **masked_counts(states, valid)},
    )


def _intensity_factor(image: FloatArray, restored: FloatArray, background: float) -> float:
    """What brings a stack's total back to within `_INTENSITY_SLACK` of the input's.

    Much of a stack's haze comes from beyond its ends, and the data cannot tell how much. The priors would
    rather put its source inside, which adds light. A plane has too little edge for this to matter.
    """
    if not is_volume(image.shape):
        return 1.0
    before, after = (float(array.mean(dtype=np.float64)) for array in (image, restored))
    if min(before, after) <= background:
        return 1.0
    slack = _INTENSITY_SLACK * abs(before)
    return (min(max(after, before - slack), before + slack) - background) / (after - background)


def _account(known: Calibration) -> dict[str, Any]:
    """What was picked and why, and any reason to distrust it."""
    shares = ", ".join(f"{share:.0%} {name}" for name, share in known.blend.items())
    suited = SUITS[next(iter(known.blend))]
    summary = f"{known.describe_noise()}. Picked {shares} as the best fit, which is usual for {suited}."
    account = {"summary": summary, "blend": known.blend, "intensity_factor": known.intensity}
    if known.poor_fit:
        account["caution"] = (
            "The PSF does not fit this image well, so it was restored gently. "
            "Check the PSF, and whether the image was processed before."
        )
    return account
