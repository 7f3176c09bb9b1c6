import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from napari.components import ViewerModel

import napari_deblur as nd
from napari_deblur.io.recipe import Recipe
from napari_deblur.plugin.excerpt import Excerpt
from napari_deblur.plugin.regions import capped, offset_in, resized, sides, visible_region, whole, within
from napari_deblur.plugin.source import Source

SHAPES = st.lists(st.integers(1, 3000), min_size=1, max_size=4)


def test_the_visible_region_follows_the_camera_in_any_unit():
    viewer = ViewerModel()
    layer = viewer.add_image(np.zeros((9, 300, 400)), scale=(1, 0.5, 0.5), translate=(0, 10, 0), units="mm")
    viewer.add_image(np.zeros((4, 4)), units="um")  # the world is now in micrometres
    viewer.canvas.size = (100, 200)
    viewer.dims.set_point(0, 3000)
    viewer.scene.camera.center, viewer.scene.camera.zoom = (60_000, 100_000), 2 / 500
    assert visible_region(viewer, layer) == np.s_[3:4, 75:126, 150:251]
    viewer.scene.camera.center = (-900_000, 0)
    with pytest.raises(nd.DeblurError, match="in view"):
        visible_region(viewer, layer)
    viewer.dims.ndisplay = 3
    assert visible_region(viewer, layer) == whole((9, 300, 400))


def test_a_reference_must_share_the_grid():
    viewer = ViewerModel()
    scene = viewer.add_image(np.zeros((9, 9)), scale=(2, 2))
    assert offset_in(viewer.add_image(np.zeros((5, 5)), scale=(2, 2), translate=(4, 2)), scene) == (2, 1)
    with pytest.raises(nd.DeblurError, match="do not line up"):
        offset_in(viewer.add_image(np.zeros((5, 5))), scene)


@given(SHAPES, st.integers(1, 10**6))
def test_a_capped_region_is_within_its_budget_and_its_image(shape, budget):
    region = resized(whole(shape), capped(shape, budget), shape)
    assert 1 <= math.prod(sides(region)) <= budget
    assert within(region, whole(shape)) == region
    assert math.prod(shape) > budget or region == whole(shape)


def test_an_excerpt_goes_through_the_stack_with_the_whole_psf_of_its_channel():
    deep = [nd.make_psf("gaussian", sigma=(z, 5, 5)) for z in (1, 4)]
    source = Source.of(ViewerModel().add_image(np.zeros((2, 40, 64, 64)), axis_labels=tuple("czyx")))
    excerpt = Excerpt.of(source, Recipe(deep), deep, np.s_[1:2, 0:1, 20:30, 40:64])
    assert (excerpt.core, excerpt.window) == (np.s_[1:2, 0:40, 20:30, 40:64], np.s_[1:2, 0:40, 10:40, 20:64])
    assert excerpt.psfs == (deep[1],)


def test_an_excerpt_has_the_psf_of_its_place_in_the_field():
    field = nd.VaryingPsf([nd.make_psf("gaussian", sigma=sigma) for sigma in (1, 2)], [(0, 0), (0, 199)])
    source = Source.of(ViewerModel().add_image(np.zeros((64, 200))))
    excerpt = Excerpt.of(source, Recipe(field), [field], np.s_[20:30, 150:170])
    np.testing.assert_allclose(excerpt.psfs[0].at((5, 0)).array, field.at((5, excerpt.window[1].start)).array)
