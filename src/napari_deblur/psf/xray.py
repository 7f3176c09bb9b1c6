"""The blur of a radiograph: the focal spot's penumbra, and the spread of light in the detector."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from scipy import ndimage

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError, warn
from napari_deblur.options import Range, Unit
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.size import check_size
from napari_deblur.psf.widths import FWHM_PER_SIGMA, width_report
from napari_deblur.registry import register

_SUBSAMPLES = 15
_TAIL_REACH = 7
_INVISIBLE_PENUMBRA = 0.02
_WIDEST_PENUMBRA = 200


@register("psf", "xray")
def xray(
    *,
    focal_spot: Annotated[float, Range(0, 10_000), Unit("µm")] = 0.0,
    magnification: Annotated[float, Range(1, 10_000)] = 1.0,
    spot_shape: Literal["gaussian", "square"] = "gaussian",
    detector_blur: Annotated[float, Range(0, 100), Unit("px")] = 1.5,
    tail_fraction: Annotated[float, Range(0, 0.95)] = 0.1,
    tail_length: Annotated[float, Range(0.1, 100), Unit("px")] = 4.0,
    pixel_size: Annotated[float | None, Range(1e-3), Unit("µm")] = None,
    spacing: Sequence[float] | None = None,
) -> Psf:
    """A radiograph: the focal spot as the detector sees it, and the detector's narrow core with its long tail.

    Parameters
    ----------
    focal_spot
        The full width at half maximum of the tube's focal spot: 600 for a 0.6 mm focus.
    magnification
        Source-to-detector over source-to-object distance. At 1 the focal spot does not blur.
    spot_shape
        Gaussian suits microfocus tubes, and square the line focus of a medical tube.
    detector_blur
        The full width at half maximum of the detector's Gaussian core, before the pixel adds its own width.
    tail_fraction
        The share of the light that glare and scatter in the detector spread far.
    tail_length
        The distance over which that tail falls to 1/e.
    pixel_size
        The pitch of the detector's pixels. By default the image's spacing.
    """
    penumbra = focal_spot * (magnification - 1)
    pitch = (pixel_size, pixel_size) if pixel_size else spacing[-2:] if spacing else None
    if penumbra and pitch is None:
        raise DeblurError("The image does not state its spacing, so the PSF needs a value for: pixel_size (in µm).")
    spot = [penumbra / step for step in pitch or (1, 1)]
    if max(spot) > _WIDEST_PENUMBRA:
        raise DeblurError(
            f"The focal spot would blur over {max(spot):.0f} pixels. Are focal_spot and pixel_size both in µm, "
            "and is pixel_size that of the detector?"
        )
    lines = [_core(width, spot_shape, detector_blur) for width in spot]
    weights = _with_tail(lines, tail_fraction, tail_length) if tail_fraction else np.outer(lines[0], lines[1])

    widths, words = width_report(weights, pitch)
    notes = []
    if focal_spot and magnification == 1:
        notes.append("The focal spot adds no blur at a magnification of 1. Give the magnification to include it.")
    elif 0 < max(spot) < _INVISIBLE_PENUMBRA:
        notes.append(f"A focal spot of {focal_spot:g} µm adds no blur. If it is in mm, give {focal_spot * 1e3:g}.")
        warn(notes[-1])
    parameters = {"pixel_size": pitch[0]} if pitch and pitch[0] == pitch[1] else {}
    return Psf(weights, parameters=parameters, diagnostics={"summary": f"{words}.", "notes": notes, **widths})


def _core(spot: float, spot_shape: str, detector_blur: float) -> FloatArray:
    """The spot and the detector's core along one axis, integrated over each pixel."""
    box = spot if spot_shape == "square" else 0.0
    sigma = math.hypot(detector_blur, spot - box) / FWHM_PER_SIGMA
    support = math.ceil(box / 2 + 4 * sigma - 0.5)
    offsets = np.abs(np.arange((2 * support + 1) * _SUBSAMPLES) - (2 * support + 1) * _SUBSAMPLES // 2)
    fine = np.clip(max(box * _SUBSAMPLES, 1) / 2 + 0.5 - offsets, 0, 1)
    if sigma:
        fine = ndimage.gaussian_filter1d(fine, sigma * _SUBSAMPLES, mode="constant", truncate=6)
    line: FloatArray = fine.reshape(-1, _SUBSAMPLES).sum(1) / fine.sum()
    return line


def _with_tail(lines: Sequence[FloatArray], fraction: float, length: float) -> FloatArray:
    """The separable core of `lines`, of whose light `fraction` is spread again by exp(−r / length)."""
    support = math.ceil(_TAIL_REACH * length)
    check_size([2 * support + len(line) for line in lines])
    offsets = np.arange(-support, support + 1)
    tail = np.exp(-np.hypot(offsets[:, None], offsets) / length)
    spread = fraction * tail / tail.sum()
    spread[support, support] += 1 - fraction
    weights: FloatArray = np.pad(spread, [(len(line) // 2,) * 2 for line in lines])
    for axis, line in enumerate(lines):
        weights = ndimage.convolve1d(weights, line, axis, mode="constant")
    return weights
