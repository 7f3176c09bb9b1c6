"""The method, its strength and its options."""

from collections.abc import Mapping
from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QComboBox

from napari_deblur.registry import Strategy, available, lookup
from napari_deblur.widgets.fields import STRENGTH, StrengthSlider, hidden_values
from napari_deblur.widgets.form import FormStack, OptionForm
from napari_deblur.widgets.layout import Column, labelled, narrowed, text_label, tooltip


def _form(method: Strategy) -> OptionForm:
    return OptionForm(option for option in method.options.values() if option.name != STRENGTH)


class MethodChooser(Column):
    """Any method in the registry. Its owner places `strength_row`, which all methods share, apart from the rest."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.box = narrowed(QComboBox())
        for index, name in enumerate(available("method")):
            self.box.addItem(name)
            self.box.setItemData(index, tooltip(lookup("method", name).summary), Qt.ItemDataRole.ToolTipRole)
        self.strength = StrengthSlider()
        self._hidden: dict[str, Any] = {}
        tip = "1 is the automatic choice. Less is gentler and hides noise. More is sharper and shows it."
        self.strength_row = labelled("Strength", tip, self.strength.native)
        self._summary = text_label()
        self.forms = FormStack(_form)
        self.add(labelled("Method", "How the blur is undone. auto picks from the data.", self.box))
        self.add(self._summary, self.forms)
        self._switch()
        self.box.currentIndexChanged.connect(self._switch)
        self.forms.changed.connect(self._on_option)
        self.strength.changed.connect(self._on_strength)

    @property
    def name(self) -> str:
        return self.box.currentText()

    @property
    def form(self) -> OptionForm:
        return self.forms.current

    def values(self) -> dict[str, Any]:
        """The options that were set."""
        option = lookup("method", self.name).options.get(STRENGTH)
        typed = self.strength.value.strip()
        return ({STRENGTH: option.check(typed)} if option and typed else {}) | self.form.values() | self._hidden

    def set_method(self, name: str, options: Mapping[str, Any]) -> None:
        """Values that have no control are kept until the method, its options or the image change."""
        method = lookup("method", name)
        self.box.setCurrentText(name)
        self.form.set_values({key: value for key, value in options.items() if key in self.form.options})
        self.strength.value = options.get(STRENGTH, "")
        self._hidden = hidden_values(method, options)

    def forget_image(self) -> None:
        """Drop what was chosen or measured for the image before."""
        self._hidden = {}
        self.form.show_chosen({})

    def _switch(self) -> None:
        method = lookup("method", self.name)
        self._summary.setText(method.summary)
        self.forms.switch_to(method)
        self.strength_row.setEnabled(STRENGTH in method.options)
        self._on_option()

    def _on_option(self) -> None:
        self._hidden = {}
        self.changed.emit()

    def _on_strength(self) -> None:
        self.changed.emit()
