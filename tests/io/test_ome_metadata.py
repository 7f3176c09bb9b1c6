import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from microscope_files import OME, ome_xml, write_described
from numpy.testing import assert_array_equal

from napari_deblur import DeblurWarning, io
from napari_deblur.io.units import micrometres, seconds

PLANES = np.random.default_rng(0).integers(0, 999, (6, 12, 14)).astype(np.uint16)
DESCRIBED = {
    "spacing": {"Y": 0.1, "X": 0.2},
    "origin": {"Z": 7.5, "Y": -340.0, "X": 1200.25},
    "channel_names": ("b <µ>", "a", "lamp"),
    "channel_colors": ("#ff7e00", None, "#808080"),
    "optics": (
        {"na": 1.4, "immersion_index": 1.515, "wavelength": 520.0, "model": "confocal", "pinhole": 0.8},
        {"na": 1.4, "immersion_index": 1.515, "wavelength": 461.0, "excitation": 405.0, "model": "widefield"},
        {"transmitted": True},
    ),
    "record": {"method": "wiener"},
}


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr", "a.png"])
def test_every_format_gives_back_channels_geometry_optics_and_record(tmp_path, name):
    io.write(tmp_path / name, io.ImageData(PLANES[:3], "CYX", **DESCRIBED))
    (image,) = io.read(tmp_path / name)
    assert_array_equal(image.array, PLANES[:3])
    assert {field: getattr(image, field) for field in DESCRIBED} == DESCRIBED
    assert (image.axes, image.notes) == ("CYX", ())


@settings(max_examples=12)
@given(
    name=st.sampled_from(["a.ome.tif", "a.ome.zarr"]),
    field=st.sampled_from(["spacing", "unitless_spacing"]),
    unit=st.sampled_from(["um", "mm"]),
    steps=st.lists(st.floats(1.5, 900), min_size=4, max_size=4),
    starts=st.lists(st.floats(-1e5, -1), min_size=3, max_size=3),
)
def test_any_geometry_reads_back(tmp_path_factory, name, field, unit, steps, starts):
    geometry = {field: dict(zip("ZYX", steps, strict=False)), "origin": dict(zip("ZYX", starts, strict=True))}
    path = tmp_path_factory.mktemp("out") / name
    io.write(path, io.ImageData(PLANES.reshape(2, 3, 12, 14), "TZYX", unit=unit, time_step=steps[3], **geometry))
    (image,) = io.read(path)
    assert (getattr(image, field), image.origin) == (pytest.approx(geometry[field]), pytest.approx(geometry["origin"]))
    assert image.time_step == pytest.approx(steps[3])
    assert bool(image.spacing) != bool(image.unitless_spacing)


def test_other_programs_find_it_all_in_valid_ome_xml(tmp_path):
    io.write(tmp_path / "a.tif", io.ImageData(PLANES.reshape(2, 3, 12, 14), "TCYX", time_step=2.5, **DESCRIBED))
    ome = ome_types.from_xml(tifffile.tiffcomment(tmp_path / "a.tif"), validate=True)
    objective, pixels = ome.instruments[0].objectives[0], ome.images[0].pixels
    assert (objective.lens_na, objective.immersion.value) == (1.4, "Oil")
    assert ome.images[0].objective_settings.refractive_index == 1.515
    assert pixels.time_increment_quantity.m_as("ms") == 2500
    assert pixels.planes[0].position_x_quantity.m_as("mm") == pytest.approx(1.20025)
    first, second, third = pixels.channels
    assert (first.name, first.color.as_rgb_tuple()) == ("b <µ>", (255, 126, 0))
    assert (second.acquisition_mode.value, third.illumination_type.value) == ("WideField", "Transmitted")


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("opened", ["a0.ome.tif", "a1.ome.tif", "a.companion.ome"])
def test_a_companion_file_gives_axes_and_spacing(tmp_path, opened, lazy):
    parts = "".join(
        f'<TiffData FirstT="{t}" PlaneCount="6"><UUID FileName="a{t}.ome.tif">urn:uuid:{t}</UUID></TiffData>'
        for t in range(2)
    )
    companion = tmp_path / "a.companion.ome"
    companion.write_text(ome_xml('PhysicalSizeZ="0.3"', parts, root='UUID="urn:uuid:9"', Z=3, C=2, T=2) + "\n")
    for t in range(2):
        pointer = (
            f'<OME {OME} UUID="urn:uuid:{t}"><BinaryOnly MetadataFile="{companion.name}" UUID="urn:uuid:9"/></OME>'
        )
        write_described(tmp_path / f"a{t}.ome.tif", PLANES + t, pointer)
    (image,) = io.read(tmp_path / opened, lazy=lazy)
    assert_array_equal(image.array, np.reshape([PLANES, PLANES + 1], (2, 3, 2, 12, 14)))
    assert (image.axes, image.spacing) == ("TZCYX", {"Z": 0.3})
    assert {*image.companions, tmp_path / opened} == set(tmp_path.iterdir())

    companion.unlink()
    with pytest.warns(DeblurWarning, match=r"a\.companion\.ome is missing"):
        assert_array_equal(io.read(tmp_path / "a0.ome.tif", lazy=lazy)[0].array, PLANES)


