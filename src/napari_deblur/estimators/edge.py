"""The PSF from a slanted edge."""

from collections.abc import Sequence
from typing import Annotated

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.estimators.line_spread import psf_from_profile
from napari_deblur.estimators.slanted import profile_across
from napari_deblur.options import Range, Unit
from napari_deblur.psf.kernel import Psf
from napari_deblur.registry import register


@register("estimator", "edge")
def edge(
    image: FloatArray,
    *,
    max_size: Annotated[int | None, Range(3, 1001), Unit("px")] = None,
    spacing: Sequence[float] | None = None,
) -> Psf:
    """Measure the blur on a region that holds one sharp edge, tilted by a few degrees, and nothing else.

    The blur is taken to be the same in all directions. The planes of a stack are averaged. `diagnostics`
    holds the MTF as `curve`, with `mtf50`, `mtf10` and the `line_spread`.

    Parameters
    ----------
    max_size
        The largest side of the PSF. By default enough to hold its tail.
    """
    if image.ndim < 2:
        raise DeblurError("A slanted edge needs an image of two axes.")
    plane = image.reshape(-1, *image.shape[-2:]).mean(0)
    return psf_from_profile(profile_across(plane, "edge"), max_size, spacing)
