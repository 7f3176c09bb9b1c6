"""A restoration as the widgets make it and put it into words."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from napari_deblur.plugin.inspection import Spectra, spectra
from napari_deblur.plugin.layer_data import LayerData
from napari_deblur.plugin.restoration import Restoration, restored, restored_to_store
from napari_deblur.plugin.source import Source
from napari_deblur.workflows.recipe import Recipe


def cautions_in(*reports: Mapping[str, Any]) -> list[str]:
    """The reasons for doubt in the diagnostics of results and PSFs, of any of their planes."""
    return [part["caution"] for each in reports for part in each.get("planes", [each]) if part.get("caution")]


def psf_summary(report: Mapping[str, Any]) -> str:
    confidence = f" Confidence {report['confidence']:.0%}." if report.get("confidence") is not None else ""
    return f"{report.get('summary', '')}{confidence}".strip()


def restore_whole(source: Source, recipe: Recipe, store: Path | None) -> Restoration:
    return restored(source, recipe) if store is None else restored_to_store(source, recipe, store)


@dataclass(frozen=True, eq=False)
class Outcome:
    restoration: Restoration
    spectra: Spectra | None
    seconds: float

    @classmethod
    def of(cls, restore: Callable[[], Restoration]) -> Self:
        started = time.perf_counter()
        done = restore()
        return cls(done, spectra(done), time.perf_counter() - started)

    @property
    def summary(self) -> str:
        """What was done, and what was found if the PSF was estimated."""
        psf = self.restoration.psfs[0].diagnostics
        found = f"{psf_summary(psf)} " if "confidence" in psf else ""
        return f"{found}{self.restoration.diagnostics.get('summary', '')}"

    @property
    def cautions(self) -> list[str]:
        return cautions_in(*(psf.diagnostics for psf in self.restoration.psfs), self.restoration.diagnostics)

    def layer_data(self, viewer: Any, image_layer: Any) -> LayerData:
        """The result under a name of its own. An additive source is hidden, or it would shine through."""
        if image_layer.blending == "additive":
            image_layer.visible = False
        array, attributes, kind = self.restoration.layer_data()
        name, count = attributes["name"], 0
        while name in viewer.layers:
            count += 1
            name = f"{attributes['name']} [{count}]"
        return array, attributes | {"name": name}, kind
