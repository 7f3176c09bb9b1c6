"""TIFF input: plain, ImageJ, OME and the other kinds that tifffile knows."""

import glob
import logging
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_deblur.backend.arrays import AnyArray
from napari_deblur.errors import DeblurError, warn
from napari_deblur.io import ome_sets, ome_xml, tiff_metadata
from napari_deblur.io.image_data import ImageData, is_likely_colour, scene_name
from napari_deblur.io.limits import LAZY_BYTES, check_claim
from napari_deblur.io.tiff_lazy import lazy_level

# tifffile logs these and then carries on with fewer planes, or with blank ones.
_DAMAGE = re.compile(
    r"invalid (page )?offset|corrupted|is missing \d+|failed to read|index out of range|expected \d+ segments"
)
_UNNAMED_AXES = "IQ"


def read(path: Path, *, lazy: bool) -> list[ImageData]:
    path = path.absolute()
    with _refusing_damage() as check:
        entry, options, ome, companions = _opening(path)
        try:
            return _scenes(path, entry, options, ome, companions, lazy, check)
        except (KeyError, ValueError) as error:
            if ome is None or isinstance(error, DeblurError):
                raise
        scenes = _scenes(path, entry, {"is_ome": False}, None, companions, lazy, check)
    _warn_of_plain_reading(path, "its OME-XML does not fit its pixels")
    return scenes


def _warn_of_plain_reading(path: Path, cause: str) -> None:
    warn(f"{path.name} is read as a plain TIFF, as {cause}. Check its axes: channels and times may have become z.")


def _opening(path: Path) -> tuple[Path, dict[str, Any], ElementTree.Element | None, list[Path]]:
    """The TIFF file to open and how, the OME-XML that describes it, and the files of its set."""
    entry = ome_sets.first_member(path) if ome_sets.is_companion(path) else path
    holder, xml = path, ome_sets.xml_in(path)
    if not xml:
        return entry, {}, None, []
    try:
        ome = ElementTree.fromstring(xml)
        if (other := ome_sets.described_by(path, ome)) is not None:
            holder = other
            ome = ElementTree.fromstring(xml := ome_sets.xml_in(holder))
    except (ElementTree.ParseError, OSError) as error:
        fault = "missing" if isinstance(error, OSError) else "not valid XML"
        _warn_of_plain_reading(path, f"its description{'' if holder == path else f' in {holder.name}'} is {fault}")
        return entry, {"is_ome": False}, None, []
    files = [file for file in dict.fromkeys([holder, entry, *ome_sets.members(holder, ome)]) if file.is_file()]
    for shape in ome_xml.claimed_shapes(ome):  # before tifffile makes a list of all the planes that are claimed
        check_claim(shape, 1, sum(file.stat().st_size for file in files), compressed=True)
    if holder == entry:
        return entry, {}, ome, files
    # tifffile takes the file that it opens for the one whose UUID heads the description.
    return (
        (entry, {"omexml": xml[: xml.rindex("OME>") + 4]}, ome, files)
        if ome_sets.is_companion(holder)
        else (holder, {}, ome, files)
    )


def _scenes(
    path: Path,
    entry: Path,
    options: dict[str, Any],
    ome: ElementTree.Element | None,
    companions: list[Path],
    lazy: bool,
    check: Callable[[], None],
) -> list[ImageData]:
    scenes: list[ImageData] = []
    with tifffile.TiffFile(entry, **options) as file:
        all_series = file.series
        check()
        for index, series in enumerate(all_series):
            if index and series.keyframe.is_reduced:  # a thumbnail
                continue
            image = tiff_metadata.described(_pixels(file, index, lazy, options), file, series.keyframe)
            parts = _positions(image) if series.kind == "mmstack" else [image]
            if series.kind == "mmstack" and series.is_multifile:
                companions = sorted(entry.parent.glob(f"{glob.escape(entry.name.split('_MMStack')[0])}_MMStack*.tif"))
            for part in parts:
                elements = [] if ome is None else ome_xml.stored_images(ome)[len(scenes) :]
                if ome is not None and elements and series.kind in ("ome", "mmstack"):
                    part = ome_xml.described(part, ome, elements[0])
                scenes.append(tiff_metadata.with_gaps(part, series.keyframe))
        check()
    others = tuple(each for each in companions if each != path)
    return [
        replace(scene, name=scene_name(path, number if len(scenes) > 1 else None), companions=others)
        for number, scene in enumerate(scenes, 1)
    ]


