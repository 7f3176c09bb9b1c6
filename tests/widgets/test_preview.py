import numpy as np
import pytest
from scipy import ndimage

import napari_deblur as nd
from napari_deblur.plugin import previews
from napari_deblur.widgets.preview import LAYER_NAME


@pytest.fixture
def shown(qtbot):
    """Waits for the preview that the change inside brings, and gives its layer."""
    return lambda widget: qtbot.waitSignal(widget.preview.shown, timeout=90_000)


def under(preview, array, source):
    start = np.round(source.world_to_data(preview.data_to_world([0] * preview.ndim))).astype(int)
    return array[tuple(map(slice, start, start + preview.data.shape))]


def test_one_layer_follows_the_view_and_the_controls(viewer, pair, dock, shown, finish):
    image, psf = pair
    widget = dock("Deblur")
    widget.method.set_method("wiener", {"regularization": 0.01})
    camera = viewer.scene.camera
    camera.center, camera.zoom = (24, 28), max(viewer.canvas.size) / 20
    with shown(widget):
        widget.preview.switch.setChecked(True)
    layer = viewer.layers[LAYER_NAME]
    assert max(layer.data.shape) <= 42
    corner = tuple(layer.translate)

    with shown(widget):
        camera.center = (30, 20)
        widget.method.strength.value = 2
    assert tuple(layer.translate) != corner
    assert len(viewer.layers) == 3
    assert widget.image.layers == [psf, image]
    whole = nd.restore(image.data, psf.data, "wiener", regularization=0.01, strength=2).image
    np.testing.assert_allclose(layer.data, under(layer, whole, image), atol=15)

    finish(widget.bar)
    assert LAYER_NAME not in viewer.layers


def test_a_stale_run_is_dropped(viewer, pair, held, dock, shown, until):
    widget = dock("Deblur")
    widget.method.box.setCurrentText("held")
    widget.preview.switch.setChecked(True)
    until(held.started.is_set)
    assert "draft" in widget.status.text
    assert LAYER_NAME in viewer.layers
    widget.method.form.controls["offset"].value = "5"
    assert held.ended.wait(1)
    with shown(widget):
        held.release.set()
    layer = viewer.layers[LAYER_NAME]
    np.testing.assert_array_equal(layer.data, under(layer, pair[0].data, pair[0]) + 5)

    widget.method.form.controls["offset"].value = "five"
    until(lambda: widget.status.level == "error")
    assert not layer.visible
    viewer.layers.remove(layer)
    assert not widget.preview.switch.isChecked()


def test_a_draft_that_is_noise_is_not_shown(viewer, sharp, held, dock, until, monkeypatch):
    noise = np.random.default_rng(0).normal(0, 2, sharp.shape)
    viewer.add_image(ndimage.gaussian_filter(sharp, 1) + noise)

    @nd.register("method", "inverse")
    def inverse(image, psf):
        return image + 500 * np.resize(noise, image.shape)

    monkeypatch.setattr(previews, "DRAFT_METHOD", "inverse")
    widget = dock("Deblur")
    widget.psf.set_text("gaussian", {})
    widget.method.box.setCurrentText("held")
    widget.preview.switch.setChecked(True)
    until(held.started.is_set)
    assert (widget.status.level, LAYER_NAME in viewer.layers) == ("caution", False)
    assert "noise" in widget.status.text


def test_what_a_method_measured_is_reused_at_another_strength(pair, dock, shown):
    given = []

    @nd.register("method", "measuring")
    def measuring(image, psf, *, strength: float = 1.0, order: int = 1, calibration: dict | None = None):
        given.append(calibration)
        return nd.Restored(image, {"calibration": calibration or {"order": order}})

    widget = dock("Deblur")
    widget.method.box.setCurrentText("measuring")
    with shown(widget):
        widget.preview.switch.setChecked(True)
    with shown(widget):
        widget.method.strength.value = 2
    with shown(widget):
        widget.method.form.controls["order"].value = "2"
    assert given == [None, {"order": 1}, None]


def test_a_drawn_rectangle_on_a_stack_is_previewed_through_its_depth(viewer, held, dock, shown, qtbot):
    held.release.set()
    stack = viewer.add_image(np.random.default_rng(0).random((2, 30, 40, 50)), scale=(1, 2, 0.5, 0.5))
    viewer.dims.current_step = (1, 12, 0, 0)
    widget = dock("Deblur")
    widget.psf.set_text("gaussian:sigma=1", {})
    widget.method.box.setCurrentText("held")
    widget.preview.region.draw_button.click()
    shapes = widget.preview.region.box.value
    with shown(widget):
        widget.preview.switch.setChecked(True)
        shapes.add_rectangles([[10, 20], [29, 44]])
    layer = viewer.layers[LAYER_NAME]
    np.testing.assert_array_equal(layer.data, stack.data[1:, :, 10:30, 20:45] + 1)
    np.testing.assert_array_equal(layer.translate, (1, 0, 5, 10))
    assert (viewer.layers[-1], viewer.layers.selection.active, shapes.mode) == (shapes, shapes, "add_rectangle")

    with qtbot.assertNotEmitted(widget.preview.runner.busy_changed, wait=300):
        viewer.dims.set_current_step(1, 25)
    with shown(widget):
        viewer.dims.set_current_step(0, 0)
    assert layer.translate[0] == 0

    viewer.window.remove_dock_widget(widget)
    assert LAYER_NAME not in viewer.layers
