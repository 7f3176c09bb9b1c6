"""A job as a dask graph, which runs alike on threads and on a cluster."""

import functools
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import dask.array
import numpy as np
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.typing import Key

from napari_deblur import progress
from napari_deblur.backend import parallel
from napari_deblur.backend.arrays import AnyArray, FloatArray
from napari_deblur.backend.cluster import current_worker
from napari_deblur.errors import warn
from napari_deblur.methods.contract import Restored
from napari_deblur.pipeline import choice, survey
from napari_deblur.pipeline.job import Job
from napari_deblur.pipeline.memory import admitted
from napari_deblur.pipeline.result import missing_note
from napari_deblur.pipeline.tiles import Tile

TileWork: TypeAlias = Callable[[Job, int, Tile, Restored | None], Any]
"""What to do for one tile, given the job, the plane's number, the tile and the values chosen for the plane."""


@dataclass(frozen=True)
class TileGraph:
    """Tasks, with the keys of each plane's tiles and of its choice of values if it is tiled."""

    name: str
    tasks: dict[Key, Any]
    tile_keys: list[list[Key]]
    choice_keys: list[Key | None]


def tile_graph(job: Job, work: TileWork) -> TileGraph:
    """One task for each tile, keyed as the block of the result that it fills."""
    token = uuid.uuid4().hex
    graph = TileGraph(f"restore-{token}", {f"job-{token}": DataNode(f"job-{token}", job)}, [], [])

    def add(key: Key, function: Callable[..., Any], *arguments: Any) -> Key:
        graph.tasks[key] = Task(key, function, TaskRef(f"job-{token}"), *arguments)
        return key

    @functools.cache
    def surveyed(number: int) -> Any:
        found: Any = DataNode(None, survey.Survey())
        for stage, (look, pool) in enumerate(survey.passes(job, job.planes[number])):
            parts = [
                TaskRef(add((f"survey-{token}", number, stage, at), _on_plane, number, look, found, region))
                for at, region in enumerate(survey.regions(job))
            ]
            found = TaskRef(add((f"pool-{token}", number, stage), _on_plane, number, pool, found, List(*parts)))
        return found

    @functools.cache
    def led(series: tuple[int, ...]) -> TaskRef | None:
        if not series:
            return None
        return TaskRef(
            add((f"lead-{token}", series[0]), _on_plane, series[0], choice.lead, List(*map(surveyed, series)))
        )

    for number, plane in enumerate(job.planes):
        chosen = None
        if choice.needs_choice(job, plane):
            chosen = add(
                (f"choose-{token}", number), _on_plane, number, choice.choose, surveyed(number), led(plane.series)
            )
        values = None if chosen is None else TaskRef(chosen)
        keys = []
        for tile in job.tiling:
            position = dict(zip(job.layout.blurred, tile.position, strict=True))
            block: list[Any] = [position.get(axis, at) for axis, at in enumerate(plane.source.index)]
            keys.append(add((graph.name, *block), _run_tile, work, number, tile.position, values))
        graph.tile_keys.append(keys)
        graph.choice_keys.append(None if job.tiling.is_whole else chosen)
    return graph


def block_shape(job: Job) -> tuple[int, ...]:
    """The shape of a tile's core along all the image's axes."""
    sides = dict(zip(job.layout.blurred, job.tiling.tile_shape, strict=True))
    return tuple(sides.get(axis, 1) for axis in range(len(job.layout.shape)))


def lazy_image(job: Job) -> AnyArray:
    """The restored image as a dask array with one chunk a tile."""
    graph = tile_graph(job, _pixels)
    return dask.array.Array(graph.tasks, graph.name, block_shape(job), dtype=job.dtype, shape=job.layout.shape)


def report_graph(job: Job) -> tuple[dict[Key, Any], list[Key]]:
    """The tasks that give each plane's report with the least work, and their keys."""
    graph = tile_graph(job, _report)
    return graph.tasks, [chosen or keys[0] for chosen, keys in zip(graph.choice_keys, graph.tile_keys, strict=True)]


@contextmanager
def _within_budget(job: Job, need: int) -> Iterator[None]:
    """Tiles that run side by side split the cores, and a tile that fills the budget has them all."""
    worker = current_worker()
    cores = parallel.workers() if worker is None else worker.state.nthreads
    side_by_side = min(max(job.budget // need, 1), len(job.planes) * len(job.tiling))
    with admitted(need, job.budget), parallel.limited(cores // side_by_side):
        progress.checkpoint()
        yield


def _on_plane(job: Job, number: int, step: Callable[..., Any], *arguments: Any) -> Any:
    with _within_budget(job, job.tile_bytes()):
        return step(job, job.planes[number], *arguments)


def _run_tile(job: Job, work: TileWork, number: int, position: tuple[int, ...], chosen: Restored | None) -> Any:
    with _within_budget(job, job.tile_bytes(chosen)):
        return work(job, number, job.tiling_for(chosen).at(position), chosen)


def _restored(job: Job, number: int, tile: Tile, chosen: Restored | None) -> Restored:
    plane = job.planes[number]
    return job.restore_window(plane, tile, plane.source[tile.window], chosen)


def _report(job: Job, number: int, tile: Tile, chosen: Restored | None) -> Restored:
    return choice.report_of(_restored(job, number, tile, chosen))


def _pixels(job: Job, number: int, tile: Tile, chosen: Restored | None) -> FloatArray:
    restored = _restored(job, number, tile, chosen)
    if missing := restored.diagnostics.get("missing"):
        warn(missing_note(missing))
    if "seams" in restored.diagnostics and not any(tile.position):
        warn(restored.diagnostics["seams"])
    # A copy, so that the window's margins are not kept alive with it.
    return np.array(job.planes[number].source.in_image_order(restored.image), order="C")
