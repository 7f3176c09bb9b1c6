"""Which format a path holds. The first bytes decide; the extension only speaks for formats with no signature."""

import importlib
import re
from collections import defaultdict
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
    (0, b"ZISRAWFILE", "czi"),
    (0, b"\xda\xce\xbe\x0a", "nd2"),
    (0, b"\x89HDF\r\n", "hdf5"),
    (344, b"n+1\0", "nifti"),
    (4, b"n+2\0", "nifti"),
    (0, b"###CBF", "detectors"),
    (208, b"MAP ", "mrc"),
    # With no preamble, DICOM starts with the first element of its file or identification group.
    (0, (b"\x02\0\0\0UL", b"\x08\0\0\0\x04\0", b"\x08\0\0\0UL", b"\x08\0\x05\0", b"\x08\0\x08\0"), "dicom"),
)
# Too short to be believed of a file whose extension names another format.
_DELTAVISION = (96, (b"\xa0\xc0", b"\xc0\xa0"))
_SUFFIXES = {
    suffix: name
    for name, suffixes in {
        "tiff": ".tif .tiff .btf .tf8 .lsm .stk .ome",
        "dicom": ".dcm .dicom .ima",
        "pictures": ".png .jpg .jpeg",
        "npy": ".npy",
        "matlab": ".mat",
        "czi": ".czi",
        "nd2": ".nd2",
        "lif": ".lif",
        "deltavision": ".dv .r3d",
        "hdf5": ".h5 .hdf5 .hdf .nxs .nx .ims",
        "nifti": ".nii .nii.gz",
        "detectors": ".edf .cbf",
        "mrc": ".mrc .mrcs .map .rec",
        "text_kernel": ".txt .csv .tsv .dat",
    }.items()
    for suffix in suffixes.split()
}
RESULT_MARK = "_deblurred"
ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")


def format_of(path: Path) -> str | None:
    """The format of a file or folder, or None if it is none that can be read."""
    if path.is_dir():
        if path.suffix.lower() == ".zarr" or any((path / marker).exists() for marker in ZARR_MARKERS):
            return "ome_zarr"
        return "dicom" if any(dicom_files(path)) else "tiff_slices" if numbered_tiffs(path) else None
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(512)
    signed = (name for offset, signature, name in _SIGNATURES if start.startswith(signature, offset))
    named = _SUFFIXES.get("".join(path.suffixes[-2:]).lower()) or _SUFFIXES.get(path.suffix.lower())
    if named in (None, "mrc") and start.startswith(_DELTAVISION[1], _DELTAVISION[0]):
        named = "deltavision"
    return next(signed, named)


def split_dataset(path: Path) -> tuple[Path, str | None]:
    """The file and the dataset in a name such as `scan.h5::/exchange/data`."""
    file, mark, dataset = str(path).partition("::")
    return (Path(file), dataset) if mark and not path.exists() else (path, None)


def numbered_tiffs(folder: Path) -> list[list[Path]]:
    """Each group of TIFF files directly in `folder` whose names differ only in numbers. Results are left out."""
    groups = defaultdict(list)
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() in (".tif", ".tiff") and not path.name.startswith(".") and RESULT_MARK not in path.name:
            groups[re.sub(r"\d+", "/", path.stem)].append(path)
    return [files for pattern, files in groups.items() if "/" in pattern and len(files) > 1]


def dicom_files(folder: Path) -> Iterator[Path]:
    """The DICOM files directly in `folder`, whatever their names."""
    visible = (path for path in sorted(folder.iterdir()) if path.is_file() and not path.name.startswith("."))
    return (path for path in visible if format_of(path) == "dicom")


def _format_if_accessible(path: str | Path) -> str | None:
    try:
        return format_of(split_dataset(Path(path).expanduser())[0])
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
        raise DeblurError(f"this format needs {package}. {install_hint('formats')}") from error


def install_hint(extra: str) -> str:
    """How to get an extra. The package is installed from a clone, as it is not on PyPI."""
    return f'In your clone of napari-deblur, run: pip install ".[{extra}]"'
