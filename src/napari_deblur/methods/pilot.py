"""A check of a chosen truncation against a picture that assumes no boundary and approximates nothing.

A boundary that the scene does not obey, or an approximate SVD that is far off, puts energy into the weak
components. Every rule that sees only the expansion takes it for scene, and amplifies it.
"""

import math

import numpy as np

from napari_deblur.backend.arrays import FloatArray, Region
from napari_deblur.methods.wiener import wiener
from napari_deblur.solvers.spectral.expansion import Expansion

_THRESHOLD_STEP = 1.4


def safer_threshold(
    expansion: Expansion, threshold: float, image: FloatArray, psf: FloatArray, noise: float
) -> float | None:
    """A higher threshold if this one does more harm than good, as far as the Wiener filter can tell."""
    pilot = wiener(image, psf, noise=noise).image

    def error(picture: FloatArray, region: Region = ()) -> float:
        return float(np.square(picture[region] - pilot[region], dtype=np.float64).mean())

    # Next to the edge, a boundary that does hold knows better than the Wiener filter.
    rims = [min(taps // 2, size // 3) for taps, size in zip(psf.shape, image.shape, strict=True)]
    inner = tuple(slice(rim, size - rim) for rim, size in zip(rims, image.shape, strict=True))
    if error(expansion.truncated(threshold), inner) <= error(image, inner):
        return None
    least = max(threshold, expansion.smallest_threshold)
    steps = int(math.log(max(expansion.largest / least, 1), _THRESHOLD_STEP))
    ladder = [least * _THRESHOLD_STEP**step for step in range(steps + 1)]
    best = min(ladder, key=lambda each: error(expansion.truncated(each)))
    return best if best > least else None
