"""HDF5: the images that Imaris, NeXus or Data Exchange point to, or else every dataset that can be one."""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from napari_deblur.errors import DeblurError, unknown_name, warn
from napari_deblur.io import imaris, nexus
from napari_deblur.io.hdf5_access import dataset_pixels, opened, text
from napari_deblur.io.image_data import ImageData, guess_axes, scene_name
from napari_deblur.io.metadata import Fields, described
from napari_deblur.io.units import positive

_DEEPEST_GROUP = 12
# Beside an image, a narrower dataset is a table.
_NARROWEST_IMAGE = 5


def read(path: Path, *, lazy: bool, dataset: str | None = None) -> list[ImageData]:
    path = path.absolute()
    with opened(path) as file:
        if dataset is None and imaris.holds(file):
            return imaris.scenes(path, file, lazy=lazy)
        groups = [[_named(file, dataset)]] if dataset else _signals(file) or [[name] for name in _images(file)]
        return [
            _scene(path, file, names, scene_name(path, names[0] if len(groups) > 1 else None), lazy) for names in groups
        ]


def _signals(file: Any) -> list[list[str]]:
    """Where NeXus is not followed as it should be, the datasets are still there."""
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        return nexus.signals(file)
    return []


def _datasets(group: Any, prefix: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Unlike `visititems`, this follows links into other files."""
    for key in group:
        if (item := group.get(key)) is None or item in seen:
            continue
        seen.add(item)
        if not hasattr(item, "keys"):
            yield f"{prefix}/{key}", item
        elif prefix.count("/") < _DEEPEST_GROUP:
            yield from _datasets(item, f"{prefix}/{key}", seen)


def _is_image(item: Any) -> bool:
    shape = getattr(item, "shape", None) or ()
    return 2 <= len(shape) <= 5 and min(shape) > 0 and item.dtype.kind in "biuf"


def _images(file: Any) -> list[str]:
    """The largest first."""
    shapes = {name: item.shape for name, item in _datasets(file, "", set()) if _is_image(item)}
    wide = [name for name, shape in shapes.items() if sorted(shape)[-2] >= _NARROWEST_IMAGE or _is_psf(name)]
    return sorted(wide or shapes, key=lambda name: -math.prod(shapes[name]))


def _is_psf(name: str) -> bool:
    return name.rpartition("/")[2].lower() in ("psf", "kernel")


def _named(file: Any, wanted: str) -> str:
    """A dataset by its whole path, or by an ending that only one has."""
    name = "/" + wanted.replace("\\", "/").strip("/")
    if _is_image(file.get(name)):
        return name
    images = _images(file)
    if len(ending := [each for each in images if each.endswith(name)]) == 1:
        return ending[0]
    raise unknown_name("image dataset", wanted, ending or images[:20])


def _scene(path: Path, file: Any, names: list[str], name: str, lazy: bool) -> ImageData:
    """The datasets of `names`, which follow each other in time."""
    if absent := [each for each in names if file.get(each) is None]:
        where = getattr(file.get(absent[0], getlink=True), "filename", absent[0])
        if names[: len(absent)] == absent or names[-len(absent) :] != absent:
            raise DeblurError(f"its frames are kept in {where}, which is missing")
        warn(f"{path.name} lists more frames in {where}, which is missing. The frames before those were read.")
        names = names[: -len(absent)]
    first = file[names[0]]
    companions = tuple(dict.fromkeys(other for each in names for other in _files_of(file[each]) if other != path))
    axes = _stated_axes(first) or nexus.frame_axes(file, names[0]) or guess_axes(first.shape)
    lazy = lazy or len(names) > 1
    parts = [dataset_pixels(path, each, file[each], axes, lazy=lazy) for each in names]
    image = ImageData(parts[0] if len(parts) == 1 else np.concatenate(parts), axes, name=name, companions=companions)
    image = nexus.described_frames(path, file, names[0], image)
    return image if any(image.spacing.values()) else described(image, voxel_size=lambda: _spacing(first, axes))


def _files_of(dataset: Any) -> list[Path]:
    """Where a dataset's pixels are. HDF5 would fill in zeros for a missing part of a virtual one."""
    own = Path(dataset.file.filename).absolute()
    sources = dataset.virtual_sources() if dataset.is_virtual else []
    parts = [own.parent / source.file_name for source in sources if source.file_name != "."]
    if missing := [part for part in parts if not part.exists() and "%" not in part.name]:
        raise DeblurError(f"some of its frames are kept in {missing[0]}, which is missing")
    return [own, *(part for part in parts if part.exists())]


def _stated_axes(dataset: Any) -> str | None:
    """As ilastik, Data Exchange or HDF5's own labels name them."""
    try:
        tags = [axis["key"] for axis in json.loads(text(dataset.attrs.get("axistags", '{"axes": []}')))["axes"]]
    except (ValueError, KeyError, TypeError):
        tags = []
    stated = text(dataset.attrs.get("axes"))
    for words in (tags, stated.split(":"), list(stated), text(dataset.attrs.get("DIMENSION_LABELS")).split(":")):
        letters = "".join(word[:1] for word in words).upper()  # theta, the angle of a projection, counts as time
        if len(set(letters)) == len(letters) == len(words) == dataset.ndim and {"Y", "X"} <= set(letters) <= set(
            "TCZYX"
        ):
            return letters
    return None


def _spacing(dataset: Any, axes: str) -> Fields:
    """In the attribute of ilastik and of Fiji's HDF5 plugins."""
    steps = np.ravel(dataset.attrs.get("element_size_um", []))
    letters = axes if len(steps) == len(axes) > 3 else "ZYX"[-len(steps) :]
    stated = zip(letters, steps, strict=len(steps) > 0)
    return {"spacing": {letter: positive(str(step)) for letter, step in stated if letter in "ZYX"}}
