"""What a run did and what to be wary of, in a microscopist's words."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from napari_deblur.plugin.jobs import Outcome, Part
from napari_deblur.plugin.restoration import in_use
from napari_deblur.plugin.sharpness import Sharpening
from napari_deblur.psf.kernel import Psf
from napari_deblur.registry import available, lookup

_SPELLED_OUT = {"na": "Numerical aperture", "psf": "PSF", "max": "maximum", "fwhm": "FWHM"}
_RENAMED = {
    "immersion_index": "Immersion medium",
    "sample_index": "Mounting medium",
    "wavelength": "Emission",
    "diameter": "Bead diameter",
    "find_defects": "Find hot pixels",
    "find_fill": "Find padding",
    "link_frames": "Treat frames alike",
    "psf_background": "PSF background",
}
_NOTICEABLE, _CLEARER = 1.05, 1.25
_GRAINIER = 1.5
_NOISE = "The result is mostly amplified noise. Lower Strength, check the PSF, and use raw data, not a processed image."
_COARSE = "undersampled"
# What to do in a widget about a caution that does not say, by words that it has.
_ADVICE = {
    "was not given": "If that is wrong, type the right one under PSF details.",
    _COARSE: "Haze is still removed. For finer detail, image with smaller steps.",
    "treated as missing": "They were filled in from their surroundings: do not measure there.",
}
# By the switch that a run's note names when it has acted.
_MENDED = {
    "find_defects": "Defective pixels were left out.",
    "find_fill": "Padding was left out.",
    "correct_flicker": "Flicker or bleaching from plane to plane was evened out.",
}
_NO_BLUR = "If it looks blurred to you, choose a model as the PSF, or measure one in Make PSF."


def plain_name(name: str) -> str:
    """`max_size` as `Maximum size`."""
    words = _RENAMED.get(name) or " ".join(_SPELLED_OUT.get(word, word) for word in name.split("_"))
    return words[:1].upper() + words[1:]


def in_plain_words(message: str) -> str:
    """`message` with options called as their fields are."""
    names = {
        name for kind in ("psf", "method", "estimator") for each in available(kind) for name in _options(kind, each)
    }

    def renamed(found: re.Match[str]) -> str:
        return plain_name(found[1]) if found[1] in names or found[1] in _RENAMED else found[0]

    message = re.sub(r"Option '(\w+)'", lambda found: plain_name(found[1]), message)
    return re.sub(r"(?<![\w/\\'\"])`?([a-z]+(?:_[a-z]+)+)`?(?![\w/\\'\"]|\.\w)", renamed, message)


def _options(kind: str, name: str) -> Iterable[str]:
    return lookup(kind, name).options


def listed(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s" if seconds >= 3 else f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def cautions_in(*reports: Mapping[str, Any]) -> list[str]:
    """The reasons for doubt in the diagnostics of results and PSFs."""
    return [caution for each in reports for caution in each.get("cautions") or [each.get("caution")] if caution]


def by_channel(messages: Iterable[tuple[str, str]], labels: Iterable[str]) -> list[str]:
    """Each message once, after the names of its channels unless it holds for all `labels`."""
    channels: dict[str, dict[str, None]] = {}
    for label, message in messages:
        channels.setdefault(message, {})[label] = None
    everyone = set(labels)
    return [text if set(own) >= everyone or "" in own else f"{listed(own)}: {text}" for text, own in channels.items()]


def advised(cautions: Iterable[str]) -> list[str]:
    """Each caution once, in plain words and with what to do. That the voxels are too large is said for one channel."""
    kept: dict[str, str] = {}
    for caution in cautions:
        advice = next((advice for words, advice in _ADVICE.items() if words in caution), "")
        kept.setdefault(_COARSE if _COARSE in caution else caution, f"{in_plain_words(caution)} {advice}".strip())
    return list(kept.values())


def cautions_of(outcome: Outcome) -> list[str]:
    messages = [(part.label, _NOISE) for part in outcome.parts if any(each.is_noise for each in part.sharpenings)]
    for part in outcome.parts:
        reports = [*(psf.diagnostics for psf in part.done.psfs), part.done.diagnostics]
        messages += [(part.label, caution) for caution in cautions_in(*reports)]
    labels = [label for label, _ in outcome.unblurred] + [part.label for part in outcome.parts]
    return by_channel([*messages, *outcome.warnings], labels)


def no_blur(unblurred: Sequence[tuple[str, Psf]]) -> str:
    """What the estimator says of finding nothing, with what to try."""
    labels, finding = [label for label, _ in unblurred if label], unblurred[0][1].diagnostics.get("summary", "")
    advice = "" if re.search(r"\b([Tt]ry|[Ii]f)\b", finding) else f" {_NO_BLUR}"
    return f"{f'{listed(labels)}: ' if labels else ''}{in_plain_words(finding)}{advice}"


def psf_summary(report: Mapping[str, Any]) -> str:
    confidence = f" Confidence {report['confidence']:.0%}." if report.get("confidence") is not None else ""
    return f"{report.get('summary', '')}{confidence}".strip()


def what_was_done(outcome: Outcome) -> str:
    """Such as `Restored DAPI and GFP in 3D with the widefield model, in 12 s.`, and what was found."""
    first, labels = outcome.parts[0].done, [part.label for part in outcome.parts if part.label]
    what = "" if not labels else f" {listed(labels)}" if len(labels) < 4 else f" {len(labels)} channels"
    is_stack = (
        sum(letter in "ZYX" and size > 1 for letter, size in zip(first.image.axes, first.source.shape, strict=False))
        > 2
    )
    how = " in 3D" if first.psfs[0].ndim == 3 else " plane by plane" if is_stack else ""
    method = "" if first.recipe.method == "auto" else f" by {first.recipe.method}"
    done = f"Restored{what}{how}{method} with {_psf_in_words(in_use(first.psfs)[0])}, in {duration(outcome.seconds)}."
    mended = what_was_mended(part.done.diagnostics for part in outcome.parts)
    return " ".join([done, *findings(outcome.parts), *mended])


def what_was_mended(reports: Iterable[Mapping[str, Any]]) -> list[str]:
    notes = " ".join(note for report in reports for note in report.get("notes", ()))
    return [sentence for switch, sentence in _MENDED.items() if switch in notes]


def findings(parts: Sequence[Part]) -> list[str]:
    """The blur that was estimated, if it was, and how much sharper the parts became."""
    estimates = [(part.label, psf.diagnostics) for part in parts for psf in part.done.psfs]
    found = [
        (label, re.sub(r" It was found with [\w-]+\.", "", psf_summary(report)))
        for label, report in estimates
        if "confidence" in report
    ]
    measured = [each for part in parts for each in part.sharpenings]
    return [*by_channel(found, [part.label for part in parts]), how_much_sharper(measured)]


def _psf_in_words(psf: Psf) -> str:
    if psf.name in available("psf"):
        return f"the {psf.name} model"
    return "the blur that was found" if "confidence" in psf.diagnostics else "the chosen PSF"


def how_much_sharper(measured: Sequence[Sharpening]) -> str:
    """For several channels, from the least to the most."""
    lateral, axial, contrast = (
        [value for each in measured if (value := getattr(each, name)) and not each.is_noise]
        for name in ("lateral", "axial", "contrast")
    )
    if not lateral and not axial:
        return "No detail stands clear enough of the noise to measure how much sharper it is."
    directions = ((lateral, " sideways" if axial else ""), (axial, " along z"))
    gains = [f"{_span(values)} as sharp{where}" for values, where in directions if values]
    is_sharper, is_clearer = max(lateral + axial) >= _NOTICEABLE, max(contrast, default=1) >= _CLEARER
    if not (is_sharper or is_clearer):
        return "Detail is no sharper than before. Check the PSF, or raise Strength."
    sharper = listed(gains) if is_sharper else "no narrower"
    clearer = f", {'with' if is_sharper else 'but has'} {_span(contrast)} the contrast" if is_clearer else ""
    grain = [each.grain for each in measured if each.grain and each.grain > _GRAINIER * (each.contrast or 1)]
    return f"Detail is {sharper}{clearer}." + (f" Calm areas are {max(grain):.1f}× as grainy." if grain else "")


def _span(factors: Sequence[float]) -> str:
    return (
        " to ".join(dict.fromkeys(f"{factor:.{int(factor < 9.95)}f}" for factor in (min(factors), max(factors)))) + "×"
    )
