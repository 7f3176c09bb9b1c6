"""What a run found, as plots and notes, and its residual on request."""

from collections.abc import Mapping, Sequence
from typing import Any

from napari_deblur.errors import DeblurError
from napari_deblur.plugin.inspection import residual
from napari_deblur.plugin.jobs import Outcome, Part
from napari_deblur.plugin.layer_data import LayerData
from napari_deblur.plugin.layers import make_layer
from napari_deblur.plugin.wording import how_much_sharper, listed
from napari_deblur.widgets.layout import Fold, button, text_label
from napari_deblur.widgets.plots import Chart, Plots
from napari_deblur.widgets.status import RunBar


def charts_in(*reports: Mapping[str, Any]) -> list[Chart]:
    return [Chart.of_curve(each["curve"]) for each in reports if each.get("curve")]


def _technical_account(part: Part) -> str:
    """The method's and the PSF's own words, with what was assumed or mended."""
    done = part.done
    summaries = [report.get("summary") for report in (done.diagnostics, *(psf.diagnostics for psf in done.psfs))]
    measured = [how_much_sharper([each]) for each in part.sharpenings]
    lines = dict.fromkeys(
        filter(None, [*summaries, *measured, *done.source.image.notes, *done.diagnostics.get("notes", [])])
    )
    return "\n".join([f"{part.label}:"] * bool(part.label) + list(lines))


class Diagnostics(Fold):
    def __init__(self, viewer: Any) -> None:
        super().__init__("Diagnostics", "How the automatic values were chosen, and what the run did to the image.")
        self._viewer = viewer
        self._parts: Sequence[Part] = ()
        self.notes = text_label("Run or preview first.")
        self.plots = Plots(viewer)
        tip = "Add the image minus the result blurred again. With a good PSF it shows noise and nothing of the scene."
        self.bar = RunBar(button("Add residual layer", tip, self.add_residual))
        self.content.add(self.notes, self.plots, self.bar)

    def show_run(self, outcome: Outcome) -> None:
        self._parts = outcome.parts
        self.notes.setText("\n\n".join(map(_technical_account, outcome.parts)))
        first = outcome.parts[0]
        charts = charts_in(first.done.diagnostics, first.done.psfs[0].diagnostics)
        for part in outcome.parts:
            if (spectra := part.spectra) is not None:
                lines, y_label = {"before": spectra.before, "after": spectra.after}, f"{part.label} amplitude".strip()
                charts.append(
                    Chart(spectra.frequency, lines, "frequency (cycles a pixel)", y_label, scales=("linear", "log"))
                )
        self.plots.plot(charts)

    def add_residual(self) -> None:
        with self.bar.status.catching():
            if not (parts := self._parts):
                raise DeblurError("Run or preview first.")
            self.bar.start(lambda: [residual(part.done) for part in parts], self._add)

    def _add(self, made: Sequence[tuple[LayerData, float]]) -> None:
        for layer_data, _ in made:
            self._viewer.add_layer(make_layer(layer_data))
        sizes = listed(f"{size:.3g}" for _, size in made)
        self.bar.status.say(f"The residual's root mean square is {sizes}. It should look like plain noise.")
