"""Whether an image's own edges bear a candidate blur out.

A spectrum cannot tell a bar from a streak, or a dot from a defocus disk. Edges can: none is steeper than the blur
lets a step be, and undoing the true blur sharpens them without ringing.
"""

import numpy as np
from scipy import ndimage, special

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.estimators.regions import informative_plane, informative_region
from napari_deblur.estimators.steps import Step, clean_steps, total_length
from napari_deblur.estimators.trial import Trial

_REGION_SIZE = 384**2
_SMOOTHING = 0.8
_DIRECTIONS = 36
_LEAST_WINDOW = 25
_FAINT_CONTRAST = 0.4
# Saturated highlights and hot pixels are sharper than any blur, so this share of the pixels is let off.
_OUTLIERS = 0.003

# A thin line is 1.5 times as steep as a step of the height that it is left with.
_STEEPEST = 1.8
_SLIGHT_OVERSHOOT, _SOME_OVERSHOOT, _PLAIN_OVERSHOOT = 0.1, 0.25, 0.6
_SOME_SHARPENING, _CLEAR_SHARPENING = 0.93, 0.85
_ONE_SIDED = 2.5
# The share of a step's rise that a kernel must put beside it for the step to be a witness, and how many must agree.
_TELLING_SHARE = 0.12
_SOME_EDGE, _WITNESS_SHARE = 100, 0.4


class Verifier:
    """Checks kernels against the part of a studied region that is richest in edges."""

    def __init__(self, image: FloatArray) -> None:
        plane = informative_plane(image) if image.ndim > 1 else np.tile(image[: _REGION_SIZE // 16], (16, 1))
        plane = plane[informative_region(plane, _REGION_SIZE)].astype(np.float64)
        self.trial, self._steps = Trial(plane), clean_steps(plane)
        self._smooth = ndimage.gaussian_filter(plane, _SMOOTHING)
        slopes = _slopes(plane)
        self._steepness = np.hypot(*slopes)
        self._direction = np.rint(np.arctan2(*slopes) / np.pi * _DIRECTIONS).astype(int) % _DIRECTIONS

    def accepts(self, kernel: FloatArray, *, strict: bool = False) -> bool:
        """Whether `kernel` can be the blur. `strict` asks the edges for proof, and not only for no objection."""
        kernel = kernel.sum(0) if kernel.ndim > 2 else np.atleast_2d(kernel)
        too_steep, too_clean = self.steepness(kernel) > _STEEPEST, self.has_cleaner_steps(kernel)
        if strict and (too_steep or too_clean):
            return False
        outcome = self.trial.outcome(kernel)
        less, more = outcome.overshoots
        if strict:
            return outcome.spread < _CLEAR_SHARPENING and less < _SOME_OVERSHOOT
        if too_steep or too_clean:
            # Points and lines on an even ground take the blur's own sharp outline. Undone, they grow to one side only.
            one_sided = less < min(max(more / _ONE_SIDED, _SLIGHT_OVERSHOOT), _PLAIN_OVERSHOOT)
            return outcome.spread < _SOME_SHARPENING and one_sided and (more > _PLAIN_OVERSHOOT or not too_clean)
        return less < (_PLAIN_OVERSHOOT if outcome.spread < _SOME_SHARPENING else _SOME_OVERSHOOT)

    def has_cleaner_steps(self, kernel: FloatArray) -> bool:
        """Whether the ground beside long edges is even where `kernel` would leave ramps or echoes."""
        shares = [(step, *_outer_shares(step, kernel)) for step in self._steps]
        witnesses = [step for step, _, expected in shares if expected > _TELLING_SHARE]
        against = [step for step, seen, expected in shares if expected > max(_TELLING_SHARE, 2.5 * seen)]
        return total_length(against) > max(_SOME_EDGE, _WITNESS_SHARE * total_length(witnesses))

    def steepness(self, kernel: FloatArray) -> float:
        """How many times steeper the sharpest edges are than steps of their height and direction under `kernel`."""
        down, across = _slopes(np.pad(kernel, 5))
        angles = np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS
        limits = np.array([np.abs(down * np.sin(angle) + across * np.cos(angle)).sum() / 2 for angle in angles])
        window = max(2 * int(np.ptp(np.nonzero(kernel > 0.05 * kernel.max()), axis=1).max()) + 1, _LEAST_WINDOW)
        heights = ndimage.maximum_filter(self._smooth, window) - ndimage.minimum_filter(self._smooth, window)
        # Noise and faint texture are steep for their height, whatever the blur.
        heights = np.maximum(heights, _FAINT_CONTRAST * np.quantile(heights, 0.95) + 1e-3 * heights.max() + 1e-300)
        return float(np.quantile(self._steepness / (heights * limits[self._direction]), 1 - _OUTLIERS))


def _outer_shares(step: Step, kernel: FloatArray) -> tuple[float, float]:
    """The share of the rise over the even ground that lies outside `step` itself: as seen, and under `kernel`."""
    core, room = step.width + 0.5, step.room - 1
    rows, columns = np.nonzero(kernel)
    offsets = rows * special.cosdg(step.stretch.angle) + columns * special.sindg(step.stretch.angle)
    rising = np.cumsum(np.bincount(np.rint(4 * (offsets - offsets.min())).astype(int), kernel[rows, columns]))
    places = np.arange(len(rising)) / 4
    inner, whole = (
        np.interp(places + at, places, rising) - np.interp(places - at, places, rising, 0) for at in (core, room)
    )
    steepest = inner.argmax()
    return 1 - step.rise(core) / step.rise(room), float(1 - inner[steepest] / whole[steepest])


def _slopes(image: FloatArray) -> list[FloatArray]:
    return [ndimage.gaussian_filter(image, _SMOOTHING, order, mode="nearest") for order in ((1, 0), (0, 1))]
