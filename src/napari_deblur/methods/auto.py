"""The default method: a blend of restorations, weighed on the image itself."""

import dataclasses
from typing import Any

import numpy as np

from napari_deblur import progress
from napari_deblur.arrays import BoolArray, FloatArray
from napari_deblur.imaging.background import estimate_background
from napari_deblur.imaging.boundary import Boundary
from napari_deblur.imaging.sample import sample_region
from napari_deblur.methods.contract import Background, Noise, Restored, Saturation, Strength
from napari_deblur.methods.solvers.blend import best_blend
from napari_deblur.methods.solvers.calibration import Calibration, NoiseKind, calibrate, recalled
from napari_deblur.methods.solvers.experts import SUITS, restorations
from napari_deblur.methods.solvers.frame import Frame
from napari_deblur.methods.solvers.observation import Observation, Pixel, masked_counts, screened
from napari_deblur.registry import register


@register("method", "auto", working_arrays=32)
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
    frame = Frame.around(image, psf, boundary)
    known = recalled(calibration, noise, noise_model)
    choosing = 0.0 if known and known.blend else 2 / (2 + image.size / image[region].size)
    scenes = None
    if known is None or not known.blend:
        with progress.stage(0, choosing):
            known = known or calibrate(image[region], psf, states[region] == Pixel.MEASURED, noise, noise_model)
            blend, scenes = best_blend(Observation(image[region], psf, states[region], known), background)
        known = dataclasses.replace(known, blend=blend)

    seen = Observation(frame.continued(image), psf, frame.continued(states), known)
    reusable = scenes is not None and strength == 1 and seen.data.shape == image[region].shape
    mixed = np.zeros(seen.grid, np.float32)
    with progress.stage(choosing, 1):
        for name, scene in (
            scenes.items() if scenes and reusable else restorations(seen, background, known.blend, strength)
        ):
            if name in known.blend:
                mixed += known.blend[name] * scene
    return Restored(
        frame.cropped(seen.picture(mixed)),
        {**known.parameters(), "background": background, "saturation": saturation, "boundary": frame.boundary},
        {"summary": _summary(known), "blend": known.blend, **masked_counts(states, valid)},
    )


def _summary(known: Calibration) -> str:
    shares = ", ".join(f"{share:.0%} {name}" for name, share in known.blend.items())
    leader = next(iter(known.blend))
    return f"{known.describe_noise()}. Picked {shares}, for the least estimated error: {leader} suits {SUITS[leader]}."
