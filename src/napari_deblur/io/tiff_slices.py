"""A folder of numbered TIFF slices as one stack, as micro-CT scanners write it."""

import functools
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from napari_deblur import progress
from napari_deblur.backend.arrays import Region
from napari_deblur.errors import DeblurError, warn
from napari_deblur.io import tiff
from napari_deblur.io.detector_gaps import gap_mask
from napari_deblur.io.formats import numbered_tiffs
from napari_deblur.io.image_data import ImageData, scene_name
from napari_deblur.io.lazy import LibraryPixels, pixels_of
from napari_deblur.io.metadata import Fields, described
from napari_deblur.io.reading import naming_member
from napari_deblur.io.text import decoded
from napari_deblur.io.units import positive

_LARGEST_LOG = 1 << 20


def read(path: Path, *, lazy: bool) -> list[ImageData]:
    """One stack for each run of names that differ only in the slice's number, the longest first."""
    stacks = [stack for files in numbered_tiffs(path.absolute()) for stack in _stacks(files).items()]
    stacks.sort(key=lambda stack: -len(stack[1]))
    name = scene_name(Path(f"{path.resolve().name}.tif"))  # a folder's name has no extension to lose
    return [
        _stack(files, before, f"{name} {before}#{after}" if len(stacks) > 1 else name, lazy)
        for (before, after), files in stacks
    ]


def _stacks(files: list[Path]) -> dict[tuple[str, str], dict[int, Path]]:
    """By the text around the slice's number: that after a z, or else the one that takes the most values."""
    pieces = [re.split(r"(\d+)", file.stem) for file in files]

    def likelihood(at: int) -> tuple[bool, int]:
        count = len({each[at] for each in pieces})
        return count > 1 and _follows(pieces[0][at - 1], "z"), count

    at = max(range(1, len(pieces[0]), 2), key=likelihood)
    stacks: dict[tuple[str, str], dict[int, Path]] = defaultdict(dict)
    for file, each in zip(files, pieces, strict=True):
        if (twin := stacks["".join(each[:at]), "".join(each[at + 1 :])].setdefault(int(each[at]), file)) != file:
            raise DeblurError(f"{twin.name} and {file.name} have the same number")
    if all(len(stack) < 2 for stack in stacks.values()):
        raise DeblurError(f"the names of its files, such as {files[0].name}, differ in more than one number")
    return {around: dict(sorted(stack.items())) for around, stack in stacks.items() if len(stack) > 1}


def _follows(text: str, letter: str) -> bool:
    return re.search(rf"(?<![a-z]){letter}_?$", text, re.IGNORECASE) is not None


def _stack(numbered: dict[int, Path], before: str, name: str, lazy: bool) -> ImageData:
    files = tuple(numbered.values())
    with naming_member(files[0]):
        first = tiff.read(files[0], lazy=True)[0]
    if set(first.axes) - set("YXS") or first.companions:
        raise DeblurError(f"{files[0].name} is a stack or part of a set itself. Name that file, not its folder")
    _check_alike(files)
    gaps = np.diff(list(numbered))
    if gaps.max() > gaps.min():
        warn(
            f"In {name}, a slice is missing after {files[int(gaps.argmax())].name}. The others were stacked without it."
        )
    axes = ("T" if _follows(before, "t") else "Z") + first.axes
    source = LibraryPixels(
        files[0], (len(files), *first.array.shape), first.array.dtype, 1, functools.partial(_slice, files)
    )
    array = pixels_of(source, axes, lazy=lazy)
    mask = None if first.mask is None else gap_mask(array, "Dectris")
    image = replace(first, array=array, axes=axes, name=name, levels=(), mask=mask, record=None, companions=files)
    return described(image, scanner_log=lambda: _logged(files, before, int(gaps.min())))


def _check_alike(files: tuple[Path, ...]) -> None:
    """Now, and not after an hour's work on the slices before it."""
    expected = None
    for file in files:
        progress.checkpoint()
        with naming_member(file), tifffile.TiffFile(file) as opened:
            page = opened.pages.first
            kind = f"{' x '.join(map(str, page.shape))} of {page.dtype}"
            if kind != (expected := expected or kind):
                raise DeblurError(f"the slice is {kind}, but {files[0].name} is {expected}")
            if page.dataoffsets[-1] + page.databytecounts[-1] > opened.filehandle.size:
                raise DeblurError("the slice is cut off")


def _slice(files: tuple[Path, ...], index: tuple[int, ...], window: Region) -> NDArray[Any]:
    with naming_member(files[index[0]]), tifffile.TiffFile(files[index[0]]) as file:
        page = file.pages.first
        values = page.asarray()
    return (np.moveaxis(values, 0, -1) if page.axes[0] == "S" else values)[window]


def _logged(files: tuple[Path, ...], before: str, stride: int) -> Fields:
    """The voxel size of a Bruker SkyScan reconstruction, which is in the log that bears the slices' name."""
    log = files[0].parent / f"{before}.log"
    if not (before.endswith("_rec") and log.is_file() and log.stat().st_size < _LARGEST_LOG):
        return {}
    found = re.search(r"^Pixel Size \(um\)=\s*([\d.]+)", decoded(log.read_bytes()), re.MULTILINE)
    if not (size := positive(found and found[1])):
        return {}
    return {"spacing": {"Z": size * stride, "Y": size, "X": size}, "unit": "um", "companions": (*files, log)}
