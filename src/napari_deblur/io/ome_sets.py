"""Where an OME-TIFF's description is, and which files hold its pixels. A companion file may describe the set."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tifffile

from napari_deblur.errors import DeblurError, warn
from napari_deblur.io.limits import check_claim
from napari_deblur.io.ome_xml import claimed_shapes
from napari_deblur.io.text import decoded

_TIFF_MARKS = (b"II", b"MM")


@dataclass(frozen=True)
class TiffSet:
    """The TIFF file to open, with tifffile's `options` for it, the OME-XML that describes it and all its files."""

    entry: Path
    options: dict[str, Any] = field(default_factory=dict)
    ome: ElementTree.Element | None = None
    files: tuple[Path, ...] = ()


def set_of(path: Path) -> TiffSet:
    """The set that a TIFF file or a companion belongs to, which may be that file alone."""
    holder, xml = path, _xml_in(path)
    if not xml:
        return TiffSet(path)
    try:
        ome = ElementTree.fromstring(xml)
        if (pointer := ome.find("{*}BinaryOnly")) is not None:
            holder = path.parent / pointer.get("MetadataFile", "")
            ome = ElementTree.fromstring(xml := _xml_in(holder))
    except (ElementTree.ParseError, OSError) as error:
        if _is_companion(path):
            raise
        fault = "missing" if isinstance(error, OSError) else "not valid XML"
        warn_of_plain_reading(path, f"its description{'' if holder == path else f' in {holder.name}'} is {fault}")
        return plain(path)
    members = _members(holder, ome)
    files = tuple(file for file in dict.fromkeys([holder, path, *members]) if file.is_file())
    for shape in claimed_shapes(ome):  # before tifffile makes a list of all the planes that are claimed
        check_claim(shape, 1, sum(file.stat().st_size for file in files), compressed=True)
    if not _is_companion(holder):  # tifffile takes the file that it opens for the one whose UUID heads the description
        return TiffSet(holder, {}, ome, files)
    if not members or not members[0].is_file():
        raise DeblurError(f"its pixels are in {members[0].name if members else 'another file'}, which is missing")
    return TiffSet(members[0], {"omexml": xml[: xml.rindex("OME>") + len("OME>")]}, ome, files)


def plain(path: Path) -> TiffSet:
    """One file, with its OME-XML ignored."""
    return TiffSet(path, {"is_ome": False})


def warn_of_plain_reading(path: Path, cause: str) -> None:
    warn(f"{path.name} is read as a plain TIFF, as {cause}. Check its axes: channels and times may have become z.")


def _is_companion(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) not in _TIFF_MARKS and path.suffix.lower() in (".ome", ".xml")


def _xml_in(path: Path) -> str:
    if _is_companion(path):
        return decoded(path.read_bytes())
    with tifffile.TiffFile(path) as file:
        return file.ome_metadata or ""


def _members(holder: Path, ome: ElementTree.Element) -> list[Path]:
    """The other files that hold pixels. A file that was renamed still knows itself by its UUID."""
    named = [each for each in ome.iterfind(".//{*}TiffData/{*}UUID") if each.text != ome.get("UUID")]
    return list(dict.fromkeys(holder.parent / name for each in named if (name := each.get("FileName"))))