def _positions(image: ImageData) -> list[ImageData]:
    """Each of Micro-Manager's stage positions, which tifffile gives as an axis."""
    if "R" not in image.axes:
        return [image]
    before, axes = (slice(None),) * image.axes.index("R"), image.axes.replace("R", "")
    return [replace(image, array=image.array[(*before, at)], axes=axes, origin={}) for at in range(image.sizes["R"])]


@contextmanager
def _refusing_damage() -> Iterator[Callable[[], None]]:
    """Hold back what tifffile logs in this thread. Yields a function that raises if that told of damage."""
    thread, messages = threading.get_ident(), []

    def hold_back(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            messages.append(record.getMessage())
        return record.thread != thread

    def check() -> None:
        if any(map(_DAMAGE.search, messages)):
            raise DeblurError("it is cut off or damaged, or another file of its set is missing")

    logger = tifffile.logger()
    level = logger.level
    logger.setLevel(min(logger.getEffectiveLevel(), logging.WARNING))  # or a silenced logger would tell nothing
    logger.addFilter(hold_back)
    try:
        yield check
    finally:
        logger.removeFilter(hold_back)
        logger.setLevel(level)


def _pixels(file: tifffile.TiffFile, index: int, lazy: bool, options: dict[str, Any]) -> ImageData:
    series = file.series[index]
    page = series.keyframe
    if not series.is_multifile:
        _check_whole(series, page.parent.filehandle.size)
    arrays: list[AnyArray]
    if lazy or series.nbytes > LAZY_BYTES:
        arrays = [lazy_level(file, index, level, options) for level in range(len(series.levels))]
    else:
        arrays = [level.asarray() for level in series.levels]
    axes = _axes_of(file, series)
    if "S" in axes:
        arrays = [np.moveaxis(array, axes.index("S"), -1) for array in arrays]
        axes = axes.replace("S", "") + "S"
    inverted = page.photometric == tifffile.PHOTOMETRIC.MINISWHITE
    return ImageData(arrays[0], axes, inverted=inverted, levels=tuple(arrays[1:]))


def _check_whole(series: tifffile.TiffPageSeries, file_bytes: int) -> None:
    """Refuse a cut-off file now, even if its pixels are read only later."""
    page = series.keyframe
    compressed = page.compression != tifffile.COMPRESSION.NONE
    check_claim(series.shape, np.min(page.bitspersample) / 8, file_bytes, compressed=compressed)
    if series.dataoffset is not None:
        end = series.dataoffset + series.nbytes
    else:
        last = series[len(series) - 1] or page
        end = max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=True)))
    if end > file_bytes:
        raise DeblurError("it is cut off: its pixels go on past the end of the file")


def _axes_of(file: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> str:
    """The series' axes, with unnamed ones taken as Z, then T, then C from the inside out."""
    axes, page = series.axes, series.keyframe
    is_bare_array = series.kind == "shaped" and "axes" not in (file.shaped_metadata or [{}])[0]
    if page.samplesperpixel not in (3, 4) or page.photometric == tifffile.PHOTOMETRIC.MINISBLACK:
        axes = axes.replace("S", "Q" if "C" in axes else "C")
    elif is_bare_array and not (axes.endswith("S") and is_likely_colour(series.shape)):
        # tifffile labels an axis of three or four as colour when it saves such an array.
        axes = "Q" * (len(axes) - 2) + "YX"
    free = (letter for letter in "ZTCABDEFG" if letter not in axes)
    return "".join(next(free) if letter in _UNNAMED_AXES else letter for letter in reversed(axes))[::-1]
