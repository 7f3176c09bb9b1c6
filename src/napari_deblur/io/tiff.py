"""TIFF input: plain, ImageJ, OME and the other kinds that tifffile knows."""

import logging
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_deblur.backend.arrays import AnyArray
from napari_deblur.errors import DeblurError
from napari_deblur.io import ome_xml
from napari_deblur.io.image_data import ImageData, is_likely_colour, scene_name
from napari_deblur.io.limits import LAZY_BYTES, check_claim
from napari_deblur.io.tiff_lazy import lazy_level
from napari_deblur.io.units import known, micrometres, shown_unit

# tifffile logs these and then carries on with fewer planes, or with blank ones.
_DAMAGE = re.compile(
    r"invalid (page )?offset|corrupted|is missing \d+|failed to read|index out of range|expected \d+ segments"
)
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
# Programs write these when they know no pixel size.
_PLACEHOLDER_DPI = (1, 72, 96, 100, 150, 300, 600)
_FINEST_RADIOGRAPH_DPI = 1300
_UNNAMED_AXES = "IQ"


def read(path: Path, *, lazy: bool) -> list[ImageData]:
    with _refusing_damage() as check, tifffile.TiffFile(path) as file:
        ome = _ome_of(file)
        all_series = file.series
        check()
        # Thumbnails are no scenes.
        wanted = [i for i, series in enumerate(all_series) if i == 0 or not series.keyframe.is_reduced]
        scenes = []
        for index in wanted:
            name = scene_name(path, index + 1 if len(wanted) > 1 else None)
            scene = replace(_scene(file, index, lazy), name=name)
            if ome is not None and all_series[index].kind == "ome":
                scene = ome_xml.described(scene, ome, index)
            scenes.append(scene)
        check()
    return scenes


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


def _ome_of(file: tifffile.TiffFile) -> ElementTree.Element | None:
    """The file's OME-XML, once its sizes are known to be possible: tifffile makes a list of all planes claimed."""
    if not file.ome_metadata:
        return None
    ome = ElementTree.fromstring(file.ome_metadata)
    files = len({uuid.text for uuid in ome.iterfind(".//{*}UUID")}) or 1
    for shape in ome_xml.claimed_shapes(ome):
        check_claim(shape, 1, files * file.filehandle.size, compressed=True)
    return ome


def _scene(file: tifffile.TiffFile, index: int, lazy: bool) -> ImageData:
    series = file.series[index]
    page = series.keyframe
    if not series.is_multifile:
        _check_whole(series, file.filehandle.size)
    arrays: list[AnyArray]
    if lazy or series.nbytes > LAZY_BYTES:
        arrays = [lazy_level(file, index, level) for level in range(len(series.levels))]
    else:
        arrays = [level.asarray() for level in series.levels]
    axes = _axes_of(file, series)
    if "S" in axes:
        arrays = [np.moveaxis(array, axes.index("S"), -1) for array in arrays]
        axes = axes.replace("S", "") + "S"
    spacing, unit = _spacing_of(file, page)
    return ImageData(
        arrays[0],
        axes,
        {letter: step for letter, step in known(spacing).items() if letter in axes},
        channel_names=_channel_names(file, axes, arrays[0]),
        inverted=page.photometric == tifffile.PHOTOMETRIC.MINISWHITE,
        levels=tuple(arrays[1:]),
        unit=shown_unit(unit),
    )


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


def _spacing_of(file: tifffile.TiffFile, page: tifffile.TiffPage) -> tuple[dict[str, float | None], str | None]:
    """The steps in micrometres, and the unit that the file states them in."""
    if lsm := file.lsm_metadata:
        return {letter: micrometres(lsm.get(f"VoxelSize{letter}"), "m") for letter in "ZYX"}, "um"
    densities = dict(zip("XY", page.resolution, strict=True))
    steps = {letter: 1 / density for letter, density in densities.items() if density}
    stated = file.imagej_metadata or (file.shaped_metadata or [{}])[0]
    if (unit := stated.get("unit")) and micrometres(1, str(unit)):
        # ImageJ leaves out a z step of exactly one unit.
        steps["Z"] = stated.get("spacing", 1 if file.is_imagej and "slices" in stated else 0)
        units = {letter: str(stated.get(f"{letter.lower()}unit", unit)) for letter in steps}
        return {letter: micrometres(step, units[letter]) for letter, step in steps.items()}, str(unit)
    unit = _RESOLUTION_UNITS.get(page.resolutionunit)
    dpi = densities["X"] * 25_400 / (micrometres(1, unit) or 1)
    if unit is None or densities["X"] == 1 or round(dpi) in _PLACEHOLDER_DPI:
        return {}, None
    spacing = {letter: micrometres(step, unit) for letter, step in steps.items()}
    return spacing, "mm" if dpi < _FINEST_RADIOGRAPH_DPI else "um"


def _channel_names(file: tifffile.TiffFile, axes: str, array: AnyArray) -> tuple[str, ...]:
    """ImageJ's slice labels, where there is just one for each channel."""
    labels = (file.imagej_metadata or {}).get("Labels")
    named = "C" in axes and isinstance(labels, list) and len(labels) == array.shape[axes.index("C")]
    return tuple(labels) if named and labels else ()
