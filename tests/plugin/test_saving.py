"""Layers through napari's own save path, and the recipes of channels."""

import itertools
import math

import npe2
import numpy as np
import pytest
from channel_images import cells
from hypothesis import given
from hypothesis import strategies as st
from napari.components import ViewerModel
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import napari_deblur as nd
from napari_deblur.io.recipe import Recipe, load_recipe
from napari_deblur.io.restoring import restore_data
from napari_deblur.options import PerPlane
from napari_deblur.plugin.channel_recipes import Channels, joined_recipe, split_recipe
from napari_deblur.plugin.channels import channel_layers
from napari_deblur.plugin.layer_data import to_layer_data
from napari_deblur.plugin.layer_image import layer_image

OURS = "napari-deblur"
PIXELS = np.random.default_rng(0).poisson(100, (40, 44)).astype(np.uint8)


@pytest.fixture
def viewer():
    npe2.PluginManager.instance().discover()
    return ViewerModel()


def added(viewer, image):
    return [viewer.add_image(pixels, **attributes) for pixels, attributes, _ in to_layer_data(image)]


@pytest.mark.parametrize("ending", [".ome.tif", ".ome.zarr"])
def test_channels_restored_out_of_order_come_back_in_order_and_can_be_replayed(viewer, tmp_path, ending):
    raw = cells(frames=2, brightfield=False)
    sources = added(viewer, raw)
    results = [viewer.add_layer(nd.restore_layer(layer, "widefield", "wiener")) for layer in sources[::-1]]
    viewer.layers.selection = results
    (path,) = viewer.layers.save(str(tmp_path / f"both{ending}"), selected=True, plugin=OURS)
    for source, result, again in zip(sources, results[::-1], viewer.open(path, plugin=OURS), strict=True):
        assert_array_equal(again.data, result.data)
        assert again.colormap.name == source.colormap.name
        assert_allclose([again.scale, again.translate], [source.scale, source.translate])
        assert layer_image(again).record["parameters"] == layer_image(result).record["parameters"]
    assert_allclose(restore_data(raw, load_recipe(path)).array, nd.io.read(path)[0].array, atol=0.01)


def test_layers_restored_by_unlike_methods_keep_a_record_each(viewer, tmp_path):
    source = viewer.add_image(PIXELS)
    viewer.layers.selection = [viewer.add_layer(nd.restore_layer(source, "gaussian", m)) for m in ("wiener", "cgls")]
    (path,) = viewer.layers.save(str(tmp_path / "two.ome.tif"), selected=True, plugin=OURS)
    assert [layer_image(each).record["method"] for each in viewer.open(path, plugin=OURS)] == ["wiener", "cgls"]


def test_what_was_typed_in_a_models_text_is_saved(viewer, tmp_path):
    source = viewer.add_image(PIXELS, translate=(10, 20))
    result = nd.restore_layer(source, "widefield:na=1.2,wavelength=500,pixel_size=0.1", "wiener")
    assert_array_equal(result.extent.world, source.extent.world)
    (saved,) = nd.io.read(result.save(str(tmp_path / "a.ome.tif"), plugin=OURS)[0])
    assert (saved.spacing, saved.origin) == ({"Y": 0.1, "X": 0.1}, pytest.approx({"Y": 1, "X": 2}))
    assert saved.optics[0].items() >= {"model": "widefield", "na": 1.2, "wavelength": 500}.items()


def test_a_restored_photo_is_saved_as_png_and_so_is_any_other(viewer, tmp_path):
    photo = viewer.add_image(np.stack([PIXELS, PIXELS // 2, PIXELS // 3], -1), rgb=True)
    for name, layer in (("a.png", photo), ("b.png", nd.restore_layer(photo, "gaussian", "wiener"))):
        layer.save(str(tmp_path / name), plugin=OURS)
        assert_allclose(np.array(Image.open(tmp_path / name)), layer.data, atol=0.5)


def test_saving_warns_of_a_turn_that_the_file_cannot_hold(viewer, tmp_path):
    with pytest.warns(nd.DeblurWarning, match="turned"):
        viewer.add_image(PIXELS, rotate=30).save(str(tmp_path / "a.ome.tif"), plugin=OURS)


def test_a_readers_mask_frames_and_unitless_steps_reach_the_layer_and_the_result(viewer):
    pixels, mask = PIXELS.astype(np.int16), np.arange(44) < 30
    pixels[:, 30:] = -2000
    dark = np.full(PIXELS.shape, 10.0)
    image = nd.io.ImageData(pixels, "YX", mask=mask, dark=dark, unitless_spacing={"Y": 2.0, "X": 3.0})
    layer, frame = added(viewer, image)
    assert (tuple(layer.scale), frame.visible) == ((2, 3), False)
    result = nd.restore_layer(layer, "gaussian", "wiener")
    assert_allclose(result.data[:, :30].mean(), 90, atol=1)
    assert result.data[:, :30].min() > 40
    again = layer_image(result)
    assert (again.spacing, again.unitless_spacing, again.dark) == ({}, image.unitless_spacing, None)
    assert_array_equal(again.mask, mask)


def test_which_layers_are_channels(viewer):
    first, second = added(viewer, cells()), added(viewer, cells())
    split = viewer.add_image(cells().array, channel_axis=0)
    alone = viewer.add_image(first[0].data.copy())
    for family in (first, second, split, [alone]):
        assert channel_layers(family[-1], list(viewer.layers)) == family


@given(st.permutations("TCZ"), st.lists(st.booleans(), min_size=2, max_size=4).filter(any), st.booleans())
def test_each_channel_gets_the_values_of_its_own_planes(letters, ticks, by_plane):
    sizes = {"T": 2, "C": len(ticks), "Z": 3}
    channels = Channels("".join(letters) + "YX", (*(sizes[letter] for letter in letters), 8, 8))
    apart = [letter for letter in letters if letter != "Z" or by_plane]
    planes = [dict(zip(apart, at, strict=True)) for at in itertools.product(*(range(sizes[each]) for each in apart))]
    values = PerPlane(plane for plane in planes if ticks[plane["C"]])
    optics = tuple({} if tick else {"unchanged": True} for tick in ticks)
    parts = split_recipe(Recipe("gaussian", "wiener", {"place": values}, optics), channels)
    for channel, part in enumerate(parts):
        assert (part and part.parameters["place"]) == ([each for each in values if each["C"] == channel] or None)
    joined = joined_recipe(parts, channels, by_plane=by_plane)
    assert joined.parameters["place"] == values
    assert len(values) == sum(ticks) * math.prod(sizes[letter] for letter in apart if letter != "C")
