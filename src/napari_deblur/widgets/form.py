"""A form built from the descriptions of a strategy's options."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

from magicgui.widgets import CheckBox, ComboBox
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QCompleter, QWidget

from napari_deblur.errors import DeblurError, unknown_name
from napari_deblur.options import REQUIRED, Option, parse_spec, write_spec
from napari_deblur.plugin.wording import in_plain_words
from napari_deblur.widgets.fields import as_text, control_settings, help_of, is_set, label_of, show_hint
from napari_deblur.widgets.layout import Column, Fold, labelled, narrowed


def checked(option: Option, value: Any, *, strict: bool = True) -> Any:
    """What was typed for `option`, or an error that names the field."""
    try:
        return option.check(value, strict=strict)
    except DeblurError as error:
        raise DeblurError(in_plain_words(str(error))) from error


def ask_for(labels: Collection[str]) -> None:
    if labels:
        raise DeblurError(f"Please fill in: {', '.join(labels)}.")


class OptionForm(Column):
    """One row for each option. `controls` has the magicgui widgets by option name, and `solvers` their own forms."""

    changed = Signal()

    def __init__(self, options: Iterable[Option], folded: Collection[str] = ()) -> None:
        """The options named in `folded` go under a heading at the end."""
        super().__init__()
        self.options = {option.name: option for option in options if option.type is not object}
        self.controls: dict[str, Any] = {}
        self.solvers: dict[str, SolverForms] = {}
        self.rows: dict[str, QWidget] = {}
        self._known: Mapping[str, Any] = {}
        self._needed: Collection[str] = ()
        self._unused: Collection[str] = ()
        self._more = Fold("More options", "Options that seldom need a change.", weight="normal")
        for name, option in self.options.items():
            control = self.controls[name] = _control(option)
            self.rows[name] = labelled(label_of(option), help_of(option), control.native)
            if option.choice_lookup:
                self.solvers[name] = SolverForms(option, control)
                self.solvers[name].changed.connect(self.changed)
                self.rows[name] = Column(self.rows[name], self.solvers[name])
            control.changed.connect(self._on_change)
            (self._more.content if name in folded else self).add(self.rows[name])
        self.add(self._more)
        self._more.setVisible(bool(folded))
        self.show_chosen({})

    def _on_change(self) -> None:
        self.changed.emit()

    def typed(self) -> dict[str, Any]:
        """What the controls hold, unchecked, where that is not the default."""
        held = {name: control.value for name, control in self.controls.items() if name not in self._unused}
        held |= {name: forms.typed() for name, forms in self.solvers.items()}
        return {name: value for name, value in held.items() if is_set(value, self.options[name])}

    def set_typed(self, typed: Mapping[str, Any]) -> None:
        """Put back what `typed` gave. The other options return to their defaults."""
        for name, control in self.controls.items():
            value = typed.get(name, control_settings(self.options[name])["value"])
            if name in self.solvers:
                self.solvers[name].set_typed(value)
            elif isinstance(control, CheckBox | ComboBox):
                control.value = self.options[name].check(value) if value != "" else value
            else:
                control.value = as_text(value)

    def missing(self) -> list[str]:
        """The labels of the options that are needed, unknown and not typed."""
        absent = (name for name in self.options if name not in {*self.typed(), *self._unused})
        return [label_of(option) for option in map(self._as_asked, absent) if option.required]

    def values(self) -> dict[str, Any]:
        """The options that were set, checked. Those that are missing are asked for by name."""
        ask_for(self.missing())
        typed = self.typed() | {name: spec for name, forms in self.solvers.items() if (spec := forms.spec())}
        return {name: checked(self.options[name], value) for name, value in typed.items()}

    def _as_asked(self, name: str) -> Option:
        """The option, required if nothing stands in for it."""
        option = self.options[name]
        if name in self._known:
            return replace(option, default=self._known[name])
        return replace(option, default=REQUIRED) if name in self._needed else option

    def set_values(self, values: Mapping[str, Any]) -> None:
        """Set the options in `values`, and put the others back to their defaults."""
        for name in values.keys() - self.options.keys():
            raise unknown_name("option", name, self.options)
        given = {name: checked(self.options[name], v, strict=False) for name, v in values.items() if v is not None}
        self.set_typed({name: value for name, value in given.items() if value is not None})

    def show_known(self, known: Mapping[str, Any], needed: Collection[str] = (), unused: Collection[str] = ()) -> None:
        """Show the values that the file supplies. Those `needed` must be typed if it does not; the `unused` go."""
        self._known, self._needed, self._unused = known, needed, unused
        for name, line in self.rows.items():
            line.setVisible(name not in unused)
        self.show_chosen({})

    def show_chosen(self, parameters: Mapping[str, Any]) -> None:
        """Show what a run chose for the options left automatic."""
        for name, control in self.controls.items():
            origin, value = ("file", self._known[name]) if name in self._known else ("auto", parameters.get(name))
            if origin == "auto" and is_set(control.value, self.options[name]):
                value = None
            show_hint(control, self._as_asked(name), origin, value)


def _control(option: Option) -> Any:
    settings = control_settings(option)
    control = settings.pop("widget_type")(**settings)
    if isinstance(control, CheckBox):
        control.text = ""
    elif isinstance(control, ComboBox):
        narrowed(control.native)
    elif option.named_values:
        names = QCompleter(list(option.named_values), control.native)
        names.setCaseSensitivity(Qt.CaseSensitivity.CaseInsensitive)
        control.native.setCompleter(names)
    return control


class FormStack(Column):
    """The form of one strategy at a time."""

    changed = Signal()

    def __init__(self, build: Callable[[Any], OptionForm]) -> None:
        super().__init__()
        self._build = build
        self.current = OptionForm([])
        self._forms: dict[Any, OptionForm] = {None: self.current}
        self.add(self.current)

    def switch_to(self, strategy: Any) -> None:
        if strategy not in self._forms:
            self._forms[strategy] = form = self._build(strategy)
            form.changed.connect(self.changed)
            self.add(form)
        self.current = self._forms[strategy]
        for form in self._forms.values():
            form.setVisible(form is self.current)
        if self.parentWidget() is not None or not self.current.options:  # with no parent it would open as a window
            self.setHidden(not self.current.options)


class SolverForms(FormStack):
    """The fields of whichever solver is chosen in `box`."""

    def __init__(self, option: Option, box: Any) -> None:
        super().__init__(lambda name: OptionForm(option.options_of(name).values()))
        self._box = box
        box.changed.connect(self._switch)
        self._switch()

    def _switch(self) -> None:
        self.switch_to(self._box.value or None)

    def typed(self) -> str:
        return write_spec(self._box.value, self.current.typed())

    def spec(self) -> str:
        """The solver with its options, checked, or nothing if none is set."""
        values = self.current.values()
        return write_spec(self._box.value, values) if values else ""

    def set_typed(self, text: str) -> None:
        self._box.value, own = parse_spec(text)
        self.current.set_typed(own)
