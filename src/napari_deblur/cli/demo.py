"""`napari-deblur demo`."""

import itertools
import os
import subprocess
import sys
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from napari_deblur import progress
from napari_deblur.cli import arguments, terminal
from napari_deblur.errors import DeblurError
from napari_deblur.io.atomic import replacing
from napari_deblur.io.formats import install_hint
from napari_deblur.metrics import isnr
from napari_deblur.pipeline.restore import restore
from napari_deblur.plugin import samples

_QT_CHECK = "import qtpy.QtWidgets as qt; qt.QApplication([])"


def demo(
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the picture to this PNG file instead.")
    ] = None,
    overwrite: arguments.Overwrite = False,
) -> None:
    """Open napari with a sample restored. Without a display, write a before-and-after picture."""
    if output is None:
        if (obstacle := _window_obstacle()) is None:
            _open_viewer()
            return
        terminal.say(f"Writing a picture instead of opening napari: {obstacle}")
        names = (Path(f"napari-deblur-demo{f'-{number}' * (number > 1)}.png") for number in itertools.count(1))
        output = next(name for name in names if overwrite or not name.exists())
    if output.suffix.lower() != ".png":
        raise DeblurError(f"Cannot write {output}: the picture's name must end in .png.")
    with replacing(output, overwrite=overwrite) as temporary, terminal.progress_bar("Restoring the samples"):
        _draw(temporary)
    terminal.say(f"Wrote {output.absolute()}")


def _window_obstacle() -> str | None:
    """Why no window can open, if none can. Qt is tried in another process, because it aborts where it fails."""
    headless = sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    if headless or os.environ.get("QT_QPA_PLATFORM") == "offscreen":
        return "there is no display."
    trial = subprocess.run([sys.executable, "-c", _QT_CHECK], capture_output=True, check=False)
    if trial.returncode == 0:
        return None
    if b"QtBindingsNotFoundError" in trial.stderr:
        return f"there is no Qt binding. {install_hint('qt')}"
    return "Qt cannot open the display."


def _open_viewer() -> None:
    import napari

    from napari_deblur.plugin.layers import restore_layer

    viewer = napari.Viewer(title="napari-deblur demo")
    sample = samples.fluorescence()
    for data, attributes, _ in sample.layers():
        viewer.add_image(data, **attributes)
    with terminal.progress_bar("Restoring the sample"):
        viewer.add_layer(restore_layer(viewer.layers[sample.image.name], viewer.layers[sample.psf.name]))
    viewer.window.add_plugin_dock_widget("napari-deblur", "Deblur")
    terminal.say("The top layer is the restored one. Click its eye to compare.")
    napari.run()


def _draw(path: Path) -> None:
    """Each sample before and after; of a stack, the middle plane."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 10.4), layout="constrained")
    shown = {"Fluorescence stack, middle plane": samples.fluorescence, "Radiograph": samples.radiograph}
    for row, ((title, make), axes) in enumerate(zip(shown.items(), figure.subplots(2, 2), strict=True)):
        sample = make()
        before = sample.image.array
        with progress.stage(row / 2, (row + 1) / 2):
            after = restore(before, sample.psf.array).image
        titles = title, f"Restored, no option set: error down {isnr(sample.truth, before, after):.1f} dB"
        for axis, image, text in zip(axes, (before, after), titles, strict=True):
            plane = image[len(image) // 2] if image.ndim == 3 else image
            low, high = np.quantile(plane, [0.001, 0.999])
            axis.imshow(plane, "gray_r" if sample.image.inverted else "gray", vmin=low, vmax=high)
            axis.set_title(text)
            axis.set_axis_off()
    figure.savefig(path, format="png", dpi=110)
