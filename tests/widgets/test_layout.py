import pytest
from qtpy.QtWidgets import QAbstractButton, QComboBox, QLineEdit, QSlider, QTableView, QWidget

import napari_deblur as nd
from napari_deblur.widgets.layout import Fold

DOCK_WIDTH = 380
SCROLL_BAR = 16


def has_tooltip(control, panel):
    while control is not panel and not control.toolTip():
        control = control.parentWidget()
    return control is not panel


@pytest.mark.parametrize("name", ["Deblur", "Blind Deblur", "Make PSF", "Compare", "Simulate", "Batch"])
def test_a_widget_fits_the_dock_and_explains_every_control(viewer, pair, dock, qtbot, name):
    pair[0].name = "a very long name " * 20
    widget = dock(name)
    qtbot.wait(10)
    assert widget.widget().sizeHint().height() < 600

    for index in range(0 if name == "Batch" else widget.psf.box.count()):
        widget.psf.box.setCurrentIndex(index)
    for method in nd.available("method") if name == "Deblur" else ():
        widget.method.box.setCurrentText(method)
    for fold in widget.findChildren(Fold):
        fold.set_open()
    qtbot.wait(10)
    assert widget.widget().minimumSizeHint().width() <= DOCK_WIDTH - SCROLL_BAR

    in_tables = {part for table in widget.findChildren(QTableView) for part in table.findChildren(QWidget)}
    controls = {c for kind in (QAbstractButton, QComboBox, QLineEdit, QSlider) for c in widget.findChildren(kind)}
    assert len(controls) > 5
    assert [control for control in controls - in_tables if not has_tooltip(control, widget)] == []


def test_the_widgets_share_their_place_as_tabs_and_long_names_keep_their_ends(viewer, pair, dock, qtbot):
    pair[0].name = "a very long name " * 20 + "position 17"
    deblur, make_psf = dock("Deblur"), dock("Make PSF")
    qtbot.wait(50)
    assert deblur.parent().parent().tabifiedDockWidgets(deblur.parent()) == [make_psf.parent()]
    assert make_psf.height() > 0.7 * viewer.window.geometry()[3]
    assert make_psf.image.shown_text().startswith("a very")
    assert make_psf.image.shown_text().endswith("position 17")
