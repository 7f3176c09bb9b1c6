"""A paragraph for a paper's methods section, from the records of the layers that were restored."""

from collections.abc import Mapping, Sequence
from importlib import metadata
from typing import Any

from napari_deblur.errors import DeblurError
from napari_deblur.io.image_data import ImageData
from napari_deblur.plugin.references import ESTIMATORS, METHODS, MODEL_SOURCES, PRIORS, REFERENCES
from napari_deblur.plugin.wording import listed, plain_name, what_was_mended
from napari_deblur.registry import available, lookup

_STATED_OPTICS = {
    "na": "numerical aperture {}",
    "immersion_index": "immersion index {}",
    "sample_index": "sample index {}",
    "wavelength": "emission {} nm",
    "excitation": "excitation {} nm",
    "pinhole": "pinhole {} Airy units",
}
_UNSTATED = ("pixel_size", "z_step", "planes", "width", "vectorial", "max_size", "saturation", "background")
_METHOD_VALUES = ("strength", "effort", "iterations", "regularization", "rank", "terms", "solver", "as_published")


def methods_text(channels: Sequence[tuple[str, ImageData]]) -> str:
    """For the labelled channels of one image. Those with no record were not restored."""
    restored = [(label, image) for label, image in channels if "psfs" in (image.record or {}).get("report", {})]
    if not restored:
        raise DeblurError("Press Run first: the text states what was used.")
    first = restored[0][1]
    record = first.record or {}
    version = record.get("package_version") or metadata.version("napari-deblur")
    records = [(label, image.record or {}) for label, image in restored]
    psfs = [(label, psf) for own, image in restored for label, psf in _psfs(own, image)]
    depth = " in three dimensions" if len(psfs[0][1]["shape"]) == 3 else " plane by plane" * ("Z" in first.axes)
    sentences = [
        f"Images{_voxel(first)} were deconvolved{depth} with napari-deblur {version}, using {_methods(records)}.",
        _psf_sentence(psfs),
    ]
    if frames := [name for name in ("flat", "dark") if name in record]:
        sentences.append(f"They were first corrected with {listed(f'a {name} frame' for name in frames)}.")
    sentences += what_was_mended(each["report"] for _, each in records)
    if "mask" in record:
        sentences.append("Pixels outside a mask were left out.")
    if passed := [label for label, image in channels if not image.record]:
        sentences.append(f"{listed(passed)} {'was' if len(passed) == 1 else 'were'} not deconvolved.")
    paragraph = " ".join(sentences)
    cited = [entry for citation, entry in sorted(REFERENCES.items()) if citation in paragraph]
    return "\n".join([paragraph, *["", "References"] * bool(cited), *cited]) + "\n"


def _psfs(label: str, image: ImageData) -> list[tuple[str, Mapping[str, Any]]]:
    psfs = (image.record or {})["report"]["psfs"]
    if len(psfs) == 1:
        return [(label, psfs[0])]
    names = image.channel_names or [f"channel {number}" for number in range(1, len(psfs) + 1)]
    return [(name, psf) for name, psf in zip(names, psfs, strict=False) if psf.get("parameters")] or [(label, psfs[0])]


def _each(values: Sequence[tuple[str, str]]) -> str:
    """The one value, or each with its channel."""
    if len({value for _, value in values}) == 1:
        return values[0][1]
    return listed(f"{value} for {label}" for label, value in values)


def _number(value: Any) -> str:
    if isinstance(value, dict) and "per_plane" in value:
        return " to ".join(dict.fromkeys(_number(pick(value["per_plane"], key=_order)) for pick in (min, max)))
    if isinstance(value, list):
        return " × ".join(map(_number, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _order(value: Any) -> float:
    return float(value) if isinstance(value, int | float) else 0.0


def _voxel(image: ImageData) -> str:
    letters = [letter for letter in "XYZ" if letter in image.spacing]
    if not letters:
        return ""
    unit, factor = ("mm", 1e-3) if image.unit == "mm" else ("µm", 1.0)
    sizes = " × ".join(_number(factor * image.spacing[letter]) for letter in letters)
    return f" with {'voxels' if len(letters) == 3 else 'pixels'} of {sizes} {unit} ({', '.join(letters).lower()})"


def _methods(records: Sequence[tuple[str, Mapping[str, Any]]]) -> str:
    names = {record["method"] for _, record in records}
    if len(names) > 1:
        return listed(f"{_methods([(label, record)])} for {label}" for label, record in records)
    (name,), used = names, [(label, record.get("parameters", {})) for label, record in records]
    words = METHODS.get(name, f"the method {name}")
    if name == "auto":
        chosen = " ".join(str(parameters.get("calibration", "")) for _, parameters in used)
        priors = [text for key, text in PRIORS.items() if key in chosen]
        words += f", here with {listed(priors)}" if priors else ""
    stated = []
    for key in _METHOD_VALUES:
        values = [(label, parameters.get(key)) for label, parameters in used]
        if any(value and (key, value) != ("strength", 1) for _, value in values):
            numbers = _each([(label, _number(value)) for label, value in values])
            stated.append(f"{plain_name(key).lower()} {numbers}".removesuffix(" True"))
    return words + (f" ({'; '.join(stated)})" if stated else "")


def _psf_sentence(psfs: Sequence[tuple[str, Mapping[str, Any]]]) -> str:
    kinds = {psf["name"] for _, psf in psfs}
    if len(kinds) > 1:
        return " ".join(f"For {label}, t{_psf_sentence([(label, psf)])[1:]}" for label, psf in psfs)
    (name,), opening = kinds, "The point spread function was"
    if name not in available("psf"):
        return f"{opening} {ESTIMATORS.get(name, f'estimated from the image with the estimator {name}')}."
    options, stated = lookup("psf", name).options, []
    for key, option in options.items():
        values = [(label, psf["parameters"].get(key)) for label, psf in psfs]
        is_default = all(value == option.default for _, value in values) and key not in _STATED_OPTICS
        if key in _UNSTATED or any(value is None for _, value in values) or (is_default and not option.default):
            continue
        before, _, after = _STATED_OPTICS.get(key, f"{plain_name(key).lower()} {{}} {option.unit}").partition("{}")
        stated.append(before + _each([(label, f"{_number(value)}{after}".strip()) for label, value in values]))
    theory = ""
    if "na" in options:
        theory = f" from {MODEL_SOURCES[bool(psfs[0][1]['parameters'].get('vectorial'))]}"
    subject = f"a {name} microscope" if theory else "an X-ray system" if name == "xray" else f"a {name} blur"
    return f"{opening} computed for {subject}{theory}{': ' if stated else ''}{'; '.join(stated)}."
