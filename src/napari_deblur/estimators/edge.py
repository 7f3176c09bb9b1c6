"""The PSF from one slanted edge, or from the sharpest edges of a whole picture."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.estimators.blind import amended
from napari_deblur.estimators.edge_search import Edges, sharpest_edges
from napari_deblur.estimators.line_spread import psf_from_profile
from napari_deblur.estimators.regions import informative_plane, without_surround
from napari_deblur.estimators.slanted import Profile, profile_across
from napari_deblur.estimators.verification import Verifier
from napari_deblur.noise.statistics import pixel_noise
from napari_deblur.options import Range, Unit
from napari_deblur.psf.kernel import Psf
from napari_deblur.registry import register

_ALIKE = 0.05  # as a share of the edge's height
_TOO_WIDE = (
    "The image has detail that is sharper than these edges, so they are soft in themselves and the PSF is too wide. "
    "Mark a box across a sharper edge."
)


@register("estimator", "edge")
def edge(
    image: FloatArray,
    *,
    max_size: Annotated[int | None, Range(3, 1001), Unit("px")] = None,
    spacing: Sequence[float] | None = None,
) -> Psf:
    """Measure the blur on sharp edges that are straight or gently curved, as in a radiograph or a CT slice.

    A region that holds one edge and nothing else is used whole, and the planes of a stack are then averaged. In any
    other picture the sharpest edges with even ground on both sides are found, and listed in `diagnostics["edges"]`.
    The blur is taken to be the same in all directions. `diagnostics` holds the MTF as `curve`, with `mtf50`, `mtf10`
    and the `line_spread`.

    Parameters
    ----------
    max_size
        The largest side of the PSF. By default enough to hold its tail.
    """
    if image.ndim < 2:
        raise DeblurError("A slanted edge needs an image of two axes.")
    mean = image.reshape(-1, *image.shape[-2:]).mean(0)
    try:
        with progress.stage(0, 0.3):
            profile = profile_across(mean, "edge")
        height, others = _rises(profile)
        whole = psf_from_profile(profile, max_size, spacing)
    except DeblurError:
        found = _searched(image, max_size, spacing)
        if found is None:
            raise
        return found
    is_alone = profile.scatter < _ALIKE * height + 1.5 * pixel_noise(mean) and others < 2 * _ALIKE * height
    return whole if is_alone else _searched(image, max_size, spacing) or whole


def psf_from_edges(edges: Edges, max_size: int | None, spacing: Sequence[float] | None) -> Psf:
    """The PSF of the edges that a search found."""
    source = f"The blur was measured on {edges.length:.0f} px of the sharpest edges."
    psf = psf_from_profile(edges.profile, max_size, spacing, source)
    return amended(psf, edges=edges.lines)


def _searched(image: FloatArray, max_size: int | None, spacing: Sequence[float] | None) -> Psf | None:
    plane = informative_plane(image)
    with progress.stage(0.3, 0.9):
        edges = sharpest_edges(plane)
    if edges is None:
        return None
    psf = psf_from_edges(edges, max_size, spacing)
    return psf if Verifier(without_surround(plane)).accepts(psf.array) else amended(psf, caution=_TOO_WIDE)


def _rises(profile: Profile) -> tuple[float, float]:
    """The height of the edge, and that of the highest other step in the profile."""
    bins = np.digitize(profile.distances, np.arange(profile.distances[0], profile.distances[-1], profile.rough_width))
    counts = np.bincount(bins, profile.counts)
    # The ends of a slanted profile rest on a few pixels.
    full = counts > 0.3 * counts.max()
    sums = (np.bincount(bins, each * profile.counts) for each in (profile.distances, profile.values))
    centres, levels = (total[full] / counts[full] for total in sums)
    near = np.abs(centres) < 2.5 * profile.rough_width
    if not near.any() or levels[near][-1] - levels[near][0] < np.ptp(levels[near]) / 2:
        raise DeblurError("The region holds a line or bars, and no edge with even ground on both sides.")
    return float(np.ptp(levels[near])), float(np.abs(np.diff(levels))[~near[1:] & ~near[:-1]].max(initial=0))
