import numpy as np
from channel_images import cells
from qtpy.QtCore import Qt

import napari_deblur as nd
from napari_deblur.cli.app import main
from napari_deblur.io.recipe import Recipe, save_recipe


def column(widget, at):
    return [widget.table.view.item(row, at).text() for row in range(widget.table.view.rowCount())]


def test_the_present_settings_run_on_a_folder_as_the_command_line_would(viewer, opened, dock, finish, until, tmp_path):
    widget = dock("Batch")
    widget.folder.setText(str(tmp_path))
    assert finish(widget.bar) == "error"
    assert "Deblur widget" in widget.status.text
    opened(cells(), "a")
    nd.io.write(tmp_path / "b.ome.tif", cells(brightfield=False, spacing={"Y": 0.4, "X": 0.4}))
    (tmp_path / "c.tif").write_bytes(b"II*\0 cut short")
    deblur = dock("Deblur")
    deblur.method.box.setCurrentText("wiener")

    assert finish(widget.bar) == "caution"
    assert column(widget, 0) == ["a.ome.tif", "b.ome.tif", "c.tif"]
    assert column(widget, 1) == ["Done", "Done", "Failed"]
    widget.table.view.selectRow(1)
    assert "undersampled" in widget.table.detail.text
    assert len(viewer.layers) == 3

    deblur.save_recipe(tmp_path / "recipe")
    main(
        [
            "restore",
            str(tmp_path / "a.ome.tif"),
            "--recipe",
            str(tmp_path / "recipe.json"),
            "-o",
            str(tmp_path / "o.tif"),
        ]
    )
    widget.table.view.cellDoubleClicked.emit(0, 0)
    np.testing.assert_array_equal([layer.data for layer in viewer.layers[3:]], nd.io.read(tmp_path / "o.tif")[0].array)

    deblur.method.strength.value = 2
    finish(widget.bar)
    assert column(widget, 1)[0] == "Failed"
    widget.table.view.selectRow(0)
    assert "tick Start afresh." in widget.table.detail.text


def test_it_cancels_and_resumes(viewer, held, dock, finish, until, qtbot, tmp_path):
    for name in "ab":
        nd.io.write(tmp_path / f"{name}.ome.tif", nd.io.ImageData(np.eye(32, dtype=np.float32), "YX"))
    save_recipe(tmp_path / "r.json", Recipe("gaussian", "held"))
    widget = dock("Batch")
    widget.folder.setText(str(tmp_path))
    widget.recipe.setText(str(tmp_path / "r.json"))
    until(lambda: column(widget, 1) == ["Waiting", "Waiting"])
    held.release.set()
    assert finish(widget.bar) == "good", widget.status.text
    (tmp_path / "restored" / "b_deblurred.ome.tif").unlink()

    held.release.clear()
    held.ended.clear()
    widget.bar.start_button.click()
    until(
        lambda: column(widget, 1) == ["Done before", "Working…"] and widget.bar.stage.text().startswith("File 2 of 2")
    )
    viewer.add_image(np.eye(8))  # the viewer answers meanwhile
    qtbot.mouseClick(widget.bar.cancel_button, Qt.MouseButton.LeftButton)
    assert held.ended.wait(5)
    assert column(widget, 1) == ["Done before", "Waiting"]
    held.release.set()
    assert finish(widget.bar) == "good"
    assert column(widget, 1) == ["Done before", "Done"]
