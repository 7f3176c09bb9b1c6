"""Small pieces of layout that every widget uses."""

import html
from collections.abc import Callable

from qtpy.QtCore import QSize, Qt, QTimer
from qtpy.QtGui import QPaintEvent, QWheelEvent
from qtpy.QtWidgets import (
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
    QVBoxLayout,
    QWidget,
)

_DOCK_WIDTH = 380
LABEL_WIDTH = 136
_SHORT_LABEL = 18
_GAP = 5
_ARROW_WIDTH = 36


def tooltip(text: str) -> str:
    """`text` as a tooltip that wraps, and in which nothing is taken for markup."""
    return f"<p>{html.escape(text)}</p>" if text else ""


def text_label(text: str = "") -> QLabel:
    """A label that wraps, and in which nothing is taken for markup."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setMinimumWidth(1)
    return label


def button(text: str, tip: str, action: Callable[[], object]) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tooltip(tip))
    made.clicked.connect(lambda: action())
    return made


def narrowed(box: QComboBox) -> QComboBox:
    """`box`, made not to widen the dock for a long entry."""
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(4)
    return box


class ElidingBox(QComboBox):
    """A drop-down list in which a long entry keeps both its ends, since names often differ only at the last."""

    def __init__(self) -> None:
        super().__init__()
        narrowed(self).view().setTextElideMode(Qt.TextElideMode.ElideMiddle)

    def shown_text(self) -> str:
        return elided(self, self.currentText() or self.placeholderText(), self.width() - _ARROW_WIDTH)

    def paintEvent(self, event: QPaintEvent) -> None:
        painter, option = QStylePainter(self), QStyleOptionComboBox()
        self.initStyleOption(option)
        option.currentText = self.shown_text()
        painter.drawComplexControl(QStyle.ComplexControl.CC_ComboBox, option)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()  # scrolling the dock must not change a choice


def elided(widget: QWidget, text: str, width: int) -> str:
    return widget.fontMetrics().elidedText(text, Qt.TextElideMode.ElideMiddle, width)


def _filled(layout: QHBoxLayout | QVBoxLayout, widgets: tuple[QWidget, ...]) -> None:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(_GAP)
    for widget in widgets:
        layout.addWidget(widget)


class Column(QWidget):
    """Widgets one under the other."""

    def __init__(self, *widgets: QWidget) -> None:
        super().__init__()
        self.stack = QVBoxLayout(self)
        _filled(self.stack, widgets)

    def add(self, *widgets: QWidget) -> None:
        _filled(self.stack, widgets)


def row(*widgets: QWidget) -> QWidget:
    """Widgets side by side."""
    made = QWidget()
    _filled(QHBoxLayout(made), widgets)
    return made


def labelled(text: str, tip: str, control: QWidget, *after: QWidget) -> QWidget:
    """A control with its label and tooltip. All labels are equally wide, so that rows line up."""
    label = text_label(text)
    label.setFixedWidth(LABEL_WIDTH * max(label.fontMetrics().height(), 15) // 15)
    # A label that may wrap claims a second line even where it needs none.
    label.setWordWrap(len(text) > _SHORT_LABEL)
    control.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    control.setAccessibleName(text)
    for widget in (label, control):
        widget.setToolTip(tooltip(tip))
    return row(label, control, *after)


class Fold(Column):
    """A heading that opens to show its widgets."""

    def __init__(self, title: str, tip: str, *widgets: QWidget, weight: str = "bold") -> None:
        super().__init__()
        self._title, self._remark = title, ""
        self._heading = button(f"▸  {title}", tip, lambda: self.set_open(not self.is_open))
        self._heading.setStyleSheet(
            f"QPushButton {{text-align: left; background: transparent; padding: 1px 4px; font-weight: {weight}}}"
        )
        self.content = Column(*widgets)
        self.add(self._heading, self.content)
        self.content.hide()

    @property
    def is_open(self) -> bool:
        return not self.content.isHidden()

    def set_remark(self, remark: str) -> None:
        """Say beside the title what was set inside, so that it is not overlooked while the fold is closed."""
        self._remark = remark and f": {elided(self, remark, _DOCK_WIDTH // 2 - 30)}".replace("&", "&&")
        self.set_open(self.is_open)

    def set_open(self, is_open: bool = True) -> None:
        self._heading.setText(f"{'▾' if is_open else '▸'}  {self._title}{self._remark}")
        self.content.setVisible(is_open)


class Page(QScrollArea):
    """A column that fits the dock's width, and scrolls when it is too tall for the screen."""

    def __init__(self) -> None:
        super().__init__()
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumWidth(_DOCK_WIDTH - 40)
        self._column = Column()
        self._holder = Column(self._column)
        self._holder.stack.setContentsMargins(6, 4, 6, 4)
        self._holder.stack.addStretch()
        self.setWidget(self._holder)

    def add(self, *widgets: QWidget) -> None:
        self._column.add(*widgets)

    def fill_with(self, widget: QWidget) -> None:
        """Give `widget` all the room that is left under the others."""
        self._holder.stack.insertWidget(1, widget, stretch=1)

    def reveal(self, widget: QWidget) -> None:
        """Scroll to `widget` once it has been laid out."""
        QTimer.singleShot(50, widget, lambda: self.ensureWidgetVisible(widget, 0, 0))

    def sizeHint(self) -> QSize:
        return QSize(_DOCK_WIDTH, 600)
