"""Runs a recipe over many images: skips what is finished, and goes on past a failure."""

import hashlib
import json
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from napari_deblur import io, progress
from napari_deblur.backend.cluster import active_client
from napari_deblur.errors import DeblurError, collecting_warnings
from napari_deblur.io.export import stored_dtype
from napari_deblur.pipeline.memory import budget_of
from napari_deblur.psf.size import psfs_within
from napari_deblur.workflows.listing import Item, chosen_scene, refuse_to_replace
from napari_deblur.workflows.recipe import Recipe
from napari_deblur.workflows.recipe_sources import checksum
from napari_deblur.workflows.restoring import restore_to_file


@dataclass(frozen=True)
class Outcome:
    """What became of one image. A file of several scenes has one for each."""

    item: Item
    state: Literal["running", "restored", "skipped", "failed"]
    message: str = ""
    """What was done, or why it was not."""
    output: Path | None = None
    scene: str | None = None
    cautions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    seconds: float = 0.0


class Batch:
    """One run of a recipe. A mistake in the settings is raised here, once, and not for each image."""

    def __init__(
        self,
        recipe: Recipe,
        *,
        scene: str | None = None,
        overwrite: bool = False,
        dtype: str | None = None,
        zarr_version: str = "0.5",
    ) -> None:
        stored_dtype("float32", dtype)
        self._recipe, self._scene, self._overwrite = recipe, scene, overwrite
        self._dtype, self._zarr_version = dtype, zarr_version
        # The recipe's files count by their content. The budget does not, so that it can be lowered for what failed.
        mask = recipe.mask if isinstance(recipe.mask, Path) else None  # which may be as large as the images
        with psfs_within(budget_of(recipe.memory)), collecting_warnings():  # they come again with each image
            loaded = replace(recipe, memory=None).loaded()
            self._recipe_files = [member for file in recipe.files() for member in _set_of(file)]
        content = (loaded if mask is None else replace(loaded, mask=mask)).as_dict()
        content |= {"package_version": None, "dtype": dtype} | ({} if mask is None else {"mask": checksum(mask)})
        self._settings = json.dumps(content, sort_keys=True)
        self._outputs: dict[Path, Path] = {}
        self._sets: dict[frozenset[Path], Path] = {}

    def run(self, items: Sequence[Item]) -> Iterator[Outcome]:
        """Each item as `running`, then its outcomes. Progress spans them all, and `Cancelled` passes through."""
        for done, item in enumerate(items):
            yield Outcome(item, "running")
            outcomes = self.restore(item)
            while True:
                with progress.stage(done / len(items), (done + 1) / len(items)):  # never held across a yield
                    outcome = next(outcomes, None)
                if outcome is None:
                    break
                yield outcome
        progress.report(1)

    def restore(self, item: Item) -> Iterator[Outcome]:
        """The outcome of each scene of one item, as it is reached."""
        try:
            with collecting_warnings() as warnings:
                scenes = item.read(lazy=self._recipe.memory is not None or active_client() is not None)
            one = self._scene is not None or item.extension is None
            wanted = [chosen_scene(scenes, self._scene, item.source)] if one else scenes
            files = [item.source, *dict.fromkeys(file for scene in scenes for file in scene.companions)]
            first = self._sets.setdefault(frozenset(file.resolve() for file in files), item.source)
            stored = files[1:] if item.source.is_dir() and files[1:] else files  # the slices, and not their folder
            content = (
                checksum(*sorted(stored, key=Path.resolve)) + (item.dataset or "") if first == item.source else None
            )
        except progress.Cancelled:
            raise
        except Exception as error:  # whatever one image does, the others are restored
            yield Outcome(item, "failed", failure_in_words(error))
            return
        if content is None:
            yield Outcome(item, "skipped", f"It belongs to the same set of files as {first.name}.")
            return
        for done, image in enumerate(wanted):
            number, several = scenes.index(image) + 1, len(scenes) > 1
            output = item.output(number if several else None)
            begun = Outcome(item, "running", output=output, scene=image.name if several else None)
            job = hashlib.sha256(f"{self._settings} {content} {number}".encode()).hexdigest()
            try:
                with progress.stage(done / len(wanted), (done + 1) / len(wanted)):
                    refuse_to_replace(output, [*files, *self._recipe_files])
                    outcome = self._finish(begun, image, output, job, warnings)
            except progress.Cancelled:
                raise
            except Exception as error:
                outcome = replace(begun, state="failed", message=failure_in_words(error))
            yield outcome

    def _finish(self, begun: Outcome, image: io.ImageData, output: Path, job: str, earlier: Sequence[str]) -> Outcome:
        """Restore one scene unless that has been done."""
        if (owner := self._outputs.setdefault(output.resolve(), begun.item.source)) != begun.item.source:
            raise DeblurError(f"{output} is the output of {owner} too. Rename one of the two inputs.")
        if output.exists() and not self._overwrite:
            report = _report_of(output)
            other_version = output.is_dir() and (output / ".zattrs").exists() != (self._zarr_version == "0.4")
            if report.get("job") != job or other_version:
                raise DeblurError(
                    f"{output} exists, and was not made from this input with these settings. "
                    "Choose another name, or ask to overwrite it (--overwrite)."
                )
            return replace(begun, state="skipped", message="It is already finished.", cautions=_cautions(report))
        folder = next(parent for parent in output.absolute().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):  # better known now than after an hour's work
            raise DeblurError(f"Cannot write {output}: {folder} is not a folder that may be written to.")
        start = time.perf_counter()
        with collecting_warnings() as warnings:
            report = restore_to_file(
                image,
                self._recipe,
                output,
                overwrite=self._overwrite,
                memory=None,
                dtype=self._dtype_for(image, output),
                version=self._zarr_version,
                report={"job": job},
            )["report"]
        if image.record is not None and "report" in image.record:
            warnings.append("This image is itself a result of napari-deblur, and has now been restored twice.")
        cautions = tuple(dict.fromkeys([*earlier, *warnings, *_cautions(report)]))
        notes = tuple(note for note in dict.fromkeys([*image.notes, *report["notes"]]) if note not in cautions)
        seconds = time.perf_counter() - start
        return replace(
            begun, state="restored", message=report["summary"], cautions=cautions, notes=notes, seconds=seconds
        )

    def _dtype_for(self, image: io.ImageData, output: Path) -> str | None:
        """A PNG holds no floats, so it takes the input's type."""
        if output.suffix.lower() != ".png":
            return self._dtype
        if (dtype := self._dtype or image.array.dtype.name) not in ("uint8", "uint16"):
            raise DeblurError(
                f"A PNG cannot hold {dtype}. Ask for whole numbers (--dtype uint8 or uint16), or save as .ome.tif."
            )
        return str(dtype)


def failure_in_words(failure: Exception) -> str:
    """Why work failed, for one who did not write the program."""
    if isinstance(failure, DeblurError):
        return str(failure)
    if isinstance(failure, MemoryError):
        return "The memory ran out. Set a lower memory budget (--memory)."
    if isinstance(failure, OSError) and failure.strerror:
        return f"{failure.strerror}{f': {failure.filename}' if failure.filename else ''}."
    cause = " ".join(str(failure).split()).rstrip(".") or type(failure).__name__
    return f"The work stopped unexpectedly ({cause}). This is a fault of the program: please report it."


def _set_of(path: Path) -> list[Path]:
    """A file with the others that it is read with."""
    with suppress(DeblurError):
        return [path, *io.read(path, lazy=True)[0].companions]
    return [path]


def _cautions(report: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(report.get("cautions") or filter(None, [report.get("caution")]))


def _report_of(output: Path) -> Mapping[str, Any]:
    """How `output` was made, if it can be read and says so."""
    with suppress(DeblurError, KeyError, TypeError, ValueError):
        return dict((io.read(output, lazy=True)[0].record or {})["report"])
    return {}
