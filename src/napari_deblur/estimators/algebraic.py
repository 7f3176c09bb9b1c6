"""What the algebraic estimators share: their input, their result and their refusal."""

from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.estimators.regions import informative_plane
from napari_deblur.linalg.gcd import solved_gcd
from napari_deblur.linalg.sylvester_qr import LONGEST_STRUCTURED
from napari_deblur.options import Range, Unit, write_spec
from napari_deblur.psf.kernel import Psf
from napari_deblur.registry import configured, solvers

Solver: TypeAlias = Annotated[str, solvers("gcd")]
LongestSide: TypeAlias = Annotated[int | None, Range(2), Unit("px")]
ImageTolerance: TypeAlias = Annotated[float | None, Range(0), Unit("image units")]

# Remainders, as shares of the image's level. A wrong kernel leaves about 1e-2.
EXACT = 1e-7
NEARLY_EXACT = 3e-4

HIGHEST_RIM_MISFIT = 0.1

FROM_RIM = "dark-rim"
"""Stands for the solver where the kernel came from the image's rim, and no GCD gave it."""


@dataclass(frozen=True)
class GcdSolver:
    """The solver that the user chose, as `name:option=value`, with what the estimator's options ask of it."""

    text: str
    tolerance: float | None = None
    as_published: bool = False

    @classmethod
    def chosen(cls, text: str, tolerance: float | None, as_published: bool) -> "GcdSolver":
        """The solver's own tolerance counts as the estimator's. As published, `auto` is MAGCD."""
        strategy, own = configured("gcd", text)
        if as_published and strategy.name == "auto":
            text = write_spec("matrix-pencil", own)
        return cls(text, strategy.check(own).get("tolerance", tolerance), as_published)

    def divisor(self, rows: FloatArray, degree: int | None = None) -> tuple[FloatArray, str]:
        """The GCD of `rows`, and the name of the solver that found it. A solver is told only what it takes."""
        strategy, own = configured("gcd", self.text)
        own.pop("tolerance", None)
        asked = {"degree": degree, "tolerance": self.tolerance, "as_published": self.as_published or None}
        told = {name: value for name, value in asked.items() if value is not None and name in strategy.options}
        return solved_gcd(rows, strategy.name, told | own)

    def allowed_remainder(self, share: float, image: FloatArray) -> float:
        """The remainder that may pass for noise: this `share` of the image's level, or the tolerance if more."""
        return max(share * rms(image), 1.5 * (self.tolerance or 0))


@dataclass(frozen=True)
class Factor:
    """A kernel that divides an image."""

    kernel: FloatArray
    noise: float
    """The noise, in image units, that would explain the remainder."""
    solvers: tuple[str, ...]
    """What found it, or each of its parts."""
    clear: bool = True
    """Whether its size is beyond doubt."""

    def as_psf(self, blur: str, parameters: dict[str, Any]) -> Psf:
        """The kernel, reported as a `blur` of some kind."""
        rows, columns = self.kernel.shape
        diagnostics: dict[str, Any] = {
            "summary": f"A {blur} of {rows} × {columns} px divides the image, leaving noise of {self.noise:.2g}.",
            "confidence": 1.0 if self.clear else 0.6,
            "noise": self.noise,
            "solver": ", ".join(dict.fromkeys(self.solvers)),
        }
        if FROM_RIM in self.solvers:
            diagnostics["notes"] = ["The solver found no whole kernel, so it was fitted from the image's dark rim."]
        if not self.clear:
            diagnostics["caution"] = "Noise leaves this kernel in doubt: it may be wrong, or only part of the blur."
        return Psf(self.kernel, parameters=parameters, diagnostics=diagnostics)


def not_a_full_convolution(reason: str) -> DeblurError:
    """The refusal of the algebraic estimators."""
    return DeblurError(
        f"{reason} This estimator needs a full, nearly noise-free convolution, in which the blur runs out past the "
        "scene's edges. If it is one with known noise, give `tolerance`. For a cropped picture use "
        "the estimator 'parametric' or 'sparse-gradient'."
    )


def lit_plane(image: FloatArray, *, exactly: bool = False) -> FloatArray:
    """One plane of `image` in float64, less its empty margins, which are a common factor but no blur.

    Margins of faint noise count as empty, unless they must be so `exactly`.
    """
    plane = informative_plane(image)
    if max(plane.shape) > LONGEST_STRUCTURED:
        raise not_a_full_convolution(
            f"The image has lines of {max(plane.shape)} px; the limit is {LONGEST_STRUCTURED}."
        )
    plane, kept = plane.astype(np.float64), []
    for axis in (1, 0):
        levels = np.sqrt(np.mean(plane**2, axis=axis))
        kept.append(slice(_margin(levels, exactly), len(levels) - _margin(levels[::-1], exactly)))
    return plane[tuple(kept)]


def _margin(levels: FloatArray, exactly: bool) -> int:
    """How many lines at the start hold only rounding errors, or noise of one level."""
    exact = int(np.argmax(levels > 1e-13 * levels.max()))
    faint = int(np.argmax(levels > 1.5 * levels[0])) if levels[0] < 0.005 * levels.max() else 0
    return max(exact, faint if faint > 2 and not exactly else 0)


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
