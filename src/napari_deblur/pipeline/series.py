"""One set of choices for the frames of a time-lapse, which follows each frame's brightness."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.noise.background import BLOCK_SIZE
from napari_deblur.noise.camera import Camera
from napari_deblur.pipeline.axes import PlaneIndex
from napari_deblur.solvers.calibration import recalled

# These are levels of the frame itself, and no choices.
_OF_THE_FRAME = ("background", "saturation", "offset")
# Those that a method derives from its calibration.
_OF_THE_CALIBRATION = ("noise", "noise_model", "regularization", "curvature")
# Smaller changes, as logs, are the measurement's own scatter.
_STEADY = 0.15
_MOST_CHANGE = 30.0


class Exposure(NamedTuple):
    """How strong a frame's scene and noise are, as standard deviations, and its darkest level."""

    contrast: float
    noise: float
    darkest: float


def exposure_of(means: FloatArray, camera: Camera | None) -> Exposure:
    """From the frame's `block_means`."""
    if not means.size:
        return Exposure(0, 0, math.inf)
    variance = 0.0 if camera is None else camera.variance(float(means.mean()))
    spread = float(means.var(dtype=np.float64))
    return Exposure(math.sqrt(max(spread - variance / BLOCK_SIZE, 0.1 * spread)), variance**0.5, float(means.min()))


def series_of(planes: Sequence[PlaneIndex], axes: str | None) -> dict[int, tuple[int, ...]]:
    """For each frame of a time-lapse, the frames among which its choices are made: one is too likely to be blank."""
    if (time := (axes or "").upper().find("T")) < 0:
        return {}
    series: dict[str, list[int]] = {}
    for number, index in enumerate(planes):
        series.setdefault(repr(index[:time] + index[time + 1 :]), []).append(number)
    return {
        number: tuple(sorted({frames[0], frames[len(frames) // 2], frames[-1]}))
        for frames in series.values()
        for number in frames
        if len(frames) > 1
    }


def typical(exposures: Sequence[Exposure]) -> int:
    return int(np.argsort([each.contrast for each in exposures], kind="stable")[len(exposures) // 2])


def followed(chosen: Mapping[str, Any], given: Mapping[str, Any], then: Exposure, now: Exposure) -> dict[str, Any]:
    """The options for a frame exposed as `now`, from the parameters `chosen` on one exposed as `then`."""
    options = {name: value for name, value in chosen.items() if name not in _OF_THE_FRAME}
    contrast, noise = _change(then.contrast, now.contrast), _change(then.noise, now.noise)
    if given.get("noise") is not None:
        noise = 1.0
    if {"noise_model", "calibration"} <= set(options) and (measured := recalled(options["calibration"], None, None)):
        options = {name: value for name, value in options.items() if name not in _OF_THE_CALIBRATION}
        if given.get("calibration") is None and (contrast, noise) != (1, 1):
            options["calibration"] = measured.exposed(contrast, noise, now.darkest).parameters()["calibration"]
    elif isinstance(options.get("noise"), float):
        options["noise"] *= noise
        if isinstance(options.get("regularization"), float):
            options["regularization"] *= (noise / contrast) ** 2
    return options | {name: value for name, value in given.items() if value is not None}


def _change(then: float, now: float) -> float:
    """`now` over `then`, growing steadily from 1 once it is beyond the scatter."""
    if then <= 0:
        return 1.0
    change = math.log(min(max(now / then, 1 / _MOST_CHANGE), _MOST_CHANGE))
    return math.exp(math.copysign(min(abs(change), 2 * max(abs(change) - _STEADY, 0)), change))
