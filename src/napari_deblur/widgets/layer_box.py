"""Drop-down lists that follow the viewer's layers."""

from collections.abc import Callable, Sequence
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QSignalBlocker, Qt, Signal

from napari_deblur.errors import DeblurError
from napari_deblur.plugin.channels import channel_layers, on_one_grid
from napari_deblur.plugin.results import source_of
from napari_deblur.plugin.roles import likely_image, role_of
from napari_deblur.widgets.layout import ElidingBox, tooltip

Entry = tuple[str, Any, str]
"""The text, value and tooltip of one line of a list."""

_NOTHING = object()


def is_image(layer: Any) -> bool:
    """Whether `layer` is an image that is there to stay."""
    return isinstance(layer, Image) and role_of(layer) not in ("preview", "comparison")


class LayerBox(ElidingBox):
    """The layers that `accepts`, top one first, between fixed entries. It keeps its choice as layers come and go."""

    changed = Signal()

    def __init__(
        self,
        viewer: Any,
        accepts: Callable[[Any], bool] = is_image,
        *,
        before: Sequence[Entry] = (),
        after: Sequence[Entry] = (),
    ) -> None:
        super().__init__()
        self._viewer, self._accepts, self._before, self._after = viewer, accepts, before, after
        self._values: list[Any] = []
        self._reported: Any = None
        self._suggested: Any = None
        self.refill()
        self.activated.connect(self._note_pick)
        self.currentIndexChanged.connect(self._report)
        events = viewer.layers.events
        for event in (events.inserted, events.removed, events.reordered, events.renamed):
            event.connect(self.refill)

    @property
    def value(self) -> Any:
        return self._values[self.currentIndex()] if self._values else None

    @value.setter
    def value(self, value: Any) -> None:
        self.setCurrentIndex(self._values.index(value))

    @property
    def layers(self) -> list[Any]:
        return [layer for layer in reversed(self._viewer.layers) if self._accepts(layer)]

    def fallback(self) -> Any:
        """The choice when there was none, or its layer is gone."""
        return self._values[0]

    def refill(self, _event: object = None) -> None:
        kept = self.value
        entries = [*self._before, *((layer.name, layer, layer.name) for layer in self.layers), *self._after]
        self._values = [value for _, value, _ in entries]
        with QSignalBlocker(self):
            self.clear()
            for index, (text, _, tip) in enumerate(entries):
                self.addItem(text)
                self.setItemData(index, tooltip(tip), Qt.ItemDataRole.ToolTipRole)
            if kept in self._values:
                self.value = kept
            elif entries:
                self.value = self._suggested = self.fallback()
        self._report()

    @property
    def is_users(self) -> bool:
        """Whether the present choice is the user's own."""
        return self.value is not self._suggested

    def offers(self, value: Any) -> bool:
        return any(value is each for each in self._values)

    def suggest(self, value: Any) -> None:
        """Choose `value`, but not as the user would."""
        self._suggested = value
        self.value = value

    def pick(self, value: Any) -> None:
        """Choose `value` as the user would."""
        self._note_pick()
        self.value = value

    def _note_pick(self) -> None:
        self._suggested = _NOTHING

    def _report(self) -> None:
        if self.value is not self._reported:
            self._reported = self.value
            self.changed.emit()


class ImageBox(LayerBox):
    """The image to work on, which follows the selection in napari's layer list. A result stands for its source."""

    regrouped = Signal()
    """The layers that are the image's channels have changed, as they do for another image."""

    def __init__(self, viewer: Any, *, all_channels: bool = False) -> None:
        self.channels: list[Any] = []
        self.is_following = True
        self._all_channels = all_channels
        self._selected: list[Any] = []
        super().__init__(viewer)
        self.setPlaceholderText("Open an image")
        viewer.layers.selection.events.changed.connect(self._follow)
        self._follow()

    @property
    def kin(self) -> list[Any]:
        """The layers that came from one file as its channels, even if only one of them is worked on."""
        return (
            []
            if self.value is None
            else channel_layers(self._selected[0] if self._selected else self.value, self.layers[::-1])
        )

    def fallback(self) -> Any:
        return likely_image(self.layers, self._viewer.layers.selection.active)

    def required(self) -> Any:
        if self.value is None:
            raise DeblurError("Open an image first, or try one from File > Open Sample > Deblur.")
        return self.value

    def _follow(self, _event: object = None) -> None:
        chosen = [layer for layer in self.layers[::-1] if layer in self._viewer.layers.selection]
        images = [layer for layer in chosen if role_of(layer) == "image"]
        if not self.is_following or not chosen:
            return
        if images:
            # Layers that are selected together are channels, as when each came in a file of its own.
            are_apart = not set(images) <= set(channel_layers(images[0], self.layers))
            together = self._all_channels and are_apart and all(on_one_grid(each, images[0]) for each in images)
            self._selected = images if together else []
        wanted = images or [source_of(layer, self.layers) for layer in chosen if role_of(layer) == "result"]
        if wanted and self.value not in wanted and self.offers(wanted[0]):
            self.value = wanted[0]
        self._report()

    def _report(self) -> None:
        if self.value not in self._selected or not all(map(self.offers, self._selected)):
            self._selected = []
        channels = self._selected or [each for each in self.kin if self._all_channels or each is self.value]
        if channels != self.channels:
            self.channels = channels
            self.regrouped.emit()
        super()._report()


class OptionalLayerBox(LayerBox):
    """A layer, or none."""

    def __init__(self, viewer: Any, accepts: Callable[[Any], bool] = is_image, nothing: str = "None") -> None:
        super().__init__(viewer, accepts, before=[(nothing, None, "")])
