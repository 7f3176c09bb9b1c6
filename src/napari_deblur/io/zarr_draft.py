"""An OME-Zarr store in the making, which takes its name only once it is whole.

It is built in the folder `NAME.partial`, beside a note for each finished tile, so that a killed run can go on.
"""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec

from napari_deblur.backend.arrays import AnyArray, Region, Shape
from napari_deblur.errors import DeblurError, unknown_name
from napari_deblur.io import zarr_metadata, zarr_pyramid
from napari_deblur.io.export import converted
from napari_deblur.io.image_data import ImageData

_PLANE_CHUNK = {"Y": 1024, "X": 1024}
_VOLUME_CHUNK = {"Z": 32, "Y": 256, "X": 256}


@dataclass(frozen=True)
class Draft:
    """The full-resolution array of an unfinished store. Any process may write whole blocks to it."""

    folder: Path
    array: AnyArray
    axes: str
    version: str

    def write(self, region: Region, block: NDArray[Any]) -> int:
        """Store `block`, which has the image's axes, and count the pixels that were clipped."""
        _, order = zarr_metadata.stored_axes(self.axes)
        values, clipped = converted(block, self.array.dtype)
        with _writing(self.folder):
            self.array[tuple(region[axis] for axis in order)] = values.transpose(order)
        return clipped

    def note(self, tile: str) -> dict[str, Any]:
        """What was noted of a finished tile. Empty if it is not finished."""
        with suppress(OSError, ValueError):
            return dict(json.loads((self.folder / "tiles" / tile).read_bytes()))
        return {}

    def set_note(self, tile: str, note: dict[str, Any]) -> None:
        with _writing(self.folder):
            (self.folder / "tiles" / tile).write_text(json.dumps(note))

    def pixels(self) -> AnyArray:
        """What has been written, as a dask array with the image's axes."""
        import dask.array

        _, order = zarr_metadata.stored_axes(self.axes)
        return dask.array.from_array(self.array, self.array.chunks, name=False).transpose(tuple(np.argsort(order)))

    def publish(self, path: Path, image: ImageData, *, overwrite: bool) -> None:
        """Add the pyramid and the description of `image`, and move the store to `path`."""
        letters, _ = zarr_metadata.stored_axes(self.axes)
        store = self.folder / "store"
        with _writing(path):
            group = zarr.open_group(store, mode="r+")
            factors = zarr_pyramid.binnings(self.array.shape, letters, image.spacing)

            def create(level: int, shape: Shape) -> AnyArray:
                return _create_level(group, level, letters, shape, shape, self.array.dtype)

            ranges = zarr_pyramid.channel_ranges(zarr_pyramid.fill_levels(self.array, factors, create), letters)
            for leftover in list(store.rglob("*.partial")):  # of chunks that a killed run was writing
                leftover.unlink()
            group.attrs.put(zarr_metadata.attributes(image, factors, ranges, self.version))
            check_target(path, overwrite=overwrite)
            if path.exists():
                path.rename(self.folder / "replaced")
            store.rename(path)


@contextmanager
def drafting(
    path: Path, axes: str, shape: Shape, block_shape: Shape, dtype: np.dtype[Any], version: str, job: str | None = None
) -> Iterator[Draft]:
    """The draft of the output `path`, to be written in blocks of `block_shape`.

    One left by the same `job` is taken up again. It is removed at the end, unless the run fails with tiles done.
    """
    if version not in zarr_metadata.ZARR_FORMATS:
        raise unknown_name("OME-Zarr version", version, zarr_metadata.ZARR_FORMATS)
    letters, order = zarr_metadata.stored_axes(axes)
    folder = _folder_of(path)
    identity = json.dumps([job, axes, shape, block_shape, dtype.name, version])
    with _locked(folder):
        try:
            with _writing(path):
                if job is None or not _is_draft_of(folder, identity):
                    _clear(folder)
                    (folder / "tiles").mkdir()
                    group = zarr.create_group(folder / "store", zarr_format=zarr_metadata.ZARR_FORMATS[version])
                    sizes, blocks = (tuple(each[axis] for axis in order) for each in (shape, block_shape))
                    _create_level(group, 0, letters, sizes, blocks, dtype)
                    (folder / "job").write_text(identity)
                array = zarr.open_array(folder / "store" / "0", mode="r+")
            yield Draft(folder, array, axes, version)
        except BaseException:
            if not any(folder.glob("tiles/*")):
                _clear(folder)
            raise
        _clear(folder)


def _folder_of(path: Path) -> Path:
    return path.absolute().with_name(f"{path.name}.partial")


def drafted_bytes(path: Path) -> int:
    """The disk space that an earlier run has already taken for the output `path`."""
    return sum(file.stat().st_size for file in _folder_of(path).glob("store/**/*") if file.is_file())


def check_target(path: Path, *, overwrite: bool) -> None:
    """Refuse to put a store where something is, unless that is a store and may be replaced."""
    if path.exists() and not overwrite:
        raise DeblurError(f"{path} exists already. Choose another name, or ask to overwrite it.")
    if path.is_dir() and any(path.iterdir()) and not _is_store(path):
        raise DeblurError(f"{path} is a folder but not a Zarr store, so it is not replaced. Choose another name.")


def _is_store(path: Path) -> bool:
    with suppress(OSError, ValueError):
        zarr.open(path, mode="r")
        return True
    return False


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DeblurError(f"Cannot write {path}: {error.strerror or error}.") from error


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system frees the lock of a killed process. The folder goes if nothing else is left in it."""
    lock = filelock.FileLock(folder / "lock", blocking=False)
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise DeblurError(f"Another run is writing {folder} right now.") from None
    try:
        yield
    finally:
        lock.release()
        if not (folder / "store").exists():
            with suppress(OSError):
                (folder / "lock").unlink(missing_ok=True)
                folder.rmdir()


def _is_draft_of(folder: Path, identity: str) -> bool:
    return (folder / "store" / "0").is_dir() and (folder / "job").exists() and (folder / "job").read_text() == identity


def _clear(folder: Path) -> None:
    """`job` goes first, so that a half-cleared draft is never taken up."""
    for name in ("job", "tiles", "store", "replaced"):
        if (folder / name).is_dir() and not (folder / name).is_symlink():
            shutil.rmtree(folder / name, ignore_errors=True)
        else:
            (folder / name).unlink(missing_ok=True)


def _create_level(group: Any, level: int, letters: str, shape: Shape, block_shape: Shape, dtype: np.dtype[Any]) -> Any:
    """An array whose chunks never straddle two blocks, so that blocks can be written side by side."""
    deep = "Z" in letters and block_shape[letters.index("Z")] > 1
    wanted = [(_VOLUME_CHUNK if deep else _PLANE_CHUNK).get(letter, 1) for letter in letters]
    settings: dict[str, Any]
    if group.metadata.zarr_format == 2:
        settings = {
            "compressors": {"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 1},
            "chunk_key_encoding": {"name": "v2", "separator": "/"},
        }
    else:
        blosc = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
        settings = {"compressors": blosc, "dimension_names": list(letters.lower())}
    chunks = tuple(map(_chunk_side, shape, block_shape, wanted))
    return group.create_array(str(level), shape=shape, chunks=chunks, dtype=dtype, overwrite=True, **settings)


def _chunk_side(size: int, block: int, wanted: int) -> int:
    if block >= size:
        return min(size, wanted)
    return next((side for side in range(wanted, wanted // 8, -1) if block % side == 0), block)
