"""HDF5, NeXus, NIfTI, old MRC and folders of slices."""

import pickle

import dask.array as da
import h5py
import hdf5plugin
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from napari_deblur import DeblurError, DeblurWarning, io

VOLUME = np.random.default_rng(0).integers(1, 250, (11, 12, 14)).astype(np.uint16)
each_way = pytest.mark.parametrize("lazy", [False, True])


def pixels(image, lazy):
    assert isinstance(image.array, da.Array) == lazy
    return np.asarray(pickle.loads(pickle.dumps(image.array)))


def group(parent, name, kind):
    made = parent.create_group(name)
    made.attrs["NX_class"] = kind
    return made


def detector_in(file):
    return group(group(group(file, "entry", "NXentry"), "instrument", "NXinstrument"), "detector", "NXdetector")


@each_way
def test_hdf5_datasets_are_scenes_and_can_be_named(tmp_path, lazy):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["raw/psf"], file["table"], file["title"] = np.ones((3, 3)), np.ones((900, 3)), "text"
        stack = file.create_dataset("raw/stack", data=VOLUME.astype(">u2"), **hdf5plugin.Bitshuffle())
        stack.attrs["element_size_um"] = np.float32([0.3, 0.1, 0.1])
        file["raw/loop"] = file["raw"]
    stack, psf = io.read(tmp_path / "a.h5", lazy=lazy)
    assert_array_equal(pixels(stack, lazy), VOLUME)
    assert (stack.name, stack.axes, stack.steps, psf.name) == ("a /raw/stack", "ZYX", (0.3, 0.1, 0.1), "a /raw/psf")
    assert io.read(tmp_path / "a.h5", dataset="stack")[0].array.shape == VOLUME.shape
    assert io.read(f"{tmp_path}/a.h5::/table")[0].array.shape == (900, 3)
    assert io.read_psf(tmp_path / "a.h5").shape == (3, 3)
    with pytest.raises(DeblurError, match="Did you mean '/raw/stack'"):
        io.read(tmp_path / "a.h5", dataset="/raw/stak")


@each_way
def test_data_exchange_has_frames_and_not_planes(tmp_path, lazy):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["exchange/data"], file["exchange/data_white"], file["exchange/data_dark"] = np.split(VOLUME, [6, 9])
        file["measurement/instrument/detector/actual_pixel_size_x"] = 0.65
        file["measurement/instrument/detector/actual_pixel_size_x"].attrs["units"] = "microns"
    (image,) = io.read(tmp_path / "a.h5", lazy=lazy)
    assert_array_equal(np.concatenate([pixels(image, lazy), image.flat, image.dark]), VOLUME)
    assert (image.axes, image.spacing, image.notes) == ("TYX", {"X": 0.65}, ())


@each_way
def test_nxtomo_keys_set_flat_and_dark_frames_apart(tmp_path, lazy):
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        detector = detector_in(file)
        detector["data"], detector["image_key"] = VOLUME, [2, 1, 1, 0, 0, 3, 0, 0, 0, 1, 2]
        for letter in "xy":
            detector.create_dataset(f"{letter}_pixel_size", data=0.055).attrs["units"] = "mm"
        group(file["entry"], "data", "NXdata")["data"] = h5py.SoftLink(detector["data"].name)
    (image,) = io.read(tmp_path / "a.nxs", lazy=lazy)
    assert_array_equal(pixels(image, lazy), VOLUME[[3, 4, 6, 7, 8]])
    assert_array_equal(image.flat, VOLUME[[1, 2, 9]])
    assert_array_equal(image.dark, VOLUME[[0, 10]])
    assert (image.axes, image.steps) == ("TYX", (55, 55))


def test_a_nexus_volume_has_the_grid_of_its_axes(tmp_path):
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        data = group(group(file, "entry", "NXentry"), "result", "NXdata")
        data.attrs.update(signal="density", axes=["z", "y", "x"])
        data["density"], data["errors"] = VOLUME, VOLUME
        for letter, size in zip("zyx", VOLUME.shape, strict=True):
            data.create_dataset(letter, data=5 + 0.002 * np.arange(size)).attrs["units"] = "mm"
    (image,) = io.read(tmp_path / "a.nxs")
    assert (image.axes, image.steps, image.origin["Z"]) == ("ZYX", pytest.approx((2, 2, 2)), 5000)


def test_an_eiger_series_is_joined_masked_and_knows_its_files(tmp_path):
    frames, faults = VOLUME.astype(np.uint32), np.zeros(VOLUME.shape[1:], np.uint32)
    frames[:, :, 6], faults[2, 3], faults[4, 4] = 2**32 - 1, 2, 2**31
    with h5py.File(tmp_path / "master.h5", "w") as file:
        detector_in(file)["detectorSpecific/pixel_mask"] = faults
        data = group(file["entry"], "data", "NXdata")
        for number, part in enumerate(np.split(frames, [6]), 1):
            with h5py.File(tmp_path / f"data_{number}.h5", "w") as other:
                other["entry/data/data"] = part
            data[f"data_{number:06}"] = h5py.ExternalLink(f"data_{number}.h5", "/entry/data/data")
    (image,) = io.read(tmp_path / "master.h5", lazy=True)
    assert_array_equal(pixels(image, True), frames)
    assert isinstance(image.mask, da.Array)
    assert_array_equal(image.mask, (frames < 2**32 - 1) & (faults != 2))
    assert (image.axes, [file.name for file in image.companions]) == ("TYX", ["data_1.h5", "data_2.h5"])

    (tmp_path / "data_2.h5").unlink()
    with pytest.warns(DeblurWarning, match=r"data_2\.h5, which is missing"):
        assert len(io.read(tmp_path / "master.h5")[0].array) == 6
    (tmp_path / "data_1.h5").unlink()
    with pytest.raises(DeblurError, match=r"data_1\.h5, which is missing"):
        io.read(tmp_path / "master.h5")


