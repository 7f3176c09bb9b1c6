"""Recipes: how to restore an image, as a small versioned JSON file. An output's record is one too."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path
from typing import Any, Self

from napari_deblur.errors import DeblurError
from napari_deblur.io.atomic import replacing
from napari_deblur.io.formats import can_read, split_dataset
from napari_deblur.io.json_values import option_value, plain
from napari_deblur.io.reading import read
from napari_deblur.io.units import known
from napari_deblur.pipeline.psfs import BLIND, PASSED_THROUGH
from napari_deblur.pipeline.result import Result
from napari_deblur.pipeline.source import is_lazy
from napari_deblur.pipeline.switches import SWITCHES
from napari_deblur.registry import lookup
from napari_deblur.workflows import recipe_sources as sources
from napari_deblur.workflows.recipe_format import FORMAT, content_of, validated, versioned

# A record holds its PSFs and frames, so as to need nothing else. Past this it names their files.
_EMBEDDED_CHARACTERS = 2_000_000
_FITTED = ("sample_index", "depth", "towards_coverslip")


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that a restoration needs but the image. What it leaves out comes from the image and its file.

    Attributes
    ----------
    psf
        A model's text, `"blind"`, a `Psf`, an array or a `Path`; or a tuple with one for each channel.
    method, parameters
        The method's name and options.
    optics
        What overrides the file's optics: one dict for all channels, or one for each.
    spacing
        What overrides the file's spacing, in micrometres by axis letter.
    axes
        What overrides the file's axes.
    flat, dark
        Frames to correct the image by: arrays or `Path`s.
    psf_background, tile_shape, memory
        As in `restore`.
    mask
        True or non-zero where there is data: an array or a `Path`. What the file itself marks is left out too.
    keep_masked
        Masked pixels come back as they came, and are not filled in. With a mask in the file they always do.
    file_frames
        Correct by the flat and dark frames that the image's file holds, where the recipe names none.
    """

    psf: Any
    method: str = "auto"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    optics: tuple[Mapping[str, Any], ...] = ()
    spacing: Mapping[str, float] = field(default_factory=dict)
    axes: str | None = None
    flat: Any = None
    dark: Any = None
    psf_background: float | None = None
    tile_shape: tuple[int, ...] | None = None
    memory: int | None = None
    mask: Any = None
    keep_masked: bool = False
    file_frames: bool = True

    def files(self) -> list[Path]:
        """The files that this recipe names."""
        named = (getattr(source, "path", source) for source in (*_each(self.psf), self.flat, self.dark, self.mask))
        return [split_dataset(path)[0] for path in named if isinstance(path, Path)]

    def loaded(self) -> Self:
        """This recipe with its files read."""
        psfs = [psf for source in _each(self.psf) for psf in sources.loaded_psfs(source)]
        flat, dark = sources.loaded_frame(self.flat), sources.loaded_frame(self.dark)
        mask = sources.loaded_mask(self.mask)
        return replace(self, psf=psfs[0] if len(psfs) == 1 else tuple(psfs), flat=flat, dark=dark, mask=mask)

    def as_dict(self, folder: Path | None = None) -> dict[str, Any]:
        """The file's content. Other files are named relative to `folder`, or in full."""
        psfs = [sources.entry_of(source, folder) for source in _each(self.psf)]
        entries = {
            "format": FORMAT,
            "version": 1,
            "package_version": metadata.version("napari-deblur"),
            "method": self.method,
            "parameters": plain(self.parameters),
            **{
                name: plain(getattr(self, name))
                for name in ("psf_background", "optics", "spacing", "axes", "tile_shape", "memory")
            },
            "psf": psfs[0] if len(psfs) == 1 else psfs,
            **{name: sources.entry_of(getattr(self, name), folder) for name in ("flat", "dark")},
            "mask": sources.mask_entry(self.mask, folder),
            "keep_masked": True if self.keep_masked and self.mask is not None else None,
            "file_frames": None if self.file_frames else False,
        }
        return versioned({name: value for name, value in entries.items() if value not in (None, [], {})})

    @classmethod
    def from_dict(cls, content: Any, folder: Path | None = None) -> Self:
        """The recipe in a file's content or in a record. Relative names of files start at `folder`."""
        document = validated(content)
        entries = document.psf if isinstance(document.psf, list) else [document.psf]
        psfs = tuple(sources.source_of(entry, folder) for entry in entries)
        return cls(
            psf=psfs[0] if len(psfs) == 1 else psfs,
            method=document.method,
            parameters={name: option_value(value) for name, value in document.parameters.items()},
            optics=tuple(document.optics),
            spacing={str(letter): step for letter, step in document.spacing.items()},
            axes=document.axes,
            flat=sources.source_of(document.flat, folder),
            dark=sources.source_of(document.dark, folder),
            psf_background=document.psf_background,
            tile_shape=tuple(document.tile_shape) if document.tile_shape else None,
            memory=document.memory,
            mask=sources.source_of(document.mask, folder),
            keep_masked=document.keep_masked,
            file_frames=document.file_frames,
        )


