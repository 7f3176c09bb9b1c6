"""Which images a run takes, and where each result goes."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from napari_deblur import io
from napari_deblur.errors import DeblurError
from napari_deblur.io.formats import dicom_files, format_of
from napari_deblur.io.image_data import scene_name

_MARK = "_deblurred"
_OUTPUT_SUFFIXES = (".tif", ".tiff", ".zarr", ".png")


@dataclass(frozen=True)
class Item:
    """An input and its output. With no `extension`, the user named the output and it takes one scene."""

    source: Path
    target: Path
    extension: str | None = None

    def output(self, scene: int | None) -> Path:
        if self.extension is None:
            return self.target
        return self.target.with_name(
            f"{self.target.name}{'' if scene is None else f'_{scene}'}{_MARK}.{self.extension}"
        )


def names_file(output: Path | None) -> bool:
    return output is not None and output.suffix.lower() in _OUTPUT_SUFFIXES


def items_of(inputs: Sequence[Path], output: Path | None, extension: str, others: Collection[Path]) -> list[Item]:
    """Each input with its output. From a folder, earlier outputs and the `others`, such as the PSF, are left out."""
    excluded = {path.resolve() for path in others}
    found = [image for path in inputs for image in _images_in(path.expanduser(), excluded)]
    sources = list({path.resolve(): path for path in found}.values())
    if output is not None and names_file(output):
        if len(sources) > 1:
            raise DeblurError(f"There are {len(sources)} images, so -o must name a folder, not {output}.")
        return [Item(sources[0], output)]
    if output is not None and (output.is_file() or (output.suffix[1:].isalpha() and not output.is_dir())):
        raise DeblurError(f"Cannot write {output}: name a folder, or a file ending in .ome.tif, .ome.zarr or .png.")
    items = [Item(source, target, extension) for source, target in zip(sources, _targets(sources, output), strict=True)]
    outputs = {item.output(None).resolve() for item in items}  # which `*.tif` matches when it is run again
    return [item for item in items if item.source.resolve() not in outputs]


def _images_in(path: Path, excluded: Collection[Path]) -> Iterator[Path]:
    """What cannot be read is passed on, to fail in its turn."""
    if not path.is_dir() or format_of(path) == "ome_zarr":
        yield path
        return
    members = [
        member
        for member in sorted(path.iterdir())
        if not member.name.startswith(".") and f"{_MARK}." not in member.name and member.resolve() not in excluded
    ]
    images = [member for member in members if io.can_read(member) and not member.name.endswith(".partial")]
    if not images:
        raise DeblurError(f"There is no image in the folder {path}.")
    if _is_series(path):
        slices = set(dicom_files(path))
        images = [path, *(image for image in images if image not in slices)]
    yield from images


def _is_series(folder: Path) -> bool:
    """Whether the DICOM files of `folder` are slices to stack, and not pictures of their own."""
    if not io.is_dicom_folder(folder):
        return False
    import pydicom

    series: Counter[str] = Counter()
    for file in dicom_files(folder):
        with suppress(Exception):  # a damaged file is named when it is read
            header = pydicom.dcmread(file, force=True, stop_before_pixels=True, specific_tags=["SeriesInstanceUID"])
            series[header.SeriesInstanceUID] += 1
    return 0 < 2 * len(series) <= series.total()


def _targets(sources: Sequence[Path], folder: Path | None) -> list[Path]:
    """An output path without extension for each source. Those that would clash take more of their own path."""
    forms = []
    for source in (source.absolute() for source in sources):
        longer = ["_".join(source.parts[-depth:]).replace(".", "_") for depth in range(1, len(source.parts))]
        forms.append([(folder or source.parent) / name for name in (scene_name(source), *longer)])
    counts = Counter(name for own in forms for name in {str(form).casefold() for form in own})
    return [next((form for form in own if counts[str(form).casefold()] == 1), own[-1]) for own in forms]