def test_a_virtual_dataset_never_reads_as_zeros(tmp_path):
    layout = h5py.VirtualLayout(VOLUME.shape, VOLUME.dtype)
    layout[:] = h5py.VirtualSource("part.h5", "data", VOLUME.shape)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    with pytest.raises(DeblurError, match=r"part\.h5, which is missing"):
        io.read(tmp_path / "a.h5")
    with h5py.File(tmp_path / "part.h5", "w") as file:
        file["data"] = VOLUME
    assert_array_equal(io.read(tmp_path / "a.h5")[0].array, VOLUME)


@each_way
@pytest.mark.parametrize(("name", "kind"), [("a.nii", nibabel.Nifti1Image), ("a.nii.gz", nibabel.Nifti2Image)])
def test_nifti_has_scaled_values_and_its_geometry(tmp_path, name, kind, lazy):
    series = np.stack([VOLUME, VOLUME[::-1]]) * 0.37 - 20
    saved = kind(series.T, nibabel.affines.from_matvec(np.diag([0.1, 0.2, 0.5]), [1, -2, 3]), dtype=np.int16)
    saved.header.set_xyzt_units("mm", "msec")
    saved.header.set_zooms((0.1, 0.2, 0.5, 1500))
    saved.to_filename(tmp_path / name)
    (image,) = io.read(tmp_path / name, lazy=lazy)
    assert_allclose(pixels(image, lazy), series, atol=0.01)
    assert (image.name, image.axes, image.steps, image.time_step) == ("a", "TZYX", (500, 200, 100), 1.5)
    assert image.origin == pytest.approx({"Z": 3000, "Y": -2000, "X": 1000})


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.h5"])
def test_a_cut_off_volume_is_refused(tmp_path, name):
    if name == "a.h5":
        with h5py.File(tmp_path / name, "w") as file:
            file["data"] = VOLUME
    else:
        nibabel.Nifti1Image(VOLUME, np.eye(4)).to_filename(tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-700])
    with pytest.raises(DeblurError, match="cut off"):
        io.read(tmp_path / name)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("blank", [slice(208, 212), slice(212, 216), slice(208, 216)])
def test_an_mrc_with_an_old_header_opens_with_a_note(tmp_path, blank, order):
    mrcfile.write(tmp_path / "a.mrc", VOLUME.astype(f"{order}f4"), voxel_size=5)
    content = bytearray((tmp_path / "a.mrc").read_bytes())
    content[blank] = bytes(len(content[blank]))
    (tmp_path / "a.mrc").write_bytes(content)
    (image,) = io.read(tmp_path / "a.mrc")
    assert_array_equal(image.array, VOLUME)
    assert image.steps == pytest.approx((5e-4,) * 3)
    assert "older than MRC2000" in image.notes[0]


@each_way
def test_numbered_slices_stack_by_number_with_the_scanners_voxel_size(tmp_path, lazy):
    for z, plane in enumerate(VOLUME):
        tifffile.imwrite(tmp_path / f"bone2_rec{2 * z}.tif", plane, compression="zlib")
    tifffile.imwrite(tmp_path / "bone2_rec_spr.tif", VOLUME[0, :5])
    (tmp_path / "bone2_rec.log").write_text("Camera Pixel Size (um)=9\n[Reconstruction]\nPixel Size (um)=4.5\n")
    (image,) = io.read(tmp_path, lazy=lazy)
    assert_array_equal(pixels(image, lazy), VOLUME)
    assert (image.axes, image.steps) == ("ZYX", (9, 4.5, 4.5))


def test_slices_of_several_channels_are_not_interleaved(tmp_path):
    for z, c in np.ndindex(2, 3):
        tifffile.imwrite(tmp_path / f"cell_z{z:02}_ch{c:02}.tif", VOLUME[3 * c + z])
    assert_array_equal([scene.array for scene in io.read(tmp_path)], [VOLUME[3 * c : 3 * c + 2] for c in range(3)])


def test_a_missing_odd_or_cut_off_slice_is_named(tmp_path):
    for z in (1, 2, 4):
        tifffile.imwrite(tmp_path / f"{z}.tif", VOLUME[z])
    with pytest.warns(DeblurWarning, match=r"missing after 2\.tif"):
        io.read(tmp_path)
    tifffile.imwrite(tmp_path / "3.tif", VOLUME[3, :5])
    with pytest.raises(DeblurError, match=r"in 3\.tif, the slice is 5 x 14"):
        io.read(tmp_path, lazy=True)
    (tmp_path / "3.tif").write_bytes((tmp_path / "2.tif").read_bytes()[:-20])
    with pytest.raises(DeblurError, match=r"in 3\.tif, .*cut off"):
        io.read(tmp_path, lazy=True)


def test_damage_that_shows_only_when_a_chunk_is_read_names_its_file(tmp_path):
    nibabel.Nifti1Image(VOLUME, np.eye(4)).to_filename(tmp_path / "a.nii.gz")
    (tmp_path / "a.nii.gz").write_bytes((tmp_path / "a.nii.gz").read_bytes()[:-700])
    (image,) = io.read(tmp_path / "a.nii.gz", lazy=True)
    with pytest.raises(DeblurError, match=r"^Cannot read .*a\.nii\.gz: .*cut off"):
        image.array.compute()
