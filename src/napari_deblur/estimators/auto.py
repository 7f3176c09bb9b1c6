"""The default estimator: the exact ones where they apply, else the best of those for real pictures."""

from collections.abc import Sequence

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.errors import DeblurError
from napari_deblur.estimators.algebraic import fades_out, lit_plane
from napari_deblur.estimators.blind import MaxSize, amended, is_slight, no_blur
from napari_deblur.estimators.edge import psf_from_edges
from napari_deblur.estimators.edge_search import Edges, sharpest_edges
from napari_deblur.estimators.gcd import gcd
from napari_deblur.estimators.parametric import ParametricSearch
from napari_deblur.estimators.regions import informative_plane
from napari_deblur.estimators.sparse_gradient import sparse_gradient
from napari_deblur.estimators.verification import Verifier
from napari_deblur.estimators.vhd import vhd
from napari_deblur.psf.kernel import Psf
from napari_deblur.registry import register

_LONGEST_EXACT = 2200
# A free-form kernel also fits quirks of the scene, so it must beat the model by this, in nats a frequency.
_LEAD_OVER_A_BLUR, _LEAD_OVER_LITTLE_BLUR = 0.016, 0.002
_LITTLE_BLUR_PEAK = 0.2
_SOME_EDGE, _MUCH_EDGE = 100, 400  # px
_MOST_EDGES = 0.8


@register("estimator", "auto")
@one_blas_thread()
def auto(image: FloatArray, *, max_size: MaxSize = None, spacing: Sequence[float] | None = None) -> Psf:
    """Choose among `gcd`, `vhd`, `parametric`, `sparse-gradient` and `edge`, and say how sure the result is.

    A blur must be borne out by the image's own edges. If none is, the PSF changes nothing and
    `diagnostics["found"]` is false.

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
    with progress.stage(0.1, 0.35):
        modelled = search.best_psf()
    if modelled.ndim == 1 or (modelled.ndim > 2 and modelled.diagnostics["found"]):
        return _chosen("parametric", modelled)
    with progress.stage(0.35, 0.4):
        edges = sharpest_edges(informative_plane(image))
    # Shake leaves clean edges only along its trace.
    if modelled.ndim == 2 and (edges is None or edges.one_way or not _is_test_object(edges)):
        with progress.stage(0.4, 1):
            free = sparse_gradient(image, max_size=max_size)
        if _explains_better(free, modelled, search):
            return _chosen("sparse-gradient", free)
    if edges is not None and _outweigh(edges, modelled, regular=search.regular):
        measured = _measured(edges, search.verifier, max_size, spacing)
        if measured is not None:
            return _chosen("edge", measured)
    return _chosen("parametric", modelled)


def _is_test_object(edges: Edges) -> bool:
    return edges.length > _MUCH_EDGE and edges.share > _MOST_EDGES


def _explains_better(free: Psf, modelled: Psf, search: ParametricSearch) -> bool:
    if not free.diagnostics["found"]:
        return False
    lead = search.cost_of(modelled.array) - search.cost_of(free.array)
    if modelled.array.max() < max(_LITTLE_BLUR_PEAK, free.array.max()):
        return bool(lead > _LEAD_OVER_A_BLUR * modelled.diagnostics["confidence"])
    # No model fits a winding trace, so under shake the best of them is little blur or none.
    return lead > _LEAD_OVER_LITTLE_BLUR


def _outweigh(edges: Edges, modelled: Psf, *, regular: bool) -> bool:
    """Whether `edges` are better evidence than the spectrum, which takes a soft scene for blur and grain for detail."""
    if edges.length < _SOME_EDGE:
        return False
    if not modelled.diagnostics["found"]:
        return True
    if modelled.parameters["family"] != "gaussian":  # its zeros leave no doubt
        return False
    return regular or _is_test_object(edges) or bool(edges.sigma < min(modelled.parameters["sigma"]))


def _measured(edges: Edges, verifier: Verifier, max_size: int | None, spacing: Sequence[float] | None) -> Psf | None:
    """The blur that `edges` show, unless the rest of the image is too sharp for it."""
    try:
        measured = psf_from_edges(edges, max_size, spacing)
    except DeblurError:
        return None
    confidence = round((1 + edges.share) / 2 * edges.length / (edges.length + _SOME_EDGE / 2), 2)
    if is_slight(measured.array):
        return no_blur(2, confidence, measured.parameters)
    return amended(measured, found=True, confidence=confidence) if verifier.accepts(measured.array) else None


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
    found = psf.diagnostics.get("found", True)
    summary = psf.diagnostics["summary"] + (f" It was found with {name}." if found else "")
    return amended(psf, estimator=name, found=found, summary=summary)
