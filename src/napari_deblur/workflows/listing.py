"""Which images a run takes, and where each result goes."""

import glob
import os
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from napari_deblur import io
from napari_deblur.errors import DeblurError, collecting_warnings
from napari_deblur.io.formats import RESULT_MARK, dicom_files, format_of, split_dataset
from napari_deblur.io.image_data import scene_name

_OUTPUT_SUFFIXES = (".tif", ".tiff", ".zarr", ".png")


@dataclass(frozen=True)
class Item:
    """An input and its output. With no `extension`, the user named the output and it takes one scene."""

    source: Path
    target: Path
    extension: str | None = None
    dataset: str | None = None

    def read(self, *, lazy: bool) -> list[io.ImageData]:
        return io.read(self.source, lazy=lazy, dataset=self.dataset)

    def output(self, scene: int | None) -> Path:
        if self.extension is None:
            return self.target
        return self.target.with_name(
            f"{self.target.name}{'' if scene is None else f'_{scene}'}{RESULT_MARK}.{self.extension}"
        )


def items_of(
    inputs: Sequence[str | Path],
    output: str | Path | None,
    extension: str = "ome.tif",
    others: Collection[Path] = (),
    *,
    slices: bool = False,
    dataset: str | None = None,
) -> list[Item]:
    """Each input with its output: a file, a name in a folder, or with no `output` a name beside the input.

    Inputs are files, folders or patterns. Earlier outputs are left out, and so are the `others`, such as the PSF.
    With `slices`, a folder of numbered TIFF files is one stack. `dataset` is the one to read from HDF5 files.
    """
    excluded, datasets = {path.resolve() for path in others}, dict[Path, str | None]()
    for pattern, inside in (split_dataset(Path(each).expanduser()) for each in inputs):
        for path in _matches(pattern):
            if datasets.setdefault(path, inside) != inside:
                raise DeblurError(f"Two datasets of {path} are named. Restore them one by one, each to its own output.")
    named = [path for path in datasets if path.resolve() not in excluded] or list(datasets)
    found = (path for each in named for path in (_stacks_in if slices else _images_in)(each, excluded))
    sources = _without_outputs(list({path.resolve(): path for path in found}.values()))
    target = None if output is None else Path(output).expanduser()
    if target is not None and _names_file(str(output), target):
        sources = [source for source in sources if source.resolve() != target.resolve()] or sources
        if len(sources) > 1:
            raise DeblurError(f"There are {len(sources)} images, so -o must name a folder, not {target}.")
        return [Item(sources[0], target, None, datasets.get(sources[0]) or dataset)]
    return [
        Item(source, name, extension, datasets.get(source) or dataset)
        for source, name in zip(sources, _targets(sources, target), strict=True)
    ]


def _matches(pattern: Path) -> list[Path]:
    """Windows' shells pass `*.tif` on as it is."""
    if pattern.exists() or not re.search(r"[*?]|\[.+\]", str(pattern)):
        return [pattern]
    found = sorted(glob.glob(str(pattern), recursive=True))  # noqa: PTH207  (Path.glob takes no absolute pattern)
    if not found:
        raise DeblurError(f"No file matches {pattern}.")
    return [Path(name) for name in found]


def _names_file(typed: str, output: Path) -> bool:
    """Whether the output is a file or store, and not a folder for them."""
    suffix, slashed = output.suffix.lower(), typed.endswith(("/", os.sep))
    if suffix == ".zarr" or (suffix in _OUTPUT_SUFFIXES and not slashed):
        return True
    if output.is_file() or (re.fullmatch(r"\.[a-z][a-z\d]*", suffix) and not (slashed or _is_folder_name(output))):
        raise DeblurError(
            f"Cannot write {output}: name a file ending in .ome.tif, .ome.zarr or .png, "
            f"or a folder. A new folder with a dot in its name must end in {os.sep}."
        )
    return False


def _is_folder_name(path: Path) -> bool:
    return path.is_dir() or bool(re.fullmatch(r"\.v\d+", path.suffix))


def _without_outputs(sources: Sequence[Path]) -> list[Path]:
    """Without the results of other sources, which `*.tif` matches when it is run again."""
    names = {name for source in sources for name in _names(source)}

    def is_output(source: Path) -> bool:
        made = scene_name(source).removesuffix(RESULT_MARK)
        return made != scene_name(source) and bool({made, re.sub(r"_\d+$", "", made)} & names)

    return [source for source in sources if not is_output(source)]