@pytest.mark.parametrize(
    "fault", [("<Pixels", "<Pixels &"), ('DimensionOrder="XYCZT"', ""), ('SizeZ="6"', 'SizeZ="x"')]
)
def test_broken_ome_xml_leaves_the_pixels_with_a_warning(tmp_path, fault):
    with pytest.warns(DeblurWarning, match="read as a plain TIFF"):
        (image,) = io.read(write_described(tmp_path / "a.ome.tif", PLANES, ome_xml("", Z=6).replace(*fault)))
    assert_array_equal(image.array, PLANES)


def test_an_invalid_value_or_a_broken_record_costs_nothing_else(tmp_path):
    inside = '<Channel EmissionWavelength="520" AcquisitionMode="Novel" Color="red"/><TiffData/>'
    inside += "".join(
        f'<Plane TheT="{t}" DeltaT="{t * 250}" DeltaTUnit="ms" PositionX="2" PositionXUnit="mm"/>' for t in range(6)
    )
    note = '<StructuredAnnotations><CommentAnnotation Namespace="napari-deblur"><Value>{</Value></CommentAnnotation>'
    xml = ome_xml('PhysicalSizeX="0.1" PhysicalSizeY="none"', inside, before=note + "</StructuredAnnotations>", T=6)
    (image,) = io.read(write_described(tmp_path / "a.ome.tif", PLANES, xml))
    assert (image.spacing, image.origin, image.time_step) == ({"X": 0.1}, {"X": 2000}, 0.25)
    assert image.optics == ({"wavelength": 520},)
    assert "record could not be read" in image.notes[0]


@pytest.mark.parametrize(
    ("mode", "pinhole"), [("LaserScanningConfocalMicroscopy", None), ("SpinningDiskConfocal", 1.1)]
)
def test_a_physical_pinhole_is_converted_only_where_its_magnification_is_known(tmp_path, mode, pinhole):
    lens = '<Instrument><Objective ID="Objective:0" LensNA="1.4" NominalMagnification="100"/></Instrument>'
    channel = f'<Channel EmissionWavelength="520" PinholeSize="50" AcquisitionMode="{mode}"/><TiffData/>'
    (image,) = io.read(write_described(tmp_path / "a.ome.tif", PLANES[0], ome_xml("", channel, before=lens)))
    assert image.optics[0].get("pinhole") == pinhole
    assert any("Airy units is unknown" in note for note in image.notes) == (pinhole is None)
    io.write(tmp_path / "b.ome.tif", image)
    assert 'PinholeSize="50.0"' in tifffile.tiffcomment(tmp_path / "b.ome.tif")


@pytest.mark.parametrize(
    ("names", "marked"),
    [
        (["GFP", "T PMT-T1"], [1]),
        (["TL Brightfield", "tdTomato"], [0]),
        (["trans-Golgi", "pH3"], []),
        (["DIC", "BF"], []),
    ],
)
def test_a_name_marks_transmitted_light_only_among_other_channels(tmp_path, names, marked):
    tifffile.imwrite(tmp_path / "a.tif", PLANES[:2], imagej=True, metadata={"axes": "CYX", "Labels": names})
    assert [at for at, each in enumerate(io.read(tmp_path / "a.tif")[0].optics) if each.get("transmitted")] == marked


