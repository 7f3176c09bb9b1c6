"""Save: every channel of a result into one file."""

import re
from collections.abc import Sequence
from pathlib import Path

from qtpy.QtGui import QStandardItemModel
from qtpy.QtWidgets import QFileDialog, QLineEdit

from napari_deblur import progress
from napari_deblur.errors import DeblurError
from napari_deblur.plugin.layer_image import notes_of
from napari_deblur.plugin.results import Pair
from napari_deblur.plugin.saving import PNG, TIFF, ZARR, parted, save_layers, source_dtype, suggested_path, with_ending
from napari_deblur.widgets.layout import Column, ElidingBox, button, row, tooltip
from napari_deblur.widgets.status import RunBar
from napari_deblur.workflows.listing import refuse_to_replace

FORMATS = {TIFF: "OME-TIFF", ZARR: "OME-Zarr", PNG: "PNG"}


class SaveBar(Column):
    """Save needs no dialog: the name that is offered lies beside the source, and is not taken."""

    def __init__(self) -> None:
        super().__init__()
        self._pairs: Sequence[Pair] = ()
        self._offered = ""
        self.field, self.format, self.kind = QLineEdit(), ElidingBox(), ElidingBox()
        self.field.setToolTip(tooltip("The file that Save writes. A name with no ending gets one."))
        self.format.setToolTip(tooltip("OME-TIFF opens in Fiji. OME-Zarr suits large images. PNG holds one plane."))
        self.kind.setToolTip(tooltip("Float keeps every value. The source's type is smaller, but rounds and clips."))
        for ending, name in FORMATS.items():
            self.format.addItem(name, ending)
        tip = "Write all channels into that file, with the voxel size, the optics and the recipe."
        self.save_button = button("Save", tip, self.save)
        self.bar = RunBar(row(self.format, self.kind, self.save_button))
        self.add(
            row(self.field, button("Save as…", "Choose a folder and a name, and save.", self.ask_and_save)), self.bar
        )
        self.format.currentIndexChanged.connect(self._on_format)
        self.field.textEdited.connect(self._on_name)

    def offer(self, pairs: Sequence[Pair]) -> None:
        """Get ready to save `pairs`."""
        self._pairs = pairs
        if not pairs:
            return
        self.bar.status.say("")
        layer, integers = pairs[0].best, source_dtype([pair.best.as_layer_data_tuple() for pair in pairs])
        keeps_integers = self.kind.currentIndex() > 0
        self.kind.clear()
        self.kind.addItem("Float")
        if integers:
            self.kind.addItem(f"{re.sub(r'[a-z]', '', integers)}-bit, as source", integers)
            self.kind.setCurrentIndex(keeps_integers)
        fits_png = layer.ndim == 2 and len(pairs) <= (1 if layer.rgb else 3) and integers in ("uint8", "uint16")
        if isinstance(model := self.format.model(), QStandardItemModel):
            model.item(self.format.findData(PNG)).setEnabled(fits_png)
        if self.format.currentData() == PNG and not fits_png:
            self.format.setCurrentIndex(0)
        self._suggest()
        self._match_kind()

    def save(self, *, overwrite: bool = False) -> None:
        with self.bar.status.catching():
            typed = Path(self.field.text().strip() or self._offered).expanduser()
            # A bare name belongs in the folder that was offered, not in whichever napari was started from.
            path = with_ending(Path(self._offered).parent / typed, self.format.currentData())
            sources = [pair.before.source.path for pair in self._pairs if pair.before is not None]
            refuse_to_replace(path, [Path(source) for source in sources if source])
            if path.exists() and not overwrite:
                raise DeblurError(f"{path.name} exists. Type another name, or replace it through Save as.")
            layers, dtype = [pair.best.as_layer_data_tuple() for pair in self._pairs], self.kind.currentData()

            def work() -> None:
                with progress.stage(0, 1, f"Writing {path.name}"):
                    save_layers(path, layers, dtype=dtype, overwrite=overwrite)

            self.bar.start(work, lambda _: self._show_saved(path))

    def _show_saved(self, path: Path) -> None:
        self.bar.report(f"Saved {path.name} in the folder {path.parent.name or path.parent}.")
        if self._pairs and self.field.text() == self._offered:
            self._suggest()

    def _suggest(self) -> None:
        first = self._pairs[0]
        layer = first.best if first.before is None else first.before
        name = notes_of(layer).get("channel", {}).get("image", "") if len(self._pairs) > 1 else ""
        name = (name or layer.name).removesuffix(" restored")
        self._offered = str(suggested_path(layer, self.format.currentData(), name))
        self.field.setText(self._offered)

    def _on_format(self) -> None:
        stem, ending = parted(self.field.text().strip())
        if self._pairs and self.field.text() == self._offered:
            self._suggest()
        elif ending not in (None, self.format.currentData()):
            self.field.setText(stem + self.format.currentData())
        self._match_kind()

    def _match_kind(self) -> None:
        is_png = self.format.currentData() == PNG
        self.kind.setEnabled(not is_png and self.kind.count() > 1)
        if is_png:
            self.kind.setCurrentIndex(self.kind.count() - 1)

    def _on_name(self, text: str) -> None:
        if (ending := parted(text.strip())[1]) is not None:
            self.format.setCurrentIndex(self.format.findData(ending))

    def ask_and_save(self) -> None:
        kinds = {f"{name} (*{ending})": ending for ending, name in FORMATS.items()}
        present = list(kinds)[self.format.currentIndex()]
        name, kind = QFileDialog.getSaveFileName(self, "Save the result", self.field.text(), ";;".join(kinds), present)
        if name:
            path = with_ending(name, kinds.get(kind, TIFF))
            self.field.setText(str(path))
            self._on_name(path.name)
            self.save(overwrite=path == Path(name))  # the dialog has asked only about the name as it was typed
