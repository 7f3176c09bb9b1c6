"""Take the manual's screenshots, from the built-in samples.

    python docs/images/screenshots.py [NAME...]

On Linux without a display, put `xvfb-run -a -s "-screen 0 1400x900x24"` in front.
"""

import sys
from pathlib import Path

import napari
import numpy as np
from PIL import Image
from qtpy.QtCore import QEventLoop, Qt, QTimer

import napari_deblur as nd
from napari_deblur.plugin import samples

PLUGIN = "napari-deblur"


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
    return widget


def run(widget):
    widget.run()
    settle(widget.bar.runner)
    if widget.status.level == "error":
        sys.exit(widget.status.text)


def deblur(viewer):
    """The cell before and after, side by side."""
    viewer.open_sample(PLUGIN, "fluorescence")
    widget = docked(viewer, "Deblur")
    run(widget)
    widget.psf_fold.set_open()
    for layer in viewer.layers:
        layer.name_overlay.visible = layer.visible
    viewer.canvas.grid.update({"enabled": True, "shape": (2, 1), "spacing": 4})
    settle()
    viewer.reset_view()
    viewer.scene.camera.zoom *= 1.7


def microscopy(viewer):
    """A model filled in from the file, with the preview."""
    viewer.open_sample(PLUGIN, "fluorescence")
    viewer.layers.remove("cell PSF")
    widget = docked(viewer, "Deblur")
    widget.psf_fold.set_open()
    widget.preview.switch.setChecked(True)
    settle(widget.preview.runner, widget.details.runner)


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
    widget.diagnostics.set_open()


def compare(viewer):
    """Three methods on the radiograph's gauge, scored against the sharp scene."""
    source, _ = viewer.open_sample(PLUGIN, "radiograph")
    widget = docked(viewer, "Compare")
    widget.image.pick(source)
    truth = samples.radiograph().truth
    widget.reference.value = viewer.add_image(truth, name="sharp", scale=source.scale, units="mm", visible=False)
    viewer.scene.camera.center, viewer.scene.camera.zoom = (36, 41), 3.6 * viewer.scene.camera.zoom
    run(widget)


def in_few_colours(picture):
    """Half of the palette goes to greys, so that the images show no bands."""
    palette = picture.quantize(128, Image.Quantize.MAXCOVERAGE)
    palette.putpalette(palette.getpalette()[: 3 * 128] + np.repeat(np.arange(1, 256, 2), 3).tolist())
    return picture.quantize(palette=palette, dither=Image.Dither.NONE)


def main(names):
    scenes = {scene.__name__: scene for scene in (deblur, microscopy, edge, diagnostics, compare)}
    for name in names or scenes:
        viewer = napari.Viewer()
        viewer.theme = "dark"
        viewer.window.resize(1280, 760)
        scenes[name](viewer)
        settle()
        picture = Image.fromarray(viewer.window.screenshot(flash=False)).convert("RGB")
        in_few_colours(picture).save(Path(__file__).with_name(f"{name}.png"), optimize=True)
        viewer.close()


if __name__ == "__main__":
    main(sys.argv[1:])
