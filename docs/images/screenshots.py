"""Take the manual's screenshots, from the built-in samples.

    python docs/images/screenshots.py [NAME...]

On Linux without a display, put `xvfb-run -a -s "-screen 0 1400x900x24"` in front.
"""

import os
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import napari
import numpy as np
from PIL import Image
from qtpy.QtCore import QEventLoop, Qt, QTimer

import napari_deblur as nd
from napari_deblur.plugin import samples
from napari_deblur.plugin.channels import merged
from napari_deblur.plugin.layer_image import layer_image, notes_of

PLUGIN = "napari-deblur"
FOLDER = Path(__file__).resolve().parent


def wait(milliseconds):
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def settle(*runners):
    wait(300)
    while any(runner.busy for runner in runners):
        wait(100)
    wait(300)


def docked(viewer, name):
    dock, widget = viewer.window.add_plugin_dock_widget(PLUGIN, name)
    settle()
    dock.parent().resizeDocks([dock], [400], Qt.Orientation.Horizontal)
    settle()
    viewer.reset_view()
    viewer.layers.selection.active = widget.image.value
    settle(widget.details.runner)
    return widget


def run(widget):
    widget.run()
    settle(widget.bar.runner)
    if widget.status.level == "error":
        sys.exit(widget.status.text)


def deblur(viewer):
    """Both channels restored, in the split view."""
    viewer.open_sample(PLUGIN, "two-channels")
    widget = docked(viewer, "Deblur")
    run(widget)
    widget.result.saving.field.setText("cell restored.ome.tif")
    widget.result.split.slider.setValue(84)
    widget.result.split_button.click()


def microscopy(viewer):
    """The optics filled in from the file, with the preview."""
    viewer.open_sample(PLUGIN, "two-channels")
    widget = docked(viewer, "Deblur")
    widget.psf_fold.set_open()
    widget.preview.switch.setChecked(True)
    settle(widget.preview.runner, widget.details.runner)


def batch(viewer):
    """Crops of the cell, one of them cut short, part of the way through."""
    channels = viewer.open_sample(PLUGIN, "two-channels")
    whole = merged([layer_image(layer) for layer in channels], [notes_of(layer) for layer in channels])
    os.chdir(tempfile.mkdtemp())
    Path("cells").mkdir()
    for number in range(1, 7):
        part = replace(whole, array=whole.array[:, 6:18, 16 * number : 16 * number + 64, 56:120])
        nd.io.write(f"cells/position {number}.ome.tif", part)
    Path("cells/position 2.ome.tif").write_bytes(Path("cells/position 2.ome.tif").read_bytes()[:4000])
    viewer.theme = "light"
    docked(viewer, "Deblur")
    widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Batch")[1]
    widget.folder.setText("cells")
    settle()
    widget.run()
    while len(widget.table.outcomes) < 4:
        wait(20)


def edge(viewer):
    """A plate imaged with the radiograph's PSF, and the MTF of its edge."""
    y, x = np.mgrid[:256, :256]
    plate = 30_000 - 24_000 * np.clip(x - 118 - 0.08 * y, 0, 1)
    counts = np.random.default_rng(0).poisson(nd.blur(plate, samples.radiograph().psf.array))
    viewer.theme = "light"
    viewer.add_image(counts, name="plate", scale=(0.1, 0.1), units="mm", colormap="gray_r")
    widget = docked(viewer, "Make PSF")
    widget.psf.set_text("blind:method=edge", {})
    widget.region.draw_button.click()
    widget.region.box.value.add_rectangles([[50, 60], [200, 200]])
    run(widget)


def diagnostics(viewer):
    """The radiograph restored, with its plots."""
    viewer.open_sample(PLUGIN, "radiograph")
    widget = docked(viewer, "Deblur")
    widget.method.box.setCurrentText("wiener")
    run(widget)
    widget.result.saving.field.setText("radiograph restored.ome.tif")
    widget.diagnostics.set_open()
    settle()
    widget.reveal(widget.diagnostics.plots)


def compare(viewer):
    """Three methods on the radiograph's gauge, scored against the sharp scene."""
    source, _ = viewer.open_sample(PLUGIN, "radiograph")
    widget = docked(viewer, "Compare")
    truth = samples.radiograph().truth
    widget.reference.value = viewer.add_image(truth, name="sharp", scale=source.scale, units="mm", visible=False)
    viewer.layers.selection.active = source
    viewer.scene.camera.center, viewer.scene.camera.zoom = (37, 41), 3.0 * viewer.scene.camera.zoom
    run(widget)


def main(names):
    scenes = {scene.__name__: scene for scene in (deblur, microscopy, batch, edge, diagnostics, compare)}
    for name in names or scenes:
        viewer = napari.Viewer()
        viewer.theme = "dark"
        viewer.window.resize(1366, 730)
        scenes[name](viewer)
        settle()
        picture = Image.fromarray(viewer.window.screenshot(flash=False)).convert("RGB")
        picture.save(FOLDER / f"{name}.png", optimize=True)
        viewer.close()


if __name__ == "__main__":
    main(sys.argv[1:])
