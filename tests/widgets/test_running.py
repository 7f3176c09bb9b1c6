"""Threads, Cancel, errors, and what is closed or deleted during a run."""

import threading

import dask.array as da
import numpy as np
import pytest
from qtpy.QtCore import QEvent, QTimer
from qtpy.QtWidgets import QApplication, QProgressBar

import napari_deblur as nd
from napari_deblur.errors import warn


@pytest.fixture
def running(pair, held, dock, until):
    widget = dock("Deblur")
    widget.method.box.setCurrentText("held")
    widget.bar.start_button.click()
    until(held.started.is_set)
    return widget


def test_the_event_loop_lives_during_a_run(viewer, pair, held, running, until):
    ticks, timer = [], QTimer()
    timer.timeout.connect(lambda: ticks.append(running.bar.findChild(QProgressBar).value()))
    timer.start(5)
    until(lambda: len(ticks) > 10 and ticks[-1] > 0)
    timer.stop()
    assert held.thread is not threading.main_thread()
    assert running.bar.cancel_button.isVisible()
    assert len(viewer.layers) == 2
    held.release.set()
    until(lambda: len(viewer.layers) == 3)
    np.testing.assert_array_equal(viewer.layers[-1].data, pair[0].data + 1)


def test_cancel_stops_the_work_and_leaves_no_layer(viewer, held, running, qtbot):
    running.bar.cancel_button.click()
    assert running.status.text == "Cancelled."
    assert running.bar.start_button.isVisible()
    assert held.ended.wait(1)
    qtbot.wait(60)
    assert len(viewer.layers) == 2


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (nd.DeblurError("<b>Too</b> dim."), "<b>Too</b> dim."),
        (RuntimeError("broken"), "Failed unexpectedly with RuntimeError: broken"),
        (MemoryError(), "ran out of memory"),
    ],
)
def test_an_error_is_put_in_words_and_leaves_no_layer(viewer, pair, dock, finish, error, words):
    @nd.register("method", "failing")
    def failing(image, psf):
        raise error

    widget = dock("Deblur")
    widget.method.box.setCurrentText("failing")
    assert finish(widget.bar) == "error"
    assert words in widget.status.text
    assert len(viewer.layers) == 2


def test_warnings_and_cautions_reach_the_status_line(pair, dock, finish):
    @nd.register("method", "doubtful")
    def doubtful(image, psf):
        warn("Something was assumed.")
        return nd.Restored(image, diagnostics={"summary": "Did nothing.", "caution": "Do not trust it."})

    widget = dock("Deblur")
    widget.method.box.setCurrentText("doubtful")
    assert finish(widget.bar) == "caution"
    assert all(words in widget.status.text for words in ("Do not trust it.", "was assumed."))
    assert "Did nothing." in widget.diagnostics.notes.text()


def test_deleting_the_layers_during_a_run_does_no_harm(viewer, pair, held, running, until):
    viewer.layers.clear()
    held.release.set()
    until(lambda: len(viewer.layers) == 1)
    assert running.status.level == "good"
    np.testing.assert_array_equal(viewer.layers[0].scale, pair[0].scale)


def test_closing_the_dock_cancels(viewer, held, running, until, qtbot):
    viewer.window.remove_dock_widget(running)
    until(held.ended.is_set)
    qtbot.wait(60)
    assert len(viewer.layers) == 2


def test_closing_the_viewer_cancels(make_viewer, held, until):
    viewer = make_viewer()
    viewer.add_image(np.eye(32))
    _, widget = viewer.window.add_plugin_dock_widget("napari-deblur", "Deblur")
    widget.psf.set_text("gaussian", {})
    widget.method.box.setCurrentText("held")
    widget.run()
    until(held.started.is_set)
    viewer.close()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    until(held.ended.is_set)
    assert not viewer.layers


def test_a_multiscale_layer_goes_to_a_store_off_the_ui_thread(viewer, sharp, held, dock, finish, tmp_path):
    levels = [da.from_array(level, chunks=48) for level in (sharp, sharp[::2, ::2])]
    source = viewer.add_image(levels, multiscale=True, scale=(2, 3), translate=(7, 8), name="big")
    widget = dock("Deblur")
    assert widget.store.field.isVisible()
    widget.store.field.setText(str(tmp_path / "out"))
    widget.psf.set_text("gaussian", {})
    widget.method.box.setCurrentText("held")
    held.release.set()
    assert finish(widget.bar) == "good", widget.status.text
    assert held.thread is not threading.main_thread()
    np.testing.assert_array_equal(nd.io.read(tmp_path / "out.ome.zarr")[0].array, sharp + 1)
    np.testing.assert_array_equal(viewer.layers[-1].extent.world, source.extent.world)
    assert finish(widget.diagnostics.bar) == "plain", widget.diagnostics.bar.status.text

    widget.store.field.setText(str(tmp_path / "out"))
    assert finish(widget.bar) == "error"
    assert "out.ome.zarr" in widget.status.text
