import errno
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from napari_deblur import DeblurError, DeblurWarning, io
from napari_deblur.io import ImageData

PLANE = ImageData(np.arange(20.0, dtype=np.float32).reshape(4, 5), "YX")


@given(axes=st.lists(st.sampled_from("TCZYXS"), min_size=1, unique=True), data=st.data(), lazy=st.booleans())
def test_any_order_of_axes_reads_back(tmp_path_factory, axes, data, lazy):
    axes = "".join(axes if set(axes) & set("ZYX") else [*axes, "X"])
    shape = [data.draw(st.integers(3, 4) if letter == "S" else st.integers(1, 5)) for letter in axes]
    array = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    path = tmp_path_factory.mktemp("out") / "a.ome.tif"
    io.write(path, ImageData(da.from_array(array, 3) if lazy else array, axes))
    (image,) = io.read(path)
    assert image.axes == axes
    assert_array_equal(image.array, array, strict=True)


def test_description_and_record_read_back_and_text_stays_text(tmp_path):
    text = 'a <b> &amp; "c" µ'
    record = {"method": text, "parameters": {"noise": 0.1, "sizes": [1, 2], "none": None}}
    optics = ({"na": 1.4, "wavelength": 461.0}, {"na": 1.4, "wavelength": 520.0})
    saved = ImageData(
        np.ones((2, 3, 4, 5)), "CZYX", {"Z": 0.3, "Y": 0.1, "X": 0.2}, text + "\0", (text, "b"), optics, True, record
    )
    io.write(tmp_path / "é a.OME.TIF", saved)
    (image,) = io.read(tmp_path / "é a.OME.TIF")
    for name in ("axes", "spacing", "channel_names", "optics", "inverted", "record"):
        assert getattr(image, name) == getattr(saved, name)

    with tifffile.TiffFile(tmp_path / "é a.OME.TIF") as file:
        assert (file.series[0].kind, file.series[0].axes) == ("ome", "CZYX")
        ome = pytest.importorskip("ome_types").from_xml(file.ome_metadata, validate=True)
    assert ome.images[0].pixels.physical_size_z == 0.3
    assert ome.images[0].pixels.channels[1].emission_wavelength == 520


def test_each_block_of_a_lazy_image_is_computed_once(tmp_path):
    calls = []

    def counted(block):
        calls.append(block.shape)
        return block

    array = np.arange(6 * 8 * 10, dtype=np.float32).reshape(6, 8, 10)
    io.write(tmp_path / "a.tif", ImageData(da.from_array(array, (6, 4, 5)).map_blocks(counted, meta=array), "ZYX"))
    assert calls == [(6, 4, 5)] * 4
    assert_array_equal(tifffile.imread(tmp_path / "a.tif"), array)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
@pytest.mark.parametrize("name", ["a.ome.tif", "a.png"])
def test_an_integer_export_is_rounded_and_counts_what_it_clips(tmp_path, wrap, name):
    image = ImageData(wrap(np.array([[-3, 0.6, 65535.2], [70000, 60000, np.nan]], np.float32)), "YX", record={"a": 1})
    with pytest.warns(DeblurWarning, match="^3 pixels"):
        io.write(tmp_path / name, image, dtype="uint16")
    (saved,) = io.read(tmp_path / name)
    assert saved.array.tolist() == [[0, 1, 65535], [65535, 60000, 0]]
    assert saved.record == {"a": 1}


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [("a.bmp", {}, "must end in"), ("a.png", {}, "PNG holds"), ("a.tif", {"dtype": "unit8"}, "Choose from")],
)
def test_refusals_leave_nothing(tmp_path, name, options, cause):
    with pytest.raises(DeblurError, match=cause):
        io.write(tmp_path / name, PLANE, **options)
    assert not list(tmp_path.iterdir())


def test_nothing_is_overwritten_unasked_and_a_lazy_input_can_replace_itself(tmp_path):
    path = tmp_path / "a.ome.tif"
    io.write(path, PLANE)
    doubled = ImageData(io.read(path, lazy=True)[0].array * 2, "YX")
    with pytest.raises(DeblurError, match="exists already"):
        io.write(path, doubled)
    io.write(path, doubled, overwrite=True)
    assert_array_equal(tifffile.imread(path), 2 * PLANE.array)


def test_a_full_disk_leaves_the_earlier_output_whole(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "a.ome.tif"
    path.write_bytes(b"earlier")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(DeblurError, match=r"a\.ome\.tif: No space left"):
        io.write(path, PLANE, overwrite=True)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"earlier"]


def test_a_killed_write_leaves_the_earlier_output_whole_and_is_swept_up(tmp_path):
    path = tmp_path / "a.ome.tif"
    path.write_bytes(b"earlier")
    script = (
        "import os, sys, numpy; from napari_deblur import io; os.fsync = lambda _: os._exit(9);"
        "io.write(sys.argv[1], io.ImageData(numpy.ones((4, 5)), 'YX'), overwrite=True)"
    )
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == 9
    assert path.read_bytes() == b"earlier"
    io.write(path, PLANE, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
