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
_PLAINLY_WORSE = 2.0
_MISLED = "The paper's rule was misled here: the result is probably worse than the input. Leave `as_published` off."


class Pilot:
    """The Wiener filter's picture, which stands in for the truth."""

    def __init__(self, image: FloatArray, psf: FloatArray, noise: float | None) -> None:
        self._image, self._picture = image, wiener(image, psf, noise=noise).image
        # Next to the edge, a boundary that does hold knows better than the Wiener filter.
        rims = [min(taps // 2, size // 3) for taps, size in zip(psf.shape, image.shape, strict=True)]
        self._inner = tuple(slice(rim, size - rim) for rim, size in zip(rims, image.shape, strict=True))

    def _error(self, picture: FloatArray, region: Region = ()) -> float:
        return float(np.square(picture[region] - self._picture[region], dtype=np.float64).mean())

    def finds_worse(self, picture: FloatArray, times: float = 1.0) -> bool:
        """Whether `picture` has over this many `times` the squared error of the blurred image."""
        rounding = (1e-6 * float(np.abs(self._image).max())) ** 2
        return self._error(picture, self._inner) > times * self._error(self._image, self._inner) + rounding

    def safer_threshold(self, expansion: Expansion, threshold: float) -> float | None:
        """A higher threshold if this one does more harm than good."""
        if not self.finds_worse(expansion.truncated(threshold)):
            return None
        least = max(threshold, expansion.smallest_threshold)
        steps = int(math.log(max(expansion.largest / least, 1), _THRESHOLD_STEP))
        ladder = [least * _THRESHOLD_STEP**step for step in range(steps + 1)]
        best = min(ladder, key=lambda each: self._error(expansion.truncated(each)))
        return best if best > least else None


def doubt_of(picture: FloatArray, image: FloatArray, psf: FloatArray, noise: float | None) -> dict[str, str]:
    """A caution, as diagnostics, if a paper's unguarded rule has plainly failed. The picture is left as it is."""
    return {"caution": _MISLED} if Pilot(image, psf, noise).finds_worse(picture, _PLAINLY_WORSE) else {}
