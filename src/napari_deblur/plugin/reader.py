"""napari's reader hook."""

from collections.abc import Callable, Sequence
from pathlib import Path

from napari_deblur.io.formats import can_read
from napari_deblur.io.reading import read, read_stack
from napari_deblur.plugin.layer_data import LayerData, to_layer_data

_Paths = str | Sequence[str]


def get_reader(path: _Paths) -> Callable[[_Paths], list[LayerData]] | None:
    """The reader, if every path is an image or a kernel."""
    return read_layers if all(can_read(each) or _is_kernel_text(each) for each in _listed(path)) else None


def _is_kernel_text(path: Path) -> bool:
    """CSV is left to other readers, as it may as well be a table of points. Other text must be mostly numbers."""
    if path.suffix.lower() not in (".txt", ".tsv") or not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(4096).decode("latin-1")
    return 4 * sum(map(str.isdigit, start)) > sum(map(str.isalpha, start))


def read_layers(paths: _Paths) -> list[LayerData]:
    """Layers for every scene and channel of one path, or for several files opened as a stack."""
    listed = _listed(paths)
    images = read(listed[0]) if len(listed) == 1 else read_stack(listed)
    return [layer for image in images for layer in to_layer_data(image)]


def _listed(paths: _Paths) -> list[Path]:
    return [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