def _images_in(path: Path, excluded: Collection[Path]) -> Iterator[Path]:
    """What cannot be read is passed on, to fail in its turn."""
    if not path.is_dir() or format_of(path) == "ome_zarr":
        yield path
        return
    members = [
        member
        for member in sorted(path.iterdir())
        if not member.name.startswith(".") and f"{RESULT_MARK}." not in member.name and member.resolve() not in excluded
    ]
    images = [member for member in members if _is_image(member)]
    if not images:
        raise DeblurError(f"There is no image in the folder {path}.")
    if _is_series(path):
        slices = set(dicom_files(path))
        images = [path, *(image for image in images if image not in slices)]
    yield from images


def _stacks_in(path: Path, excluded: Collection[Path]) -> Iterator[Path]:
    """A folder of slices, or else those directly in it."""
    if not path.is_dir():
        raise DeblurError(f"{path} is not a folder. To read slices as one stack, name the folder that holds them.")
    folders = [path] if format_of(path) else [each for each in sorted(path.iterdir()) if each.is_dir()]
    stacks = [
        each for each in folders if format_of(each) in ("tiff_slices", "dicom") and each.resolve() not in excluded
    ]
    if not stacks:
        raise DeblurError(f"There are no numbered TIFF slices in {path}, nor in a folder directly in it.")
    yield from stacks


def _is_image(member: Path) -> bool:
    """Numbered TIFF files are separate images, unless they are asked for as slices."""
    is_set = member.name.lower().endswith(".ome")  # a companion, whose TIFF files stand for it
    return io.can_read(member) and not (
        is_set or member.name.endswith(".partial") or format_of(member) == "tiff_slices"
    )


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


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100  (`..` goes, but a link keeps its own name)


def _names(source: Path) -> list[str]:
    """What an output may be named after, the shortest first."""
    source = _absolute(source)
    longer = ("_".join(source.parts[-depth:]).replace(".", "_") for depth in range(1, len(source.parts)))
    return [scene_name(source), *longer]


def _targets(sources: Sequence[Path], folder: Path | None) -> list[Path]:
    """An output path without extension for each source. Those that would clash take more of their own path."""
    forms = [[(folder or _absolute(source).parent) / name for name in _names(source)] for source in sources]
    counts = Counter(name for own in forms for name in {str(form).casefold() for form in own})
    numbered = {found[1] for name in counts if (found := re.fullmatch(r"(.+)_[1-9]\d*", name))}
    for source, own in zip(sources, forms, strict=True):
        for name in numbered.intersection(str(form).casefold() for form in own):
            counts.update(f"{name}_{number}" for number in _scene_numbers(source))
    return [next((form for form in own if counts[str(form).casefold()] == 1), own[-1]) for own in forms]


def _scene_numbers(source: Path) -> range:
    """The numbers that the outputs of `source` carry: none if it holds one image."""
    with suppress(DeblurError), collecting_warnings():
        count = len(io.read(source, lazy=True))
        return range(1, count + 1 if count > 1 else 0)
    return range(0)


def chosen_scene(scenes: Sequence[io.ImageData], wanted: str | None, path: Path) -> io.ImageData:
    """The one scene that is meant."""
    if wanted is None and len(scenes) == 1:
        return scenes[0]
    for number, scene in enumerate(scenes, 1):
        if wanted in (str(number), scene.name):
            return scene
    if named := [scene for scene in scenes if scene.name.endswith((f" {wanted}", f" /{wanted}"))]:
        return named[0]
    listed = ", ".join(f"{number} ({scene.name})" for number, scene in enumerate(scenes[:12], 1))
    fault = f"holds {len(scenes)} images" if wanted is None else f"has no image {wanted!r}"
    raise DeblurError(f"{path} {fault}. Choose one (--scene): {listed}{', ...' * (len(scenes) > 12)}.")


def refuse_to_replace(output: Path, sources: Sequence[Path]) -> None:
    """Not even `--overwrite` lets an output take the place of what it is made from."""
    for source in sources:
        same = output.exists() and source.exists() and output.samefile(source)
        if same or output.resolve() in source.resolve().parents:
            raise DeblurError(f"The output {output} would replace the input {source}. Choose another name.")
