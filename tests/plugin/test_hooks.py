import npe2
import numpy as np
import pydicom
import pytest
import tifffile
from dicom_files import write_dicom
from napari.components import ViewerModel
from numpy.testing import assert_allclose, assert_array_equal

import napari_deblur as nd
from napari_deblur import io
from napari_deblur.plugin import samples
from napari_deblur.plugin.layer_data import from_layer_data

STACK = np.random.default_rng(0).integers(0, 4000, (5, 2, 12, 14)).astype(np.uint16)


@pytest.fixture
def viewer():
    npe2.PluginManager.instance().discover()
    return ViewerModel()


def image_of(layer):
    return from_layer_data(*layer.as_layer_data_tuple()[:2])


def test_channels_open_as_layers_and_save_as_one_file(viewer, tmp_path):
    optics = ({"wavelength": 461}, {"wavelength": 520})
    stored = io.ImageData(STACK, "ZCYX", {"Z": 0.3, "Y": 0.1, "X": 0.1}, channel_names=("DAPI", "GFP"), optics=optics)
    io.write(tmp_path / "cells.ome.tif", stored)
    _, green = viewer.open(tmp_path / "cells.ome.tif", plugin="napari-deblur")
    assert_array_equal(green.data, STACK[:, 1])
    assert (green.name, green.axis_labels, tuple(green.scale)) == ("cells GFP", ("z", "y", "x"), (0.3, 0.1, 0.1))
    assert {str(unit) for unit in green.units} == {"micrometer"}
    assert image_of(green).optics == optics[1:]

    viewer.layers.save(str(tmp_path / "both.ome.tif"), plugin="napari-deblur")
    (both,) = io.read(tmp_path / "both.ome.tif")
    assert_array_equal(both.array, STACK)
    assert (both.axes, both.spacing, both.optics) == ("ZCYX", stored.spacing, optics)


@pytest.mark.parametrize("name", ["a.dcm", "A.IMA", "scan", "IM000001", "1.2.840.7", "radiograph"])
def test_a_radiograph_keeps_polarity_and_millimetres_through_a_save(viewer, tmp_path, name):
    elements = {"PhotometricInterpretation": "MONOCHROME1", "PixelSpacing": [0.2, 0.1]}
    (layer,) = viewer.open(write_dicom(tmp_path / name, STACK[0, 0], **elements), plugin="napari-deblur")
    layer.save(str(tmp_path / "out.ome.tif"), plugin="napari-deblur")
    for each in (layer, *viewer.open(tmp_path / "out.ome.tif", plugin="napari-deblur")):
        assert_array_equal(each.data, STACK[0, 0])
        assert (each.colormap.name, tuple(each.scale), str(each.units[0])) == ("gray_r", (0.2, 0.1), "millimeter")


def test_files_opened_as_a_stack(viewer, tmp_path):
    paths = [write_dicom(tmp_path / f"{z}.dcm", STACK[z, 0], ImagePositionPatient=[0, 0, 2 * z]) for z in (1, 2, 0)]
    (layer,) = viewer.open(paths, stack=True, plugin="napari-deblur")
    assert_array_equal(layer.data, STACK[:3, 0])
    assert layer.scale[0] == 2
    for z in range(2):
        tifffile.imwrite(tmp_path / f"{z}.tif", STACK[z, 0])
    (layer,) = viewer.open([tmp_path / "0.tif", tmp_path / "1.tif"], stack=True, plugin="napari-deblur")
    assert_array_equal(layer.data, STACK[:2, 0])


@pytest.mark.parametrize(
    ("shape", "options", "axes", "spacing"),
    [
        ((5, 12, 14), {}, "ZYX", {}),
        ((5, 12, 14), {"scale": (3, 1, 1)}, "ZYX", {}),
        ((5, 12, 14), {"scale": (0.3, 0.1, 0.1)}, "ZYX", {"Z": 0.3, "Y": 0.1, "X": 0.1}),
        ((12, 14), {"scale": (500, 250), "units": "nm"}, "YX", {"Y": 0.5, "X": 0.25}),
        ((5, 12, 14), {"axis_labels": ("time", "y", "x")}, "TYX", {}),
        ((12, 14, 3), {"rgb": True}, "YXS", {}),
        ((12, 14, 3), {"rgb": False}, "ZYX", {}),
    ],
)
def test_layers_from_elsewhere(viewer, shape, options, axes, spacing):
    image = image_of(viewer.add_image(np.zeros(shape, np.uint8), **options))
    assert (image.axes, image.spacing) == (axes, spacing)


def test_a_pyramid_gives_its_finest_level(viewer):
    assert image_of(viewer.add_image([STACK[0, 0], STACK[0, 0, ::2, ::2]])).array.shape == (12, 14)


def test_every_sample_opens_with_its_psf_or_its_optics(viewer):
    for sample in npe2.PluginManager.instance().get_manifest("napari-deblur").contributions.sample_data:
        image, psf = viewer.open_sample("napari-deblur", sample.key)
        assert image_of(psf).optics if sample.key == "two-channels" else psf.data.sum() == pytest.approx(1)
        assert (tuple(psf.scale), psf.units, psf.ndim) == (tuple(image.scale), image.units, image.ndim)
        viewer.layers.clear()


