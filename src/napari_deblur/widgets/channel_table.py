"""The table of an image's channels: a tick for each, with its wavelengths or its PSF layer."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from napari.utils.events import disconnect_events
from qtpy.QtCore import QEvent, QObject, QSize, Qt, Signal
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QCheckBox, QFrame, QGridLayout, QLabel, QLineEdit, QScrollArea, QSizePolicy, QWidget

from napari_deblur.io.image_data import ImageData
from napari_deblur.options import Option
from napari_deblur.plugin.channels import channel_label
from napari_deblur.plugin.layer_image import notes_of
from napari_deblur.widgets.fields import as_text, help_of, label_of
from napari_deblur.widgets.layer_box import LayerBox
from napari_deblur.widgets.layout import LABEL_WIDTH, elided, tooltip
from napari_deblur.widgets.typed import Typed

TICK = "restore"
_MOST_ROWS_SHOWN = 5.5
_SWATCH = 9


@dataclass(frozen=True, eq=False)
class Channel:
    """A layer, or the channel `index` on its slider."""

    layer: Any
    index: int
    label: str
    optics: Mapping[str, Any]

    @property
    def key(self) -> Hashable:
        return self.layer.unique_id, self.index


def channels_in(layer: Any, image: ImageData) -> list[Channel]:
    count = image.array.shape[image.axes.index("C")] if "C" in image.axes else 1
    names = image.channel_names or [f"C{number}" for number in range(1, count + 1)]
    labels = names if count > 1 else [channel_label(layer.name, notes_of(layer))]
    optics = image.optics or ({},)
    return [Channel(layer, at, labels[at], optics[at % len(optics)]) for at in range(count)]


def is_ticked(channel: Channel, typed: Typed) -> bool:
    """Transmitted light is not blurred as fluorescence is, so it is left as it is unless the user ticks it."""
    return bool(typed.values.get(channel.key, {}).get(TICK, not channel.optics.get("transmitted")))


class ChannelTable(QScrollArea):
    """It writes straight into the image's `Typed`. `ticks`, `fields` and `psfs` hold its controls, row by row."""

    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer = viewer
        self.ticks: list[QCheckBox] = []
        self.fields: list[dict[str, QLineEdit]] = []
        self.psfs: list[LayerBox] = []
        self.setWidgetResizable(True)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def fill(self, channels: Sequence[Channel], typed: Typed, options: Sequence[Option], psfs: Sequence[Any]) -> None:
        """A column for each of `options`, and one for any layers `psfs`. One channel needs no table."""
        for box in self.psfs:  # until they are deleted they would follow the layers, and note their choices
            box.blockSignals(True)
            disconnect_events(self._viewer.layers.events, box)
        self.ticks, self.fields, self.psfs = [], [], []
        holder = QWidget()
        grid = QGridLayout(holder)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setHorizontalSpacing(5)
        grid.setVerticalSpacing(2)
        grid.setColumnMinimumWidth(0, LABEL_WIDTH)
        headings = ["Channels", *map(label_of, options), *["PSF layer"] * bool(psfs)]
        for column, heading in enumerate(headings):
            grid.addWidget(QLabel(heading), 0, column)
            grid.setColumnStretch(column, bool(column))
        for at, channel in enumerate(channels if len(channels) > 1 else ()):
            self.ticks.append(self._tick(channel, typed, LABEL_WIDTH if len(headings) > 1 else 2 * LABEL_WIDTH))
            self.fields.append({option.name: self._field(channel, typed, option) for option in options})
            self.psfs += [self._psf_box(channel, typed, psf) for psf in psfs[at : at + 1]]
            grid.addWidget(self.ticks[-1], at + 1, 0)
            for column, control in enumerate([*self.fields[-1].values(), *self.psfs[at:]], start=1):
                control.setEnabled(self.ticks[-1].isChecked())
                self.ticks[-1].toggled.connect(control.setEnabled)
                grid.addWidget(control, at + 1, column)
        if (old := self.takeWidget()) is not None:
            old.deleteLater()  # one of its controls may be the caller
        self.setWidget(holder)
        policy = Qt.ScrollBarPolicy
        self.setVerticalScrollBarPolicy(
            policy.ScrollBarAsNeeded if len(self.ticks) + 1 > _MOST_ROWS_SHOWN else policy.ScrollBarAlwaysOff
        )
        self.updateGeometry()
        self.setVisible(bool(self.ticks))

    def sizeHint(self) -> QSize:
        """As high as its rows, whose height is known only once napari's style applies. Many rows scroll."""
        whole = QSize() if (holder := self.widget()) is None else holder.sizeHint()
        share = min(_MOST_ROWS_SHOWN / (len(self.ticks) + 1), 1)
        return QSize(whole.width(), round(share * whole.height()) + 2 * self.frameWidth())

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if watched is self.widget() and event.type() == QEvent.Type.LayoutRequest:
            self.updateGeometry()
        return super().eventFilter(watched, event)

    def minimumSizeHint(self) -> QSize:
        return QSize(0, self.sizeHint().height())

    def _note(self, channel: Channel, typed: Typed, name: str, value: Any) -> None:
        own = typed.values.setdefault(channel.key, {})
        own[name] = value
        if value == "":
            del own[name]
        self.changed.emit()

    def _tick(self, channel: Channel, typed: Typed, width: int) -> QCheckBox:
        tick = QCheckBox(elided(self, channel.label, width - 42).replace("&", "&&"))
        swatch = QPixmap(_SWATCH, _SWATCH)
        swatch.fill(QColor.fromRgbF(*map(float, channel.layer.colormap.colors[-1][:3])))
        tick.setIcon(QIcon(swatch))
        why = " It is transmitted light, which the fluorescence models do not describe." * bool(
            channel.optics.get("transmitted")
        )
        tick.setToolTip(tooltip(f"Restore {channel.label}. Unticked, it is saved as it is.{why}"))
        tick.setChecked(is_ticked(channel, typed))
        tick.toggled.connect(lambda is_on: self._note(channel, typed, TICK, is_on))
        return tick

    def _field(self, channel: Channel, typed: Typed, option: Option) -> QLineEdit:
        field = QLineEdit(typed.values.get(channel.key, {}).get(option.name, ""))
        known = channel.optics.get(option.name)
        unknown = "transmitted" if channel.optics.get("transmitted") else "needed" if option.required else "auto"
        field.setPlaceholderText(unknown if known is None else f"file: {as_text(known, 4)}")
        field.setToolTip(tooltip(help_of(option)))
        field.setAccessibleName(f"{label_of(option)} of {channel.label}")
        field.textChanged.connect(lambda text: self._note(channel, typed, option.name, text.strip()))
        return field

    def _psf_box(self, channel: Channel, typed: Typed, psf: Any) -> LayerBox:
        box = LayerBox(self._viewer)
        box.setToolTip(tooltip(f"The layer that holds the PSF of {channel.label}."))
        if box.offers(psf):
            box.suggest(psf)

        def note() -> None:
            typed.choose(channel.key, box.value if box.is_users else None)
            self.changed.emit()

        box.changed.connect(note)
        return box
