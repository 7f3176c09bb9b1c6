"""From an opened file to a saved one: all channels, before and after, and what comes back."""

import shutil

import dask.array as da
import numpy as np
import pytest
from channel_images import cells
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_deblur as nd
from napari_deblur.io.recipe import Recipe, load_recipe
from napari_deblur.io.restoring import restore_data
from napari_deblur.plugin.layer_data import to_layer_data


def visible(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


@pytest.fixture
def quick(dock):
    """The Deblur widget with the quickest method."""

    def open_widget():
        widget = dock("Deblur")
        widget.method.box.setCurrentText("wiener")
        return widget

    return open_widget


@pytest.fixture
def save(until):
    def click_and_wait(widget):
        widget.result.saving.save_button.click()
        until(lambda: not widget.result.saving.bar.runner.busy)
        return widget.result.saving.bar.status

    return click_and_wait


@pytest.mark.parametrize("kind", ["ome.tif", pytest.param("czi", marks=pytest.mark.real_data)])
def test_five_clicks_from_opened_to_saved(viewer, qtbot, until, tmp_path, real_data, kind):
    path = tmp_path / f"cells.{kind}"
    if kind == "czi":
        shutil.copy(real_data / "formats" / "CellDivision_T3_Z5_CH2_X240_Y170.czi", path)
    else:
        nd.io.write(path, cells(brightfield=False))
    viewer.open(path, plugin="napari-deblur")
    clicks = []

    def click(widget, place=None):
        place = place or widget.rect().center()
        assert widget.visibleRegion().contains(place), "it must be on screen without scrolling"
        clicks.append(widget)
        qtbot.mouseClick(widget, Qt.MouseButton.LeftButton, pos=place)

    def choose(menu, text):
        action = next(action for action in menu.actions() if action.text().replace("&", "").startswith(text))
        click(menu, menu.actionGeometry(action).center())
        if submenu := action.menu():
            qtbot.waitUntil(submenu.isVisible)
        return submenu

    choose(choose(choose(viewer.window.main_menu, "Plugins"), "Deblur"), "Deblur")
    until(lambda: viewer.window.dock_widgets)
    (widget,) = viewer.window.dock_widgets.values()
    qtbot.wait(50)
    click(widget.bar.start_button)
    until(lambda: not widget.bar.runner.busy)
    qtbot.wait(50)
    click(widget.result.saving.save_button)
    until(lambda: not widget.result.saving.bar.runner.busy)

    assert len(clicks) == 5
    (raw,), (saved,) = nd.io.read(path), nd.io.read(tmp_path / "cells restored.ome.tif")
    assert (saved.axes, saved.channel_names, saved.channel_colors) == (raw.axes, raw.channel_names, raw.channel_colors)
    assert saved.spacing == pytest.approx(raw.spacing)
    used = [psf["parameters"]["wavelength"] for psf in saved.record["report"]["psfs"]]
    assert used == [optics["wavelength"] for optics in raw.optics]
    assert all(new.array.std() > old.array.std() for old, new in zip(raw.channels(), saved.channels(), strict=True))


def test_all_channels_are_saved_whole_and_can_be_replayed(viewer, opened, quick, finish, save, tmp_path):
    raw = cells(frames=2, planes=4)
    opened(raw)
    widget = quick()
    assert [tick.isChecked() for tick in widget.psf.table.ticks] == [True, True, False]
    assert [row["wavelength"].placeholderText() for row in widget.psf.table.fields[:2]] == ["file: 460", "file: 600"]
    widget.psf.table.fields[1]["wavelength"].setText("0,52 µm")
    widget.psf.voxel.controls["z_step"].value = "250nm"
    finish(widget.bar)
    assert "Restored DAPI and GFP in 3D" in widget.status.text
    assert "Bright is left as it is." in widget.status.text
    assert "GFP: Emission (nm) is set to 520, but the file says 600." in widget.status.text
    assert save(widget).level == "good"

    (saved,) = nd.io.read(tmp_path / "cells restored.ome.tif")
    typed = Recipe("widefield", "wiener", optics=({}, {"wavelength": 520}, {}), spacing={"Z": 0.25})
    with pytest.warns(nd.DeblurWarning, match="override"):
        for recipe in (typed, widget.recipe(), load_recipe(tmp_path / "cells restored.ome.tif")):
            assert_allclose(saved.array, restore_data(raw, recipe).array, atol=0.01)
    assert_array_equal(saved.array[:, 2], raw.array[:, 2])
    for name in ("axes", "channel_names", "channel_colors", "time_step"):
        assert getattr(saved, name) == getattr(raw, name)
    assert (saved.spacing["Z"], saved.origin["X"], saved.optics[1]["wavelength"]) == pytest.approx((0.25, -30.5, 520))
    assert saved.optics[2]["transmitted"]

    widget.copy_methods_text()
    text = QApplication.clipboard().text()
    assert all(words in text for words in (nd.__version__, "460 nm for DAPI and 520 nm for GFP", "Wiener N (1949)"))
    widget.copy_as_python()
    with pytest.warns(nd.DeblurWarning, match="override"):
        exec(QApplication.clipboard().text(), {"viewer": viewer})
    assert_array_equal(viewer.layers[-1].data, saved.array[:, 1])

    viewer.layers.clear()
    viewer.open(tmp_path / "cells.ome.tif", plugin="napari-deblur")
    widget.method.box.setCurrentText("auto")
    widget.load_recipe(tmp_path / "cells restored.ome.tif")
    assert finish(widget.bar) != "error", widget.status.text
    assert_allclose(np.stack([layer.data for layer in viewer.layers[-2:]], 1), saved.array[:, :2], atol=0.01)


def test_channels_on_a_slider_are_ticked_one_by_one(viewer, quick, finish, tmp_path):
    raw = cells(planes=4)
    nd.io.write(tmp_path / "cells.ome.tif", raw)
    viewer.open(tmp_path / "cells.ome.tif", plugin="napari")
    widget = quick()
    widget.psf.table.ticks[0].click()
    widget.psf.by_plane.click()
    assert finish(widget.bar) != "error", widget.status.text
    result = viewer.layers[-1]
    assert_array_equal(result.data[::2], raw.array[::2])
    alone = nd.restore(raw.array[1], "widefield", "wiener", "TYX", (0.08, 0.08), optics=raw.optics[1])
    assert_allclose(result.data[1], alone.image, atol=0.01)
    result.save(str(tmp_path / "out.ome.tif"), plugin="napari-deblur")
    (saved,) = nd.io.read(tmp_path / "out.ome.tif")
    assert (saved.axes, saved.spacing, saved.origin) == (raw.axes, raw.spacing, raw.origin)


def test_lazy_channels_go_into_one_store(viewer, quick, finish, tmp_path):
    raw = cells()
    for pixels, attributes, _ in to_layer_data(raw):
        viewer.add_image(da.from_array(pixels), **attributes)
    widget = quick()
    widget.store.field.setText(str(tmp_path / "out"))
    assert finish(widget.bar) == "good", widget.status.text
    (stored,) = nd.io.read(tmp_path / "out.ome.zarr")
    assert_allclose(stored.array, restore_data(raw, Recipe("widefield", "wiener")).array, atol=0.01)
    assert (stored.channel_names, stored.channel_colors) == (raw.channel_names, raw.channel_colors)
    assert_array_equal(viewer.layers[-1].data, stored.array[1])


def test_layers_that_are_selected_together_are_channels_with_a_psf_each(viewer, quick, finish, save, tmp_path):
    pixels = cells(brightfield=False).array
    images = [viewer.add_image(each.copy(), name=name) for name, each in zip("ab", pixels, strict=True)]
    psfs = [viewer.add_image(nd.make_psf("gaussian", sigma=s).array, name=f"kernel {s}") for s in (1, 1.5)]
    widget = quick()
    viewer.layers.selection = images
    for box, psf in zip(widget.psf.table.psfs, psfs, strict=True):
        box.pick(psf)
    finish(widget.bar)
    widget.result.saving.field.setText(str(tmp_path / "both"))
    save(widget)
    (saved,) = nd.io.read(tmp_path / "both.ome.tif")
    assert saved.channel_names == ("a", "b")
    assert_allclose(saved.array, nd.restore(pixels, [psf.data for psf in psfs], "wiener", "CYX").image, atol=0.01)


def test_save_offers_types_and_formats_and_replaces_nothing_unasked(opened, quick, finish, save, tmp_path, monkeypatch):
    opened(cells())
    widget = quick()
    finish(widget.bar)
    saving, exact = widget.result.saving, np.stack([pair.best.data for pair in widget.result.pairs])
    saving.kind.setCurrentIndex(1)
    for index, ending in enumerate(["ome.tif", "ome.zarr", "png"]):
        saving.format.setCurrentIndex(index)
        assert save(widget).level != "error", saving.bar.status.text
        (saved,) = nd.io.read(tmp_path / f"cells restored.{ending}")
        assert (saved.array.dtype, saved.channel_names) == (np.uint16, ("DAPI", "GFP", "Bright"))
        assert_allclose(saved.array, exact.clip(0), atol=0.5)

    for name, refusal in (("cells restored.png", "exists"), ("cells.ome.tif", "would replace the input")):
        saving.field.setText(name)
        assert refusal in save(widget).text
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "cells restored"), "PNG (*.png)"))
    saving.ask_and_save()
    assert "exists" in saving.bar.status.text  # the dialog did not ask about this name


