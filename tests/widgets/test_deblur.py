import os
import subprocess
import sys

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication
from scipy import ndimage

import napari_deblur as nd
from napari_deblur import registry
from napari_deblur.io.recipe import load_recipe
from napari_deblur.io.restoring import restore_data
from napari_deblur.plugin.layer_image import layer_image

PLUG_IN = '''
from typing import Annotated
import napari_deblur as nd

@nd.register("method", "brighten")
def brighten(image, psf, *, gain: Annotated[float, nd.Range(0, 9), nd.Unit("×")] = 2.0):
    """Multiply the image.

    Parameters
    ----------
    gain
        How much <brighter>.
    """
    return gain * image
'''


def record(layer):
    return layer.metadata["napari_deblur"]["record"]


def hint(form, name):
    return form.controls[name].native.placeholderText()


def test_run_with_nothing_touched_gives_a_better_picture(viewer, dock, finish, sharp, request):
    widget = dock("Deblur")
    assert finish(widget.bar) == "error"
    assert "Open an image" in widget.status.text
    image, psf = request.getfixturevalue("pair")
    assert (widget.image.value, widget.psf.box.value) == (image, psf)
    assert finish(widget.bar) != "error", widget.status.text
    assert nd.metrics.isnr(sharp, image.data, viewer.layers["blobs restored"].data) > 2
    assert widget.image.value is image


def test_automatic_values_are_shown_and_can_be_overridden(viewer, pair, dock, finish, qtbot):
    widget = dock("Deblur")
    widget.method.box.setCurrentText("wiener")
    form = widget.method.form
    assert hint(form, "regularization") == "auto"
    finish(widget.bar)
    assert hint(form, "regularization") == f"auto: {record(viewer.layers[-1])['parameters']['regularization']:.4g}"

    qtbot.keyClicks(form.controls["regularization"].native, "1e-6")
    widget.method.strength.slider.value = -8
    finish(widget.bar)
    assert record(viewer.layers[-1])["parameters"].items() >= {"regularization": 1e-6, "strength": 0.5}.items()
    assert len(viewer.layers) == 4

    form.controls["regularization"].value = "much"
    assert finish(widget.bar) == "error"
    assert widget.status.text == "Regularization must be a finite number, not 'much'."


def test_what_the_file_lacks_is_asked_for_by_name(viewer, dock, finish):
    viewer.add_image(np.ones((6, 32, 32)))
    widget = dock("Deblur")
    widget.psf.set_text("widefield:na=1.2", {})
    assert finish(widget.bar) == "error"
    assert widget.status.text == "Please fill in: Emission (nm), Pixel size (µm), Z step (µm)."
    assert widget.psf_fold.is_open


def test_flat_and_dark_layers_are_used_and_polarity_is_kept(viewer, pair, dock, finish):
    image, psf = pair
    image.colormap = "gray_r"
    flat, dark = 500 + 50 * np.random.default_rng(2).random(image.data.shape), np.full(image.data.shape, 20.0)
    widget = dock("Deblur")
    widget.corrections.frames["flat"].value = viewer.add_image(flat, name="flat")
    widget.corrections.frames["dark"].value = viewer.add_image(dark, name="dark")
    widget.method.set_method("wiener", {"regularization": 0.1})
    finish(widget.bar)
    even = (image.data - dark) / (flat - dark) * np.mean(flat - dark)
    expected = nd.restore(even, psf.data, "wiener", regularization=0.1).image
    np.testing.assert_allclose(viewer.layers[-1].data, expected, atol=0.5)
    assert viewer.layers[-1].colormap.name == "gray_r"


def test_diagnostics_plot_the_choice_and_the_spectra_and_add_the_residual(viewer, pair, dock, finish):
    widget = dock("Deblur")
    widget.method.box.setCurrentText("wiener")
    finish(widget.bar)
    restored = viewer.layers[-1]
    widget.diagnostics.set_open()
    choice, spectra = widget.diagnostics.plots.charts
    assert choice.chosen == record(restored)["parameters"]["regularization"]
    middle = np.argmin(np.abs(spectra.x - 0.15))
    assert spectra.lines["after"][middle] > 1.5 * spectra.lines["before"][middle]
    widget.diagnostics.plots.canvas.draw()
    assert len(widget.diagnostics.plots.canvas.figure.axes) == 2

    finish(widget.diagnostics.bar)
    expected = pair[0].data - ndimage.convolve(restored.data, pair[1].data)
    np.testing.assert_allclose(viewer.layers["blobs residual"].data, expected, atol=0.2)


