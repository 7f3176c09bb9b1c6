import imagecodecs
import numpy as np
import pydicom
import pytest
from dicom_files import dataset, item, write_dicom
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import uid

from napari_deblur import DeblurError, DeblurWarning, io

PIXELS = np.random.default_rng(0).integers(0, 4000, (40, 36)).astype(np.uint16)
AXIAL = [1, 0, 0, 0, 1, 0]


def test_slope_and_intercept_give_hounsfield_units_with_spacing_by_row_and_column(tmp_path):
    path = write_dicom(tmp_path / "a.dcm", PIXELS, RescaleSlope=0.5, RescaleIntercept=-1024, PixelSpacing=[0.5, 0.25])
    (image,) = io.read(path)
    assert_array_equal(image.array, PIXELS * 0.5 - 1024)
    assert (image.axes, image.spacing, image.unit) == ("YX", {"Y": 500, "X": 250}, "mm")


@pytest.mark.parametrize("elements", [{}, {"PixelSpacing": [0, 0]}, {"PixelSpacing": ""}])
def test_monochrome1_keeps_its_values_and_a_missing_spacing_stays_unknown(tmp_path, elements):
    (image,) = io.read(write_dicom(tmp_path / "a.dcm", PIXELS, PhotometricInterpretation="MONOCHROME1", **elements))
    assert_array_equal(image.array, PIXELS)
    assert image.inverted
    assert image.steps is None


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.JPEG2000Lossless, lambda a: imagecodecs.jpeg2k_encode(a, level=0, codecformat="j2k")),
        (uid.JPEGLSLossless, lambda a: imagecodecs.jpegls_encode(a.view(np.uint16))),
        (uid.JPEGLosslessSV1, lambda a: imagecodecs.ljpeg_encode(a.view(np.uint16))),
    ],
)
@pytest.mark.parametrize("pixels", [PIXELS, PIXELS.astype(np.int16) - 1000], ids=["unsigned", "signed"])
def test_compressed_pixels_are_exact(tmp_path, syntax, encode, pixels):
    (image,) = io.read(write_dicom(tmp_path / "a.dcm", pixels, encoded=encode(pixels), syntax=syntax))
    assert_array_equal(image.array, pixels)


