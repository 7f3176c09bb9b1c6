"""The arguments that several commands share, and what was typed turned into values."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import typer

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError, unknown_name
from napari_deblur.io.text_kernel import parse_kernel
from napari_deblur.io.units import positive
from napari_deblur.options import Option, Range
from napari_deblur.pipeline.psfs import BLIND
from napari_deblur.psf.models import parse_model
from napari_deblur.registry import available, lookup

IMAGE_PANEL = "What the file does not say, or says wrongly"
# The unit and what is possible at all, which tells a decimal comma from one between values. The models know more.
_LIMITS = {
    "spacing": ("µm", 1e-9, None),
    "na": ("", 0.001, 2),
    "wavelength": ("nm", 1e-9, None),
    "excitation": ("nm", 1e-9, None),
    "immersion_index": ("", 1, 2),
    "sample_index": ("", 1, 2),
    "pinhole": ("AU", 1e-9, None),
}


def _described(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=IMAGE_PANEL)


Axes: TypeAlias = Annotated[str | None, _described("LETTERS", "One letter an axis, such as TCZYX.")]
Spacing: TypeAlias = Annotated[
    str | None, _described("Z,Y,X", "Pixel size in micrometres: Z,Y,X or Y,X or one for Y and X.")
]
Na: TypeAlias = Annotated[str | None, _described("NUMBER", "Numerical aperture of the objective.")]
Wavelength: TypeAlias = Annotated[
    str | None, _described("NM,...", "Emission wavelength: one, or one for each channel.")
]
Excitation: TypeAlias = Annotated[str | None, _described("NM,...", "Excitation wavelength, likewise.")]
ImmersionIndex: TypeAlias = Annotated[
    str | None, _described("MEDIUM", "The immersion medium, such as oil, or its refractive index.")
]
SampleIndex: TypeAlias = Annotated[
    str | None, _described("MEDIUM", "The mounting medium, or the specimen's refractive index.")
]
Pinhole: TypeAlias = Annotated[str | None, _described("AU,...", "Diameter of the pinhole in Airy units.")]
Transmitted: TypeAlias = Annotated[
    str | None, _described("yes|no,...", "Which channels are transmitted light, and so are left as they are.")
]
Dataset: TypeAlias = Annotated[
    str | None, typer.Option(metavar="PATH", help="Which dataset of an HDF5 file, such as /entry/data/data.")
]
Scene: TypeAlias = Annotated[
    str | None, typer.Option(metavar="NAME", help="Which image of a file with several: its name, or its number from 1.")
]
Overwrite: TypeAlias = Annotated[bool, typer.Option("--overwrite", help="Replace outputs that exist.")]


def numbers(text: str, flag: str) -> list[float]:
    """The positive numbers in text such as `0.3,0.1,0.1` or `64x256x256`."""
    values = [positive(word) for word in re.split(r"\s*[,x×]\s*|\s+", text.strip())]
    if None in values:
        raise DeblurError(f"{flag} takes positive numbers separated by commas, not {text!r}.")
    return [value for value in values if value is not None]


def _values(name: str, text: str) -> tuple[float, ...]:
    """One value or several, with decimal commas, units and the names of media understood."""
    unit, low, high = _LIMITS[name]
    # 461,525 is two wavelengths, and not a decimal.
    listed = unit == "nm" and not re.search(r"[uµμm]m\s*$", text)
    option = Option(name, float, None, sequence=True, scalar=not listed, unit=unit, range=Range(low, high))
    values = option.check(text)
    if values == ():
        raise DeblurError(f"--{name.replace('_', '-')} needs a value.")
    return values if isinstance(values, tuple) else (values,)


def spacing_of(text: str | None) -> dict[str, float]:
    """The steps by axis letter."""
    if text is None:
        return {}
    steps = _values("spacing", text)
    if len(steps) > 3:
        raise DeblurError(f"--spacing takes Z,Y,X or Y,X or one number for Y and X, not {text!r}.")
    steps = steps * 2 if len(steps) == 1 else steps
    return dict(zip("ZYX"[-len(steps) :], steps, strict=True))


def optics_of(
    base: Sequence[Any], /, transmitted: str | None = None, **typed: str | None
) -> tuple[dict[str, Any], ...]:
    """One dict for all channels or one for each: `base` with what was typed over it."""
    columns: dict[str, Sequence[Any]] = {name: _values(name, text) for name, text in typed.items() if text is not None}
    if transmitted:
        columns["transmitted"] = Option("transmitted", bool, None, sequence=True, scalar=False).check(transmitted)
    counts = {len(values) for values in (*columns.values(), base) if values}
    if len(counts - {1}) > 1:
        raise DeblurError("The optics differ in their number of channels. Give each one value, or one a channel.")
    return tuple(
        {
            **(base[at % len(base)] if base else {}),
            **{name: values[at % len(values)] for name, values in columns.items()},
        }
        for at in range(max(counts, default=0))
    )


def psf_source(text: str) -> str | Path | FloatArray:
    """What `--psf` names: a model or `blind` as text, a file, or a kernel typed as numbers."""
    if re.fullmatch(r"\s*\[.*\]\s*|[-+.\deE]+([\s,;]+[-+.\deE]+)+", text, re.DOTALL):
        return parse_kernel(text)
    name, models = text.partition(":")[0].strip(), [*available("psf"), BLIND]
    if name in models and not Path(text).is_file():
        if name != BLIND:  # a slip is reported once, and not for each image
            model, options = lookup("psf", name), parse_model(text)[1]
            if unknown := [option for option in options if option not in model.options]:
                raise unknown_name(f"option of {name!r}:", unknown[0], model.options)
        return text
    path = Path(text).expanduser()
    if path.exists() or "::" in text or ("=" not in text and (path.suffix or len(path.parts) > 1)):
        return path
    raise unknown_name("PSF file or model", name, models)