def _each(psf: Any) -> list[Any]:
    """The PSF of each channel. A list of rows of numbers is one kernel."""
    listed = isinstance(psf, tuple | list) and all(
        isinstance(item, str | Path | sources.PinnedFile) or hasattr(item, "spacing") or getattr(item, "ndim", 0) >= 2
        for item in psf
    )
    return list(psf) if listed else [psf]


def make_record(recipe: Recipe, result: Result) -> dict[str, Any]:
    """What an output carries: `recipe` with every value that was chosen, which makes `result` again."""
    options = {*lookup("method", result.method).options, "background", *SWITCHES}
    used, planes = _each(result.psf), result.diagnostics.get("planes", [result.diagnostics])
    estimated = any(isinstance(source, str) and source.partition(":")[0] == BLIND for source in _each(recipe.psf))
    exact = replace(
        recipe,
        psf=result.psf if estimated else recipe.psf,
        optics=_with_fitted(recipe, used),
        method=result.method,
        parameters={name: value for name, value in result.parameters.items() if name in options},
        tile_shape=result.diagnostics.get("tile_shape"),
        memory=next((plane["memory"] for plane in planes if "memory" in plane), None),
    )
    told = ("summary", "caution", "cautions", "notes")
    report = {name: result.diagnostics[name] for name in told if name in result.diagnostics}
    report["psfs"] = [{"name": psf.name, "shape": psf.shape, "parameters": psf.parameters} for psf in used]
    return versioned(exact.as_dict() | _embedded(exact)) | {"report": plain(report)}


def _with_fitted(recipe: Recipe, used: list[Any]) -> tuple[Mapping[str, Any], ...]:
    """The recipe's optics with what a model fitted to each channel, so that a replay does not fit it again."""
    models: list[Mapping[str, Any]] = [
        each["model"]["options"] if {"fitted", "model"} <= each.keys() else {}
        for each in (psf.diagnostics for psf in used)
    ]
    fitted = [known({name: options.get(name) for name in _FITTED}) for options in models]
    if not any(fitted) or not any(isinstance(source, str) for source in _each(recipe.psf)):
        return recipe.optics
    given = list(recipe.optics) or [{}]
    if 1 < len(given) < len(used):  # they leave out transmitted light
        typed = iter(given)
        given = [{} if psf.name == PASSED_THROUGH else next(typed, {}) for psf in used]
    return tuple({**given[at % len(given)], **fitted[at % len(fitted)]} for at in range(max(len(given), len(fitted))))


def _embedded(recipe: Recipe) -> dict[str, Any]:
    """The entries that name files, with the files' content if it is small and else their checksums."""
    entries = {}
    for name in ("psf", "flat", "dark", "mask"):
        given = _each(recipe.psf) if name == "psf" else [getattr(recipe, name)]
        if not any(isinstance(source, Path | sources.PinnedFile) for source in given):
            continue
        alone = replace(Recipe(None), **{name: getattr(recipe, name)}).loaded()
        entries[name] = None if is_lazy(alone.mask) else alone.as_dict()[name]
        if entries[name] is None or len(json.dumps(entries[name])) > _EMBEDDED_CHARACTERS:
            named = [sources.entry_of(sources.pinned(each) if isinstance(each, Path) else each, None) for each in given]
            entries[name] = named[0] if len(named) == 1 else named
    return entries


def save_recipe(path: str | Path, recipe: Recipe, *, overwrite: bool = False) -> None:
    """Write `recipe` as JSON. Its files are named relative to it, so that their folder can be moved."""
    path = Path(path).expanduser()
    text = json.dumps(recipe.as_dict(path.parent), indent=2, ensure_ascii=False)
    # One line for each list of numbers. Line breaks inside strings are escaped, so no text is touched.
    text = re.sub(r"\[\n[-+.,\de\s]+\]", lambda row: json.dumps(json.loads(row[0])), text)
    with replacing(path, overwrite=overwrite) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")  # which JSON reads back


def load_recipe(path: str | Path) -> Recipe:
    """Read a recipe file, or the record in an image that napari-deblur restored."""
    path = Path(path).expanduser()
    if can_read(path):
        content = read(path, lazy=True)[0].record
        if content is None:
            raise DeblurError(f"{path} carries no recipe: it was not restored by napari-deblur.")
    try:
        return Recipe.from_dict(content if can_read(path) else content_of(path), path.parent)
    except DeblurError as error:
        raise DeblurError(f"Cannot use {path} as a recipe. {error}") from error
