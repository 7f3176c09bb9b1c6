"""One method run on one plane or tile."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_deblur.backend.arrays import FloatArray, lengths
from napari_deblur.errors import DeblurError
from napari_deblur.methods.contract import Restored
from napari_deblur.noise.background import background_level, block_means, estimate_background
from napari_deblur.noise.measurement import Measurement
from napari_deblur.noise.sample import sample_region
from napari_deblur.operators.axial import is_hazy
from napari_deblur.operators.base import Blur
from napari_deblur.pipeline.varying import follows_the_field
from napari_deblur.registry import Strategy


def _rings(image: FloatArray, picture: FloatArray, blur: Blur) -> bool:
    some = (slice(None, None, 3),) * (image.ndim - 1)
    darkest, brightest = image[some].min(), image[some].max()
    allowed = 2 * (brightest - darkest)
    if is_hazy(blur):  # gathering the haze raises the contrast many times, but noise would swing as far down as up
        allowed = max(allowed, 0.7 * (picture[some].max() - darkest))
    return bool(darkest - picture[some].min() > allowed > 0)


def kernel_for(method: Strategy, blur: Blur) -> FloatArray:
    """A method that is handed the operator needs a kernel only to measure the noise by."""
    return blur.local_psf(None if follows_the_field(method) else [size / 2 for size in lengths(blur.field_of_view)])


def restore_plane(
    method: Strategy, plane: Measurement, blur: Blur, options: Mapping[str, Any], *, choosing_only: bool = False
) -> Restored:
    """Run the method on a screened plane and check what comes back.

    `choosing_only` tells the method that its values are wanted and its picture is not.
    """
    image, psf = plane.data, kernel_for(method, blur)
    if options.get("background") is None and is_hazy(blur) and follows_the_field(method):
        options = {**options, "background": background_level(block_means(image), is_hazy=True)}
    own = {name: value for name, value in options.items() if name in method.options}
    offset = None if "background" in method.options else options.get("background")
    levelled = image - offset if offset else image
    context = {"blur": blur, "valid": plane.mask, "saturated": plane.saturated, "choosing_only": choosing_only}
    returned = method.run(levelled, psf, options=own, **context)
    restored = returned if isinstance(returned, Restored) else Restored(returned)

    picture = np.asarray(restored.image)
    if picture.ndim != image.ndim or (method.keeps_shape and picture.shape != image.shape):
        raise DeblurError(f"Method {method.name!r} returned shape {picture.shape} for an image of {image.shape}.")
    picture = (picture + offset if offset else picture).astype(image.dtype, copy=False)
    if not np.isfinite(picture).all():
        raise DeblurError(
            f"Method {method.name!r} gave NaN or infinite values. Raise its regularization or use 'auto'."
        )
    background = restored.parameters.get("background", offset)
    if background is None:
        # It passes through such a method unchanged, so it is only reported.
        background = estimate_background(image[sample_region(image, psf.shape)])
    diagnostics = {"summary": f"Restored with {method.name}.", "background": background, **restored.diagnostics}
    if "caution" not in diagnostics and _rings(image, picture, blur):
        diagnostics["caution"] = (
            "The result swings far below the image's darkest value, so it is mostly noise or ringing. "
            "Check the PSF, or use 'auto'."
        )
    return Restored(picture, method.defaults | dict(options) | restored.parameters, diagnostics)
