"""The options that every method takes, whether it declares them or not."""

from collections.abc import Mapping
from typing import Any

from napari_deblur.options import Option
from napari_deblur.registry import Strategy

SWITCHES = {
    name: Option(name, bool, True, description)
    for name, description in {
        "find_defects": "Leave out hot and dead pixels, cosmic-ray tracks, and bad rows and columns.",
        "find_fill": "Leave out constant fill, as from deskewing or registration, and return it as it came.",
        "correct_flicker": "Even out the lamp's flicker, and bleaching, from plane to plane of a stack.",
        "link_frames": "Treat all the frames of a time-lapse alike, so that nothing flickers.",
    }.items()
}
_COMMON = {"background": Option("background", float, None, automatic=True), **SWITCHES}


def checked_options(method: Strategy, options: Mapping[str, Any]) -> dict[str, Any]:
    """The method's options, `background` and the switches, validated."""
    common = {name: option for name, option in _COMMON.items() if name in options and name not in method.options}
    own = {name: value for name, value in options.items() if name not in common}
    return method.check(own) | {name: option.check(options[name]) for name, option in common.items()}


def is_on(switch: str, method: Strategy, options: Mapping[str, Any]) -> bool:
    """A paper's algorithm as published, and one that needs an exact full convolution, get the pixels as they are."""
    # Under a zero boundary the outermost lines are dark by rights.
    by_default = not (switch == "find_defects" and options.get("boundary") == "zero")
    return method.keeps_shape and not options.get("as_published") and bool(options.get(switch, by_default))


def is_automatic(option: str, method: Strategy, options: Mapping[str, Any]) -> bool:
    return option in method.options and (method.defaults | dict(options)).get(option) is None
