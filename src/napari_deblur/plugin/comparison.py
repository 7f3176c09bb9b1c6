"""Several methods or boundaries tried on one region, timed and scored."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from napari_deblur import metrics, progress
from napari_deblur.backend.arrays import AnyArray, Shape
from napari_deblur.errors import DeblurError
from napari_deblur.plugin.excerpt import Excerpt
from napari_deblur.plugin.layer_data import LayerData
from napari_deblur.plugin.regions import within
from napari_deblur.plugin.source import Source
from napari_deblur.workflows.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Reference:
    """The sharp scene. The image's first pixel lies at `offset` in it."""

    source: Source
    offset: Shape


@dataclass(frozen=True, eq=False)
class Trial:
    """One picture of a comparison, or the `refusal` of the method that was to make it."""

    name: str
    layer: LayerData | None = None
    seconds: float | None = None
    scores: Mapping[str, float] = field(default_factory=dict)
    refusal: str = ""


def compare(excerpt: Excerpt, recipes: Mapping[str, Recipe], reference: Reference | None) -> list[Trial]:
    """The region as it is, then as each of `recipes` restores it."""
    inner = within(excerpt.core, excerpt.window)
    assert inner is not None
    shown = excerpt.source.cropped(inner)
    corner = np.array([part.start for part in excerpt.core])
    look = {"blending": "translucent", "opacity": 1.0}
    blurred = shown.image.array
    scores = _scores(reference, corner, blurred, None)
    trials = [Trial("input", shown.layer_data([blurred], "input", "comparison", **look), None, scores)]
    for done, (name, recipe) in enumerate(recipes.items()):
        with progress.stage(done / len(recipes), (done + 1) / len(recipes), f"Trying {name}"):
            started = time.perf_counter()
            try:
                made = excerpt.restored(recipe)
            except DeblurError as error:
                trials.append(Trial(name, refusal=str(error)))
                continue
            seconds = time.perf_counter() - started
        trimmed = (np.subtract(shown.shape, made.source.shape) + 1) // 2
        scores = _scores(reference, corner + trimmed, made.image.array, made.source.image.array)
        trials.append(Trial(name, made.layer_data(name, "comparison", **look), seconds, scores))
    return trials


def _scores(reference: Reference | None, corner: ArrayLike, picture: AnyArray, blurred: AnyArray) -> dict[str, float]:
    """The measures of `picture`, whose first pixel is the image's at `corner`, where the reference covers it."""
    if reference is None:
        return {}
    start = np.add(corner, reference.offset)
    low = np.maximum(start, 0)
    high = np.minimum(start + picture.shape[: len(start)], reference.source.shape)
    if (high <= low).any():
        raise DeblurError(f"The reference {reference.source.image.name!r} does not cover the region.")
    theirs, ours = tuple(map(slice, low, high)), tuple(map(slice, low - start, high - start))
    truth = np.squeeze(np.asarray(reference.source.image.array[theirs]))
    return metrics.compare(truth, np.squeeze(picture[ours]), None if blurred is None else np.squeeze(blurred[ours]))
