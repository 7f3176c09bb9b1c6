"""Blind Deblur, Make PSF, Simulate and Compare."""

import numpy as np
import pytest
from scipy import ndimage, special

import napari_deblur as nd


def test_blind_adds_the_result_and_its_psf(viewer, pair, sharp, dock, finish):
    image, true_psf = pair
    viewer.layers.remove(true_psf)
    widget = dock("Blind Deblur")
    widget.psf.set_text("blind:method=parametric", {})
    widget.method.box.setCurrentText("wiener")
    assert finish(widget.bar) != "error", widget.status.text
    assert "Confidence" in widget.status.text
    restored, psf = viewer.layers["blobs restored (wiener)"], viewer.layers["blobs PSF"]
    assert nd.metrics.isnr(sharp, image.data, restored.data) > 1
    assert (tuple(psf.scale), psf.units) == (tuple(image.scale), image.units)
    np.testing.assert_allclose(nd.restore_layer(image, psf, "wiener").data, restored.data, rtol=1e-4)


def test_make_psf_puts_a_model_on_the_images_grid(viewer, dock, finish):
    viewer.add_image(np.ones((21, 32, 32)), scale=(200, 80, 80), units="nm", name="stack")
    widget = dock("Make PSF")
    widget.psf.set_text("confocal:na=1.2,wavelength=520,immersion_index=1.33", {})
    assert finish(widget.bar) != "error", widget.status.text
    psf = viewer.layers["stack PSF"]
    expected = nd.make_psf("confocal", na=1.2, wavelength=520, immersion_index=1.33, spacing=(0.2, 0.08, 0.08))
    assert psf.data.max() == pytest.approx(expected.array.max(), rel=0.01)
    assert psf.data_to_world(np.array(psf.data.shape) // 2)[0] == 10 * 200


def test_make_psf_measures_the_edge_in_a_drawn_region(viewer, dock, finish):
    y, x = np.mgrid[:120, :200]
    sigma = 1.5
    bar = special.ndtr((x - 50 - 0.08 * y) / sigma) - special.ndtr((x - 150) / 4)
    viewer.add_image(1000 * bar, scale=(0.1, 0.1), units="mm", name="bar")
    widget = dock("Make PSF")
    widget.psf.set_text("blind:method=edge", {})
    widget.region.draw_button.click()
    assert finish(widget.bar) == "error"
    assert "Draw a rectangle" in widget.status.text
    widget.region.box.value.add_rectangles([[10, 20], [110, 90]])
    assert finish(widget.bar) != "error", widget.status.text
    (mtf,) = widget.plots.charts
    assert mtf.chosen == pytest.approx(np.sqrt(np.log(2) / 2) / (np.pi * sigma * 0.1), rel=0.05)


def test_make_psf_measures_beads_through_the_stack(viewer, dock, finish):
    points = np.zeros((37, 96, 96))
    points[18, 28, 26] = points[17, 64, 68] = 1e6
    stack = np.random.default_rng(0).poisson(100 + ndimage.gaussian_filter(points, (2, 1.5, 1.5)))
    viewer.add_image(stack, name="beads")
    widget = dock("Make PSF")
    widget.psf.set_text("blind:method=beads", {})
    widget.region.box.value = "visible"
    viewer.scene.camera.zoom = 0.5
    assert finish(widget.bar) != "error", widget.status.text
    peak = 1 / ((2 * np.pi) ** 1.5 * 2 * 1.5**2)
    assert viewer.layers["beads PSF"].data.max() == pytest.approx(peak, rel=0.05)


def test_simulate_then_compare_against_the_sharp_layer(viewer, sharp, dock, finish):
    scene = viewer.add_image(sharp, name="scene", scale=(2, 2))
    simulate = dock("Simulate")
    simulate.psf.set_text("disk:radius=2.5", {})
    simulate.form.set_values({"noise": 3})
    assert finish(simulate.bar) == "good", simulate.status.text
    blurred, psf = viewer.layers["scene blurred"], viewer.layers["scene blurred PSF"]
    assert tuple(blurred.translate) == (4, 4)
    assert np.std(blurred.data - ndimage.convolve(sharp, psf.data)[2:-2, 2:-2]) == pytest.approx(3, rel=0.05)
    assert simulate.image.value is scene

    widget = dock("Compare")
    viewer.reset_view()
    widget.reference.value = scene
    for name, box in widget.methods.boxes.items():
        box.setChecked(name in ("wiener", "pseudoinverse"))
    for name in ("unknown", "periodic"):
        widget.boundaries.boxes[name].setChecked(True)
    assert finish(widget.bar) == "caution"
    assert "not separable" in widget.status.text
    assert "Closest to the reference: wiener, unknown." in widget.status.text
    assert viewer.canvas.grid.enabled
    assert [layer.name for layer in viewer.layers if layer.visible] == ["input", "wiener, unknown", "wiener, periodic"]
    table = widget.table
    rows = {table.item(row, 0).text(): table.item(row, 2).text() for row in range(table.rowCount())}
    truth, best = sharp[2:-2, 2:-2], viewer.layers["wiener, unknown"].data
    gain = 20 * np.log10(np.linalg.norm(blurred.data - truth) / np.linalg.norm(best - truth))
    assert float(rows["wiener, unknown"]) == pytest.approx(gain, abs=0.01)

    widget.close_button.click()
    assert not viewer.canvas.grid.enabled
    assert [(layer, layer.visible) for layer in viewer.layers] == [(scene, True), (psf, False), (blurred, True)]


def test_beads_on_a_grid_are_marked_shown_as_a_mosaic_saved_and_chosen(viewer, dock, finish, tmp_path):
    places = [(y, x) for y in (30, 90) for x in (30, 90)]
    y, x = np.mgrid[:120, :120]
    spots = sum(np.exp(-((y - a) ** 2 + (x - b) ** 2) / (2 * (1 + b / 90) ** 2)) for a, b in places)
    image = viewer.add_image(np.random.default_rng(0).poisson(100 + 2e4 * spots), name="beads")
    widget = dock("Make PSF")
    widget.psf.set_text("blind:method=beads", {})
    assert finish(widget.bar) == "caution"
    assert "no voxel size" in widget.status.text
    viewer.layers.remove("beads PSF")
    widget.psf.voxel.controls["pixel_size"].value = "100 nm"
    widget.psf.form.set_values({"grid": "2, 2", "diameter": "0,1"})
    assert finish(widget.bar) != "error", widget.status.text
    np.testing.assert_allclose(sorted(viewer.layers["beads beads used"].data.round().tolist()), places)
    widget.saving.save(tmp_path / "field")
    saved = nd.io.read_psf(tmp_path / "field.ome.tif")
    assert (len(saved.psfs), saved.spacing) == (4, (0.1, 0.1))
    np.testing.assert_allclose(viewer.layers["beads PSF"].data, saved.mosaic(), atol=1e-6)

    viewer.layers.remove("beads PSF")
    (reopened,) = viewer.open(tmp_path / "field.ome.tif", plugin="napari-deblur")
    viewer.layers.selection.active = image
    deblur = dock("Deblur")
    deblur.psf.box.pick(reopened)
    deblur.method.box.setCurrentText("wiener")
    assert finish(deblur.bar) != "error", deblur.status.text
    np.testing.assert_allclose(viewer.layers[-1].data, nd.restore(image.data, saved, "wiener").image, rtol=1e-3, atol=1)
