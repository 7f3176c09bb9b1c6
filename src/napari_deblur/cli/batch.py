"""Runs a recipe over images: skips what is finished, goes on past a failure and sums up."""

import hashlib
import json
import os
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from napari_deblur import io
from napari_deblur.backend.cluster import active_client
from napari_deblur.cli import terminal
from napari_deblur.cli.arguments import chosen_scene, refuse_to_replace
from napari_deblur.cli.listing import Item
from napari_deblur.errors import DeblurError
from napari_deblur.workflows.recipe import Recipe
from napari_deblur.workflows.recipe_sources import checksum
from napari_deblur.workflows.restoring import restore_to_file


@dataclass(frozen=True)
class Batch:
    """One recipe with the settings of a run."""

    recipe: Recipe
    loaded: Recipe
    """The recipe with its files read."""
    scene: str | None
    overwrite: bool
    memory: str | None
    dtype: str | None
    zarr_version: str

    @cached_property
    def settings(self) -> str:
        """All that decides an output but its input. The recipe's files count by their content."""
        content = self.loaded.as_dict() | {"package_version": None, "dtype": self.dtype}
        return json.dumps(content, sort_keys=True)

    def run(self, items: Sequence[Item]) -> bool:
        """Restore every item, and say whether all went well."""
        tally: Counter[str] = Counter()
        failed: list[str] = []
        for number, item in enumerate(items, 1):
            count = f"[{number}/{len(items)}] " if len(items) > 1 else ""
            with _going_on(item, count, failed):
                for scene, image, output in self._outputs(item):
                    with _going_on(item, count, failed) as warnings:
                        tally[self._finish(item, count, scene, image, output, warnings)] += 1
        if len(items) > 1 or tally.total() + len(failed) > 1:
            names = f": {', '.join(dict.fromkeys(failed))}" if failed else "."
            terminal.say(f"{tally['restored']} restored, {tally['skipped']} skipped, {len(failed)} failed{names}")
        return not failed

    def _outputs(self, item: Item) -> list[tuple[int, io.ImageData, Path]]:
        """The scenes to restore, each with its number and its output."""
        scenes = io.read(item.source, lazy=self.memory is not None or active_client() is not None)
        one = self.scene is not None or item.extension is None
        wanted = [chosen_scene(scenes, self.scene, item.source)] if one else scenes
        return [
            (number, image, item.output(number if len(scenes) > 1 else None))
            for number, image in enumerate(scenes, 1)
            if image in wanted
        ]

    def _finish(
        self, item: Item, count: str, scene: int, image: io.ImageData, output: Path, warnings: Sequence[str]
    ) -> str:
        """Restore one scene unless that has been done, and say which it was."""
        refuse_to_replace(output, [item.source, *self.recipe.files()])
        job = hashlib.sha256(f"{self.settings} {checksum(item.source)} {scene}".encode()).hexdigest()
        label = f"{count}{item.source}"
        if output.exists() and not self.overwrite:
            if _job_of(output) != job:
                raise DeblurError(
                    f"{output} exists, and was not made from this input with these settings. "
                    "Choose another name, or add --overwrite."
                )
            terminal.say(f"{label} -> {output}: skipped, as it is already finished.")
            return "skipped"
        folder = next(parent for parent in output.absolute().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):  # better known now than after an hour's work
            raise DeblurError(f"Cannot write {output}: {folder} is not a folder that may be written to.")
        start = time.perf_counter()
        with terminal.progress_bar(count + item.source.name):
            report = restore_to_file(
                image,
                self.recipe,
                output,
                overwrite=self.overwrite,
                memory=self.memory,
                dtype=self._dtype_for(image, output),
                version=self.zarr_version,
                report={"job": job},
            )["report"]
        terminal.say(f"{label} -> {output} in {time.perf_counter() - start:.1f} s. {report['summary']}")
        for note in dict.fromkeys(report["notes"]):
            if note not in warnings:
                terminal.say(f"note: {note}")
        if report.get("caution"):
            terminal.warning(report["caution"])
        return "restored"

    def _dtype_for(self, image: io.ImageData, output: Path) -> str | None:
        """A PNG holds no floats, so it takes the input's type."""
        if output.suffix.lower() != ".png":
            return self.dtype
        if (dtype := self.dtype or image.array.dtype.name) not in ("uint8", "uint16"):
            raise DeblurError(f"A PNG cannot hold {dtype}. Add --dtype uint8 or uint16, or save as .ome.tif.")
        return str(dtype)


@contextmanager
def _going_on(item: Item, count: str, failed: list[str]) -> Iterator[list[str]]:
    """Show the warnings of the work inside, or note its failure."""
    try:
        with terminal.showing_warnings(f"{count}{item.source}: " if count else "") as warnings:
            yield warnings
    except Exception as error:  # whatever one image does, the others are restored
        cause = terminal.cause(error)
        terminal.error(count + (cause if str(item.source) in cause else f"{item.source}: {cause}"))
        failed.append(item.source.name)


def _job_of(output: Path) -> object:
    """The digest of the input and settings that `output` was made from, if it can be read and says so."""
    with suppress(DeblurError, KeyError, TypeError):
        return (io.read(output, lazy=True)[0].record or {})["report"]["job"]
    return None
