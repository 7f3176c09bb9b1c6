"""The Blind Deblur widget."""

from typing import Any

from napari_deblur.plugin.layers import make_layer
from napari_deblur.widgets.layer_box import RegionBox
from napari_deblur.widgets.outcome import Outcome
from napari_deblur.widgets.restoring_panel import RestoringPanel


class BlindWidget(RestoringPanel):
    """Finds the blur from the image alone, and adds both the restored image and the PSF."""

    def __init__(self, napari_viewer: Any) -> None:
        tip = "Find the blur, then restore the whole image. Both become layers."
        super().__init__(napari_viewer, ("estimator",), tip, "Blur")
        self.region = RegionBox(self.viewer, self.image, whole=True)
        self.add(self.region, self.method.strength_row, self.store, self.bar)
        self.add(self.psf_fold, self.method_fold, self.diagnostics)

    def start(self) -> None:
        source, recipe = self.job(self.method.name, **self.method.values())
        region, memo = self.region.region(), self.details.memo
        self.restore(source, recipe, lambda: memo.psfs(source, recipe, region))

    def finish(self, outcome: Outcome) -> None:
        result = self.viewer.layers.selection.active
        for layer_data in outcome.restoration.source.psf_layer_data(outcome.restoration.psfs):
            self.viewer.add_layer(make_layer(layer_data))
        self.viewer.layers.selection.active = result
        self.psf_fold.set_open()