@pytest.mark.parametrize(("syntax", "bits"), [(uid.JPEGBaseline8Bit, 8), (uid.JPEGExtended12Bit, 12)])
def test_lossy_jpeg(tmp_path, syntax, bits):
    pixels = PIXELS if bits == 12 else (PIXELS // 16).astype(np.uint8)
    encoded = imagecodecs.jpeg8_encode(pixels, level=100, bitspersample=bits)
    path = write_dicom(tmp_path / "a.dcm", pixels, encoded=encoded, syntax=syntax, BitsStored=bits, HighBit=bits - 1)
    assert_allclose(io.read(path)[0].array, pixels, atol=3)


def test_deflated(tmp_path):
    path = write_dicom(tmp_path / "a.dcm", PIXELS, syntax=uid.DeflatedExplicitVRLittleEndian)
    assert_array_equal(io.read(path)[0].array, PIXELS)


def test_run_length_encoding(tmp_path):
    made = dataset(PIXELS)
    made.compress(uid.RLELossless)
    made.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    assert_array_equal(io.read(tmp_path / "a.dcm")[0].array, PIXELS)


@pytest.mark.parametrize("name", ["IM0001", "scan.IMA", "1.2.840.5", "wrong.tif", "côté gauche.DCM"])
def test_the_name_does_not_matter(tmp_path, name):
    assert_array_equal(io.read(write_dicom(tmp_path / name, PIXELS))[0].array, PIXELS)


def test_a_file_with_no_preamble(tmp_path):
    made = dataset(PIXELS, ImageType=["ORIGINAL"])
    del made.file_meta
    pydicom.dcmwrite(tmp_path / "old", made, implicit_vr=True, little_endian=True)
    assert_array_equal(io.read(tmp_path / "old")[0].array, PIXELS)


def test_modality_and_palette_tables(tmp_path):
    stored = np.arange(6, dtype=np.uint8).reshape(2, 3)
    table = item(LUTDescriptor=[4, 1, 16], ModalityLUTType="US")
    table.add_new("LUTData", "US", [10, 20, 400, 800])
    (image,) = io.read(write_dicom(tmp_path / "m.dcm", stored, ModalityLUTSequence=[table]))
    assert image.array.tolist() == [[10, 10, 20], [400, 800, 800]]

    palette = {"PhotometricInterpretation": "PALETTE COLOR"}
    for gain, colour in enumerate(["Red", "Green", "Blue"], 1):
        palette[f"{colour}PaletteColorLookupTableDescriptor"] = [6, 0, 16]
        palette[f"{colour}PaletteColorLookupTableData"] = (gain * np.arange(6, dtype="<u2")).tobytes()
    (image,) = io.read(write_dicom(tmp_path / "p.dcm", stored, **palette))
    assert image.axes == "YXS"
    assert_array_equal(image.array, stored[..., None] * [1, 2, 3])


def write_slices(folder, depths, **elements):
    for number, depth in enumerate(depths):
        geometry = {"ImagePositionPatient": [0, 0, depth], "ImageOrientationPatient": AXIAL, "PixelSpacing": [1, 1]}
        options = geometry | {"RescaleSlope": 1, "RescaleIntercept": depth, "SliceThickness": 9} | elements
        write_dicom(folder / f"{len(list(folder.glob('*'))):02}", PIXELS, InstanceNumber=number, **options)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_folder_is_ordered_by_position_with_each_slice_rescaled(tmp_path, lazy):
    write_slices(tmp_path, [5, -2.5, 2.5, 0])
    (tmp_path / "notes.txt").write_text("not a slice")
    (image,) = io.read(tmp_path, lazy=lazy)
    assert_allclose(image.array, PIXELS + np.array([-2.5, 0, 2.5, 5])[:, None, None])
    assert (image.axes, image.steps) == ("ZYX", (2500, 1000, 1000))
    assert hasattr(image.array, "dask") == lazy


def test_series_are_kept_apart_and_repeats_are_time_points(tmp_path):
    write_slices(tmp_path, [0, 1, 2, 0, 1, 2])
    write_slices(tmp_path, [0, 1], SeriesInstanceUID="1.2.3")
    assert [(image.axes, image.array.shape[:-2]) for image in io.read(tmp_path)] == [("TZYX", (2, 3)), ("ZYX", (2,))]


def test_a_missing_slice_is_pointed_out(tmp_path):
    write_slices(tmp_path, [0, 1, 2, 4])
    with pytest.warns(DeblurWarning, match="slice missing"):
        assert io.read(tmp_path)[0].spacing["Z"] == 1000


@pytest.mark.parametrize("kept", [150, 400, 1500])
def test_a_cut_off_slice_is_named_and_not_dropped(tmp_path, kept):
    write_slices(tmp_path, [0, 1, 2])
    (tmp_path / "02").write_bytes((tmp_path / "02").read_bytes()[:kept])
    with pytest.raises(DeblurError, match="02"):
        io.read(tmp_path)


def test_multi_frame_groups_give_order_spacing_and_rescale(tmp_path):
    frames = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[0, 0, depth])],
            PixelValueTransformationSequence=[item(RescaleSlope=2, RescaleIntercept=depth)],
        )
        for depth in (3, 0)
    ]
    shared = [item(PixelMeasuresSequence=[item(PixelSpacing=[0.4, 0.4])])]
    groups = {"PerFrameFunctionalGroupsSequence": frames, "SharedFunctionalGroupsSequence": shared}
    (image,) = io.read(write_dicom(tmp_path / "a.dcm", np.stack([PIXELS, PIXELS // 2]), **groups))
    assert_array_equal(image.array, [PIXELS // 2 * 2, PIXELS * 2 + 3])
    assert image.steps == (3000, 400, 400)


def test_a_radiograph_brings_its_geometry(tmp_path):
    geometry = {"DistanceSourceToDetector": 1200, "DistanceSourceToPatient": 1000, "FocalSpots": 0.6}
    path = write_dicom(tmp_path / "a.dcm", PIXELS, Modality="DX", ImagerPixelSpacing=[0.1, 0.1], **geometry)
    (image,) = io.read(path)
    assert image.optics == ({"model": "xray", "focal_spot": 600, "magnification": 1.2, "pixel_size": 100},)
    assert image.steps == (100, 100)


@pytest.mark.parametrize("name", ["slice.dcm", "TESTPERSON_knee.dcm", "id-73519.dcm"])
def test_no_identifier_reaches_the_image_or_a_saved_file(tmp_path, name):
    (image,) = io.read(write_dicom(tmp_path / name, PIXELS, SeriesDescription="Testperson"))
    io.write(tmp_path / "out.ome.tif", image)
    everything = (repr(image).encode() + (tmp_path / "out.ome.tif").read_bytes()).lower()
    assert b"testperson" not in everything
    assert b"73519" not in everything


@pytest.mark.parametrize("compressed", [False, True])
def test_an_impossible_size_is_refused(tmp_path, compressed):
    encoding = {"encoded": imagecodecs.jpegls_encode(PIXELS), "syntax": uid.JPEGLSLossless} if compressed else {}
    path = write_dicom(tmp_path / "a.dcm", PIXELS, Rows=60000, Columns=60000, NumberOfFrames=10**6, **encoding)
    with pytest.raises(DeblurError, match=r"a\.dcm.*claims a size"):
        io.read(path)


def test_rounding_splits_neither_a_series_nor_its_time_points(tmp_path):
    for number, (t, z) in enumerate(np.ndindex(2, 3)):
        nudge = 1e-6 * (number % 2)
        write_dicom(
            tmp_path / f"{number}.dcm",
            PIXELS + number,
            InstanceNumber=number,
            PixelSpacing=[f"{0.4994995 + nudge:.7f}"] * 2,
            ImageOrientationPatient=[1, 0, 0, 0, f"{0.9724995 + nudge:.7f}", -0.2329],
            ImagePositionPatient=[7, f"{2 * z * 0.2329:.5f}", f"{2 * z * 0.9725 + 0.0009 * t:.5f}"],
        )
    (image,) = io.read(tmp_path)
    assert_array_equal(image.array[..., 0, 0], PIXELS[0, 0] + np.arange(6).reshape(2, 3))
    assert (image.spacing["Z"], image.origin["X"]) == (pytest.approx(2000, rel=1e-3), 7000)


def test_a_radiotherapy_image_has_its_spacing_and_magnification(tmp_path):
    elements = {"ImagePlanePixelSpacing": [0.392, 0.388], "RTImageSID": 1500, "RadiationMachineSAD": 1000}
    (image,) = io.read(write_dicom(tmp_path / "a.dcm", PIXELS, Modality="RTIMAGE", **elements))
    assert (image.steps, image.optics[0]["magnification"]) == ((392, 388), 1.5)
