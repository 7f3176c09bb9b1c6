import pickle

import dask.array as da
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_deblur import DeblurError, io

STACK = np.random.default_rng(0).integers(0, 60000, (5, 2, 32, 48)).astype(np.uint16)


@pytest.mark.parametrize(("unit", "factor"), [("um", 1), ("micron", 1), ("\\u00B5m", 1), ("nm", 1e-3), ("mm", 1e3)])
def test_imagej_hyperstack_has_its_voxel_size_in_micrometres(tmp_path, unit, factor):
    metadata = {"axes": "ZCYX", "unit": unit, "spacing": 0.3}
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, resolution=(10, 5), metadata=metadata)
    (image,) = io.read(tmp_path / "a.tif")
    assert_array_equal(image.array, STACK)
    assert image.axes == "ZCYX"
    assert image.steps == pytest.approx((0.3 * factor, 0.2 * factor, 0.1 * factor))


def test_ome_scenes_have_their_own_spacing_channels_and_wavelengths(tmp_path):
    channels = {"Name": ["DAPI", "GFP"], "EmissionWavelength": [461, 0.52], "EmissionWavelengthUnit": ["nm", "µm"]}
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        sizes = {"PhysicalSizeX": 65, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.065, "PhysicalSizeZ": 0.2}
        file.write(STACK, metadata={"axes": "ZCYX", "Channel": channels, **sizes})
        file.write(STACK[0, 0], metadata={"axes": "YX"})
    first, second = io.read(tmp_path / "a.ome.tif")
    assert first.steps == pytest.approx((0.2, 0.065, 0.065))
    assert first.channel_names == ("DAPI", "GFP")
    assert first.optics == ({"wavelength": 461}, {"wavelength": 520})
    assert (second.name, second.spacing, second.optics) == ("a 2", {}, ())


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({}, None),
        ({"resolution": (72, 72)}, None),
        ({"resolution": (300, 300), "resolutionunit": "INCH"}, None),
        ({"resolution": (100, 100), "resolutionunit": "CENTIMETER"}, (100, 100)),
    ],
)
def test_a_placeholder_resolution_is_no_spacing(tmp_path, options, steps):
    tifffile.imwrite(tmp_path / "a.tif", STACK[0, 0], **options)
    assert io.read(tmp_path / "a.tif")[0].steps == steps


@pytest.mark.parametrize(
    ("shape", "options", "axes"),
    [
        ((5, 8, 9), {}, "ZYX"),
        ((2, 5, 8, 9), {}, "TZYX"),
        ((4, 8, 9), {"photometric": "rgb", "planarconfig": "separate"}, "ZYX"),
        ((3, 3, 3), {"photometric": "rgb"}, "ZYX"),
        ((8, 9, 3), {"photometric": "rgb"}, "YXS"),
        ((8, 9, 2), {"photometric": "minisblack", "planarconfig": "contig"}, "YXC"),
    ],
)
def test_unnamed_axes(tmp_path, shape, options, axes):
    tifffile.imwrite(tmp_path / "a.tif", np.ones(shape, ">f4"), **options)
    (image,) = io.read(tmp_path / "a.tif")
    assert (image.axes, image.array.shape, image.array.dtype) == (axes, shape, np.float32)


@pytest.mark.parametrize(
    "options", [{}, {"byteorder": ">"}, {"compression": "lzw"}, {"compression": "zlib", "tile": (16, 16)}]
)
def test_lazy_reading_survives_pickling(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", STACK, **options)
    array = io.read(tmp_path / "a.tif", lazy=True)[0].array
    assert isinstance(array, da.Array)
    assert_array_equal(array[1:3, 1, 5:20, 7:].compute(), STACK[1:3, 1, 5:20, 7:])
    assert_array_equal(pickle.loads(pickle.dumps(array)).compute(), STACK)


def test_a_large_file_is_lazy_unasked(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", shape=(40, 4096, 4096), dtype=np.uint8)
    assert isinstance(io.read(tmp_path / "a.tif")[0].array, da.Array)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_pyramid_has_levels(tmp_path, lazy):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(STACK[0, 0], subifds=1, compression="zlib")
        file.write(STACK[0, 0, ::2, ::2], subfiletype=1, compression="zlib")
    (image,) = io.read(tmp_path / "a.ome.tif", lazy=lazy)
    assert_array_equal(np.asarray(image.array), STACK[0, 0])
    assert_array_equal(np.asarray(image.levels[0]), STACK[0, 0, ::2, ::2])


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"ome": True}, {"compression": "zlib", "metadata": None}])
@pytest.mark.parametrize("kept", [0.001, 0.3, 0.6, 0.85])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_cut_off_file_never_opens_with_planes_missing(tmp_path, caplog, options, kept, lazy):
    tifffile.imwrite(tmp_path / "a.tif", STACK, **options)
    whole = (tmp_path / "a.tif").read_bytes()
    (tmp_path / "a.tif").write_bytes(whole[: int(kept * len(whole))])
    with pytest.raises(DeblurError, match=r"^Cannot read .*a\.tif: .*cut off.*\.$"):
        io.read(tmp_path / "a.tif", lazy=lazy)
    assert not caplog.records


def test_damage_is_found_though_the_log_is_silenced(tmp_path, caplog):
    caplog.set_level("CRITICAL", "tifffile")
    tifffile.imwrite(tmp_path / "a.tif", STACK, compression="zlib", metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        fourth_page = file.pages[3].offset
    (tmp_path / "a.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:fourth_page])
    with pytest.raises(DeblurError, match="cut off"):
        io.read(tmp_path / "a.tif")


def test_impossible_sizes_are_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", STACK[0, 0], metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength"):
            file.pages[0].tags[tag].overwrite(2_000_000, dtype=4)
    with pytest.raises(DeblurError, match=r"claims a size|damaged"):
        io.read(tmp_path / "a.tif")

    tifffile.imwrite(tmp_path / "b.ome.tif", STACK[0, 0])
    xml = tifffile.tiffcomment(tmp_path / "b.ome.tif")
    tifffile.tiffcomment(tmp_path / "b.ome.tif", xml.replace('SizeZ="1"', 'SizeZ="2000000000"'))
    with pytest.raises(DeblurError, match="claims a size"):
        io.read(tmp_path / "b.ome.tif")
