"""What the estimators for real pictures share: the region they study and the way they report."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.estimators.regions import informative_plane, informative_region, without_surround
from napari_deblur.options import Range, Unit
from napari_deblur.psf.kernel import Psf

MaxSize: TypeAlias = Annotated[int | None, Range(3, 151), Unit("px")]

_SHORTEST_SIDE = 24
_FEWEST_PLANES = 8
_LOW_CONFIDENCE = 0.4
_DOUBT = "This PSF explains the image poorly. Check the result, try another estimator, or measure the PSF."
_ADVICE = "If it looks blurred, choose a PSF model, or measure the PSF on beads or on a box across one edge."
_NO_DETAIL = "The image has too little ordinary detail to tell whether it is blurred."
# A sharp photograph is about this soft, so a blur with a larger central weight is none.
_SHARP_PEAK = 0.38


def studied_region(image: FloatArray, sizes: Mapping[int, int], *, stacks: bool) -> FloatArray:
    """The most informative part of `image`, of `sizes[ndim]` pixels, scaled to a range of 1.

    Of a stack it is one plane, unless `stacks` allows more and there are enough.
    """
    if image.ndim > 2 and not (stacks and len(image) >= _FEWEST_PLANES):
        image = informative_plane(image)
    if image.ndim not in sizes:
        raise DeblurError(f"This estimator needs a 2D image, not one of shape {image.shape}.")
    if min(image.shape[-2:]) < _SHORTEST_SIDE:
        raise DeblurError(
            f"An image of shape {image.shape} is too small to show its blur: it needs {_SHORTEST_SIDE} px each way."
        )
    if image.ndim == 2:
        image = without_surround(image)
    region: FloatArray = image[informative_region(image, sizes[image.ndim])].astype(np.float64)
    if np.ptp(region) <= 1e-12 * np.abs(region).max():
        raise DeblurError("The image is flat, so it shows no blur.")
    return (region - float(region.min())) / float(np.ptp(region))


def size_limit(region: FloatArray, max_size: int | None, usual: int) -> int:
    """The odd size that a kernel may have: as asked or as is `usual`, but leaving most of the region to learn from."""
    side = min(region.shape[-2:])
    limit = min(usual, max(side // 4, 9)) if max_size is None else min(max_size, side // 2)
    return (limit - 1) // 2 * 2 + 1


def cropped(kernel: FloatArray, max_size: int) -> FloatArray:
    """The middle of `kernel`, with odd sides of at most `max_size`."""
    excess = [max(side // 2 - max_size // 2, 0) for side in kernel.shape]
    return kernel[tuple(slice(cut, side - cut) for cut, side in zip(excess, kernel.shape, strict=True))]


def blind_psf(
    kernel: FloatArray, summary: str, confidence: float, parameters: dict[str, Any], diagnostics: dict[str, Any]
) -> Psf:
    """`kernel` with its record, and a caution if it deserves little confidence."""
    diagnostics = {"summary": summary, "found": True, "confidence": round(confidence, 2), **diagnostics}
    if confidence < _LOW_CONFIDENCE:
        diagnostics.setdefault("caution", _DOUBT)
    return Psf(kernel, parameters=parameters, diagnostics=diagnostics)


def amended(psf: Psf, **diagnostics: Any) -> Psf:
    """`psf` with more in its record."""
    return Psf(psf.array, psf.spacing, parameters=psf.parameters, diagnostics=psf.diagnostics | diagnostics)


def identity(ndim: int) -> FloatArray:
    """The kernel that changes nothing."""
    return np.pad(np.ones((1,) * ndim), 1)


def is_slight(kernel: FloatArray) -> bool:
    """Whether `kernel` blurs no more than a sharp picture is blurred."""
    return bool(kernel.max() > _SHARP_PEAK ** (kernel.ndim / 2))


def no_blur(ndim: int, confidence: float, parameters: dict[str, Any], *, refuted: bool = False) -> Psf:
    """The finding that there is no blur, or that the edges `refuted` every blur that seemed likely."""
    reason = "the image's edges are too sharp for any that was tried" if refuted else "the image seems sharp"
    caution = {"caution": _NO_DETAIL} if confidence < _LOW_CONFIDENCE and not refuted else {}
    diagnostics = {"summary": f"No blur was found: {reason}. {_ADVICE}", "found": False, **caution}
    return Psf(identity(ndim), parameters=parameters, diagnostics=diagnostics | {"confidence": round(confidence, 2)})
