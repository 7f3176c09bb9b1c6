import gc
import threading
import time

import napari
import numpy as np
import pytest
from registries import own_registry  # noqa: F401
from scipy import ndimage

import napari_deblur as nd
from napari_deblur import progress
from napari_deblur.plugin import presets

PATIENCE_MS = 120_000


@pytest.fixture(scope="session")
def make_viewer(qapp):
    def make():
        viewer = napari.Viewer()
        viewer.window.resize(1366, 740)
        return viewer

    return make


@pytest.fixture(scope="module")
def shared_viewer(make_viewer):
    viewer = make_viewer()
    gc.freeze()  # napari collects garbage at each removal of a layer
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(shared_viewer, qtbot):
    yield shared_viewer
    shared_viewer.window.remove_dock_widget("all")
    shared_viewer.layers.clear()


@pytest.fixture(autouse=True)
def own_presets(tmp_path, monkeypatch):
    monkeypatch.setattr(presets, "presets_path", lambda: tmp_path / "settings" / "microscopes.json")


@pytest.fixture
def dock(viewer):
    """Opens a widget by its name in the manifest."""

    def open_widget(name):
        holder, widget = viewer.window.add_plugin_dock_widget("napari-deblur", name)
        holder.show()
        return widget

    return open_widget


@pytest.fixture
def finish(qtbot):
    """Clicks a run bar's button and waits for the work to end. Returns the level of the status line."""

    def click_and_wait(bar):
        bar.start_button.click()
        qtbot.waitUntil(lambda: not bar.runner.busy, timeout=PATIENCE_MS)
        return bar.status.level

    return click_and_wait


@pytest.fixture
def until(qtbot):
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)


@pytest.fixture
def sharp():
    blobs = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(96, 112)), 3) > 0
    return (100 + 900 * blobs).astype(np.float32)


@pytest.fixture
def pair(viewer, sharp):
    """The layers of a blurred image and its PSF."""
    psf = np.array(nd.make_psf("gaussian", sigma=1.3))
    noisy = ndimage.convolve(sharp, psf) + np.random.default_rng(1).normal(0, 2, sharp.shape).astype(np.float32)
    grid = {"scale": (0.5, 0.5), "units": "um"}
    return viewer.add_image(noisy, name="blobs", **grid), viewer.add_image(psf, name="blobs PSF", **grid)


@pytest.fixture
def opened(viewer, tmp_path):
    """Writes an image and opens it with the plugin's reader. Gives its layers."""

    def write_and_open(image, name="cells"):
        nd.io.write(tmp_path / f"{name}.ome.tif", image)
        return viewer.open(tmp_path / f"{name}.ome.tif", plugin="napari-deblur")

    return write_and_open


@pytest.fixture
def held():
    """Registers the method `held`, which reports progress until it is released and then adds its `offset`."""

    class Gate:
        started, release, ended = threading.Event(), threading.Event(), threading.Event()
        thread = None

    @nd.register("method", "held")
    def method(image, psf, *, offset: float = 1.0):
        Gate.thread = threading.current_thread()
        Gate.started.set()
        try:
            while not Gate.release.is_set():
                progress.report(0.5)
                time.sleep(0.005)
        finally:
            Gate.ended.set()
        return image + offset

    yield Gate
    Gate.release.set()
