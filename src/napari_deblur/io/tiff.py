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

import numpy as np
import tifffile

from napari_deblur.backend.arrays import AnyArray
from napari_deblur.errors import DeblurError
from napari_deblur.io import ome_sets, ome_xml, tiff_metadata
from napari_deblur.io.formats import RESULT_MARK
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
        stored = ome_sets.set_of(path)
        try:
            scenes, is_understood = _scenes(stored, lazy, check)
        except (KeyError, ValueError) as error:
            if stored.ome is None or isinstance(error, DeblurError):
                raise
            scenes, is_understood = _scenes(ome_sets.plain(stored.entry), lazy, check)[0], False
    if not is_understood:
        ome_sets.warn_of_plain_reading(path, "its OME-XML does not fit its pixels")
    return [
        replace(
            scene,
            name=scene_name(path, number if len(scenes) > 1 else None),
            companions=tuple(file for file in dict.fromkeys(stored.files + scene.companions) if file != path),
        )
        for number, scene in enumerate(scenes, 1)
    ]


def _scenes(stored: ome_sets.TiffSet, lazy: bool, check: Callable[[], None]) -> tuple[list[ImageData], bool]:
    """The images, and whether tifffile could follow their description, if they have one."""
    scenes: list[ImageData] = []
    with tifffile.TiffFile(stored.entry, **stored.options) as file:
        all_series = file.series
        check()
        pages = []
        for index, series in enumerate(all_series):
            if index == 0 or not series.keyframe.is_reduced:  # thumbnails are no scenes
                image = tiff_metadata.described(_pixels(file, index, lazy, stored.options), file, series.keyframe)
                parts = _micromanager_positions(image, stored.entry, series) if series.kind == "mmstack" else [image]
                scenes += parts
                pages += [series.keyframe] * len(parts)
        scenes = [tiff_metadata.with_gaps(scene, page) for scene, page in zip(scenes, pages, strict=True)]
        kind = all_series[0].kind if all_series else None
        check()
    if stored.ome is not None and kind in ("ome", "mmstack"):
        elements = ome_xml.stored_images(stored.ome)
        # Of Micro-Manager's positions, some files may be missing, and then it is not known which these are.
        if len(elements) == len(scenes) or (kind == "ome" and len(elements) > len(scenes)):
            scenes = [ome_xml.described(scene, stored.ome, each) for scene, each in zip(scenes, elements, strict=False)]
    return scenes, stored.ome is None or kind not in ("generic", "uniform")


def _micromanager_positions(image: ImageData, path: Path, series: tifffile.TiffPageSeries) -> list[ImageData]:
    """Each stage position, which tifffile gives as an axis."""
    if series.is_multifile:
        files = path.parent.glob(f"{glob.escape(path.name.split('_MMStack')[0])}_MMStack*.tif")
        image = replace(image, companions=tuple(sorted(file for file in files if RESULT_MARK not in file.name)))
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
