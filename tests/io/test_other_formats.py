import pickle
import struct
import sys

import imagecodecs
import mrcfile
import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from napari_deblur import DeblurError, io

VOLUME = np.random.default_rng(0).integers(1, 250, (5, 12, 14)).astype(np.uint16)


@pytest.mark.parametrize(
    "pixels",
    [VOLUME[0] * 200, VOLUME[0].astype(np.uint8), VOLUME[:3].T.copy() * 200, VOLUME[:4].T.astype(np.uint8, order="C")],
)
def test_png_keeps_its_depth_and_colours(tmp_path, pixels):
    (tmp_path / "a.PNG").write_bytes(imagecodecs.png_encode(pixels))
    (image,) = io.read(tmp_path / "a.PNG")
    assert_array_equal(image.array, pixels, strict=True)
    assert image.axes == "YXS"[: pixels.ndim]


def test_jpeg_is_turned_as_the_camera_says(tmp_path):
    ramp = np.tile(np.arange(0, 240, 10, dtype=np.uint8), (16, 1))
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(ramp).save(tmp_path / "a.jpg", quality=98, exif=exif)
    assert_allclose(io.read(tmp_path / "a.jpg")[0].array, np.rot90(ramp, -1), atol=3)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("stored", [VOLUME, np.asfortranarray(VOLUME), VOLUME.astype(">f4")])
def test_npy(tmp_path, stored, lazy):
    np.save(tmp_path / "a.npy", stored)
    (image,) = io.read(tmp_path / "a.npy", lazy=lazy)
    assert_array_equal(np.asarray(image.array), VOLUME)
    assert image.axes == "ZYX"
    assert image.array.dtype.isnative


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", np.array([{"a": 1}, None]))
    (tmp_path / "b.npy").write_bytes(pickle.dumps(VOLUME))
    monkeypatch.setattr(pickle, "load", lambda *_, **__: pytest.fail("unpickled"))
    with pytest.raises(DeblurError, match="pickled"):
        io.read(tmp_path / "a.npy")
    with pytest.raises(DeblurError, match="not what its name says"):
        io.read(tmp_path / "b.npy")


def test_mat_variables_are_scenes_and_the_psf_is_found_by_name(tmp_path):
    kernel = np.array([[1.0, 2, 5]])
    scipy.io.savemat(tmp_path / "a.mat", {"stack": np.moveaxis(VOLUME, 0, 2), "PSF": kernel, "n": 3, "note": "text"})
    stack, psf = io.read(tmp_path / "a.mat")
    assert (stack.name, stack.axes, psf.name) == ("a stack", "ZYX", "a PSF")
    assert_array_equal(stack.array, VOLUME)
    assert_allclose(io.read_psf(tmp_path / "a.mat"), kernel / 8)

    scipy.io.savemat(tmp_path / "b.mat", {"one": kernel, "two": kernel})
    with pytest.raises(DeblurError, match="none is named psf"):
        io.read_psf(tmp_path / "b.mat")


def test_mat_version_7_3(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.create_dataset("x", data=VOLUME[0].T).attrs["MATLAB_class"] = np.bytes_("uint16")
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert_array_equal(io.read(tmp_path / "a.mat")[0].array, VOLUME[0])


def test_mrc_has_its_voxel_size(tmp_path):
    mrcfile.write(tmp_path / "a.mrc", VOLUME, voxel_size=(10, 20, 30))
    (image,) = io.read(tmp_path / "a.mrc")
    assert_array_equal(image.array, VOLUME)
    assert image.steps == pytest.approx((3e-3, 2e-3, 1e-3))


def write_detector_frame(path):
    fabio = pytest.importorskip("fabio")
    if path.suffix == ".edf":
        fabio.edfimage.EdfImage(VOLUME[0], {"PSize_1": "5e-05", "PSize_2": "6e-05 m"}).write(str(path))
    else:
        contents = {"_array_data.header_contents": "# Pixel_size 50e-6 m x 60e-6 m"}
        fabio.cbfimage.CbfImage(VOLUME[0].astype(np.int32), contents).write(str(path))


@pytest.mark.parametrize("name", ["a.edf", "a.cbf"])
def test_detector_frames_have_their_pixel_size(tmp_path, name):
    write_detector_frame(tmp_path / name)
    (image,) = io.read(tmp_path / name)
    assert_array_equal(image.array, VOLUME[0])
    assert image.steps == pytest.approx((60, 50))


def test_a_psf_file_brings_its_spacing_and_channels(tmp_path):
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 0.1}
    both = np.stack([VOLUME, VOLUME[::-1]], 1)
    tifffile.imwrite(tmp_path / "a.tif", both, imagej=True, resolution=(20, 20), metadata=metadata)
    first, second = io.read_psfs(tmp_path / "a.tif")
    assert first.spacing == pytest.approx((0.1, 0.05, 0.05))
    assert_allclose(second, VOLUME[::-1] / VOLUME.sum())
    with pytest.raises(DeblurError, match="2 channels"):
        io.read_psf(tmp_path / "a.tif")


