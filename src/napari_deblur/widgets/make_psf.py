"""The Make PSF widget."""

from collections.abc import Sequence
from typing import Any

from napari_deblur.plugin.layers import make_layer
from napari_deblur.plugin.source import Source
from napari_deblur.psf.kernel import Psf
from napari_deblur.widgets.diagnostics import charts_in
from napari_deblur.widgets.layer_box import RegionBox
from napari_deblur.widgets.outcome import cautions_in, psf_summary
from napari_deblur.widgets.panel import Panel
from napari_deblur.widgets.plots import Plots


class MakePsfWidget(Panel):
    """A PSF layer on an image's grid: from a model, or measured on beads, a wire or an edge in the image."""

    def __init__(self, napari_viewer: Any) -> None:
        tip = "Add the PSF as a layer, to use in Deblur or to save."
        super().__init__(napari_viewer, ("psf", "estimator"), "Add PSF layer", tip)
        self.region = RegionBox(self.viewer, self.image, whole=True)
        self.plots = Plots(self.viewer)
        self.add(self.region, self.details, self.bar, self.plots)
        self.psf.box.changed.connect(self._show_region)
        self._show_region()

    def _show_region(self) -> None:
        self.region.setVisible(self.psf.strategy is not None and self.psf.strategy.kind == "estimator")

    def start(self) -> None:
        (source, recipe), memo = self.job(), self.details.memo
        region = None if self.region.isHidden() else self.region.region()
        self.bar.start(lambda: memo.psfs(source, recipe, region), lambda psfs: self._add(source, psfs))

    def _add(self, source: Source, psfs: Sequence[Psf]) -> None:
        names = [self.viewer.add_layer(make_layer(layer_data)).name for layer_data in source.psf_layer_data(psfs)]
        reports = [psf.diagnostics for psf in psfs]
        self.details.show_psfs(source, psfs)
        self.plots.plot(charts_in(reports[0]))
        self.bar.report(f"Added {', '.join(map(repr, names))}. {psf_summary(reports[0])}", cautions_in(*reports))
