"""OME-Zarr, read lazily and written block by block."""

import itertools
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import dask.array as da
import numpy as np
import zarr
from dask.task_spec import Task, TaskRef
from numpy.typing import DTypeLike

from napari_deblur import progress
from napari_deblur.backend.arrays import AnyArray
from napari_deblur.backend.scheduler import compute
from napari_deblur.errors import DeblurError
from napari_deblur.io import metadata, ome_xml
from napari_deblur.io.export import stored_dtype, warn_of_clipping
from napari_deblur.io.image_data import ImageData, guess_axes, scene_name
from napari_deblur.io.limits import check_disk, least_store_bytes
from napari_deblur.io.zarr_description import described_image, level_paths, ome_part
from napari_deblur.io.zarr_draft import Draft, check_target, drafting
from napari_deblur.io.zarr_pyramid import block_regions

_BLOCK = {"Z": 32, "Y": 1024, "X": 1024}


def read_zarr(path: Path) -> list[ImageData]:
    """The image in a store, or each of a series or a well. A bare Zarr array has its axes guessed."""
    node = zarr.open(path.absolute(), mode="r")
    if isinstance(node, zarr.Array):
        return [ImageData(_lazy(node), guess_axes(node.shape), name=scene_name(path))]
    ome = ome_part(node.attrs.asdict())
    if "multiscales" in ome:
        return [_image(node, scene_name(path))]
    if "plate" in ome:
        raise DeblurError(f"it is a whole plate. Name one well, such as {path / ome['plate']['wells'][0]['path']}")
    members = sorted(node.groups(), key=lambda member: (len(member[0]), member[0]))
    images = [(key, group) for key, group in members if "multiscales" in ome_part(group.attrs.asdict())]
    if not images:
        raise DeblurError("it describes no OME-Zarr image, so it is unfinished or holds something else")
    scenes = {key: _image(group, scene_name(path, key if len(images) > 1 else None)) for key, group in images}
    return [_with_optics(scene, path / "OME" / "METADATA.ome.xml", key) for key, scene in scenes.items()]


def _with_optics(image: ImageData, xml: Path, key: str) -> ImageData:
    """bioformats2raw keeps in OME-XML what OME-Zarr has no field for."""

    def optics() -> metadata.Fields:
        ome = ElementTree.fromstring(xml.read_bytes())
        return ome_xml.optics(ome, ome.findall("{*}Image")[int(key)])

    return metadata.described(image, optics=optics) if xml.is_file() else image


def _image(group: Any, name: str) -> ImageData:
    attrs = group.attrs.asdict()
    paths = level_paths(attrs)
    if absent := [path for path in paths if path not in group]:
        raise DeblurError(f"its resolution level {absent[0]!r} is missing")
    return described_image(attrs, [_lazy(group[path]) for path in paths], name)


def _lazy(array: AnyArray) -> AnyArray:
    # A name of its own, or a viewer's cache would go on showing a store that has been written anew.
    return da.from_array(array, array.chunks, name=False, meta=np.empty((0,) * array.ndim, array.dtype))


def write_zarr(
    path: str | Path,
    image: ImageData,
    *,
    overwrite: bool = False,
    dtype: DTypeLike | None = None,
    version: str = "0.5",
) -> None:
    """Write `image` with a pyramid. The store appears whole or not at all."""
    path = Path(path).expanduser()
    check_target(path, overwrite=overwrite)
    stored, array = stored_dtype(image.array.dtype, dtype), image.array
    check_disk(path, least_store_bytes(array.shape, stored))
    lazy = isinstance(array, da.Array)
    block_shape = array.chunksize if lazy else tuple(_BLOCK.get(letter, 1) for letter in image.axes.upper())
    with drafting(path, image.axes, tuple(array.shape), block_shape, stored, version) as draft:
        with progress.stage(0, 0.8):
            clipped = _store_lazy(draft, array.rechunk(block_shape)) if lazy else _store(draft, array, block_shape)
        with progress.stage(0.8, 1):
            draft.publish(path, image, overwrite=overwrite)
    warn_of_clipping(clipped, stored)


def _store(draft: Draft, array: AnyArray, block_shape: tuple[int, ...]) -> int:
    regions, clipped = list(block_regions(array.shape, block_shape)), 0
    for done, region in enumerate(regions):
        progress.report(done / len(regions))
        clipped += draft.write(region, np.asarray(array[region]))
    return clipped


def _store_lazy(draft: Draft, array: AnyArray) -> int:
    """One graph for all blocks, so that what they share is computed once."""
    positions = itertools.product(*map(range, array.numblocks))
    writes: dict[Any, Any] = {}
    for position, region in zip(positions, block_regions(array.shape, array.chunksize), strict=True):
        key = (f"store-{array.name}-{draft.folder}", *position)
        writes[key] = Task(key, draft.write, region, TaskRef((array.name, *position)))
    return int(sum(compute(dict(array.__dask_graph__()) | writes, list(writes))))