def test_before_and_after_by_click_key_curtain_and_line(viewer, opened, quick, finish, until, qtbot):
    sources = opened(cells(planes=4))
    widget = quick()
    finish(widget.bar)
    finish(widget.bar)
    bar, after = widget.result, ["cells Bright", *(layer.name for layer in viewer.layers[-2:])]
    assert visible(viewer) == after
    bar.flip_button.click()
    assert visible(viewer) == [layer.name for layer in sources]
    qtbot.keyClick(bar.flip_button, Qt.Key.Key_B)
    assert visible(viewer) == after
    assert "before" in bar.flip_button.text()

    viewer.reset_view()
    bar.split_button.click()
    bar.split.slider.setValue(bar.split.slider.maximum() // 4)
    for source, left in zip(sources, viewer.layers[-3:], strict=True):
        assert_array_equal(left.data, source.data[..., :14])
        assert_array_equal(left.translate, source.translate)
    bar.split_button.click()
    assert visible(viewer) == after

    bar.profile_button.click()
    until(lambda: len(bar.profile.plots.charts) == 2)
    viewer.dims.set_current_step(0, 3)
    bar.profile.shapes.add_lines([[[20, 5], [20, 45]]])
    until(lambda: bar.profile.plots.charts[1].x[-1] == pytest.approx(40 * 0.08))
    lines = bar.profile.plots.charts[1].lines
    assert_allclose(lines["before"][::2], sources[1].data[3, 20, 5:46], rtol=1e-4)
    assert_allclose(lines["after"][::2], viewer.layers[after[-1]].data[3, 20, 5:46], rtol=1e-4, atol=0.01)
    qtbot.keyClick(bar.flip_button, Qt.Key.Key_B)
    assert visible(viewer)[:3] == [layer.name for layer in sources]
    bar.flip_button.click()
    bar.profile_button.click()
    assert visible(viewer) == after

    del viewer.layers[-1]
    assert visible(viewer) == ["cells Bright", "cells GFP restored (wiener)", after[1]]
