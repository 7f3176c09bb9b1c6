"""Where the result of a lazy or multiscale layer is written."""

from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QLineEdit

from napari_deblur.plugin.source import Source
from napari_deblur.plugin.stores import suggested_store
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
        images.changed.connect(self.suggest)
        self.suggest()

    def suggest(self) -> None:
        """Offer a name that is not taken."""
        layer = self._images.value
        is_large = layer is not None and Source.of(layer).is_large
        self._row.setVisible(is_large)
        self.field.setText(str(suggested_store(layer)) if is_large else "")

    def path(self) -> Path | None:
        """The store to write, or None for a result in memory."""
        layer = self._images.required()
        if not Source.of(layer).is_large:
            return None
        typed = self.field.text().strip() or str(suggested_store(layer))
        return Path(typed if typed.lower().rstrip("/\\").endswith(".zarr") else f"{typed}.ome.zarr").expanduser()

    def _browse(self) -> None:
        if name := QFileDialog.getSaveFileName(self, "Save the result", self.field.text(), "OME-Zarr (*.zarr)")[0]:
            self.field.setText(name)
