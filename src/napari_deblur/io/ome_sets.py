"""OME-TIFF that is stored as several files, with its description in one of them or in a companion."""

from pathlib import Path
from xml.etree import ElementTree

import tifffile

from napari_deblur.errors import DeblurError
from napari_deblur.io.text import decoded

_TIFF_MARKS = (b"II", b"MM")


def is_companion(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) not in _TIFF_MARKS and path.suffix.lower() in (".ome", ".xml")


def xml_in(path: Path) -> str:
    """The OME-XML of a companion file or a TIFF file."""
    if is_companion(path):
        return decoded(path.read_bytes())
    with tifffile.TiffFile(path) as file:
        return file.ome_metadata or ""


def described_by(path: Path, ome: ElementTree.Element) -> Path | None:
    """The file that describes the set, if `ome` only points to it."""
    pointer = ome.find("{*}BinaryOnly")
    return None if pointer is None else path.parent / pointer.get("MetadataFile", "")


def members(path: Path, ome: ElementTree.Element) -> list[Path]:
    """The files that hold pixels. A file that was renamed still knows itself by its UUID."""
    named = [each for each in ome.iterfind(".//{*}TiffData/{*}UUID") if each.text != ome.get("UUID")]
    return list(dict.fromkeys(path.parent / name for each in named if (name := each.get("FileName"))))


def first_member(companion: Path) -> Path:
    files = members(companion, ElementTree.fromstring(xml_in(companion)))
    if not files:
        raise DeblurError("it names no TIFF file that holds its pixels")
    if not files[0].is_file():
        raise DeblurError(f"its pixels are in {files[0].name}, which is missing")
    return files[0]
