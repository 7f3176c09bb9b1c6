"""What a run found, as plots and notes, and its residual on request."""

from collections.abc import Mapping
from typing import Any

from napari_deblur.errors import DeblurError
from napari_deblur.plugin.inspection import residual
from napari_deblur.plugin.layer_data import LayerData
from napari_deblur.plugin.layers import make_layer
from napari_deblur.plugin.restoration import Restoration
from napari_deblur.widgets.layout import Fold, button, text_label
from napari_deblur.widgets.outcome import Outcome
from napari_deblur.widgets.plots import Chart, Plots
from napari_deblur.widgets.status import RunBar


def charts_in(*reports: Mapping[str, Any]) -> list[Chart]:
    return [Chart.of_curve(each["curve"]) for each in reports if each.get("curve")]


class Diagnostics(Fold):
    def __init__(self, viewer: Any) -> None:
        super().__init__("Diagnostics", "How the automatic values were chosen, and what the run did to the image.")
        self._viewer = viewer
        self._done: Restoration | None = None
        self.notes = text_label("Run or preview first.")
        self.plots = Plots(viewer)
        tip = "Add the image minus the result blurred again. With a good PSF it shows noise and nothing of the scene."
        self.bar = RunBar(button("Add residual layer", tip, self.add_residual))
        self.content.add(self.notes, self.plots, self.bar)

    def show_run(self, outcome: Outcome) -> None:
        done, spectra = outcome.restoration, outcome.spectra
        self._done = done
        self.notes.setText("\n".join(dict.fromkeys(done.diagnostics.get("notes", []))))
        self.notes.setVisible(bool(self.notes.text()))
        charts = charts_in(done.diagnostics, done.psfs[0].diagnostics)
        if spectra is not None:
            lines = {"before": spectra.before, "after": spectra.after}
            charts.append(
                Chart(spectra.frequency, lines, "frequency (cycles a pixel)", "amplitude", scales=("linear", "log"))
            )
        self.plots.plot(charts)

    def add_residual(self) -> None:
        with self.bar.status.catching():
            if (done := self._done) is None:
                raise DeblurError("Run or preview first.")
            self.bar.start(lambda: residual(done), self._add)

    def _add(self, made: tuple[LayerData, float]) -> None:
        self._viewer.add_layer(make_layer(made[0]))
        self.bar.status.say(f"The residual's root mean square is {made[1]:.3g}. It should look like plain noise.")
