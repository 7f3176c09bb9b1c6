"""A restored image with the record of how it was made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from napari_deblur.arrays import AnyArray
from napari_deblur.imaging.psf import Psf


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `restore` returns.

    Attributes
    ----------
    image
        The restored image: float64 for float64 input, else float32.
    psf
        The PSF as it was used, or a tuple of them if each channel had its own.
    method
        The name of the method.
    parameters
        Every option's value, given or chosen. Where planes differ, a list with one value for each.
    diagnostics
        `summary` says what was done and `notes` what was assumed or mended. The rest depends on the
        method. With several planes it is that of the first, and `planes` lists them all.
    """

    image: AnyArray
    psf: Psf | tuple[Psf, ...]
    method: str
    parameters: Mapping[str, Any]
    diagnostics: Mapping[str, Any]

    def __repr__(self) -> str:
        return f"Result(method={self.method!r}, shape={self.image.shape}, psf={self.psf!r})"


def merged_parameters(planes: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """One value for each name where the planes agree, else the list of their values."""
    names = dict.fromkeys(name for plane in planes for name in plane)
    columns = {name: [plane.get(name) for plane in planes] for name in names}
    return {name: row[0] if all(v is row[0] or v == row[0] for v in row) else row for name, row in columns.items()}


def merged_diagnostics(planes: Sequence[Mapping[str, Any]], notes: Sequence[str]) -> dict[str, Any]:
    """The first plane's diagnostics, with the run's notes and, if there are several, every plane's."""
    return {**planes[0], "notes": list(notes), **({"planes": list(planes)} if len(planes) > 1 else {})}
