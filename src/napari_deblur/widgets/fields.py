"""The magicgui control for one option of a strategy."""

import math
import numbers
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit, Slider
from magicgui.widgets.bases import ValuedContainerWidget

from napari_deblur.options import Option
from napari_deblur.plugin.wording import plain_name
from napari_deblur.widgets.layout import tooltip

STRENGTH = "strength"

# Left empty, these are not worked out: they are done without.
_UNSET = {"diameter": "negligible", "grid": "one PSF", "fit": "none", "pixel_size": "unknown", "z_step": "unknown"}
_STEPS_A_DOUBLING = 8
_REACH = 2 * _STEPS_A_DOUBLING


def as_text(value: Any, digits: int | None = None) -> str:
    """`value` as it would be typed: exactly, or rounded to `digits`."""
    if isinstance(value, list | tuple):
        return ", ".join(as_text(item, digits) for item in value)
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return repr(float(value if digits is None else f"{float(value):.{digits}g}")).removesuffix(".0")
    return "" if value is None else str(value)


def label_of(option: Option) -> str:
    return plain_name(option.name) + (f" ({option.unit})" if option.unit else "")


def help_of(option: Option) -> str:
    """The option's description, with its limits."""
    low, high = option.range.minimum, option.range.maximum
    sentences = [option.description or f"The option {option.name}."]
    if low is not None and high is not None:
        sentences.append(f"From {low:g} to {high:g}.")
    if option.named_values:
        sentences.append("Type a number, or a name such as oil, water, glycerol or ProLong Gold.")
    if option.automatic and option.name not in _UNSET and not option.choices and option.type is not bool:
        sentences.append("Leave empty to have it worked out.")
    return " ".join(sentences)


class StrengthSlider(ValuedContainerWidget[str]):
    """A slider from a quarter to four times, with 1 in the middle, beside a field that takes any number."""

    def __init__(self, value: str = "", **settings: Any) -> None:
        self.slider = Slider(min=-_REACH, max=_REACH, readout=False)
        self.field = LineEdit()
        self.field.max_width = 52
        self.field.native.setPlaceholderText("1")
        super().__init__(value, widgets=[self.slider, self.field], layout="horizontal", labels=False, **settings)
        self.margins = (0, 0, 0, 0)
        self.slider.changed.connect(self._slid)
        self.field.changed.connect(self._typed)

    def get_value(self) -> str:
        return str(self.field.value)

    def set_value(self, value: Any) -> None:
        self.field.value = as_text(value)

    def _slid(self, step: int) -> None:
        self.field.value = as_text(2 ** (step / _STEPS_A_DOUBLING), 2) if step else ""

    def _typed(self, text: str) -> None:
        try:
            step = round(math.log2(float(text.replace(",", "."))) * _STEPS_A_DOUBLING)
        except (ValueError, OverflowError):
            step = 0
        with self.slider.changed.blocked():
            self.slider.value = min(max(step, -_REACH), _REACH)
        self.changed.emit(text)


def control_settings(option: Option) -> dict[str, Any]:
    """What magicgui needs to build the control. An empty control leaves the option out.

    Numbers are typed as text: a spin box cannot be empty, and rounds 1e-6 to zero.
    """
    settings: dict[str, Any] = {"label": label_of(option), "tooltip": tooltip(help_of(option))}
    if option.type is bool and isinstance(option.default, bool):
        return settings | {"widget_type": CheckBox, "value": option.default}
    if not option.sequence and (option.choices or option.type is bool):
        entries = [(str(c), c) for c in option.choices] or [("yes", True), ("no", False)]
        if option.automatic or option.required:
            return settings | {"widget_type": ComboBox, "value": "", "choices": [("auto", ""), *entries]}
        return settings | {"widget_type": ComboBox, "value": option.default, "choices": entries}
    is_strength = option.name == STRENGTH and option.default == 1
    return settings | {"widget_type": StrengthSlider if is_strength else LineEdit, "value": ""}


def show_hint(control: Any, option: Option, origin: str = "auto", value: Any = None) -> None:
    """Show in an empty control what stands in for it: `value` from `origin`, or else the default."""
    if value is not None and (origin != "auto" or option.automatic):
        values = list(dict.fromkeys(as_text(item, 4) for item in (value if isinstance(value, list) else [value])))
        hint = f"{origin}: {'; '.join(values[:4])}{' …' if len(values) > 4 else ''}"
    else:
        unset = _UNSET.get(option.name, "auto")
        hint = "needed" if option.required else unset if option.default is None else as_text(option.default, 6)
    if isinstance(control, LineEdit):
        control.native.setPlaceholderText(hint)
    elif isinstance(control, ComboBox) and control.choices[0] == "":
        control.native.setItemText(0, hint)


def is_set(value: Any, option: Option) -> bool:
    """Whether a control's value asks for anything but the default."""
    return value.strip() not in ("", option.default) if isinstance(value, str) else bool(value != option.default)
