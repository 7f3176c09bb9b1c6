import pickle

import dask.array as da
import numpy as np
import pytest
from microscope_files import write_czi, write_imaris, write_lif, write_micromanager
from numpy.testing import assert_array_equal

from napari_deblur import DeblurError, DeblurWarning, io

PIXELS = np.random.default_rng(0).integers(1, 250, (2, 3, 5, 12, 14)).astype(np.uint8)
PLANE = PIXELS[0, 0, 0]
Z, Y, X = (3, 1e-6, 3e-7), (2, 0, 1e-7), (1, 0, 1e-7)
each_way = pytest.mark.parametrize("lazy", [False, True])


def pixels(image, lazy):
    assert isinstance(image.array, da.Array) == lazy
    return np.asarray(pickle.loads(pickle.dumps(image.array)))


@each_way
def test_a_czi_that_states_no_scale_opens(tmp_path, lazy):
    planes = [{"data": PIXELS[t, c, z], "plane": {"T": t, "C": c, "Z": z}} for t, c, z in np.ndindex(2, 3, 5)]
    (image,) = io.read(write_czi(tmp_path / "a.czi", planes), lazy=lazy)
    assert_array_equal(pixels(image, lazy), PIXELS)
    assert_array_equal(image.array[1, ::2, 3, 9:2:-2, 4], PIXELS[1, ::2, 3, 9:2:-2, 4])
    assert (image.axes, image.spacing, image.notes) == ("TCZYX", {}, ())


def test_czi_scenes_have_their_own_depth_and_lie_where_they_were(tmp_path):
    planes = [{"data": PIXELS[0, 0, z], "plane": {"Z": z}, "scene": 0} for z in (3, 4)]
    planes += [{"data": PLANE, "plane": {"Z": 3}, "scene": 1, "location": (100 + 14 * at, -50)} for at in range(2)]
    scale = "".join(f'<Distance Id="{letter}"><Value>2e-7</Value></Distance>' for letter in "XY")
    stack, mosaic = io.read(write_czi(tmp_path / "a.czi", planes, f"<Scaling><Items>{scale}</Items></Scaling>"))
    assert_array_equal(stack.array, PIXELS[0, 0, 3:])
    assert_array_equal(mosaic.array, np.tile(PLANE, 2))
    assert mosaic.origin == pytest.approx({"Y": -10, "X": 20})


def test_czi_colour_is_turned_from_bgr(tmp_path):
    colour = np.moveaxis(PIXELS[0, :, 0], 0, -1)
    (image,) = io.read(write_czi(tmp_path / "a.czi", [{"data": colour[..., ::-1].copy()}]))
    assert_array_equal(image.array, colour)


@pytest.mark.parametrize(
    ("mode", "model"), [("LatticeLightsheet", "light-sheet"), ("LaserScanningConfocalMicroscopy", "confocal")]
)
def test_czi_optics_survive_an_odd_mode_and_a_bad_time(tmp_path, mode, model):
    metadata = f"""<Information><Image><ObjectiveSettings><Medium>Water</Medium></ObjectiveSettings><Dimensions>
        <T><Positions><List><Offsets>0 later</Offsets></List></Positions></T><Channels>
        <Channel Name="GFP"><AcquisitionMode>{mode}</AcquisitionMode><PinholeSizeAiry>2.83</PinholeSizeAiry>
        <EmissionWavelength>520</EmissionWavelength><Color>#FF00FF33</Color></Channel>
        <Channel Name="b"><IlluminationType>Transmitted</IlluminationType></Channel></Channels></Dimensions></Image>
        <Instrument><Objectives><Objective Id="1"><LensNA>1.1</LensNA></Objective></Objectives></Instrument>
        </Information>"""
    (image,) = io.read(write_czi(tmp_path / "a.czi", [{"data": PLANE, "plane": {"C": c}} for c in (0, 1)], metadata))
    lens = {"na": 1.1, "immersion_index": 1.333}
    assert image.optics == (lens | {"wavelength": 520, "pinhole": 2.83, "model": model}, lens | {"transmitted": True})
    assert (image.channel_names, image.channel_colors) == (("GFP", "b"), ("#00ff33", None))
    assert image.notes == ("The file's time step could not be read. The pixels are unaffected.",)


def test_a_czi_whose_metadata_is_no_xml_keeps_its_pixels(tmp_path):
    (image,) = io.read(write_czi(tmp_path / "a.czi", [{"data": PLANE}], "<unclosed>"))
    assert_array_equal(image.array, PLANE)
    assert any("optics could not be read" in note for note in image.notes)


@each_way
def test_a_leica_project_opens_beside_a_wavelength_scan_and_an_image_without_pixels(tmp_path, lazy):
    stack = PIXELS[0, 0]
    images = [(stack, [Z, Y, X], ""), (stack, [(5, 5e-7, 1e-8), Y, X], ""), (stack, [Z, Y, X], None)]
    with pytest.warns(DeblurWarning, match="'image2' of a.lif is left out"):
        volume, scan = io.read(write_lif(tmp_path / "a.lif", images), lazy=lazy)
    assert_array_equal(pixels(volume, lazy), stack)
    assert (volume.steps, volume.origin["Z"]) == (pytest.approx((0.3, 0.1, 0.1)), pytest.approx(1))
    assert (scan.axes, scan.channel_names[:2]) == ("CYX", ("500 nm", "510 nm"))


