"""`read`: the one way from a path to images, and the one place where a failure is put into words."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from napari_deblur import progress
from napari_deblur.errors import DeblurError
from napari_deblur.io.formats import format_module, format_of, split_dataset
from napari_deblur.io.image_data import ImageData, stacked
from napari_deblur.io.metadata import consistent


def read(path: str | Path, *, lazy: bool = False, dataset: str | None = None) -> list[ImageData]:
    """Read an image file, a folder of DICOM or numbered TIFF slices, or an OME-Zarr store.

    Parameters
    ----------
    path
        Its format is told from its first bytes, so a wrong or missing extension does no harm.
    lazy
        Give dask arrays that read on demand, where the format allows. Images of over 512 MiB come that
        way in any case.
    dataset
        The one to read from an HDF5 file. A path such as `scan.h5::/exchange/data` names it too.

    Returns
    -------
    list of ImageData
        One for each scene, series or variable in the file.
    """
    path, inside = split_dataset(Path(path).expanduser())
    with naming_failure(path):
        return [_checked(scene) for scene in _scenes(path, lazy, dataset or inside)]


def read_stack(paths: Sequence[Path]) -> list[ImageData]:
    """Several files as one stack: DICOM slices in the order of their positions, others in the order given."""
    if all(format_of(path) == "dicom" and path.is_file() for path in paths):
        with naming_failure(paths[0].parent):
            return [_checked(scene) for scene in format_module("dicom").read_series(paths, paths[0].parent, lazy=False)]
    images = [read(path)[0] for path in paths]
    return [stacked(images, "T" if "Z" in images[0].axes else "Z")]


@contextmanager
def naming_failure(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong inside into a refusal that names `path`."""
    try:
        yield
    except progress.Cancelled:
        raise
    except Exception as error:  # Parsers meet a damaged file with errors of every type.
        raise DeblurError(f"Cannot read {path}: {cause_of(error)}.") from error


@contextmanager
def naming_member(path: Path, one_of_many: bool = True) -> Iterator[None]:
    """Say which file of a folder failed."""
    try:
        yield
    except progress.Cancelled:
        raise
    except Exception as error:
        if one_of_many:
            raise DeblurError(f"in {path.name}, {cause_of(error)}") from error
        raise


def _scenes(path: Path, lazy: bool, dataset: str | None) -> list[ImageData]:
    if not path.exists():
        raise DeblurError("there is no such file")
    if path.is_file() and path.stat().st_size == 0:
        raise DeblurError("the file is empty")
    name = format_of(path)
    if name is None:
        raise DeblurError(
            "the folder is neither a DICOM series, numbered TIFF slices nor an OME-Zarr store"
            if path.is_dir()
            else "it is not TIFF, DICOM, CZI, ND2, LIF, DeltaVision, Imaris, HDF5, NIfTI, EDF, CBF, MRC, PNG, JPEG, "
            ".npy, .mat or text"
        )
    if dataset is not None and name != "hdf5":
        raise DeblurError(f"only an HDF5 file has datasets. To choose {dataset!r} among its images, name it as a scene")
    module, named = format_module(name), {} if dataset is None else {"dataset": dataset}
    scenes: list[ImageData] = module.read_zarr(path) if name == "ome_zarr" else module.read(path, lazy=lazy, **named)
    if not scenes:
        raise DeblurError("it holds no image")
    return scenes


def _checked(scene: ImageData) -> ImageData:
    if scene.array.dtype.kind not in "biuf":
        raise DeblurError(f"it holds values of type {scene.array.dtype}, not real numbers")
    if not scene.array.dtype.isnative:
        scene = replace(scene, array=scene.array.astype(scene.array.dtype.newbyteorder("=")))
    return consistent(scene)


def cause_of(error: Exception) -> str:
    """Why reading failed, as a clause on one line."""
    text = " ".join(str(error).split()).rstrip(".")
    if isinstance(error, DeblurError):
        return text
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    if isinstance(error, MemoryError):
        return "it does not fit in memory"
    is_legible = text and "\\x" not in text  # some libraries quote the bytes that they met
    return "it is damaged, cut off or not what its name says" + (f" ({text[:200]})" if is_legible else "")
