"""Where the result of a lazy or multiscale layer is written."""

from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QLineEdit

from napari_deblur.plugin.layer_image import notes_of
from napari_deblur.plugin.saving import ZARR, suggested_path
from napari_deblur.plugin.source import Source
from napari_deblur.widgets.layer_box import ImageBox
from napari_deblur.widgets.layout import Column, button, labelled


class StoreField(Column):
    """A path that is shown only for such layers."""

    def __init__(self, images: ImageBox) -> None:
        super().__init__()
        self._images = images
        self.field = QLineEdit()
        tip = "This layer is read from disk as needed, so its result is written to disk too, as an OME-Zarr store."
        self._row = labelled("Save to", tip, self.field, button("Browse", "Choose where to write.", self._browse))
        self.add(self._row)
        images.regrouped.connect(self.suggest)
        self.suggest()

    def suggest(self) -> None:
        """Offer a name that is not taken."""
        layer = self._images.value
        is_large = layer is not None and Source.of(layer).is_large
        self._row.setVisible(is_large)
        self.field.setText(str(self._free_name()) if is_large else "")

    def path(self) -> Path | None:
        """The store to write, or None for a result in memory."""
        layer = self._images.required()
        if not Source.of(layer).is_large:
            return None
        free = self._free_name()
        typed = free.parent / Path(self.field.text().strip() or free).expanduser()
        return typed if typed.suffix.lower() == ".zarr" else typed.with_name(typed.name + ZARR)

    def _free_name(self) -> Path:
        layer = self._images.required()
        name = notes_of(layer).get("channel", {}).get("image", "") if len(self._images.channels) > 1 else ""
        return suggested_path(layer, ZARR, name)

    def _browse(self) -> None:
        if name := QFileDialog.getSaveFileName(self, "Save the result", self.field.text(), "OME-Zarr (*.zarr)")[0]:
            self.field.setText(name)
