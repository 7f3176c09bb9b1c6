"""Which format a path holds. The first bytes decide; the extension only speaks for formats with no signature."""

import importlib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from napari_deblur.errors import DeblurError

# Each format is named after the module of this package that reads it.
_SIGNATURES: tuple[tuple[int, bytes | tuple[bytes, ...], str], ...] = (
    (128, b"DICM", "dicom"),
    (0, (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "tiff"),
    (0, (b"\x89PNG", b"\xff\xd8\xff"), "pictures"),
    (0, b"\x93NUMPY", "npy"),
    (0, b"MATLAB ", "matlab"),
    (0, (b"ZISRAWFILE", b"\xda\xce\xbe\x0a"), "microscopes"),
    (0, b"###CBF", "detectors"),
    (208, b"MAP ", "mrc"),
    # With no preamble, DICOM starts with the first element of its file or identification group.
    (0, (b"\x02\0\0\0UL", b"\x08\0\0\0\x04\0", b"\x08\0\0\0UL", b"\x08\0\x05\0", b"\x08\0\x08\0"), "dicom"),
)
_SUFFIXES = {
    suffix: name
    for name, suffixes in {
        "tiff": ".tif .tiff .btf .tf8 .lsm .stk",
        "dicom": ".dcm .dicom .ima",
        "pictures": ".png .jpg .jpeg",
        "npy": ".npy",
        "matlab": ".mat",
        "microscopes": ".czi .nd2 .lif .dv .r3d",
        "detectors": ".edf .cbf",
        "mrc": ".mrc .mrcs .map .rec",
        "text_kernel": ".txt .csv .tsv .dat",
    }.items()
    for suffix in suffixes.split()
}
_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")


def format_of(path: Path) -> str | None:
    """The format of a file or folder, or None if it is none that can be read."""
    if path.is_dir():
        if path.suffix.lower() == ".zarr" or any((path / marker).exists() for marker in _ZARR_MARKERS):
            return "ome_zarr"
        return "dicom" if any(dicom_files(path)) else None
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(256)
    signed = (name for offset, signature, name in _SIGNATURES if start.startswith(signature, offset))
    return next(signed, _SUFFIXES.get(path.suffix.lower()))


def dicom_files(folder: Path) -> Iterator[Path]:
    """The DICOM files directly in `folder`, whatever their names."""
    visible = (path for path in sorted(folder.iterdir()) if path.is_file() and not path.name.startswith("."))
    return (path for path in visible if format_of(path) == "dicom")


def _format_if_accessible(path: str | Path) -> str | None:
    try:
        return format_of(Path(path).expanduser())
    except OSError:
        return None


def can_read(path: str | Path) -> bool:
    """Whether `path` looks like an image. Text is left out: it is a kernel only when given as one."""
    return _format_if_accessible(path) not in (None, "text_kernel")


def is_dicom_folder(path: str | Path) -> bool:
    """Whether `path` is a folder of DICOM files, which `read` stacks into series."""
    return Path(path).expanduser().is_dir() and _format_if_accessible(path) == "dicom"


def format_module(name: str) -> ModuleType:
    """The module for a format. It is imported only now, because the libraries behind them are slow to load."""
    return importlib.import_module(f"{__package__}.{name}")


def from_extra(module: str, package: str) -> ModuleType:
    """Import a library of the `formats` extra, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DeblurError(
            f'this format needs {package}. Install it with: pip install "napari-deblur[formats]"'
        ) from error
