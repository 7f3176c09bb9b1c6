"""A warning for a PSF that dwarfs its image, which mostly comes of a slip in units."""

from collections.abc import Sequence

import numpy as np

from napari_deblur.backend.arrays import Shape
from napari_deblur.errors import warn
from napari_deblur.psf.kernel import Psf

# An ordinary blur is narrower than this, and may well be wider than a thin strip.
_ORDINARY_WIDTH = 15


def warn_if_dwarfing(psfs: Sequence[Psf], plane_shape: Shape) -> None:
    """It is the width at half maximum that counts, and not along z: a narrow PSF may come in a large array."""
    for psf in psfs:
        for axis in range(max(psf.ndim - 2, 0), psf.ndim):
            if not 1 < plane_shape[axis] < psf.shape[axis]:
                continue
            profile = psf.array.max(axis=tuple(other for other in range(psf.ndim) if other != axis))
            width = int(np.ptp(np.flatnonzero(profile >= profile.max() / 2))) + 1
            if width > max(plane_shape[axis] / 2, _ORDINARY_WIDTH):
                warn(
                    f"The PSF is {width} pixels wide at half its height, and dwarfs an image of "
                    f"{' x '.join(map(str, plane_shape))}. Was a width in nanometres given as pixels, "
                    "is the pixel size wrong, or were image and PSF swapped?"
                )
                return