def test_imagej_gives_time_step_origin_and_colours(tmp_path):
    tables = [np.outer(color, np.arange(256)).astype(np.uint8) for color in ([0, 1, 1], [1, 0, 0])]
    stated = {"axes": "TCYX", "mode": "composite", "unit": "um", "finterval": 2, "tunit": "min", "xorigin": -30}
    options = {"imagej": True, "resolution": (10, 10), "metadata": stated | {"LUTs": tables}}
    tifffile.imwrite(tmp_path / "a.tif", PLANES.reshape(3, 2, 12, 14), **options)
    (image,) = io.read(tmp_path / "a.tif")
    assert (image.time_step, image.origin, image.channel_colors) == (120, {"X": 3}, ("#00ffff", "#ff0000"))


def store(path, array, **multiscale):
    group = zarr.create_group(path, zarr_format=2, attributes={"multiscales": [multiscale]})
    group.create_array("0", data=array)
    return path


def test_zarr_transformations_are_composed_and_written_back_in_their_own_fields(tmp_path):
    def moved(scale, translation):
        return [{"type": "scale", "scale": scale}, {"type": "translation", "translation": translation}]

    axes = [{"name": "t", "type": "time", "unit": "minute"}, *({"name": n, "unit": "nanometer"} for n in "yx")]
    datasets = [{"path": "0", "coordinateTransformations": moved([1, 50, 50], [2, 1000, -500])}]
    path = store(
        tmp_path / "a.zarr",
        PLANES,
        axes=axes,
        datasets=datasets,
        coordinateTransformations=moved([0.5, 2, 2], [0, 1000, 0]),
    )
    io.write(tmp_path / "b.zarr", io.read(path)[0])
    (written,) = zarr.open_group(tmp_path / "b.zarr").attrs["ome"]["multiscales"]
    assert written["datasets"][0]["coordinateTransformations"] == moved([30, 0.1, 0.1], [60, 3, -1])
    assert [axis["unit"] for axis in written["axes"]] == ["second", "micrometer", "micrometer"]


@pytest.mark.parametrize(
    ("shape", "more", "axes"),
    [
        ((1, 2, 3, 12, 14), {"version": "0.1"}, "TCZYX"),
        ((6, 12, 14), {"version": "0.3", "axes": ["c", "y", "x"]}, "CYX"),
        ((6, 12, 14), {"axes": list("zyx"), "coordinateTransformations": [{"type": "scale", "scale": [1, 2]}]}, "ZYX"),
    ],
)
def test_an_old_or_invalid_zarr_description_leaves_the_pixels(tmp_path, shape, more, axes):
    (image,) = io.read(store(tmp_path / "a.zarr", PLANES.reshape(shape), datasets=[{"path": "0"}], **more))
    assert_array_equal(image.array, PLANES.reshape(shape))
    assert (image.axes, bool(image.notes)) == (axes, "version" not in more)


def test_units_are_those_of_their_dimension_and_no_expressions():
    lengths = {
        "Å": 1e-4,
        "\\u00B5m": 1,
        "Microns": 1,
        "MM": 1e3,
        "inch": 25400,
        "s": None,
        "pixel": None,
        "9**9**9": None,
    }
    assert {unit: micrometres(1, unit) for unit in lengths} == lengths
    assert [seconds(2, unit) for unit in ("ms", "sec", "hour", "m", None)] == [0.002, 2, 7200, None, None]


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr"])
def test_small_letters_numpy_numbers_and_a_step_of_zero_can_be_saved(tmp_path, name):
    io.write(tmp_path / name, io.ImageData(PLANES, "zyx", {"Z": 0, "Y": np.float32(0.5), "X": np.int64(2)}))
    (image,) = io.read(tmp_path / name)
    assert (image.axes, image.spacing) == ("ZYX", {"Y": 0.5, "X": 2})
