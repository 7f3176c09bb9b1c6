"""A form built from the descriptions of a strategy's options."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

from magicgui.widgets import CheckBox, ComboBox
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from napari_deblur.errors import DeblurError, unknown_name
from napari_deblur.options import REQUIRED, Option
from napari_deblur.registry import Strategy
from napari_deblur.widgets.fields import as_text, control_settings, help_of, is_set, label_of, plain_name, show_hint
from napari_deblur.widgets.layout import Column, Fold, labelled, narrowed


class OptionForm(Column):
    """One row for each option. `controls` has the magicgui widgets by option name."""

    changed = Signal()

    def __init__(self, options: Iterable[Option], folded: Collection[str] = ()) -> None:
        """The options named in `folded` go under a heading at the end."""
        super().__init__()
        self.options = {option.name: option for option in options if option.type is not object}
        self.controls: dict[str, Any] = {}
        self.rows: dict[str, QWidget] = {}
        self._known: Mapping[str, Any] = {}
        self._needed: Collection[str] = ()
        self._more = Fold("More options", "Options that seldom need a change.", weight="normal")
        for name, option in self.options.items():
            settings = control_settings(option)
            control = self.controls[name] = settings.pop("widget_type")(**settings)
            if isinstance(control, CheckBox):
                control.text = ""
            elif isinstance(control, ComboBox):
                narrowed(control.native)
            control.changed.connect(self._on_change)
            self.rows[name] = labelled(label_of(option), help_of(option), control.native)
            (self._more.content if name in folded else self).add(self.rows[name])
        self.add(self._more)
        self._more.setVisible(bool(folded))
        self.show_chosen({})

    def _on_change(self) -> None:
        self.changed.emit()

    def values(self) -> dict[str, Any]:
        """The options that were set, checked. Those that are needed and unknown are asked for by name."""
        typed = {name: control.value for name, control in self.controls.items()}
        given = {name: value for name, value in typed.items() if is_set(value, self.options[name])}
        missing = [
            option for option in map(self._as_asked, self.options) if option.required and option.name not in given
        ]
        if missing:
            raise DeblurError(f"Please fill in: {', '.join(map(label_of, missing))}.")
        return {name: self._checked(name, value) for name, value in given.items()}

    def _as_asked(self, name: str) -> Option:
        """The option, required if nothing stands in for it."""
        option = self.options[name]
        if name in self._known:
            return replace(option, default=self._known[name])
        return replace(option, default=REQUIRED) if name in self._needed else option

    def _checked(self, name: str, value: Any) -> Any:
        try:
            return self.options[name].check(value)
        except DeblurError as error:
            raise DeblurError(str(error).replace(f"Option {name!r}", plain_name(name))) from error

    def set_values(self, values: Mapping[str, Any]) -> None:
        """Set the options in `values`, and put the others back to their defaults."""
        for name in values.keys() - self.options.keys():
            raise unknown_name("option", name, self.options)
        checked = {name: self._checked(name, value) for name, value in values.items() if value is not None}
        for name, control in self.controls.items():
            value = checked.get(name)
            if value is None:
                control.value = control_settings(self.options[name])["value"]
            else:
                control.value = value if isinstance(control, CheckBox | ComboBox) else as_text(value)

    def show_known(self, known: Mapping[str, Any], needed: Collection[str] = ()) -> None:
        """Show the values that the file supplies. Options named in `needed` must be typed if it does not."""
        self._known, self._needed = known, needed
        self.show_chosen({})

    def show_chosen(self, parameters: Mapping[str, Any]) -> None:
        """Show what a run chose for the options left automatic."""
        for name, control in self.controls.items():
            origin, value = ("file", self._known[name]) if name in self._known else ("auto", parameters.get(name))
            if origin == "auto" and is_set(control.value, self.options[name]):
                value = None
            show_hint(control, self._as_asked(name), origin, value)


class FormStack(Column):
    """The form of one strategy at a time. Each keeps what was typed into it."""

    changed = Signal()

    def __init__(self, build: Callable[[Strategy], OptionForm]) -> None:
        super().__init__()
        self._build = build
        self._forms: dict[Strategy | None, OptionForm] = {}
        self.current = OptionForm([])
        self._forms[None] = self.current
        self.add(self.current)

    def switch_to(self, strategy: Strategy | None) -> None:
        if strategy is not None and strategy not in self._forms:
            self._forms[strategy] = form = self._build(strategy)
            form.changed.connect(self.changed)
            self.add(form)
        self.current = self._forms[strategy]
        for form in self._forms.values():
            form.setVisible(form is self.current)
