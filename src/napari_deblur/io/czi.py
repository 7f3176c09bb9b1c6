"""Zeiss CZI, through pylibCZIrw. The tiles of a mosaic are joined."""

import functools
from collections import defaultdict
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import Region
from napari_deblur.io import czi_metadata
from napari_deblur.io.formats import from_extra
from napari_deblur.io.image_data import ImageData, scene_name
from napari_deblur.io.lazy import LibraryPixels, pixels_of
from napari_deblur.io.limits import check_claim
from napari_deblur.io.metadata import described, squeezed

_ORDER = "BVRIHTCZ"
_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4", "Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
_Steps = dict[str, list[int]]


@functools.lru_cache(maxsize=2)
def _opened(path: Path, version: int) -> Any:
    """Opening reads the directory of all planes, which is too slow to do for each."""
    return from_extra("pylibCZIrw.czi", "pylibCZIrw").CziReader(str(path))


def read(path: Path, *, lazy: bool) -> list[ImageData]:
    path = path.absolute()
    file = _opened(path, path.stat().st_mtime_ns)
    try:
        blocks = _blocks_by_scene(file)
        document = functools.cache(lambda: ElementTree.fromstring(file.raw_metadata)[0])
        return [
            _scene(path, scene, own, document, several=len(blocks) > 1, lazy=lazy)
            for scene, own in sorted(blocks.items())
        ]
    finally:
        _opened.cache_clear()  # or the file would stay locked on Windows


def _blocks_by_scene(file: Any) -> dict[int | None, list[Any]]:
    """The planes and tiles at full resolution. Scenes may differ in depth, and an axis need not start at 0."""
    scenes = defaultdict(list)

    def note(_: int, block: Any) -> bool:
        box, place = block.logicalRect, block.coordinate.to_dict()
        scenes[place.get("S")].append((place, (box.y, box.x, box.y + box.h, box.x + box.w), block.pixelType.name))
        return True

    file.enumerate_subblocks_subset(note, only_layer0=True)
    return scenes


def _scene(path: Path, scene: int | None, blocks: list[Any], document: Any, *, several: bool, lazy: bool) -> ImageData:
    places, boxes, kinds = zip(*blocks, strict=True)
    steps = {letter: sorted({place.get(letter, 0) for place in places}) for letter in _ORDER}
    (top, left), (bottom, right) = np.min(boxes, 0)[:2].tolist(), np.max(boxes, 0)[2:].tolist()
    dtype = np.result_type(*(_TYPES[kind] for kind in set(kinds)))
    samples = 3 if any(kind.startswith("Bgr") for kind in kinds) else 1
    shape = (*map(len, steps.values()), bottom - top, right - left, samples)
    check_claim(shape, dtype.itemsize, path.stat().st_size, compressed=True)
    fetch = functools.partial(_plane, path, scene, steps, (top, left))
    pixels = pixels_of(LibraryPixels(path, shape, dtype, len(steps), fetch), _ORDER + "YXS", lazy=lazy)
    return described(
        squeezed(ImageData(pixels, _ORDER + "YXS", name=scene_name(path, scene if several else None))),
        scene_name=lambda: {"name": scene_name(path, czi_metadata.name(document(), scene)) if several else None},
        pixel_size=lambda: {"spacing": czi_metadata.spacing(document())},
        position=lambda: czi_metadata.position(document(), scene, (top, left), shape[-3:-1]),
        time_step=lambda: czi_metadata.time_step(document()),
        channel_names=lambda: czi_metadata.channels(document(), steps["C"]),
        optics=lambda: czi_metadata.optics(document(), steps["C"]),
    )


def _plane(
    path: Path, scene: int | None, steps: _Steps, corner: tuple[int, int], index: tuple[int, ...], window: Region
) -> NDArray[Any]:
    rows, columns, samples = window
    box = (corner[1] + columns.start, corner[0] + rows.start, columns.stop - columns.start, rows.stop - rows.start)
    plane = {letter: values[at] for (letter, values), at in zip(steps.items(), index, strict=True)}
    values = np.array(_opened(path, path.stat().st_mtime_ns).read(roi=box, plane=plane, scene=scene))
    return values if values.shape[-1] == 1 else values[..., ::-1][..., samples]  # Zeiss stores colour as BGR
