"""Result layers: putting them in the viewer, and finding each channel's before and after again."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from napari_deblur.plugin.channels import channel_label, channel_layers
from napari_deblur.plugin.jobs import Job, Outcome
from napari_deblur.plugin.layer_data import METADATA_KEY, LayerData
from napari_deblur.plugin.layer_image import notes_of
from napari_deblur.plugin.roles import role_of


@dataclass(frozen=True)
class Pair:
    """A channel's layers. `before` is None if it was deleted, and `after` if it was not restored."""

    before: Any
    after: Any

    @property
    def best(self) -> Any:
        return self.before if self.after is None else self.after

    @property
    def label(self) -> str:
        return channel_label(self.best.name, notes_of(self.best))


def result_layer_data(job: Job, outcome: Outcome, layers: Any) -> list[LayerData]:
    """The results under names that `layers` lacks, with a note of the run that they share."""
    channels = [source.inherited["source"] for source in job.sources]
    run = {"id": uuid.uuid4().hex, "channels": channels if len(channels) > 1 else []}
    made = []
    for part in outcome.parts:
        array, attributes, kind = part.done.layer_data()
        attributes["metadata"][METADATA_KEY]["run"] = run
        name, count = attributes["name"], 0
        while name in layers:
            count += 1
            name = f"{attributes['name']} [{count}]"
        made.append((array, attributes | {"name": name}, kind))
    return made


def source_of(layer: Any, layers: Sequence[Any]) -> Any:
    """The layer that `layer` was made from, if it is still there."""
    wanted = notes_of(layer).get("source")
    return next((each for each in layers if str(each.unique_id) == wanted), None)


def results_of(source_id: str, layers: Sequence[Any]) -> list[Any]:
    """The top one first."""
    return [
        each for each in reversed(layers) if role_of(each) == "result" and notes_of(each).get("source") == source_id
    ]


def pairs_of(layer: Any, layers: Sequence[Any]) -> list[Pair]:
    """Every channel of the image that `layer` is, or is a result of. Nothing if none has been restored.

    Each has its result from the same run as `layer`, or else its top one, so channels may be restored one by one.
    """
    if role_of(layer) != "result":
        made = (result for each in channel_layers(layer, layers) for result in results_of(str(each.unique_id), layers))
        if (layer := max(made, key=layers.index, default=None)) is None:
            return []
    run, source = notes_of(layer).get("run", {}), source_of(layer, layers)
    kin = [] if source is None else [str(each.unique_id) for each in channel_layers(source, layers)]
    by_id, pairs = {str(each.unique_id): each for each in layers}, []
    for source_id in run.get("channels") or kin or [notes_of(layer).get("source", "")]:
        results = results_of(source_id, layers)
        results.sort(key=lambda each: (each is not layer, notes_of(each).get("run", {}) != run))
        if results or source_id in by_id:
            pairs.append(Pair(by_id.get(source_id), next(iter(results), None)))
    return pairs


def shows_before(pairs: Sequence[Pair]) -> bool:
    return not any(pair.after.visible for pair in pairs if pair.after is not None)


def show(pairs: Sequence[Pair], layers: Sequence[Any], *, before: bool) -> None:
    """Show one layer of each restored channel. Any other would cover it, or add to it."""
    for pair in pairs:
        if pair.after is not None and pair.before is not None:
            wanted = pair.before if before else pair.after
            for layer in (pair.before, *results_of(str(pair.before.unique_id), layers)):
                if layer.visible != (layer is wanted):
                    layer.visible = layer is wanted
