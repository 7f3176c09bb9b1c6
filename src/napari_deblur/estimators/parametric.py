"""The Gaussian, defocus or straight motion under which the image's power spectrum is likeliest."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.errors import DeblurError
from napari_deblur.estimators import families
from napari_deblur.estimators.blind import (
    MaxSize,
    blind_psf,
    cropped,
    identity,
    is_slight,
    no_blur,
    size_limit,
    studied_region,
)
from napari_deblur.estimators.families import Family
from napari_deblur.estimators.power_spectrum import SECTORS, Fit, PowerSpectrum
from napari_deblur.estimators.verification import Verifier
from napari_deblur.psf.kernel import Psf
from napari_deblur.registry import register

_REGION_SIZE = {1: 1 << 16, 2: 512**2, 3: 48 * 160**2}
_USUAL_SIZE = 63
_SEGMENT, _VOLUME_SEGMENT, _FINE_SEGMENT = 64, 24, 160
_STARTS_REFINED = 3
# How much likelier, in nats a frequency, a family must be than the round Gaussian. A scene's own quirks give less.
_MARGINS = {"gaussian": 1.5e-3, "disk": 0.7e-3, "motion": 1.5e-3}
_CLEAR_LEAD = 2e-3
_LEAST_EVIDENCE = 8  # in nats, over no blur
_STRETCHES = np.geomspace(0.7, 1.4, 9)
_MISSING_ZEROS_WEIGHT = 20
_SHORTEST_MOTION = 2.75


@dataclass(frozen=True)
class Candidate:
    """The best blur of one family."""

    family: Family
    fit: Fit
    score: float
    """The fit's cost, plus what the family must earn to be believed. The lowest wins."""

    @property
    def options(self) -> dict[str, Any]:
        return self.family.options(self.fit.blur)

    @property
    def kernel(self) -> FloatArray:
        return self.family.kernel(self.fit.blur)


@register("estimator", "parametric")
@one_blas_thread()
def parametric(
    image: FloatArray,
    *,
    family: Literal["gaussian", "disk", "motion"] | None = None,
    max_size: MaxSize = None,
    spacing: Sequence[float] | None = None,
) -> Psf:
    """A Gaussian, a defocus disk or straight motion, from the power spectrum of a real picture.

    In a stack the blur is a Gaussian with its own width along z.

    Parameters
    ----------
    family
        The kind of blur. By default, the one that explains the spectrum best.
    max_size
        The longest side that the PSF may have. By default a quarter of the image, up to 63.
    """
    return ParametricSearch(image, max_size, spacing, family).best_psf()


