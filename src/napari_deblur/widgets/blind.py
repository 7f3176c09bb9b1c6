"""The Blind Deblur widget."""

from typing import Any

from napari_deblur.plugin.jobs import Outcome
from napari_deblur.plugin.layers import make_layer
from napari_deblur.plugin.psf_layers import psf_layer_data
from napari_deblur.widgets.region_box import RegionBox
from napari_deblur.widgets.restoring_panel import RestoringPanel


class BlindWidget(RestoringPanel):
    """Finds the blur from the image alone, and adds both the restored image and the PSF."""

    psf_label = "Blur"

    def __init__(self, napari_viewer: Any) -> None:
        tip = "Find the blur, then restore the whole image. Both become layers."
        super().__init__(napari_viewer, ("estimator",), tip)
        self.region = RegionBox(self.viewer, self.image, whole=True)
        self.add(self.region, self.method.strength_row, self.store, self.bar, self.result)
        self.add(self.psf_fold, self.method_fold, self.diagnostics, self.methods_button)
        self.result.refresh()

    def start(self) -> None:
        self.restore(self.job(self.method.name, self.method_values), self.region.region())

    def finish(self, outcome: Outcome) -> None:
        result = self.viewer.layers.selection.active
        for layer_data in psf_layer_data([(part.done.source, part.done.psfs) for part in outcome.parts]):
            self.viewer.add_layer(make_layer(layer_data))
        self.viewer.layers.selection.active = result
        self.psf_fold.set_open()
