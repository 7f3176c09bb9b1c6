"""The method, its strength and its options."""

from collections.abc import Mapping
from typing import Any

from qtpy.QtCore import Qt, Signal

from napari_deblur.options import PerPlane
from napari_deblur.pipeline.switches import SWITCHES
from napari_deblur.registry import Strategy, available, lookup
from napari_deblur.widgets.fields import STRENGTH, StrengthSlider
from napari_deblur.widgets.form import FormStack, OptionForm, checked
from napari_deblur.widgets.layout import Column, ElidingBox, labelled, text_label, tooltip
from napari_deblur.widgets.typed import Typed


def _form(method: Strategy) -> OptionForm:
    return OptionForm(option for option in method.options.values() if option.name != STRENGTH)


class MethodChooser(Column):
    """Any method in the registry. Its owner places `strength_row`, which all methods share, apart from the rest."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.box = ElidingBox()
        for index, name in enumerate(available("method")):
            self.box.addItem(name)
            self.box.setItemData(index, tooltip(lookup("method", name).summary), Qt.ItemDataRole.ToolTipRole)
        self.strength = StrengthSlider()
        self._exact: list[dict[str, Any]] = []
        self._typed: Typed | None = None
        tip = "1 is the automatic choice. Less is gentler and hides noise. More is sharper and shows it."
        self.strength_row = labelled("Strength", tip, self.strength.native)
        self._summary = text_label()
        self.forms = FormStack(_form)
        self.add(labelled("Method", "How the blur is undone. auto picks from the data.", self.box))
        self.switches = OptionForm(SWITCHES.values())
        self.add(self._summary, self.forms, self.switches)
        self._switch()
        self.box.currentIndexChanged.connect(self._switch)
        self.forms.changed.connect(self._on_option)
        self.switches.changed.connect(self._on_option)
        self.strength.changed.connect(self._on_strength)

    @property
    def name(self) -> str:
        return self.box.currentText()

    @property
    def form(self) -> OptionForm:
        return self.forms.current

    @property
    def remark(self) -> str:
        """What is not as it was at first, in a few words."""
        count = len(self.form.typed() | self.switches.typed()) + len(self._exact[0] if self._exact else ())
        return ", ".join(filter(None, [self.name * (self.name != "auto"), f"{count} set" * bool(count)]))

    def values(self, layer: int = 0) -> dict[str, Any]:
        """The options that were set, for the image's layer of that number."""
        option = lookup("method", self.name).options.get(STRENGTH)
        typed = self.strength.value.strip()
        exact = self._exact[layer % len(self._exact)] if self._exact else {}
        strength = {STRENGTH: checked(option, typed)} if option and typed else {}
        return exact | strength | self.form.values() | self.switches.values()

    def set_method(self, name: str, *options: Mapping[str, Any]) -> None:
        """With `options` for all layers, or for each.

        Values that no control can hold, as they differ from plane to plane or were measured on the image, are kept
        until the method, its options or the image change.
        """
        known, first = lookup("method", name).options | SWITCHES, options[0]
        shown = {
            key: value
            for key, value in first.items()
            if key in known and known[key].type is not object and not isinstance(value, PerPlane)
            if all(each.get(key) == value for each in options)
        }
        self.box.setCurrentText(name)
        for form in (self.form, self.switches):
            form.set_values({key: value for key, value in shown.items() if key in form.options})
        self.strength.value = shown.get(STRENGTH, "")
        self._exact = [{key: v for key, v in each.items() if key not in shown and v is not None} for each in options]
        self.changed.emit()

    def load(self, typed: Typed) -> None:
        """Show the options that were typed for another image: a noise level or a weight suits no other."""
        self._typed, self._exact = None, []
        self.form.set_typed(typed.values.get(("method", self.name), {}))
        self.switches.set_typed(typed.values.get("switches", {}))
        self.form.show_chosen({})
        self._typed = typed
        self.changed.emit()

    def _switch(self) -> None:
        method = lookup("method", self.name)
        self._summary.setText(method.summary)
        self.forms.switch_to(method)
        self.strength_row.setEnabled(STRENGTH in method.options)
        self.load(self._typed or Typed())

    def _on_option(self) -> None:
        self._exact = []
        if self._typed is not None:
            self._typed.values["method", self.name] = self.form.typed()
            self._typed.values["switches"] = self.switches.typed()
        self.changed.emit()

    def _on_strength(self) -> None:
        self.changed.emit()
