"""One method run on one plane or tile."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_deblur.arrays import AnyArray, FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.methods.contract import Restored
from napari_deblur.options import Option
from napari_deblur.pipeline.checks import clean_plane
from napari_deblur.registry import Strategy

_BACKGROUND = Option("background", float, None, automatic=True)


def checked_options(method: Strategy, options: Mapping[str, Any]) -> dict[str, Any]:
    """The method's options, validated. Every method takes `background`, declared or not."""
    if "background" in method.options or "background" not in options:
        return method.check(options)
    own = {name: value for name, value in options.items() if name != "background"}
    return method.check(own) | {"background": _BACKGROUND.check(options["background"])}


def restore_plane(method: Strategy, plane: AnyArray, psf: FloatArray, options: Mapping[str, Any]) -> Restored:
    """Clean `plane`, run the method and check what comes back. `diagnostics["missing"]` counts the NaNs."""
    image, valid = clean_plane(plane)
    own = {name: value for name, value in options.items() if name in method.options}
    offset = None if "background" in method.options else options.get("background")
    returned = method.run(image - offset if offset else image, psf, options=own, valid=valid)
    restored = returned if isinstance(returned, Restored) else Restored(returned)

    picture = np.asarray(restored.image)
    if picture.ndim != image.ndim or (method.keeps_shape and picture.shape != image.shape):
        raise DeblurError(f"Method {method.name!r} returned shape {picture.shape} for an image of {image.shape}.")
    picture = (picture + offset if offset else picture).astype(image.dtype, copy=False)
    if not np.isfinite(picture).all():
        raise DeblurError(
            f"Method {method.name!r} gave NaN or infinite values. Raise its regularization or use 'auto'."
        )
    diagnostics = {"summary": f"Restored with {method.name}.", **restored.diagnostics}
    if valid is not None:
        diagnostics["missing"] = int(valid.size - np.count_nonzero(valid))
    return Restored(picture, method.defaults | dict(options) | restored.parameters, diagnostics)
