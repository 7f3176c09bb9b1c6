"""The restoration of all the channels of an image, each from a layer of its own or all from one."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self, TypeVar

from napari_deblur import progress
from napari_deblur.backend.arrays import Region
from napari_deblur.errors import DeblurError, collecting_warnings
from napari_deblur.plugin.activity import working_on
from napari_deblur.plugin.channel_recipes import joined_recipe
from napari_deblur.plugin.channels import channel_axis, merged
from napari_deblur.plugin.inspection import Spectra, sharpenings, spectra
from napari_deblur.plugin.psf_memo import PsfMemo, is_estimate
from napari_deblur.plugin.records import split_record
from napari_deblur.plugin.restoration import Restoration, in_use, restored, restored_to_store, stored_restoration
from napari_deblur.plugin.sharpness import Sharpening
from napari_deblur.plugin.source import Source
from napari_deblur.psf.kernel import Psf
from napari_deblur.workflows.recipe import Recipe
from napari_deblur.workflows.restoring import as_described, restore_to_zarr

T = TypeVar("T")

_ESTIMATING_SHARE = 0.5
_MEASURING_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Task:
    """One layer with its recipe. The `label` is its channel's, and empty if it is alone."""

    source: Source
    recipe: Recipe
    label: str = ""

    @property
    def agreed(self) -> Source:
        """With the recipe's optics and voxel size, so that a run does not warn of what the widget has shown."""
        return self.source.described_by(replace(self.recipe, axes=None))

    @property
    def psfs(self) -> tuple[Psf, ...]:
        """Once `with_psfs` has made them."""
        return self.recipe.psf if isinstance(self.recipe.psf, tuple) else (self.recipe.psf,)


@dataclass(frozen=True, eq=False)
class Job:
    """The layers of an image in the order of its channels, and the tasks of those that are to be restored."""

    sources: Sequence[Source]
    tasks: Sequence[Task]

    def recipe(self) -> Recipe:
        """The one recipe that does the same to the image as a file holds it."""
        if len(self.sources) == 1:
            return self.tasks[0].recipe
        first, recipes = self.tasks[0], {task.source: task.recipe for task in self.tasks}
        channels = channel_axis(
            first.source.described_by(first.recipe).image, first.source.inherited, len(self.sources)
        )
        parts = [recipes.get(source) for source in self.sources]
        optics = [next(iter(source.image.optics), {}) for source in self.sources]
        return joined_recipe(parts, channels, optics, by_plane=getattr(first.recipe.psf, "ndim", 3) < 3)


@dataclass(frozen=True, eq=False)
class Part:
    """A task's restoration, with what was measured on it."""

    label: str
    done: Restoration
    sharpenings: Sequence[Sharpening]
    spectra: Spectra | None

    @classmethod
    def of(cls, label: str, done: Restoration) -> Self:
        return cls(label, done, sharpenings(done), spectra(done))


@dataclass(frozen=True, eq=False)
class Outcome:
    parts: Sequence[Part]
    seconds: float = 0.0
    unblurred: Sequence[tuple[str, Psf]] = ()
    """The labels of the tasks in which no blur was found, with the estimator's finding."""
    warnings: Sequence[tuple[str, str]] = ()
    """Each with the label of the task that gave it."""


def for_each(tasks: Sequence[Task], stage: str, work: Callable[[Task], T], warned: list[tuple[str, str]]) -> list[T]:
    """`work` on each task, as named stages. Warnings go into `warned`, and an error names its channel."""
    values = []
    for done, task in enumerate(tasks):
        stop = (done + 1) / len(tasks)
        try:
            with working_on(task.label), progress.stage(done / len(tasks), stop, stage), collecting_warnings() as said:
                values.append(work(task))
        except DeblurError as error:
            if len(tasks) == 1:
                raise
            raise DeblurError(f"{task.label}: {error}") from error
        warned += [(task.label, message) for message in said]
    return values


def with_psfs(tasks: Sequence[Task], memo: PsfMemo, region: Region | None = None) -> tuple[list[Task], Outcome]:
    """The tasks in which there is a blur, with their PSFs ready, and an outcome that tells of the others."""
    warned: list[tuple[str, str]] = []
    stage = "Finding the blur" if is_estimate(tasks[0].recipe.psf) else "Preparing the PSF"
    found = for_each(tasks, stage, lambda task: memo.psfs(task.source, task.recipe, region), warned)
    ready, unblurred = [], []
    for task, psfs in zip(tasks, found, strict=True):
        if all(psf.diagnostics.get("found") is False for psf in in_use(psfs)):
            unblurred.append((task.label, in_use(psfs)[0]))
        else:
            ready.append(replace(task, recipe=replace(task.recipe, psf=psfs[0] if len(psfs) == 1 else psfs)))
    return ready, Outcome((), unblurred=unblurred, warnings=warned)


def run_job(job: Job, memo: PsfMemo, store: Path | None = None, region: Region | None = None) -> Outcome:
    """Restore into memory or into `store`. A blur that is to be estimated is looked for in `region`."""
    started, outcome, begin = time.perf_counter(), Outcome(()), 0.0
    if any(is_estimate(task.recipe.psf) for task in job.tasks):
        begin = _ESTIMATING_SHARE
        with progress.stage(0, begin):
            tasks, outcome = with_psfs(job.tasks, memo, region)
        job = replace(job, tasks=tasks)
    warned = list(outcome.warnings)
    with progress.stage(begin, 1 - _MEASURING_SHARE, "Restoring"):
        if store is None or not job.tasks:
            done = for_each(job.tasks, "Restoring", lambda task: restored(task.agreed, task.recipe), warned)
        else:
            done = _stored(job, store)
    with progress.stage(1 - _MEASURING_SHARE, 1, "Measuring the result"):
        parts = [Part.of(task.label, each) for task, each in zip(job.tasks, done, strict=True)]
    return replace(outcome, parts=parts, seconds=time.perf_counter() - started, warnings=warned)


def _stored(job: Job, store: Path) -> list[Restoration]:
    """All channels go into the one store, those that are not restored as they are."""
    if len(job.sources) == 1:
        return [restored_to_store(job.tasks[0].agreed, job.tasks[0].recipe, store)]
    images = [replace(source.image, record=None) for source in job.sources]
    image, recipe = merged(images, [source.inherited for source in job.sources]), job.recipe()
    stored = restore_to_zarr(as_described(image, recipe), recipe, store)
    channels = channel_axis(stored.channels()[0], job.sources[0].inherited, len(images))
    records = split_record(stored.record, channels, stored.optics)
    each = [replace(channel, record=record) for channel, record in zip(stored.channels(), records, strict=True)]
    return [stored_restoration(task.source, task.recipe, each[job.sources.index(task.source)]) for task in job.tasks]
