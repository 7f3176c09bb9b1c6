import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.layers import Image, Labels
from npe2 import PluginManager
from scipy import ndimage, signal

import napari_deblur as nd
from napari_deblur.plugin.contrast import matching_limits
from napari_deblur.plugin.layer_image import layer_image
from napari_deblur.plugin.roles import likely_image, likely_psf
from napari_deblur.plugin.saving import ZARR, suggested_path

KERNEL = np.outer([1, 2, 1], [1, 3, 2]) / 24
FIXED = {"regularization": 0.01}
TILTED = {"scale": (0.2, 0.3), "translate": (5, -7), "rotate": 30, "shear": [0.2], "units": "um"}


def scene(*shape):
    return ndimage.gaussian_filter(np.random.default_rng(0).random(shape), 1).astype(np.float32)


def record(layer):
    return layer.metadata["napari_deblur"]["record"]


def test_importing_the_package_loads_neither_napari_nor_qt():
    code = "import sys, napari_deblur as nd; nd.restore_layer; assert not {'napari', 'qtpy'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_result_lies_on_its_source_and_looks_like_it():
    affine = [[1, 0.1, 3], [0, 2, 4], [0, 0, 1]]
    source = Image(scene(40, 50), affine=affine, colormap="gray_r", gamma=0.7, axis_labels=("y", "x"), **TILTED)
    source.metadata["PatientName"] = "from another reader"
    result = nd.restore_layer(source, Image(KERNEL), "wiener")
    for corner in ([0, 0], [39, 0], [39, 49]):
        np.testing.assert_allclose(result.data_to_world(corner), source.data_to_world(corner))
    assert (result.units, result.axis_labels, result.gamma) == (source.units, source.axis_labels, 0.7)
    assert result.colormap.name == "gray_r"
    assert list(result.metadata) == ["napari_deblur"]
    again = nd.restore(source.data, KERNEL, record(result)["method"], **record(result)["parameters"])
    np.testing.assert_array_equal(again.image, result.data)


def test_a_smaller_result_is_put_where_its_pixels_came_from():
    sharp = np.random.default_rng(0).random((30, 36))
    source = Image(signal.convolve(sharp, KERNEL), **TILTED)
    result = nd.restore_layer(source, Image(KERNEL), "polynomial-division")
    np.testing.assert_allclose(result.data, sharp, atol=1e-6)
    np.testing.assert_allclose(result.data_to_world([0, 0]), source.data_to_world([1, 1]))


@pytest.mark.parametrize(("shape", "rgb", "axes"), [((40, 44, 3), True, "YXS"), ((12, 40, 3), False, "ZYX")])
def test_the_layer_says_what_is_colour(shape, rgb, axes):
    result = nd.restore_layer(Image(scene(*shape), rgb=rgb), KERNEL, "wiener", **FIXED)
    assert result.rgb == rgb
    np.testing.assert_array_equal(result.data, nd.restore(scene(*shape), KERNEL, "wiener", axes, **FIXED).image)


def test_a_psf_layer_in_other_units_is_resampled():
    fine = np.asarray(nd.make_psf("gaussian", sigma=3))
    source = Image(scene(48, 48), scale=(0.2, 0.2), units="um")
    result = nd.restore_layer(source, Image(fine, scale=(100, 100), units="nm"), "wiener", **FIXED)
    expected = nd.restore(source.data, nd.Psf(fine, (0.1, 0.1)), "wiener", spacing=(0.2, 0.2), **FIXED)
    np.testing.assert_allclose(result.data, expected.image, atol=1e-5)
    assert any("resampled" in note for note in record(result)["report"]["notes"])


def test_keywords_of_restore_are_passed_on():
    stack, gain = scene(2, 32, 32), 1 + scene(32, 32)
    psfs = [KERNEL, KERNEL.T]
    given = {"axes": "CYX", "spacing": (0.1, 0.2), **FIXED}
    result = nd.restore_layer(Image(stack), list(map(Image, psfs)), "wiener", flat=Image(gain), **given)
    np.testing.assert_array_equal(result.data, nd.restore(stack, psfs, "wiener", flat=gain, **given).image)
    assert layer_image(result).spacing == {"Y": 0.1, "X": 0.2}