@pytest.mark.parametrize("model", [None, "motion:length=5,angle=1e-6,profile=1,3,1"])
def test_the_copied_lines_repeat_the_run(viewer, pair, dock, finish, model):
    pair[0].name = 'it\'s "odd"\\'
    widget = dock("Deblur")
    widget.corrections.frames["dark"].value = viewer.add_image(np.full(pair[0].data.shape, 3.0), name="dark")
    widget.psf.box.value = pair[1]
    if model:
        widget.psf.set_text(model, {})
    widget.method.set_method("wiener", {"strength": 1.5, "boundary": "half-sample"})
    assert finish(widget.bar) != "error", widget.status.text
    widget.copy_as_python()
    exec(QApplication.clipboard().text(), {"viewer": viewer})
    assert len(viewer.layers) == 5
    np.testing.assert_array_equal(viewer.layers[-1].data, viewer.layers[-2].data)


@pytest.mark.parametrize("model", [None, "gaussian:sigma=1/2"])
def test_a_recipe_repeats_the_run_in_a_batch_and_in_a_new_widget(viewer, pair, dock, finish, tmp_path, model):
    widget = dock("Deblur")
    widget.corrections.frames["dark"].value = viewer.add_image(np.full(pair[0].data.shape, 3.0), name="dark")
    if model:
        widget.psf.set_text(model, {})
    widget.method.set_method("wiener", {"strength": 0.7, "order": 2})
    finish(widget.bar)
    first = viewer.layers[-1].data
    widget.save_recipe(tmp_path / "r.json")
    np.testing.assert_array_equal(restore_data(layer_image(pair[0]), load_recipe(tmp_path / "r.json")).array, first)

    viewer.window.remove_dock_widget(widget)
    viewer.layers.remove(pair[1])
    widget = dock("Deblur")
    widget.load_recipe(tmp_path / "r.json")
    assert widget.status.level == "good", widget.status.text
    finish(widget.bar)
    np.testing.assert_allclose(viewer.layers[-1].data, first, rtol=1e-5)

    (tmp_path / "r.json").write_text("{")
    widget.load_recipe(tmp_path / "r.json")
    assert "not valid JSON" in widget.status.text


def test_a_restored_file_as_a_recipe_gives_the_same_picture(viewer, pair, dock, finish, tmp_path):
    first = nd.restore_layer(*pair)
    first.save(str(tmp_path / "out.ome.tif"), plugin="napari-deblur")
    widget = dock("Deblur")
    widget.load_recipe(tmp_path / "out.ome.tif")
    assert widget.status.level == "good", widget.status.text
    finish(widget.bar)
    np.testing.assert_allclose(viewer.layers[-1].data, first.data, atol=0.05)


def test_a_strategy_from_another_package_is_in_the_widget_and_on_the_command_line(
    viewer, pair, dock, finish, tmp_path, monkeypatch
):
    (tmp_path / "brightening.py").write_text(PLUG_IN, encoding="utf-8")
    (info := tmp_path / "brightening-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: brightening\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[napari_deblur.strategies]\nbrighten = brightening\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(registry, "_entry_points_loaded", False)

    widget = dock("Deblur")
    widget.method.box.setCurrentText("brighten")
    gain = widget.method.form.controls["gain"]
    assert gain.native.accessibleName() == "Gain (×)"
    assert "How much &lt;brighter&gt;. From 0 to 9." in gain.native.toolTip()
    assert not widget.method.strength_row.isEnabled()
    gain.value = "3"
    finish(widget.bar)
    np.testing.assert_array_equal(viewer.layers[-1].data, 3 * pair[0].data)

    command = [sys.executable, "-m", "napari_deblur.cli", "methods"]
    listing = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, capture_output=True, check=True)
    assert b"brighten" in listing.stdout
