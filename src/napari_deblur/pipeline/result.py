"""A restored image with the record of how it was made."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_deblur.backend.arrays import AnyArray
from napari_deblur.options import PerPlane
from napari_deblur.psf.kernel import Psf

_NAMED_PLANES = 6


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `restore` returns.

    Attributes
    ----------
    image
        The restored image: float64 for float64 input, else float32. A dask array if the input was lazy.
    psf
        The PSF as it was used, or a tuple of them if each channel had its own.
    method
        The name of the method.
    parameters
        Every option's value, given or chosen. Where planes differ, a list with one value for each.
        Passed back to `restore` as options, they give the same image.
    diagnostics
        `summary` says what was done and `notes` what was assumed or mended. The rest depends on the
        method. With several planes it is that of the first, and `planes` lists them all.
        `cautions`, if there are any, are the reasons not to trust a plane, and `caution` joins them. A tiled run adds
        `tile_shape`, `margins` and `tiles`. For a lazy image, this and `parameters` are computed when first read.
    """

    image: AnyArray
    psf: Psf | tuple[Psf, ...]
    method: str
    parameters: Mapping[str, Any]
    diagnostics: Mapping[str, Any]

    def __repr__(self) -> str:
        return f"Result(method={self.method!r}, shape={self.image.shape}, psf={self.psf!r})"


class Deferred(Mapping[str, Any]):
    """A mapping that is computed when it is first read."""

    def __init__(self, compute: Callable[[], Mapping[str, Any]]) -> None:
        self._compute = compute
        self._values: Mapping[str, Any] | None = None

    def _computed(self) -> Mapping[str, Any]:
        if self._values is None:
            self._values = self._compute()
        return self._values

    def __getitem__(self, name: str) -> Any:
        return self._computed()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._computed())

    def __len__(self) -> int:
        return len(self._computed())

    def __repr__(self) -> str:
        return "<computed when read>" if self._values is None else repr(self._values)


def missing_note(count: int) -> str:
    return f"{count} NaN or infinite pixels were treated as missing."


def pixel_notes(counts: Mapping[str, int], *, allows_for_clipping: bool) -> list[str]:
    """What became of a plane's fill, defects and saturated pixels."""
    clipped = "and were taken as at least that bright" if allows_for_clipping else "which 'auto' would allow for"
    notes = {
        "fill_pixels": "of constant fill were left out, and returned as they came (find_fill)",
        "hot_pixels": "that are hot, dead or on a bad line were left out and filled in (find_defects)",
        "saturated_pixels": f"are saturated, {clipped}",
    }
    return [f"{counts[name]} pixels {note}." for name, note in notes.items() if counts.get(name)]


def merged_parameters(planes: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """One value for each name where the planes agree, else the list of their values."""
    names = dict.fromkeys(name for plane in planes for name in plane)
    columns = {name: PerPlane(plane.get(name) for plane in planes) for name in names}
    return {name: row[0] if all(_same(value, row[0]) for value in row) else row for name, row in columns.items()}


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.array_equal(one, other)
    return one is other or bool(one == other)


def merged_diagnostics(
    planes: Sequence[Mapping[str, Any]], labels: Sequence[str], notes: Sequence[str]
) -> dict[str, Any]:
    """The first plane's diagnostics, with the notes and cautions of all and, if there are several, every plane's."""
    merged = {**planes[0], "notes": [*notes, *_labelled([plane.get("notes", []) for plane in planes], labels)]}
    if cautions := _labelled([[plane["caution"]] if plane.get("caution") else [] for plane in planes], labels):
        merged |= {"caution": " ".join(cautions), "cautions": cautions}
    return merged | ({"planes": list(planes)} if len(planes) > 1 else {})


def _labelled(texts: Sequence[Sequence[str]], labels: Sequence[str]) -> list[str]:
    """Each distinct text once, after the planes that it is about."""
    about: dict[str, list[str]] = {}
    for own, label in zip(texts, labels, strict=True):
        for text in own:
            about.setdefault(text, []).append(label)
    listed = {
        text: "; ".join(where[:_NAMED_PLANES])
        + f" and {len(where) - _NAMED_PLANES} more" * (len(where) > _NAMED_PLANES)
        for text, where in about.items()
    }
    return [f"{where.capitalize()}: {text}" if where else text for text, where in listed.items()]
