"""The magicgui functions under Layers > Filter."""

from importlib import resources
from pathlib import Path

import numpy as np
from magicgui.widgets import FunctionGui
from npe2 import PluginManager

import napari_deblur as nd
from napari_deblur.registry import lookup
from napari_deblur.widgets.filters import filter_factory


def test_the_installed_manifest_is_the_one_at_the_top():
    installed = resources.files("napari_deblur_manifest") / "napari.yaml"
    assert installed.read_bytes() == (Path(__file__).parents[2] / "napari.yaml").read_bytes()


def test_each_built_in_method_has_a_function_in_the_filter_menu(viewer):
    manager = PluginManager.instance()
    contributions = manager.get_manifest("napari-deblur").contributions
    (submenu,) = contributions.menus["napari/layers/filter"]
    listed = {item.command for item in contributions.menus[submenu.submenu]}
    for name in nd.available("method"):
        command = f"napari-deblur.{name.replace('-', '_')}"
        assert command in listed
        gui = manager.commands.get(command)()
        assert isinstance(gui, FunctionGui)
        shown = [key for key, option in lookup("method", name).options.items() if option.type is not object]
        assert all(gui[option].tooltip for option in shown)


def test_each_run_adds_a_layer_of_its_own(viewer, pair, dock, finish):
    gui = dock("Wiener")
    bar = gui.session.value.bar
    assert (gui.image.value, gui.psf.value) == pair
    finish(bar)
    assert gui.regularization.native.placeholderText().startswith("auto: ")
    gui.regularization.value = "1e-4"
    finish(bar)
    assert len(viewer.layers) == 4
    expected = nd.restore(pair[0].data, pair[1].data, "wiener", regularization=1e-4).image
    np.testing.assert_allclose(viewer.layers[-1].data, expected, rtol=1e-4)
    np.testing.assert_array_equal(viewer.layers[-1].extent.world, pair[0].extent.world)

    gui.regularization.value = "-1"
    assert gui().result(0) is None
    assert "at least 0" in bar.status.text
    assert len(viewer.layers) == 4


def test_cancel_leaves_no_layer(viewer, pair, held, until):
    gui = filter_factory(lookup("method", "held"))()
    viewer.window.add_dock_widget(gui)
    future = gui()
    until(held.started.is_set)
    gui.session.value.bar.cancel_button.click()
    assert future.result(0) is None
    assert held.ended.wait(1)
    assert len(viewer.layers) == 2
