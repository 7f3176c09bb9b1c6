"""Pixels that a file marks as holding no data."""

import dask.array as da
import fabio
import numpy as np
import pytest
import tifffile
from dicom_files import dataset
from numpy.testing import assert_array_equal

from napari_deblur import io

COUNTS = np.random.default_rng(0).integers(0, 900, (3, 12, 14)).astype(np.int32)
SOUND = np.ones(COUNTS.shape, bool)
SOUND[:, :, 5:7] = SOUND[:, 2, 9] = False
MARKED = np.where(SOUND, COUNTS, np.where(np.arange(14) < 9, -1, -2)).astype(np.int32)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "stated", [{0x00280120: ("SS", -1), 0x00280121: ("SS", -2)}, {0x00280120: ("US", 65534), 0x00280121: ("US", 65535)}]
)
def test_ct_padding_is_found_in_the_stored_values_and_ordered_with_its_slices(tmp_path, stated, lazy):
    stored = MARKED.astype(np.int16)
    stored[0, 0] = -1
    for z, plane in enumerate(stored):
        made = dataset(plane, RescaleSlope=2, RescaleIntercept=-901, ImagePositionPatient=[0, 0, z])
        for tag, (kind, value) in stated.items():
            made.add_new(tag, kind, value)
        made.save_as(tmp_path / f"{9 - z}.dcm", enforce_file_format=True)
    (image,) = io.read(tmp_path, lazy=lazy)
    assert isinstance(image.mask, da.Array) == lazy
    assert_array_equal(image.mask, stored >= 0)
    assert_array_equal(image.array, 2 * stored - 901)


def test_cbf_and_edf_gaps_and_bad_pixels(tmp_path):
    fabio.cbfimage.CbfImage(MARKED[0]).write(str(tmp_path / "a.cbf"))
    fabio.edfimage.EdfImage(MARKED[0]).write(str(tmp_path / "a.edf"))
    dummies = np.where(SOUND[0], COUNTS[0] - 3.0, -10.05)
    fabio.edfimage.EdfImage(dummies, {"Dummy": "-10", "DDummy": "0.1"}).write(str(tmp_path / "b.edf"))
    for name in ("a.cbf", "a.edf", "b.edf"):
        assert_array_equal(io.read(tmp_path / name)[0].mask, SOUND[0])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("frames", [MARKED, MARKED.astype(np.uint32)], ids=["Pilatus", "Eiger"])
def test_tiff_gaps(tmp_path, frames, lazy):
    tifffile.imwrite(tmp_path / "a.tif", frames, photometric="minisblack")
    mask = io.read(tmp_path / "a.tif", lazy=lazy)[0].mask
    assert isinstance(mask, da.Array) == lazy
    assert_array_equal(mask, SOUND)


def test_a_pilatus_header_gives_the_pixel_size_and_vouches_for_single_marks(tmp_path):
    header = "# Detector: PILATUS 100K\r\n# Pixel_size 172e-6 m x 172e-6 m\r\n"
    tifffile.imwrite(tmp_path / "a.tif", MARKED[0, :, 7:], description=header, metadata=None)
    (image,) = io.read(tmp_path / "a.tif")
    assert_array_equal(image.mask, SOUND[0, :, 7:])
    assert image.steps == (172, 172)


@pytest.mark.parametrize("pixels", [COUNTS - 2, np.minimum(MARKED, COUNTS - 50), MARKED.astype(np.uint16)])
def test_negative_or_saturated_values_of_other_cameras_are_data(tmp_path, pixels):
    tifffile.imwrite(tmp_path / "a.tif", pixels, photometric="minisblack")
    assert io.read(tmp_path / "a.tif")[0].mask is None
