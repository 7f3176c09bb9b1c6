"""The list of named microscopes, which fills a PSF chooser and is filled from one."""

from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QInputDialog

from napari_deblur.errors import DeblurError
from napari_deblur.plugin.optics import PER_CHANNEL, is_instrument
from napari_deblur.plugin.presets import Preset, load_presets, store_preset
from napari_deblur.widgets.fields import as_text
from napari_deblur.widgets.layout import Column, ElidingBox, button, labelled, row
from napari_deblur.widgets.psf_chooser import PsfChooser
from napari_deblur.widgets.psf_settings import psf_arguments
from napari_deblur.widgets.status import Status

# These are the objective's, so a preset keeps them even if they came from the file. The rest vary by image.
_OF_THE_OBJECTIVE = ("na", "immersion_index")
_CHOSEN = "microscope"


class _PresetList(ElidingBox):
    def refill(self, chosen: str) -> None:
        with QSignalBlocker(self):
            self.clear()
            self.addItems(sorted(load_presets(), key=str.casefold))
            self.setPlaceholderText("Choose a saved one" if self.count() else "None saved yet")
            self.setCurrentIndex(self.findText(chosen))


class MicroscopeBox(Column):
    def __init__(self, chooser: PsfChooser) -> None:
        super().__init__()
        self._chooser = chooser
        self.box, self.status = _PresetList(), Status()
        self.save_button = button(
            "Save microscope…", "Keep these optics under a name, also after a restart.", self._ask
        )
        self.forget_button = button("Forget it", "Delete the chosen microscope from the list.", self.forget)
        tip = "Fill in the optics of a microscope that you have saved."
        self._buttons = row(self.save_button, self.forget_button)
        self.add(labelled("Microscope", tip, self.box), self._buttons, self.status)
        self.box.textActivated.connect(self.apply)
        chooser.changed.connect(self._refresh)
        self._refresh()

    def apply(self, name: str) -> None:
        """Its values count as typed for this image, so any that contradicts the file is shown."""
        with self.status.catching():
            chooser, preset = self._chooser, load_presets().get(name)
            if preset is None:
                raise DeblurError(f"The microscope {name!r} is no longer saved.")
            chooser.set_text(preset.model, preset.values)
            by_name = any(channel.label in preset.channels for channel in chooser.channels)
            in_order = list(preset.channels.values()) if len(preset.channels) == len(chooser.channels) else []
            for at, channel in enumerate(chooser.channels):
                own = preset.channels.get(channel.label, {}) if by_name or not in_order else in_order[at]
                chooser.set_own(channel, own)
            chooser.typed.values[_CHOSEN] = {"name": name}
            chooser.load()

    def save(self, name: str) -> None:
        with self.status.catching():
            chooser = self._chooser
            if chooser.strategy is None or not is_instrument(chooser.strategy):
                raise DeblurError("Choose a microscope's model as the PSF, and fill it in.")
            psf_arguments(chooser)  # refuses what is missing or mistyped
            optics = chooser.ticked[0].optics
            values = {key: optics[key] for key in _OF_THE_OBJECTIVE if key in optics}
            values |= chooser.form.typed() | chooser.voxel.typed()
            typed = {each.label: chooser.typed.values.get(each.key, {}) for each in chooser.channels}
            own = {label: {key: v for key, v in each.items() if key in PER_CHANNEL} for label, each in typed.items()}
            shared = {key: as_text(value) for key, value in values.items() if key not in PER_CHANNEL}
            store_preset(name, Preset(model=chooser.strategy.name, values=shared, channels=own))
            chooser.typed.values[_CHOSEN] = {"name": name.strip()}
            self._refresh()

    def forget(self) -> None:
        with self.status.catching():
            store_preset(self.box.currentText(), None)
            self._refresh()

    def _refresh(self) -> None:
        self.status.say("")
        with self.status.catching():
            self.box.refill(self._chooser.typed.values.get(_CHOSEN, {}).get("name", ""))
        self._buttons.setVisible(is_instrument(self._chooser.strategy))
        self.forget_button.setEnabled(self.box.currentIndex() >= 0)

    def _ask(self) -> None:
        prompt = "A name, such as that of the microscope and its objective:"
        name, is_accepted = QInputDialog.getText(self, "Save microscope", prompt, text=self.box.currentText())
        if is_accepted:
            self.save(name)
