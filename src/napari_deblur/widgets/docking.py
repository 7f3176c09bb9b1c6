"""A page in one of napari's docks. Several share one place as tabs, since a small screen has no room for two."""

from typing import Any

from napari.utils.events import disconnect_events
from napari.utils.theme import get_theme
from qtpy.QtCore import QEvent, QTimer
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QDockWidget, QMainWindow, QWidget
from vispy.gloo import get_current_canvas

from napari_deblur.widgets.layout import Page


def _make_canvas_current(_event: object) -> None:
    """napari 0.9 frees a removed layer in whichever OpenGL context is current, and on Mesa a later draw crashes."""
    if (canvas := get_current_canvas()) is not None:
        canvas.set_current()


class DockedPage(Page):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        # napari's proxy changes the warning filters at each access, which is not safe beside a worker thread.
        self.viewer = getattr(viewer, "__wrapped__", viewer)
        self._is_placed, self._was_behind = False, False
        self.viewer.layers.events.removing.connect(_make_canvas_current)
        self.viewer.events.theme.connect(self._match_theme)
        self._match_theme()

    def raised(self) -> None:
        """Called when the page comes to the front again."""

    def showEvent(self, event: QShowEvent) -> None:
        if not self._is_placed and isinstance(dock := self.parentWidget(), QDockWidget):
            self._is_placed = True
            dock.visibilityChanged.connect(self._on_visibility)
            QTimer.singleShot(0, self, self._join_tabs)

    def event(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.ParentChange and self.parentWidget() is None:
            QTimer.singleShot(0, self, self._retire)
        return super().event(event)

    def _retire(self) -> None:
        """napari only lets go of a widget whose dock is closed. It would go on following the viewer, unseen."""
        if self.parentWidget() is not None:
            return
        viewer = self.viewer
        for part in (self, *self.findChildren(QWidget)):
            if type(part).__module__.startswith(__package__):
                for model in (viewer, viewer.layers, viewer.layers.selection, viewer.dims, viewer.scene.camera):
                    disconnect_events(model.events, part)
        self.deleteLater()

    def _on_visibility(self, is_in_front: bool) -> None:
        if is_in_front and self._was_behind:
            self.raised()
        self._was_behind = not is_in_front

    def _join_tabs(self) -> None:
        dock = self.parentWidget()
        if not (isinstance(dock, QDockWidget) and isinstance(window := dock.parentWidget(), QMainWindow)):
            return
        for other in window.findChildren(QDockWidget):
            is_ours = other is not dock and isinstance(other.widget(), DockedPage)
            is_beside = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
            if is_ours and is_beside and not (other.isHidden() or other.isFloating() or dock.isFloating()):
                window.tabifyDockWidget(other, dock)
                dock.raise_()
                return

    def _match_theme(self, _event: object = None) -> None:
        """Empty fields show the values in force, so their hints must be easier to read than Qt makes them."""
        red, green, blue, *_ = get_theme(self.viewer.theme).text.as_rgb_tuple()
        self.setStyleSheet(f"QLineEdit {{placeholder-text-color: rgba({red}, {green}, {blue}, 180)}}")
