"""A recipe's PSFs, frames and mask, which it holds itself or names by their files."""

import hashlib
import os
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from napari_deblur.backend.arrays import AnyArray
from napari_deblur.errors import DeblurError
from napari_deblur.io.formats import dicom_files, is_dicom_folder, split_dataset
from napari_deblur.io.json_values import packed_array, packed_mask, plain, unpacked_array
from napari_deblur.io.psf_files import read_psfs
from napari_deblur.io.psf_images import kept_diagnostics
from napari_deblur.io.reading import read
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.varying import VaryingPsf

_HASHED_BYTES = 1 << 28
_UNICODE_FORMS: tuple[Literal["NFC", "NFD"], ...] = ("NFC", "NFD")


@dataclass(frozen=True)
class PinnedFile:
    """A file that must still hold what it held when a result was made with it."""

    path: Path
    checksum: str


def checksum(*paths: Path) -> str:
    """A digest of files or folders of files. Past 256 MiB it goes by sizes and dates instead of content."""
    files = [file for path in paths for file in _files_in(split_dataset(path)[0])]
    states = [file.stat() for file in files]
    by_content = sum(state.st_size for state in states) <= _HASHED_BYTES
    digest = hashlib.sha256()
    for file, state in zip(files, states, strict=True):
        digest.update(file.read_bytes() if by_content else f"{state.st_size} {state.st_mtime_ns} ".encode())
    return digest.hexdigest()


def _files_in(path: Path) -> list[Path]:
    if is_dicom_folder(path):
        return list(dicom_files(path))
    return sorted(each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]


def _file_of(source: Path | PinnedFile) -> Path:
    if isinstance(source, Path):
        return source
    if split_dataset(source.path)[0].exists() and checksum(source.path) != source.checksum:
        raise DeblurError(
            f"{source.path} has changed since the recipe was made. Name the file anew to use it as it is."
        )
    return source.path


def loaded_psfs(source: Any) -> list[Any]:
    """The PSFs in a file, one for each channel, or else `source` alone."""
    return list(read_psfs(_file_of(source))) if isinstance(source, Path | PinnedFile) else [source]


def loaded_frame(source: Any) -> AnyArray | None:
    """The pixels of a flat or dark frame."""
    return np.asarray(read(_file_of(source))[0].array) if isinstance(source, Path | PinnedFile) else source


def loaded_mask(source: Any) -> AnyArray | None:
    """True where a file is not zero. A large one stays lazy."""
    if not isinstance(source, Path | PinnedFile):
        return source
    image = read(_file_of(source))[0]
    if image.array.dtype.kind == "f" and (image.array % 1 != 0).any():
        raise DeblurError(f"{_file_of(source)} holds fractions, so it is no mask. A mask is 0 where there are no data.")
    marked = image.array != 0
    return marked[..., :3].any(-1) if image.axes.endswith("S") else marked


def mask_entry(source: Any, folder: Path | None) -> Any:
    """`entry_of` for a mask."""
    is_named = source is None or isinstance(source, Path | PinnedFile)
    return entry_of(source, folder) if is_named else packed_mask(np.asarray(source))


def pinned(source: Path | PinnedFile) -> PinnedFile:
    return source if isinstance(source, PinnedFile) else PinnedFile(source, checksum(source))


def entry_of(source: Any, folder: Path | None) -> Any:
    """`source` as JSON values. A file is named relative to `folder` if there is one."""
    match source:
        case None | str():
            return source
        case PinnedFile(path, digest):
            return entry_of(path, folder) | {"checksum": digest}
        case Path():
            name = source.expanduser().absolute()
            if folder is not None:
                with suppress(ValueError):  # on another drive
                    name = Path(os.path.relpath(name.resolve(), folder.resolve()))
            return {"file": name.as_posix()}
        case Psf():
            own = plain({"name": source.name, "spacing": source.spacing}) | kept_diagnostics(source.diagnostics)
            if isinstance(source, VaryingPsf):
                return own | {
                    "positions": plain(source.positions),
                    "psfs": [entry_of(each, None) for each in source.psfs],
                }
            return own | packed_array(source.array)
    return packed_array(np.asarray(source))


def source_of(entry: str | Mapping[str, Any] | None, folder: Path | None) -> Any:
    """What `entry_of` made `entry` from."""
    if entry is None or isinstance(entry, str):
        return entry
    if "file" in entry:
        path = (folder or Path()) / Path(str(entry["file"])).expanduser()
        # macOS and Linux spell the same accent in two ways.
        spellings = (path, *(Path(unicodedata.normalize(form, str(path))) for form in _UNICODE_FORMS))
        path = next(filter(os.path.exists, spellings), path)
        return PinnedFile(path, str(entry["checksum"])) if "checksum" in entry else path
    name, diagnostics = str(entry.get("name", "array")), kept_diagnostics(entry)
    if "psfs" in entry:
        return VaryingPsf(
            _members(entry["psfs"]),
            entry.get("positions", ()),
            entry.get("spacing"),
            name=name,
            diagnostics=diagnostics,
        )
    array = unpacked_array(entry)
    if "name" not in entry and "spacing" not in entry:
        return array
    return Psf(array, entry.get("spacing"), name=name, diagnostics=diagnostics)


def _members(entries: Any) -> list[Any]:
    if not isinstance(entries, list) or not all(isinstance(each, dict) and "file" not in each for each in entries):
        raise DeblurError("Its entry 'psfs' must be a list of arrays, with one for each position.")
    return [source_of(each, None) for each in entries]