@pytest.mark.parametrize(
    "make", [samples.uniform_motion, samples.cubic_phase, samples.blurred_text, samples.full_convolution]
)
def test_each_papers_sample_is_improved_by_its_method(make):
    sample = make()
    restored = nd.restore(sample.image.array, sample.psf.array, sample.method).image
    if sample.method == "polynomial-division":
        assert_allclose(restored, sample.truth, atol=1e-6)
    else:
        assert nd.metrics.compare(sample.truth, restored, sample.image.array)["isnr"] > 2


@pytest.mark.real_data
def test_every_public_image_opens(viewer, real_data):
    for module in ("pylibCZIrw", "mrc", "liffile", "nd2", "fabio"):
        pytest.importorskip(module)
    expected = {  # the number of layers, and the shape and steps in micrometres of the last
        "deconwolf/dapi_001.tif": (1, (40, 201, 101), None),
        "dicom/JPEG-LL.dcm": (1, (1024, 256), (2260, 2260)),
        "dicom/MR2_J2KR.dcm": (1, (1024, 1024), (195.313, 195.313)),
        "dicom/RG1_J2KI.dcm": (1, (1955, 1841), None),
        "dicom/eCT_Supplemental.dcm": (1, (2, 512, 512), (10_000, 388.672, 388.672)),
        "epfl_bead25/data.tif": (1, (64, 64, 64), None),
        "formats/CellDivision_T3_Z5_CH2_X240_Y170.czi": (2, (3, 5, 170, 240), (0.32, 0.090577, 0.090577)),
        "formats/DERIVED_toxo_imagej_hyperstack.tif": (2, (17, 128, 128), (0.3, 0.13262, 0.13262)),
        "formats/EMD-3197.map": (1, (20, 20, 20), (0.00114,) * 3),
        "formats/cluster.nd2": (2, (3, 10, 31, 38), (0.5, 0.167809, 0.167809)),
        "formats/i01f0001.edf": (1, (576, 625), (55, 55)),
        "formats/imagej_zstack_spacing_psfgen1.tif": (1, (8, 16, 16), (0.25, 0.1, 0.1)),
        "formats/in16c_010001.cbf": (1, (619, 487), (172, 172)),
        "formats/multi-channel-z-series.ome.tif": (3, (5, 167, 439), None),
        "formats/toxo.dv": (2, (17, 128, 128), (0.3, 0.13262, 0.13262)),
        "formats/xz-example.lif": (6, (512, 512), (0.102697, 0.102697)),
        "levin09/im05_flit01.mat": (3, (19, 19), None),
        "measured_psf/pycudadecon_psf.tif": (1, (61, 128, 128), None),
        "restoretools/satellite.mat": (3, (256, 256), None),
        "sdeconv/celegans.tif": (1, (316, 316), (0.042614, 0.042614)),
        "sdeconv/pollen.tif": (1, (32, 256, 256), None),
        "xray_catphan_cbct": (1, (5, 512, 512), (1995.86, 512.855, 512.855)),
        "xray_ct_point/Standard_Resolution.IMA": (1, (512, 512), (97.656, 97.656)),
    }
    for name, (count, shape, steps) in expected.items():
        layers = viewer.open(real_data / name, plugin="napari-deblur")
        assert (len(layers), layers[-1].data.shape) == (count, shape), name
        assert image_of(layers[-1]).steps == (steps and pytest.approx(steps, rel=1e-4)), name
        viewer.layers.clear()


@pytest.mark.real_data
def test_public_images_agree_with_their_other_encodings(real_data):
    def pixels(name):
        return io.read(real_data / name)[0].array

    for name in ("emri_small_RLE.dcm", "emri_small_jpeg_ls_lossless.dcm", "emri_small.dcm"):
        assert_array_equal(pixels(f"dicom/{name}"), pydicom.dcmread(real_data / "dicom/emri_small.dcm").pixel_array)
    leg = pydicom.pixels.pixel_array(real_data / "dicom/RG3_J2KR.dcm", decoding_plugin="pillow")
    assert_array_equal(pixels("dicom/RG3_J2KR.dcm"), leg)
    assert_array_equal(pixels("formats/toxo.dv").swapaxes(0, 1), pixels("formats/DERIVED_toxo_imagej_hyperstack.tif"))


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("name", "optics"),
    [
        ("CellDivision_T3_Z5_CH2_X240_Y170.czi", {"model": "widefield", "na": 1.2, "wavelength": 517}),
        ("cluster.nd2", {"model": "confocal", "immersion_index": 1, "excitation": 561, "pinhole": 0.71}),
        ("xz-example.lif", {"model": "confocal", "na": 1.3, "immersion_index": 1.46, "wavelength": 659}),
        ("toxo.dv", {"wavelength": 632}),
    ],
)
def test_the_second_channel_of_a_microscope_file_has_its_own_optics(real_data, name, optics):
    assert io.read(real_data / "formats" / name)[0].optics[1].items() >= optics.items()
