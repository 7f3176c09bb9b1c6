"""Typed values stay with their image, presets outlive the widget, and masks and solvers have their fields."""

import numpy as np
import pytest
from channel_images import cells
from numpy.testing import assert_allclose, assert_array_equal

import napari_deblur as nd
from napari_deblur.plugin import presets


def record(layer):
    return layer.metadata["napari_deblur"]["record"]


def test_typed_values_stay_with_their_image_and_show_where_they_contradict_it(viewer, opened, dock, until):
    first = opened(cells(), "first")
    widget = dock("Deblur")
    check, form = widget.details.check, widget.psf.form
    until(lambda: "adequate" in check.text)
    form.controls["na"].value = "1,1"
    widget.psf.table.ticks[0].click()
    until(lambda: "Numerical aperture is set to 1.1, but the file says 1.2." in check.text)

    viewer.add_image(np.ones((3, 3)), name="old PSF")
    second = opened(cells(spacing={"Y": 0.4, "X": 0.4}), "second")
    assert widget.image.channels == second
    assert (widget.psf.strategy.name, form.controls["na"].value, len(widget.psf.ticked)) == ("widefield", "", 2)
    until(lambda: "undersampled" in check.text)
    widget.psf.box.pick(viewer.layers["old PSF"])
    until(lambda: "'old PSF' has no voxel size" in check.text)

    viewer.layers.selection.active = first[2]
    assert widget.image.channels == first
    assert (widget.psf.strategy.name, form.controls["na"].value, len(widget.psf.ticked)) == ("widefield", "1,1", 1)
    assert dock("Make PSF").psf.form.controls["na"].value == "1,1"
    until(widget.details.return_button.isVisible)
    widget.details.return_button.click()
    assert form.controls["na"].value == ""


def test_a_preset_outlives_the_widget(viewer, opened, dock, finish):
    bare = cells(brightfield=False, optics=(), spacing={})
    opened(bare, "first")
    widget = dock("Deblur")
    widget.psf.set_text("widefield:na=1.3", {})
    assert finish(widget.bar) == "error"
    assert "Emission (nm) of DAPI and GFP" in widget.status.text
    widget.psf.form.controls["immersion_index"].value = "oil"
    widget.psf.voxel.controls["pixel_size"].value = "0,07"
    for row, typed in zip(widget.psf.table.fields, ("450", "520 nm"), strict=True):
        row["wavelength"].setText(typed)
    widget.details.microscopes.save("<b>Scope</b> 63×")
    viewer.window.remove_dock_widget(widget)
    viewer.layers.clear()

    opened(bare, "second")
    widget = dock("Deblur")
    microscopes = widget.details.microscopes
    microscopes.box.textActivated.emit(microscopes.box.itemText(0))
    widget.method.box.setCurrentText("wiener")
    assert finish(widget.bar) != "error", widget.status.text
    used = record(viewer.layers[-1])["report"]["psfs"][0]["parameters"]
    assert [used[name] for name in ("na", "wavelength", "pixel_size")] == [1.3, 520, 0.07]
    assert used["immersion_index"] == pytest.approx(1.515, abs=0.005)

    microscopes.forget_button.click()
    assert presets.load_presets() == {}
    presets.presets_path().write_text("{")
    microscopes.save("another")
    assert "cannot be read" in microscopes.status.text
    assert presets.presets_path().read_text() == "{"


@pytest.mark.parametrize("kind", ["labels", "shapes"])
def test_a_mask_is_taken_from_a_layer(viewer, pair, dock, finish, kind):
    image, psf = pair
    widget = dock("Deblur")
    widget.method.set_method("wiener", {"regularization": 0.01})
    marked = np.zeros(image.data.shape, bool)
    marked[20:40, 30:60] = True
    if kind == "labels":  # on a grid of its own, twice as coarse
        layer = viewer.add_labels(marked[::2, ::2].astype(int), translate=(0.25, 0.25), units="um")
    else:
        layer = viewer.add_shapes([[9.9, 14.9], [19.6, 29.6]], shape_type="rectangle", units="um")
    widget.corrections.marks.pick(layer)
    for index, mask in enumerate((~marked, marked)):
        widget.corrections.use.setCurrentIndex(index)
        assert finish(widget.bar) != "error", widget.status.text
        expected = nd.restore(image.data, psf.data, "wiener", regularization=0.01, mask=mask, keep_masked=True)
        assert_allclose(viewer.layers[-1].data, expected.image, atol=0.01)
        assert_array_equal(viewer.layers[-1].data[~mask], image.data[~mask])
    viewer.add_image(image.data.copy(), name="next")
    assert widget.corrections.marks.value is None


def test_a_plugged_in_solver_has_fields_of_its_own(viewer, pair, dock, finish):
    given = []

    @nd.register("pinv", "mine")
    def mine(h, m, *, rounds: int = 1):
        given.append(rounds)
        return nd.linalg.toeplitz_pinv(h, m)

    widget = dock("Deblur")
    widget.method.set_method("pseudoinverse", {"solver": "mine:rounds=2", "regularization": 0})
    field = widget.method.form.solvers["solver"].current.controls["rounds"]
    assert field.value == "2"
    field.value = "7"
    assert finish(widget.bar) != "error", widget.status.text
    assert set(given) == {7}
    field.value = "many"
    assert finish(widget.bar) == "error"
    assert widget.status.text == "Rounds must be a whole number, not 'many'."


def test_no_layer_is_added_where_no_blur_is_found(viewer, pair, dock, finish, until):
    @nd.register("estimator", "nothing")
    def nothing(image):
        return nd.Psf(np.ones((1, 1)), diagnostics={"found": False, "summary": "No blur was found."})

    widget = dock("Deblur")
    widget.psf.set_text("blind:method=nothing", {})
    widget.preview.switch.setChecked(True)
    until(lambda: "No blur was found." in widget.status.text)
    assert finish(widget.bar) == "caution"
    assert "choose a model" in widget.status.text
    assert len(viewer.layers) == 2
