"""The record of how an image was restored, for its channels as layers and for those layers as one file."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from napari_deblur.errors import DeblurError
from napari_deblur.plugin.channel_recipes import Channels, joined_recipe, split_recipe
from napari_deblur.workflows.recipe import Recipe

Record: TypeAlias = dict[str, Any] | None


def split_record(record: Record, channels: Channels, optics: Sequence[Mapping[str, Any]]) -> list[Record]:
    """One record for each channel. One that is not understood is left whole."""
    if not isinstance(record, dict):
        return [None] * channels.count
    if isinstance(apart := record.get("channels"), list) and len(apart) == channels.count:
        return apart
    try:
        parts = split_recipe(Recipe.from_dict(record), channels.relabelled(record.get("axes")), optics)
    except DeblurError:
        return [record] * channels.count
    report = record.get("report", {})
    psfs = report.get("psfs") or [{}]
    return [
        None if part is None else _record(part, record, report | {"psfs": [psfs[at % len(psfs)]]})
        for at, part in enumerate(parts)
    ]


def joined_record(records: Sequence[Record], channels: Channels) -> Record:
    """One record that makes all channels again or, if they were restored in unlike ways, a list of theirs."""
    made = [record for record in records if record]
    if not made:
        return None
    reports = [record.get("report", {}) for record in made]
    psfs = [((record or made[0]).get("report", {}).get("psfs") or [{}])[0] for record in records]
    try:
        parts = [Recipe.from_dict(record) if record else None for record in records]
        by_plane = len(psfs[0].get("shape", "ZYX")) < 3
        recipe = joined_recipe(parts, channels.relabelled(made[0].get("axes")), by_plane=by_plane)
    except DeblurError:
        return {"channels": list(records)}
    report = reports[0] | {"psfs": psfs}
    for name in ("notes", "cautions"):
        report[name] = list(dict.fromkeys(line for each in reports for line in each.get(name, ())))
    if cautions := dict.fromkeys(each["caution"] for each in reports if each.get("caution")):
        report["caution"] = " ".join(cautions)
    return _record(recipe, made[0], report)


def _record(recipe: Recipe, origin: Mapping[str, Any], report: Mapping[str, Any]) -> dict[str, Any]:
    # A batch knows its own finished outputs by `job`, and this is none of them.
    kept = {name: value for name, value in report.items() if name != "job"}
    return recipe.as_dict() | {"package_version": origin.get("package_version", ""), "report": kept}