def test_what_naparis_reader_drops_is_looked_up_in_the_file(tmp_path):
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.3}
    tifffile.imwrite(tmp_path / "a.ome.tif", scene(5, 2, 32, 32), metadata={"axes": "ZCYX", **sizes})
    PluginManager.instance().discover()
    (layer,) = ViewerModel().open(tmp_path / "a.ome.tif", plugin="napari")
    image = layer_image(layer)
    assert (image.axes, image.spacing) == ("ZCYX", pytest.approx({"Z": 0.3, "Y": 0.1, "X": 0.1}))
    assert suggested_path(layer, ZARR).parent == tmp_path


def test_a_multiscale_layer_is_restored_at_full_resolution():
    full = scene(64, 64)
    result = nd.restore_layer(Image([full, full[::2, ::2]], multiscale=True), KERNEL, "wiener", **FIXED)
    np.testing.assert_array_equal(result.data, nd.restore(full, KERNEL, "wiener", **FIXED).image)


def test_a_lazy_layer_stays_lazy_or_goes_to_a_store(tmp_path):
    pixels = scene(40, 48, 3)
    lazy, expected = Image(da.from_array(pixels), rgb=True), nd.restore(pixels, KERNEL, "wiener", **FIXED).image
    for store in (None, tmp_path / "out.ome.zarr"):
        result = nd.restore_layer(lazy, KERNEL, "wiener", store=store, **FIXED)
        assert isinstance(layer_image(result).array, da.Array)
        np.testing.assert_allclose(layer_image(result).array, expected, atol=1e-5)
    assert nd.io.read(store)[0].record == record(result)


@pytest.mark.parametrize(
    ("image", "psf", "message"),
    [
        (Labels(np.ones((9, 9), int)), KERNEL, "image layer is needed, not Labels"),
        (np.ones((9, 9)), KERNEL, "image layer is needed, not ndarray"),
        (Image(scene(9, 9)), Image(np.zeros((3, 3)), name="empty"), "'empty' as a PSF.*all zero"),
        (Image(scene(9, 9)), Image(np.ones((3, 3, 5))), "more axes"),
    ],
)
def test_refusals_name_the_cause(image, psf, message):
    with pytest.raises(nd.DeblurError, match=message):
        nd.restore_layer(image, psf)


def test_limits_are_kept_unless_the_result_would_burn_out():
    blurred = scene(64, 64)
    limits = (float(blurred.min()), float(blurred.max()))
    assert matching_limits(limits, blurred, 1.02 * blurred) == limits
    peaked = np.where(blurred > np.quantile(blurred, 0.8), 5 * blurred, blurred)
    low, high = matching_limits(limits, blurred, peaked)
    assert low == limits[0]
    assert 3 * limits[1] < high <= peaked.max()


def test_images_are_paired_with_their_own_psf():
    names = ["a PSF", "kernel", "flat_field", "b", "a", "darkfield cells"]
    layers = {name: Image(KERNEL, name=name) for name in names}
    everything = list(layers.values())
    assert likely_psf(layers["a"], everything) is layers["a PSF"]
    assert likely_psf(layers["b"], everything) is layers["kernel"]
    assert likely_image(everything, layers["kernel"]) is layers["b"]
    assert likely_image(everything, layers["darkfield cells"]) is layers["darkfield cells"]


def test_the_plane_in_focus_does_not_burn_out():
    hazy = 100 + 1000 * (scene(21, 64, 64) > 0.5) * np.linspace(0.9, 1, 64)
    sharp = np.where(np.arange(21)[:, None, None] == 10, hazy * (1 + scene(64, 64)), hazy / 2)
    _, high = matching_limits((100, 1100), hazy, sharp)
    assert np.mean(sharp[10][hazy[10] > 500] > high) < 0.015
    assert high <= sharp.max()