def test_a_small_kernel_of_three_axes_is_not_taken_for_colour(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((5, 3, 3)))
    scipy.io.savemat(tmp_path / "a.mat", {"x": np.ones((3, 3, 3))})
    assert (io.read_psf(tmp_path / "a.npy").ndim, io.read_psf(tmp_path / "a.mat").ndim) == (3, 3)


def test_a_ct_wire_given_as_a_psf_points_to_beads(tmp_path):
    np.save(tmp_path / "wire.npy", np.pad([[2000]], 9, constant_values=-500))
    with pytest.raises(DeblurError, match=r"wire\.npy.*beads"):
        io.read_psf(tmp_path / "wire.npy")


WRITERS = {
    "a.npy": lambda path: np.save(path, VOLUME),
    "a.mat": lambda path: scipy.io.savemat(path, {"x": VOLUME}),
    "a.mrc": lambda path: mrcfile.write(path, VOLUME),
    "a.png": lambda path: Image.fromarray(VOLUME[0]).save(path),
    "a.jpg": lambda path: Image.fromarray(np.tile(VOLUME[0], (5, 5)).astype(np.uint8)).save(path),
    "a.edf": write_detector_frame,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("kept", [0, 0.02, 0.75])
def test_a_cut_off_file_gets_one_line_that_names_it(tmp_path, name, kept):
    WRITERS[name](tmp_path / name)
    whole = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: int(kept * len(whole))])
    with pytest.raises(DeblurError, match=rf"^Cannot read .*{name}: .*\.$"):
        io.read(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "true", "claimed"),
    [
        ("a.npy", b"(5, 12, 14), }" + b" " * 12, b"(500000, 120000, 1400), }" + b" "),
        ("a.mrc", struct.pack("<3i", 14, 12, 5), struct.pack("<3i", 10**6, 10**6, 10**6)),
        ("a.mat", struct.pack("<3i", 5, 12, 14), struct.pack("<3i", 10**6, 10**6, 10**6)),
        ("a.edf", b"Dim_1 = 14 ;", b"Dim_1=14000000000;"),
    ],
)
def test_an_impossible_size_is_refused(tmp_path, name, true, claimed):
    WRITERS[name](tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes().replace(true, claimed, 1))
    with pytest.raises(DeblurError, match="claims a size"):
        io.read(tmp_path / name)


@pytest.mark.parametrize(("name", "module"), [("a.czi", "pylibCZIrw.czi"), ("a.ND2", "nd2"), ("a.edf", "fabio")])
def test_a_missing_extra_says_what_to_install(tmp_path, monkeypatch, name, module):
    (tmp_path / name).write_bytes(b"anything")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DeblurError, match=r'clone.*pip install "\.\[formats\]"'):
        io.read(tmp_path / name)


def test_paths_that_hold_no_image(tmp_path):
    (tmp_path / "a.docx").write_bytes(b"PK something")
    for name, cause in [("gone.tif", "no such file"), ("a.docx", "not TIFF"), (".", "neither a DICOM series")]:
        assert not io.can_read(tmp_path / name)
        with pytest.raises(DeblurError, match=cause):
            io.read(tmp_path / name)