class ParametricSearch:
    """Scans each family on a coarse spectrum, and refines its best few on a fine one."""

    def __init__(
        self, image: FloatArray, max_size: int | None, spacing: Sequence[float] | None, family: str | None = None
    ) -> None:
        region = studied_region(image, _REGION_SIZE, stacks=family in (None, "gaussian"))
        self._ndim, self._family, self._max_size = region.ndim, family, size_limit(region, max_size, _USUAL_SIZE)
        self._region = region
        self.verifier = Verifier(region)
        self.regular = False
        """Whether `best_psf` found a regular pattern, whose spectrum says little about the blur."""
        spacing = None if spacing is None else spacing[-region.ndim :]
        widest = max(2 * self._max_size + 2, _SEGMENT)
        # A segment must be twice as long as the blur, and a short one is quicker.
        sides = sorted({_SEGMENT, widest}) if region.ndim < 3 else [_VOLUME_SEGMENT]
        self._coarse = {side: PowerSpectrum(region, side, spacing) for side in sides}
        self._spectrum = PowerSpectrum(region, max(sides[-1], min(2 * sides[-1], _FINE_SEGMENT)), spacing)

    def cost_of(self, kernel: FloatArray) -> float:
        """The negative log likelihood of any 2D kernel, for each frequency, less what the scene's lines explain."""
        return self._by_sector.fit_fixed(kernel).cost

    @functools.cached_property
    def _by_sector(self) -> PowerSpectrum:
        return PowerSpectrum(self._region, max(self._coarse), sectors=SECTORS)

    def best_psf(self) -> Psf:
        """The likeliest blur that the image's edges bear out, with its record."""
        with progress.stage(0, 0.9):
            ranked = sorted(self._candidates(), key=lambda candidate: candidate.score)
        self.regular = self._spectrum.is_regular(ranked[0].fit)
        unblurred, refuted = self._spectrum.fit_fixed(identity(self._ndim)), False
        gaussian = next((each for each in ranked if each.family.name == "gaussian"), None)
        for place, candidate in enumerate(ranked):
            if self._family is None and self._is_no_blur(candidate, unblurred):
                break
            # A streak or a disk that is not even the likeliest has only the edges to speak for it.
            unproven = self.regular or (place > 0 and candidate.family.name != "gaussian")
            kernel = cropped(candidate.kernel, self._max_size)
            if not self._runs_along_lines(candidate, gaussian) and self.verifier.accepts(kernel, strict=unproven):
                return self._reported(candidate, ranked[place + 1 :])
            refuted = True
        confidence = self._spectrum.agreement(identity(self._ndim), unblurred)
        return no_blur(self._ndim, confidence, {"max_size": self._max_size}, refuted=refuted)

    def _is_no_blur(self, candidate: Candidate, unblurred: Fit) -> bool:
        if (unblurred.cost - candidate.fit.cost) * self._region.size / 2 < _LEAST_EVIDENCE:
            return True
        if candidate.family.name == "motion":
            return bool(candidate.options["length"] < _SHORTEST_MOTION)
        return is_slight(candidate.kernel)

    def _runs_along_lines(self, candidate: Candidate, gaussian: Candidate | None) -> bool:
        """Whether a streak explains no more than the direction of the scene's lines, which it leaves as they are."""
        if candidate.family.name != "motion":
            return False
        rivals = [identity(2), gaussian.kernel] if gaussian else [identity(2)]
        return self.cost_of(candidate.kernel) > min(map(self.cost_of, rivals))

    def _reported(self, best: Candidate, others: list[Candidate]) -> Psf:
        kernel = cropped(best.kernel, self._max_size)
        lead = min((other.score - best.score for other in others if other.family.name != best.family.name), default=0)
        confidence = self._spectrum.agreement(kernel, best.fit) * (1 - 0.4 * math.exp(-lead / _CLEAR_LEAD))
        parameters = {"family": best.family.name, "max_size": self._max_size, **best.options}
        diagnostics = {"model": best.family.text(best.fit.blur), "curve": self._spectrum.curve(kernel, best.fit)}
        summary = f"The blur is {best.family.describe(best.fit.blur)}."
        return blind_psf(kernel, summary, confidence, parameters, diagnostics)

    def _candidates(self) -> list[Candidate]:
        wanted, found = self._family, []
        if wanted in (None, "gaussian"):
            with progress.stage(0, 0.15):
                found += self._refined(families.round_gaussian(self._ndim, self._max_size), margin=0)[:1]
            if self._ndim > 1:
                oval = families.oval_gaussian(found[0].fit.blur, self._max_size)
                with progress.stage(0.15, 0.2):
                    found += self._refined(oval, _MARGINS["gaussian"])
        if self._ndim == 2:
            for build, span in ((families.defocus, (0.2, 0.3)), (families.straight_motion, (0.3, 1.0))):
                family = build(self._max_size)
                with progress.stage(*span):
                    if wanted in (None, family.name):
                        found += self._refined(family, _MARGINS[family.name])[:_STARTS_REFINED]
        if not found:
            raise DeblurError(f"The family {wanted!r} needs a 2D image.")
        return found

    def _refined(self, family: Family, margin: float) -> list[Candidate]:
        """The family's local optima, the best first."""
        scanned: dict[int, list[Fit]] = {side: [] for side in self._coarse}
        for done, start in enumerate(map(np.array, family.starts)):
            progress.report(0.8 * done / len(family.starts))
            kernel = family.kernel(start)
            side = min(scanned) if 2 * max(kernel.shape) <= min(scanned) + 6 else max(scanned)
            spectrum, fits = self._coarse[side], scanned[side]
            mtf2 = spectrum.mtf2(kernel)
            fit = spectrum.fit_scene(mtf2, fits[-1].coefficients, steps=2) if fits else spectrum.fit_scene(mtf2)
            fits.append(Fit(start, fit.coefficients, fit.cost))
        refined = []
        for rough in itertools.chain(*map(_distinct_best, scanned.values())):
            progress.report(0.9)
            fit = self._spectrum.fit_blur(family.kernel, rough.blur, rough.coefficients)
            refined.append(Candidate(family, fit, fit.cost + margin + self._doubt(family, fit)))
        return sorted(refined, key=lambda candidate: candidate.score)

    def _doubt(self, family: Family, fit: Fit) -> float:
        """A penalty for a blur whose zeros are not there: lines in a sharp scene mimic a streak, but for those."""
        if family.name == "gaussian":
            return 0.0
        stretched = families.BUILDERS[family.name](2 * self._max_size)
        without_zeros = np.mean([self._spectrum.mtf2(stretched.kernel(fit.blur * s)) for s in _STRETCHES], axis=0)
        return _MISSING_ZEROS_WEIGHT * max(fit.cost - self._spectrum.fit_scene(without_zeros, fit.coefficients).cost, 0)


def _distinct_best(fits: list[Fit]) -> list[Fit]:
    """The best few of `fits` that are not neighbours."""
    kept: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: fit.cost):
        if all(np.linalg.norm(fit.blur - other.blur) > 0.25 * np.linalg.norm(other.blur) for other in kept):
            kept.append(fit)
    return kept[:_STARTS_REFINED]
