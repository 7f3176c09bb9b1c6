"""Small pieces of layout that every widget uses."""

import html
from collections.abc import Callable

from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import (
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

_DOCK_WIDTH = 380
LABEL_WIDTH = 136
_GAP = 5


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
    box.setMinimumContentsLength(8)
    return box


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
    control.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    control.setAccessibleName(text)
    for widget in (label, control):
        widget.setToolTip(tooltip(tip))
    return row(label, control, *after)


class Fold(Column):
    """A heading that opens to show its widgets."""

    def __init__(self, title: str, tip: str, *widgets: QWidget, weight: str = "bold") -> None:
        super().__init__()
        self._title = title
        self._heading = button(f"▸  {title}", tip, lambda: self.set_open(not self.is_open))
        self._heading.setStyleSheet(f"QPushButton {{text-align: left; background: transparent; font-weight: {weight}}}")
        self.content = Column(*widgets)
        self.add(self._heading, self.content)
        self.content.hide()

    @property
    def is_open(self) -> bool:
        return not self.content.isHidden()

    def set_open(self, is_open: bool = True) -> None:
        self._heading.setText(f"{'▾' if is_open else '▸'}  {self._title}")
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
        holder = Column(self._column)
        holder.stack.setContentsMargins(6, 4, 6, 4)
        holder.stack.addStretch()
        self.setWidget(holder)

    def add(self, *widgets: QWidget) -> None:
        self._column.add(*widgets)

    def sizeHint(self) -> QSize:
        return QSize(_DOCK_WIDTH, 600)
