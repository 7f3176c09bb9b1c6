"""The last line of defence: `auto`'s result is held against the data, and gives way to them if it fails.

The verdict is reached on the sample and kept in the calibration, so that tiles, frames and reruns share it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, TypeAlias

import numpy as np
from scipy import ndimage

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray, Region, is_volume, lengths, whole_region
from napari_deblur.methods.auto import evidence
from napari_deblur.methods.preparation import Prepared
from napari_deblur.noise.gaps import filled
from napari_deblur.noise.sample import detailed_region
from napari_deblur.operators.axial import is_hazy
from napari_deblur.solvers.calibration import Doubt
from napari_deblur.solvers.frame import Frame
from napari_deblur.solvers.unclipping import calibrate_unclipped

CAUTIONS: dict[Doubt, str] = {
    "filtered": (
        "The noise in this image has been smoothed, as by Airyscan or SIM processing, a denoiser or a scintillator, "
        "or the PSF is too wide. Restoring it in full would amplify that noise, so it was hardly sharpened. "
        "Restore the raw data if you have it."
    ),
    "residual": (
        "The PSF does not fit this image, which is sharper than it allows. Restoring would erase some of its detail, "
        "so it was left unsharpened. Was it deconvolved or sharpened before, is the PSF too wide, or has it a flaw "
        "that needs a mask?"
    ),
    "held-out": (
        "The restoration predicted hidden pixels worse than plain smoothing does, so the image was left "
        "unsharpened. Check the PSF, and whether the image was processed before."
    ),
    "range": (
        "The restoration swung far below anything in the image, so the image was left unsharpened. "
        "Check the PSF, and whether the image was processed before."
    ),
}
# Of a filtered image, at most this share of the sharpening is kept, and no more than this share of the contrast.
_MOST_KEPT, _MOST_CHANGE = 0.5, 0.2
# An error fails if it is this many times its rival's, in variance, and this share of the image's contrast besides.
_WORSE, _VISIBLE = 3.0, 0.2
_TRIAL_SIDE, _VOLUME_TRIAL_SIDE = 64, 24
# A stack is tried only if that takes no more than this share of the work.
_TRIAL_SHARE = 0.1
_HELD_OUT_SHARE, _HELD_OUT_SEED, _LEAST_HELD_OUT = 0.05, 0x4E1D_C4EC, 50
_LEAST_NOISE = 0.01
_LIGHT_TOLERANCE, _MOST_LIGHT_FACTOR = 0.01, 1.2


class Made(Protocol):
    @property
    def ready(self) -> Prepared:
        """With all that was chosen in its calibration."""

    def picture(self) -> FloatArray: ...

    def predicted(self) -> FloatArray:
        """H x in the frame, in image units."""


Restore: TypeAlias = Callable[[Prepared, Frame], Made]


def checked(restore: Restore, ready: Prepared, frame: Frame) -> tuple[FloatArray, Prepared]:
    """The picture, and `ready` with the verdict on it."""
    with progress.stage(0, 0.9):
        made = restore(ready, frame)
    ready, picture, predicted = made.ready, made.picture(), made.predicted()
    del made
    doubt: Doubt | None
    with progress.stage(0.9, 1, "Checking the result"):
        if noise := evidence.amplified_noise(ready.measurement.data[ready.region], picture[ready.region]):
            doubt, sample = "filtered", (ready.blur.restrict(ready.region), ready.measurement[ready.region])
            raised = calibrate_unclipped(*sample, max(noise, 2 * ready.calibration.noise), None)
            made = restore(replace(ready, calibration=raised), frame)
            ready, picture, predicted = made.ready, made.picture(), made.predicted()
        else:
            doubt = _doubt(restore, ready, picture[ready.region], predicted[ready.region])
    if doubt is None:
        verdict = replace(ready.calibration, intensity=_intensity(ready, predicted[ready.region]))
    else:
        # Only of a filtered image is the cause known well enough to keep some of the sharpening.
        kept = _kept(ready, (picture - predicted)[ready.region]) if doubt == "filtered" else 0.0
        verdict = replace(ready.calibration, doubt=doubt, kept=kept)
    ready = replace(ready, calibration=verdict)
    return _as_judged(ready, picture, lambda: predicted), ready


def unchecked(restore: Restore, ready: Prepared, frame: Frame) -> tuple[FloatArray, Prepared]:
    """The same under an earlier verdict, or with none."""
    made = restore(ready, frame)
    return _as_judged(made.ready, made.picture(), made.predicted), made.ready


def _as_judged(ready: Prepared, picture: FloatArray, predicted: Callable[[], FloatArray]) -> FloatArray:
    """In doubt, the image gets some of what restoring added to the blurred scene, and so loses none of its own."""
    image = ready.measurement.data
    if ready.calibration.doubt is not None:
        return np.maximum(image + ready.calibration.kept * (picture - predicted()), np.minimum(image, ready.background))
    factor = ready.calibration.intensity
    return picture if factor is None else ready.background + factor * (picture - ready.background)


def _kept(ready: Prepared, sharpening: FloatArray) -> float:
    """The more of the image is noise, the less there is to gain."""
    variance = float(ready.measurement.data[ready.region].var(dtype=np.float64))
    share = min(_MOST_KEPT, _MOST_CHANGE * math.sqrt(variance / (evidence.mean_square(sharpening, None) + 1e-300)))
    return share * max(1 - ready.calibration.noise**2 / variance, 0)


def _doubt(restore: Restore, ready: Prepared, picture: FloatArray, predicted: FloatArray) -> Doubt | None:
    sample, measured = ready.measurement[ready.region], ready.calibration
    image = sample.data
    visible = _VISIBLE**2 * float(image.var(dtype=np.float64))
    # Neighbours predict correlated noise, which no restoration should. Noise raised for a poor fit is no excuse.
    noise = 0.0 if measured.poor_fit else measured.noise**2
    if not visible:
        return None
    if not measured.poor_fit and evidence.is_band_limited(image, measured.noise):
        return "filtered"
    detail = evidence.detail_of(image - predicted, sample.exact)
    missed, finest = evidence.mean_square(detail, sample.exact), evidence.finest_noise(image)
    if any(measured.coloured) and missed > 2 * visible and not evidence.is_even(detail):
        # What passed for correlated noise lies in a few places, so it is the specimen or a flaw.
        noise, finest = 0.0, min(finest, float(np.quantile(np.square(detail), 0.95)))
    if missed > _WORSE * max(finest, noise) + visible:
        return "residual"
    # Detail with no haze around it can only be fitted by going below the floor, which then leaves a surplus of light.
    if is_hazy(ready.blur) and missed > 2 * finest and np.mean(predicted - image) > np.std(image):
        return "residual"
    if picture.min() < min(ready.background, float(image.min())) - np.ptp(image):
        return "range"
    # With next to no noise, it is the trial's gaps that would be amplified.
    if measured.noise**2 < _LEAST_NOISE**2 * image.var(dtype=np.float64):
        return None
    error, rival = _held_out_errors(restore, ready)
    return "held-out" if error > _WORSE * max(rival, noise) + visible else None


def _held_out_errors(restore: Restore, ready: Prepared) -> tuple[float, float]:
    """How a small part, restored in the same way, and the smoothed image predict pixels that neither is shown."""
    region = _trial_region(ready)
    part, blur = ready.measurement[region], ready.blur.restrict(region)
    if is_volume(part.data.shape) and math.prod(blur.input_shape) > _TRIAL_SHARE * math.prod(ready.blur.input_shape):
        return 0.0, 0.0
    hidden = np.random.default_rng(_HELD_OUT_SEED).random(part.data.shape) < _HELD_OUT_SHARE
    tested = hidden if part.exact is None else hidden & part.exact
    # At the cut a pixel depends on a scene that the trial does not see.
    tested &= ndimage.binary_erosion(np.ones(hidden.shape[-2:], bool), iterations=3)
    if np.count_nonzero(tested) < _LEAST_HELD_OUT:
        return 0.0, 0.0
    shown = part.only(~hidden)
    given = ~hidden if shown.mask is None else shown.mask
    shown = replace(shown, data=filled(shown.data, given))
    shape = lengths(region)
    trial = replace(ready, blur=blur, measurement=shown, region=whole_region(shape))
    predicted = restore(trial, Frame(shape, [(0, 0)] * len(shape), "unknown")).predicted()
    missed = evidence.mean_square(evidence.detail_of(part.data - predicted, shown.exact), tested)
    return missed, evidence.smoothed_error(part.data, given, tested)


def _trial_region(ready: Prepared) -> Region:
    """A small part of the sample, with all its planes."""
    shape = lengths(ready.region)
    side = _VOLUME_TRIAL_SIDE if is_volume(shape) else _TRIAL_SIDE
    sides = (*shape[:-2], *(min(size, side) for size in shape[-2:]))
    within = detailed_region(ready.measurement.data[ready.region], sides)
    return tuple(slice(a.start + b.start, a.start + b.stop) for a, b in zip(ready.region, within, strict=True))


def _intensity(ready: Prepared, predicted: FloatArray) -> float | None:
    """The factor that gives back the light which a prior loses or adds where there are few photons."""
    sample = ready.measurement[ready.region]
    where = True if sample.exact is None else sample.exact
    # Under haze most of the light comes from outside the sample.
    if not ready.calibration.gain or is_hazy(ready.blur) or not np.any(where):
        return None
    recorded, explained = (
        float(each.mean(dtype=np.float64, where=where)) - ready.background for each in (sample.data, predicted)
    )
    if min(recorded, explained) <= 0:
        return None
    factor = min(max(recorded / explained, 1 / _MOST_LIGHT_FACTOR), _MOST_LIGHT_FACTOR)
    return round(factor, 3) if abs(factor - 1) > _LIGHT_TOLERANCE else None
