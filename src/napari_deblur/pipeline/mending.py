"""A PSF as it was given, made ready for one image. Mending it a second time changes nothing."""

import math
import re

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError, collecting_warnings, warn
from napari_deblur.psf.centring import centred_on, is_corner_centred, stray_peak, without_empty_tails
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.offset import camera_offset, without_floor
from napari_deblur.psf.resampling import in_words, resampled
from napari_deblur.psf.varying import VaryingPsf

# Models and estimators give their PSFs centred and free of any offset.
_UNTREATED = ("array", "file")
_MEASURED = ("array", "file", "beads", "edge")
_ASSUMED_SPACING = "The PSF states no voxel size, so it was taken to have the image's."


def mended(psf: Psf, steps: tuple[float, ...] | None, background: float | None = None) -> Psf:
    """`psf` centred, without its camera offset, and on the image's grid. `diagnostics["notes"]` says what was done.

    `background` overrides the offset. It is in the units of the values the PSF was made from, whose sum is
    `diagnostics["total"]`.
    """
    if isinstance(psf, VaryingPsf):
        return _each_mended(psf, steps, background)
    weights, spacing, parameters = psf.array, psf.spacing, dict(psf.parameters)
    notes = list(psf.diagnostics.get("notes", []))
    if psf.name in _UNTREATED and not notes:
        if is_corner_centred(weights):
            weights = np.fft.fftshift(weights)
            notes.append("The PSF had its centre in the corner, and was centred.")
            warn(notes[-1])
        total = psf.diagnostics.get("total", 1.0)
        level = camera_offset(weights) if background is None else background / total or None
        if level is not None:
            parameters["background"] = level * total
            weights = _bead_as_psf(weights, level, total, notes)
    if spacing is not None and steps is not None:
        moved = resampled(weights, spacing, steps)
        if moved is not weights:
            notes.append(f"The PSF was resampled from {in_words(spacing)} to the image's {in_words(steps)}.")
            weights, spacing = moved, steps
    if spacing is None and steps is not None and psf.name in _MEASURED and _ASSUMED_SPACING not in notes:
        notes.append(_ASSUMED_SPACING)
    cropped = without_empty_tails(weights)
    if cropped.shape != weights.shape:
        notes.append(f"The PSF was cropped from {weights.shape} to {cropped.shape}: its tails were empty.")
    return Psf(cropped, spacing, name=psf.name, parameters=parameters, diagnostics=psf.diagnostics | {"notes": notes})


def _each_mended(psf: VaryingPsf, steps: tuple[float, ...] | None, background: float | None) -> VaryingPsf:
    """What was done to several of the PSFs is said once."""
    notes = list(psf.diagnostics.get("notes", []))
    with collecting_warnings() as warnings:
        members = []
        for each in psf.psfs:
            record = each.diagnostics | {"notes": each.diagnostics.get("notes") or notes}
            name = each.name if psf.name in _UNTREATED else psf.name
            given = Psf(each.array, psf.spacing, name=name, parameters=each.parameters, diagnostics=record)
            members.append(mended(given, steps, background))
    for warning in _one_of_each_kind(warnings):
        warn(warning)
    positions, spacing = psf.positions, members[0].spacing
    if psf.spacing is not None and spacing is not None and spacing != psf.spacing:
        positions = (positions + 0.5) * np.divide(psf.spacing, spacing) - 0.5
    added = [note for each in members for note in each.diagnostics["notes"] if note not in notes]
    diagnostics = psf.diagnostics | {"notes": notes + _one_of_each_kind(added, notes)}
    return VaryingPsf(members, positions, spacing, name=psf.name, parameters=psf.parameters, diagnostics=diagnostics)


def _one_of_each_kind(sentences: list[str], said: list[str] | None = None) -> list[str]:
    """The first of those that differ only in their numbers, unless one such was `said` before."""
    kinds: dict[str, str] = {}
    for sentence in [*(said or []), *sentences]:
        kinds.setdefault(re.sub(r"-?\d[\d.e+-]*", "", sentence), sentence)
    return [sentence for sentence in kinds.values() if sentence not in (said or [])]


def _bead_as_psf(weights: FloatArray, level: float, total: float, notes: list[str]) -> FloatArray:
    if not (math.isfinite(level) and level < weights.max() and (cleaned := without_floor(weights, level)).any()):
        raise DeblurError(
            f"A psf_background of {level * total:.6g} leaves nothing of a PSF peaking at {weights.max() * total:.6g}."
        )
    notes.append(f"A camera offset of {level * total:.5g} was removed from the PSF. Set psf_background to override it.")
    if (peak := stray_peak(cleaned)) is None:
        return cleaned
    notes.append(f"The measured PSF peaks at {peak}, off the centre of its array, and was centred there.")
    warn(notes[-1])
    return centred_on(cleaned, peak)