def test_a_leica_sequence_gives_each_channel_its_line_band_and_pinhole(tmp_path):
    def step(line, *detectors):
        lit = f'<LaserLineSetting LaserLine="{line}" IntensityDev="2"/><LaserLineSetting LaserLine="590"/>'
        active = "".join(f'<Detector IsActive="1" {each}/>' for each in detectors)
        return f"<ATLConfocalSettingDefinition>{active}{lit}</ATLConfocalSettingDefinition>"

    settings = f"""<Attachment><ATLConfocalSettingDefinition NumericalAperture="1.4" Immersion="OIL" PinholeAiry="1">
        <MultiBand Channel="1" LeftWorld="500" RightWorld="540"/>
        <MultiBand Channel="2" LeftWorld="600" RightWorld="700"/>
        </ATLConfocalSettingDefinition><LDM_Block_Sequential_List>{step(488, 'Channel="1"')}
        {step(561, 'Channel="2"', 'Channel="100" ScanType="TLD"')}</LDM_Block_Sequential_List></Attachment>"""
    (image,) = io.read(write_lif(tmp_path / "a.lif", [(PIXELS[0, :, 0].copy(), [None, Y, X], settings)]))
    green, red, transmitted = image.optics
    assert (green["wavelength"], green["excitation"], red["wavelength"], red["excitation"]) == (520, 488, 650, 561)
    assert (green["pinhole"], red["pinhole"]) == pytest.approx((580 / 520, 580 / 650), abs=1e-3)
    assert transmitted["transmitted"]
    assert image.channel_colors == ("#00ff00", "#ff0000", "#ffffff")


def test_each_leica_tile_is_a_scene_at_its_position(tmp_path):
    tiles = '<Attachment Name="TileScanInfo"><Tile PosX="0.001" PosY="0.002"/><Tile PosX="0.0011" PosY="0.002"/>'
    path = write_lif(tmp_path / "a.lif", [(PIXELS[0, 0, :2], [(10, 0, 1), Y, X], tiles + "</Attachment>")])
    first, second = io.read(path)
    assert_array_equal(second.array, PIXELS[0, 0, 1])
    assert (first.origin["X"], second.origin["X"], second.origin["Y"]) == pytest.approx((1000, 1100, 2000))


def test_a_cut_off_leica_project_is_refused(tmp_path):
    path = write_lif(tmp_path / "a.lif", [(PIXELS[0, 0], [Z, Y, X], "")])
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(DeblurError, match=r"Cannot read .*a\.lif"):
        io.read(path)


@each_way
def test_imaris_loses_its_padding_and_keeps_its_description(tmp_path, lazy):
    extents = {"ExtMin0": 10, "ExtMax0": 11.4, "ExtMin1": -3, "ExtMax1": -1.8, "ExtMin2": 0, "ExtMax2": 2.5}
    info = {
        "Image": extents | {"Unit": "um", "NumericalAperture": 1.2, "MicroscopeMode": "SpinningDiskConfocal"},
        "Channel 0": {"Name": "GFP", "Color": "0.000 1.000 0.200", "LSMEmissionWavelength": "525 nm"},
        "Channel 1": {"Name": "DIC"},
        "TimeInfo": {"TimePoint1": "2024-01-01 23:59:58.000", "TimePoint2": "2024-01-02 00:00:00.500"},
    }
    (image,) = io.read(write_imaris(tmp_path / "a.ims", PIXELS, info), lazy=lazy)
    assert_array_equal(pixels(image, lazy), PIXELS)
    assert_array_equal(image.levels[0], PIXELS[..., ::2, ::2])
    assert (image.steps, image.time_step) == (pytest.approx((0.5, 0.1, 0.1)), 2.5)
    assert image.origin == pytest.approx({"Z": 0.25, "Y": -2.95, "X": 10.05})
    assert (image.channel_names, image.channel_colors[0]) == (("GFP", "DIC", ""), "#00ff33")
    assert image.optics[0] == {"na": 1.2, "wavelength": 525, "model": "confocal"}
    assert image.optics[1]["transmitted"]


@pytest.mark.parametrize(("size", "spacing"), [(0.1, {"Z": 0.25, "Y": 0.1, "X": 0.1}), (0, {"Z": 0.25})])
def test_micromanager_has_its_pixel_size_and_a_scene_for_each_position(tmp_path, size, spacing):
    scenes = io.read(write_micromanager(tmp_path / "a_MMStack.ome.tif", PIXELS[0], size))
    assert_array_equal([scene.array for scene in scenes], PIXELS[0])
    assert (scenes[2].axes, scenes[2].spacing, scenes[2].channel_names) == ("ZYX", spacing, ("GFP",))


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("name", "channel", "optics", "time_step"),
    [
        ("Airyscan.czi", 0, {"pinhole": 2.8317, "excitation": 561}, 0.523),
        ("xz-example.lif", 1, {"pinhole": 0.804819 * 580 / 659, "excitation": 552}, 0.53),
        ("LeicaLASX_wavelength-sweep_example.lif", 19, {"wavelength": 745}, None),
        ("example-multichannel.nd2", 0, {"transmitted": True}, None),
        ("cluster.nd2", 0, {"pinhole": 0.95}, 10.65),
        ("toxo.dv", 1, {"na": 1.35, "wavelength": 632}, None),
    ],
)
def test_real_files_are_the_same_lazily_and_state_their_optics(real_data, name, channel, optics, time_step):
    image, lazily = (io.read(real_data / "formats" / name, lazy=lazy)[0] for lazy in (False, True))
    assert_array_equal(pixels(lazily, True), image.array)
    assert {key: image.optics[channel][key] for key in optics} == pytest.approx(optics, rel=1e-3)
    assert image.time_step == (time_step and pytest.approx(time_step, rel=1e-3))
    assert not any("could not be read" in note for note in image.notes)
