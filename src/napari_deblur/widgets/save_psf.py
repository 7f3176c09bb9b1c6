"""Saving the PSF layers that were made last."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog

from napari_deblur.io import write_psf
from napari_deblur.plugin.psf_layers import layer_psfs
from napari_deblur.plugin.saving import TIFF, suggested_path, with_ending
from napari_deblur.widgets.layout import Column, button
from napari_deblur.widgets.status import Status


class SavePsf(Column):
    def __init__(self) -> None:
        super().__init__()
        self._layers: Sequence[Any] = ()
        self._offered = ""
        self.status = Status()
        self.add(button("Save PSF…", "Write it as OME-TIFF, with its voxel size and all its channels.", self._ask))
        self.add(self.status)
        self.hide()

    def offer(self, layers: Sequence[Any], image: Any) -> None:
        self._layers, self._offered = (
            layers,
            str(suggested_path(layers[0] if image is None else image, TIFF, mark="PSF")),
        )
        self.status.say("")
        self.show()

    def save(self, name: str | Path) -> None:
        with self.status.catching():
            path = with_ending(name, TIFF)
            write_psf(path, [psf for layer in self._layers for psf in layer_psfs(layer)], overwrite=path == Path(name))
            self.status.say(f"Saved {path.name}.", "good")

    def _ask(self) -> None:
        if name := QFileDialog.getSaveFileName(self, "Save the PSF", self._offered, f"OME-TIFF (*{TIFF})")[0]:
            self.save(name)
