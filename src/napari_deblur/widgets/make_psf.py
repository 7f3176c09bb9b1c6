"""The Make PSF widget."""

from collections.abc import Sequence
from typing import Any

from napari_deblur.backend.arrays import Region
from napari_deblur.plugin.jobs import Outcome, Task, with_psfs
from napari_deblur.plugin.layers import make_layer
from napari_deblur.plugin.marks import marks_layer_data
from napari_deblur.plugin.psf_layers import psf_layer_data
from napari_deblur.plugin.wording import by_channel, cautions_in, listed, no_blur, psf_summary
from napari_deblur.psf.varying import VaryingPsf
from napari_deblur.widgets.diagnostics import charts_in
from napari_deblur.widgets.panel import Panel
from napari_deblur.widgets.plots import Plots
from napari_deblur.widgets.region_box import RegionBox
from napari_deblur.widgets.save_psf import SavePsf

_NO_VOXEL_SIZE = (
    "This PSF has no voxel size, so it suits only images with the same voxels. Type the pixel size, and the z step "
    "of a stack, and make it again."
)


class MakePsfWidget(Panel):
    """A PSF layer on an image's grid: from a model, or measured on beads, a wire or an edge in the image."""

    def __init__(self, napari_viewer: Any) -> None:
        tip = "Add the PSF of each ticked channel as a layer, to use in Deblur or to save."
        super().__init__(napari_viewer, ("psf", "estimator"), "Add PSF layer", tip)
        self.region = RegionBox(self.viewer, self.image, whole=True)
        self.plots = Plots(self.viewer)
        self.saving = SavePsf()
        self.add(self.region, self.details, self.bar, self.saving, self.plots)
        self.psf.box.changed.connect(self._show_region)
        self._show_region()

    def _show_region(self) -> None:
        self.region.setVisible(self.psf.strategy is not None and self.psf.strategy.kind == "estimator")

    def start(self) -> None:
        tasks, memo, doubts = self.job().tasks, self.details.memo, self.details.doubts()
        region = None if self.region.isHidden() else self.region.region()
        self.bar.start(lambda: with_psfs(tasks, memo, region), lambda made: self._add(made[0], made[1], region, doubts))

    def _add(self, tasks: Sequence[Task], found: Outcome, region: Region | None, doubts: Sequence[str]) -> None:
        if not tasks:
            self.status.say(f"{no_blur(found.unblurred)} No layer was added.", "caution")
            return
        made = [(task.source.described_by(task.recipe), task.psfs) for task in tasks]
        marks = [each for source, psfs in made for each in marks_layer_data(source, psfs, region)]
        layers = [self.viewer.add_layer(make_layer(layer_data)) for layer_data in psf_layer_data(made)]
        for layer in layers:  # it would cover what is marked, and the widget pictures it anyway
            layer.visible = not marks or isinstance(tasks[0].psfs[0], VaryingPsf)
        for layer_data in marks:
            if layer_data[1]["name"] in self.viewer.layers:
                self.viewer.layers.remove(layer_data[1]["name"])
            self.viewer.add_layer(make_layer(layer_data))
        self.saving.offer(layers, self.image.value)
        self.details.show_psfs([(task, task.psfs) for task in tasks])
        reports, labels = (
            [(task.label, psf.diagnostics) for task in tasks for psf in task.psfs],
            [t.label for t in tasks],
        )
        self.plots.plot(charts_in(reports[0][1]))
        cautions = [(label, caution) for label, report in reports for caution in cautions_in(report)]
        source, (psf, *_) = made[0]
        if psf.name in ("beads", "edge") and len(source.image.steps or ()) < psf.ndim:
            cautions.append(("", _NO_VOXEL_SIZE))
        summaries = by_channel([(label, psf_summary(report)) for label, report in reports], labels)
        account = [f"Added {listed(repr(layer.name) for layer in layers)}.", *summaries]
        account += [no_blur(found.unblurred)] if found.unblurred else []
        self.bar.report(" ".join(account), [*doubts, *by_channel([*cautions, *found.warnings], labels)])
        self.reveal(self.plots if self.plots.charts else self.saving)
