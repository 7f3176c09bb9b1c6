"""One small region of every channel, restored for the live preview."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from napari_deblur.backend.arrays import Region
from napari_deblur.pipeline.switches import SWITCHES
from napari_deblur.plugin.excerpt import Excerpt, focus
from napari_deblur.plugin.jobs import Job, Outcome, Part, Task, for_each, with_psfs
from napari_deblur.plugin.psf_memo import PsfMemo
from napari_deblur.plugin.regions import overlaps, within
from napari_deblur.plugin.restoration import in_use
from napari_deblur.registry import lookup
from napari_deblur.workflows.recipe import Recipe

DRAFT_METHOD = "wiener"
_STRENGTH = "strength"


@dataclass(frozen=True, eq=False)
class Excerpts:
    """An excerpt for each task in which there is a blur, and what was `found` in making their PSFs."""

    parts: Mapping[Task, Excerpt]
    found: Outcome

    @classmethod
    def of(cls, job: Job, memo: PsfMemo, region: Region) -> Self:
        tasks, found = with_psfs(job.tasks, memo)
        parts = {task: Excerpt.of(task.source, task.recipe, task.psfs, _focus(tasks, region)) for task in tasks}
        return cls(parts, found)

    @property
    def core(self) -> Region:
        return next(iter(self.parts.values())).core

    def serve(self, job: Job, region: Region) -> bool:
        """Whether these hold `region`, at the size that suits the method of `job`."""
        is_same_method = next(iter(self.parts)).recipe.method == job.tasks[0].recipe.method
        return is_same_method and within(_focus(list(self.parts), region), self.core) is not None

    def draft(self) -> Outcome:
        def recipe_of(task: Task) -> Recipe:
            given = task.recipe.parameters
            return Recipe(None, DRAFT_METHOD, {name: given[name] for name in (_STRENGTH, *SWITCHES) if name in given})

        return self._restored(recipe_of)

    def restored(self, job: Job, known: "Calibration | None") -> Outcome:
        """By the method and options that `job` has now."""
        recipes = {_layer(task): task.recipe for task in job.tasks}

        def recipe_of(task: Task) -> Recipe:
            recipe = recipes[_layer(task)]
            return replace(recipe, parameters={**(known.values[_layer(task)] if known else {}), **recipe.parameters})

        return self._restored(recipe_of)

    def _restored(self, recipe_of: Callable[[Task], Recipe]) -> Outcome:
        def restore(task: Task) -> Part:
            return Part.of(task.label, self.parts[task].restored(recipe_of(task)))

        started, warned = time.perf_counter(), list(self.found.warnings)
        parts = for_each(list(self.parts), "Restoring", restore, warned)
        return replace(self.found, parts=parts, seconds=time.perf_counter() - started, warnings=warned)


def _focus(tasks: list[Task], region: Region) -> Region:
    first = tasks[0]
    source, brisk = first.source.described_by(first.recipe), first.recipe.method != DRAFT_METHOD
    return focus(source, region, in_use(first.psfs)[0], len(tasks), brisk=brisk)


def _layer(task: Task) -> str:
    return str(task.source.inherited["source"])


@dataclass(frozen=True, eq=False)
class Calibration:
    """What a method measured on `core`, by layer. It holds nearby and at any strength, and spares most of the time."""

    recipe: Recipe
    core: Region
    values: dict[str, dict[str, Any]]

    @classmethod
    def of(cls, job: Job, excerpts: Excerpts, outcome: Outcome) -> Self:
        recipe = job.tasks[0].recipe
        names = [name for name, option in lookup("method", recipe.method).options.items() if option.type is object]
        values = {
            _layer(task): {name: value for name in names if (value := part.done.parameters.get(name)) is not None}
            for task, part in zip(excerpts.parts, outcome.parts, strict=True)
        }
        return cls(recipe, excerpts.core, values)

    def suits(self, job: Job, excerpts: Excerpts) -> bool:
        recipe = job.tasks[0].recipe
        ours, theirs = ({**each.parameters, _STRENGTH: None} for each in (self.recipe, recipe))
        return self.recipe.method == recipe.method and ours == theirs and overlaps(self.core, excerpts.core)
