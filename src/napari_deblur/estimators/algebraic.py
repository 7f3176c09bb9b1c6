"""What the algebraic estimators share: their input, their result and their refusal."""

from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.estimators.regions import informative_plane
from napari_deblur.linalg.sylvester_qr import LONGEST_STRUCTURED
from napari_deblur.psf.kernel import Psf
from napari_deblur.registry import solvers

Solver: TypeAlias = Annotated[str, solvers("gcd")]

# Remainders, as shares of the image's level. A wrong kernel leaves about 1e-2.
EXACT = 1e-7
NEARLY_EXACT = 3e-4

HIGHEST_RIM_MISFIT = 0.1


@dataclass(frozen=True)
class Factor:
    """A kernel that divides an image."""

    kernel: FloatArray
    noise: float
    """The noise, in image units, that would explain the remainder."""
    clear: bool = True
    """Whether its size is beyond doubt."""

    def as_psf(self, blur: str, parameters: dict[str, Any]) -> Psf:
        """The kernel, reported as a `blur` of some kind."""
        rows, columns = self.kernel.shape
        diagnostics = {
            "summary": f"A {blur} of {rows} × {columns} px divides the image, leaving noise of {self.noise:.2g}.",
            "confidence": 1.0 if self.clear else 0.6,
            "noise": self.noise,
        }
        if not self.clear:
            diagnostics["caution"] = "Noise leaves the size of this kernel in doubt: it may be only part of the blur."
        return Psf(self.kernel, parameters=parameters, diagnostics=diagnostics)


def not_a_full_convolution(reason: str) -> DeblurError:
    """The refusal of the algebraic estimators."""
    return DeblurError(
        f"{reason} This estimator needs a full, nearly noise-free convolution, in which the blur runs out past the "
        "scene's edges. For a cropped, noisy or 8-bit picture use the estimator 'parametric' or 'sparse-gradient'."
    )


def lit_plane(image: FloatArray) -> FloatArray:
    """One plane of `image` in float64, less its empty margins, which are a common factor but no blur."""
    plane = informative_plane(image)
    if max(plane.shape) > LONGEST_STRUCTURED:
        raise not_a_full_convolution(
            f"The image has lines of {max(plane.shape)} px; the limit is {LONGEST_STRUCTURED}."
        )
    plane, kept = plane.astype(np.float64), []
    for axis in (1, 0):
        levels = np.sqrt(np.mean(plane**2, axis=axis))
        kept.append(slice(_margin(levels), len(levels) - _margin(levels[::-1])))
    return plane[tuple(kept)]


def _margin(levels: FloatArray) -> int:
    """How many lines at the start hold only rounding errors, or noise of one level."""
    exact = int(np.argmax(levels > 1e-13 * levels.max()))
    faint = int(np.argmax(levels > 1.5 * levels[0])) if levels[0] < 0.005 * levels.max() else 0
    return max(exact, faint if faint > 2 else 0)


def fades_out(rows: FloatArray) -> bool:
    """Whether the rows start and end darker than they go on, as those of a full convolution do."""
    levels = np.abs(rows).mean(axis=0)
    reach = min(4, len(levels) // 2)
    return reach > 0 and all(end[0] < 0.75 * end[1 : reach + 1].max() for end in (levels, levels[::-1]))


def rim_misfit(kernel: FloatArray, rows: FloatArray) -> float:
    """How far the two ends of the mean row are from `kernel` run onto an evenly sloping scene."""
    profile, span = rows.mean(axis=0), min(len(kernel) + 3, rows.shape[1] // 2)
    misfits = []
    for end, taps in ((profile, kernel), (profile[::-1], kernel[::-1])):
        rise = np.cumsum(np.pad(taps, (0, span)))[:span]
        misfits.append(np.abs(end[:span] * rise[-1] - rise * end[span - 1]).max() / max(abs(end[span - 1]), 1e-300))
    return float(min(misfits))


def rms(image: FloatArray) -> float:
    """The level of an image: its root mean square."""
    return float(np.sqrt(np.mean(image**2)))
