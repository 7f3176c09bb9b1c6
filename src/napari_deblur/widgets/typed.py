"""What was typed and chosen for an image. It stays with that image, in every widget, and reaches no other."""

import weakref
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Typed:
    values: dict[Hashable, dict[str, Any]] = field(default_factory=dict)
    """The values of controls by option name, for each form and each channel."""
    _choices: dict[Hashable, "weakref.ref[Any]"] = field(default_factory=dict)

    def choice(self, key: Hashable) -> Any:
        """The layer or strategy that was chosen under `key`, if it still exists."""
        return self._choices[key]() if key in self._choices else None

    def choose(self, key: Hashable, value: Any) -> None:
        self._choices.pop(key, None)
        if value is not None:
            self._choices[key] = weakref.ref(value)


_by_layer: "weakref.WeakKeyDictionary[Any, Typed]" = weakref.WeakKeyDictionary()


def typed_for(channels: Sequence[Any]) -> Typed:
    """Of the image that these layers are the channels of."""
    typed = next((_by_layer[layer] for layer in channels if layer in _by_layer), Typed())
    _by_layer.update(dict.fromkeys(channels, typed))
    return typed
