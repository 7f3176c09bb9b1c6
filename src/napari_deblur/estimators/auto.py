"""The default estimator: the exact ones where they apply, else the better of the two for real pictures."""

from collections.abc import Sequence

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.errors import DeblurError
from napari_deblur.estimators.algebraic import fades_out, lit_plane
from napari_deblur.estimators.blind import MaxSize
from napari_deblur.estimators.gcd import gcd
from napari_deblur.estimators.parametric import ParametricSearch
from napari_deblur.estimators.sparse_gradient import sparse_gradient
from napari_deblur.estimators.vhd import vhd
from napari_deblur.psf.kernel import Psf
from napari_deblur.registry import register

_LONGEST_EXACT = 2200
# A free-form kernel also fits quirks of the scene, so it must beat the model by this, in nats a frequency.
_LEAD_OVER_A_BLUR, _LEAD_OVER_LITTLE_BLUR = 0.016, 0.002
_LITTLE_BLUR_PEAK = 0.2


@register("estimator", "auto")
@one_blas_thread()
def auto(image: FloatArray, *, max_size: MaxSize = None, spacing: Sequence[float] | None = None) -> Psf:
    """Choose among `gcd`, `vhd`, `parametric` and `sparse-gradient`, and say how sure the result is.

    Parameters
    ----------
    max_size
        The longest side that the PSF may have. By default each estimator has its own limit.
    """
    with progress.stage(0, 0.1):
        exact = _exact(image, max_size)
    if exact is not None:
        return exact
    search = ParametricSearch(image, max_size, spacing)
    with progress.stage(0.1, 0.5):
        modelled = search.best_psf()
    if modelled.ndim == 2:
        with progress.stage(0.5, 1):
            free = sparse_gradient(image, max_size=max_size)
        if _explains_better(free, modelled, search):
            return _chosen("sparse-gradient", free)
    return _chosen("parametric", modelled)


def _explains_better(free: Psf, modelled: Psf, search: ParametricSearch) -> bool:
    if free.diagnostics.get("rings"):
        return False
    lead = search.cost_of(modelled.array) - search.cost_of(free.array)
    if modelled.array.max() < max(_LITTLE_BLUR_PEAK, free.array.max()):
        return bool(lead > _LEAD_OVER_A_BLUR * modelled.diagnostics["confidence"])
    # No model fits a winding trace, so under shake the best of them is little blur or none.
    return lead > _LEAD_OVER_LITTLE_BLUR


def _exact(image: FloatArray, max_size: int | None) -> Psf | None:
    """The kernel that divides the image beyond doubt. Only an image with a dark rim is worth trying."""
    if image.ndim != 2 or max(image.shape) > _LONGEST_EXACT:
        return None
    plane = lit_plane(image)
    dark_rims = np.count_nonzero([fades_out(plane), fades_out(plane.T)])
    if dark_rims == 0:
        return None
    try:
        found = gcd(image, max_size=max_size) if dark_rims == 1 else vhd(image, max_size=max_size)
    except DeblurError:
        return None
    return None if "caution" in found.diagnostics else _chosen("gcd" if dark_rims == 1 else "vhd", found)


def _chosen(name: str, psf: Psf) -> Psf:
    summary = f"{psf.diagnostics['summary']} It was found with {name}."
    diagnostics = psf.diagnostics | {"estimator": name, "summary": summary}
    return Psf(psf.array, parameters=psf.parameters, diagnostics=diagnostics)
