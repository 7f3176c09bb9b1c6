"""Restores a job's tiles into a draft store, but for those that an earlier run left there."""

import hashlib
import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_deblur import progress
from napari_deblur.backend import scheduler
from napari_deblur.errors import DeblurError
from napari_deblur.io.export import stored_dtype, warn_of_clipping
from napari_deblur.io.json_values import plain
from napari_deblur.io.zarr_draft import Draft, drafting
from napari_deblur.methods.contract import Restored
from napari_deblur.pipeline import graph
from napari_deblur.pipeline.job import Choice, Job
from napari_deblur.pipeline.restore import result_of
from napari_deblur.pipeline.result import Result
from napari_deblur.pipeline.tiles import Tile
from napari_deblur.psf.varying import VaryingPsf


@contextmanager
def restored_draft(
    job: Job, axes: str, path: Path, dtype: DTypeLike | None, version: str
) -> Iterator[tuple[Draft, Result]]:
    """The draft of `path` with every tile in it, and the result that it holds. A tenth of the progress is left."""
    if not job.method.keeps_shape:
        raise DeblurError(f"Method {job.method.name!r} changes the image's shape, so it can only run in memory.")
    stored = stored_dtype(job.dtype, dtype)
    with drafting(path, axes, job.layout.shape, graph.block_shape(job), stored, version, _identity(job)) as draft:
        tiles = graph.tile_graph(job, _TileWriter(draft))
        with progress.stage(0, 0.9):
            notes = scheduler.compute(tiles.tasks, [key for keys in tiles.tile_keys for key in keys])
            reports = [Restored(np.empty(0), note["parameters"], note["diagnostics"]) for note in notes]
            planes = [reports[start : start + len(job.tiling)] for start in range(0, len(reports), len(job.tiling))]
            result = result_of(job, draft.pixels(), planes)
        warn_of_clipping(sum(note["clipped"] for note in notes), stored)
        with progress.stage(0.9, 1, "Saving"):
            yield draft, result


def _identity(job: Job) -> str:
    """A digest of all that decides a tile, but for its pixels and the values chosen for its plane."""
    settings = [metadata.version("napari-deblur"), job.method.name, job.layout.blurred, job.tiling.margins]
    settings.append([plane.unmasked is None for plane in job.planes])
    digest = hashlib.sha256(json.dumps(plain([*settings, [plane.options for plane in job.planes]])).encode())
    for psf in job.psf if isinstance(job.psf, tuple) else [job.psf]:
        digest.update(json.dumps(plain([psf.shape, psf.parameters])).encode() + psf.array.tobytes())
        if isinstance(psf, VaryingPsf):
            digest.update(psf.positions.tobytes() + psf.grid.kernels.tobytes())
    return digest.hexdigest()


@dataclass(frozen=True)
class _TileWriter:
    """Restores a tile into the draft, unless it is there already and was made from the same pixels and values."""

    draft: Draft

    def __call__(self, job: Job, number: int, tile: Tile, chosen: Restored | None) -> dict[str, Any]:
        plane, name = job.planes[number], "-".join(map(str, (number, *tile.position)))
        window = plane.source[tile.window]
        flaws = chosen.flaws.added_to({}) if isinstance(chosen, Choice) else None
        values = json.dumps(plain([chosen and chosen.parameters, flaws]))
        made_from = zlib.crc32(np.ascontiguousarray(window).data, zlib.crc32(values.encode()))
        if (note := self.draft.note(name)).get("made_from") == made_from:
            return note
        restored = job.restore_window(plane, tile, window, chosen)
        region = tuple(at if isinstance(at, slice) else slice(at, at + 1) for at in plane.source.placed(tile.core))
        if note:
            self.draft.set_note(name, {})
        clipped = self.draft.write(region, plane.source.in_image_order(restored.image))
        diagnostics = {
            key: value for key, value in restored.diagnostics.items() if isinstance(value, str | int) or key == "notes"
        }
        note = plain(
            {"made_from": made_from, "clipped": clipped, "parameters": restored.parameters, "diagnostics": diagnostics}
        )
        self.draft.set_note(name, note)
        return dict(note)
