import dask.array as da
import numpy as np
import pytest
import zarr

import napari_deblur as nd
from napari_deblur import io
from napari_deblur.io.ome_zarr import write_zarr

SPACING = {"Z": 0.3, "Y": 0.1, "X": 0.1}


def pixels(*shape):
    return np.random.default_rng(0).integers(0, 1000, shape).astype(np.uint16)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_the_reference_library_reads_what_is_written(tmp_path, version):
    from ome_zarr.io import parse_url
    from ome_zarr.reader import Reader
    from ome_zarr_models import v04, v05

    array = pixels(2, 3, 601, 300).astype(np.float32)
    image = io.ImageData(array, "CZYX", SPACING, channel_names=("DAPI", "GFP"))
    write_zarr(tmp_path / "a.ome.zarr", image, version=version)

    group = zarr.open_group(tmp_path / "a.ome.zarr", mode="r")
    if version == "0.4":
        assert v04.image.ImageAttrs.model_validate(group.attrs.asdict()).multiscales[0].version == "0.4"
    else:
        assert v05.Image.from_zarr(group).ome_attributes.version == "0.5"
    node = next(Reader(parse_url(tmp_path / "a.ome.zarr"))())
    assert [level.shape[-2:] for level in node.data] == [(601, 300), (300, 150), (150, 75)]
    np.testing.assert_array_equal(node.data[0], array)
    np.testing.assert_allclose(node.data[1], array[:, :, :600].reshape(2, 3, 300, 2, 150, 2).mean((3, 5)))
    scale, shift = node.metadata["coordinateTransformations"][1]
    assert scale["scale"] == pytest.approx([1, 0.3, 0.2, 0.2])
    assert shift["translation"] == pytest.approx([0, 0, 0.05, 0.05])
    assert node.metadata["channel_names"] == ["DAPI", "GFP"]
    assert [path.name for path in tmp_path.iterdir()] == ["a.ome.zarr"]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_reads_what_the_reference_library_writes(tmp_path, version):
    from ome_zarr.format import format_from_version
    from ome_zarr.writer import write_multiscales_metadata

    array = pixels(2, 4, 40, 60)
    group = zarr.create_group(tmp_path / "a.zarr", zarr_format=2 if version == "0.4" else 3)
    datasets = []
    for level, by in enumerate((1, 2)):
        group.create_array(f"s{level}", data=array[..., ::by, ::by])
        scale = {"type": "scale", "scale": [5, 300, 100 * by, 100 * by]}
        datasets.append({"path": f"s{level}", "coordinateTransformations": [scale]})
    axes = [{"name": "t", "type": "time"}, *({"name": name, "type": "space", "unit": "nanometer"} for name in "zyx")]
    write_multiscales_metadata(group, datasets, format_from_version(version), axes)

    (image,) = io.read(tmp_path / "a.zarr")
    assert (image.axes, image.name, image.spacing) == ("TZYX", "a", pytest.approx(SPACING))
    assert isinstance(image.array, da.Array)
    np.testing.assert_array_equal(image.array, array)
    np.testing.assert_array_equal(image.levels[0], array[..., ::2, ::2])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("axes", "shape"), [("YXS", (300, 20, 3)), ("ZCYX", (5, 2, 9, 11)), ("QYX", (2, 7, 1))])
def test_everything_comes_back(tmp_path, axes, shape, lazy):
    array = pixels(*shape)
    given = da.from_array(array, chunks=((1, shape[0] - 1), 5, *shape[2:])) if lazy else array
    described = {"optics": ({"na": 1.4},), "inverted": True, "record": {"a": [1]}, "unit": "mm", "window": (0, 9)}
    io.write(tmp_path / "a.zarr", io.ImageData(given, axes, {"Y": 200.0, "X": 100.0}, **described))
    (image,) = io.read(tmp_path / "a.zarr")
    np.testing.assert_array_equal(image.array, array)
    assert (image.axes, image.spacing) == (axes, pytest.approx({"Y": 200, "X": 100}))
    assert {name: getattr(image, name) for name in described} == described


def test_a_clipped_export_counts_its_pixels(tmp_path):
    with pytest.warns(nd.DeblurWarning, match="^2 pixels"):
        io.write(tmp_path / "a.zarr", io.ImageData(np.array([[-5, 7.6], [70000, 9]]), "YX"), dtype="uint16")
    np.testing.assert_array_equal(io.read(tmp_path / "a.zarr")[0].array, [[0, 8], [65535, 9]])


def test_only_a_store_is_replaced_and_only_when_asked(tmp_path):
    first, second = (io.ImageData(np.full((4, 4), value), "YX") for value in (1.0, 2.0))
    io.write(tmp_path / "a.zarr", first)
    with pytest.raises(nd.DeblurError, match="exists already"):
        io.write(tmp_path / "a.zarr", second)
    io.write(tmp_path / "a.zarr", second, overwrite=True)
    assert io.read(tmp_path / "a.zarr")[0].array.max().compute() == 2

    (tmp_path / "b.zarr").mkdir()
    (tmp_path / "b.zarr" / "thesis.txt").touch()
    with pytest.raises(nd.DeblurError, match="not a Zarr store"):
        io.write(tmp_path / "b.zarr", second, overwrite=True)
    assert [path.name for path in (tmp_path / "b.zarr").iterdir()] == ["thesis.txt"]


def test_a_failed_write_leaves_the_earlier_store(tmp_path):
    io.write(tmp_path / "a.zarr", io.ImageData(pixels(4, 4), "YX"))
    failing = da.zeros((4, 4), chunks=2).map_blocks(lambda block: 1 / 0, meta=np.empty((0, 0)))
    with pytest.raises(ZeroDivisionError):
        io.write(tmp_path / "a.zarr", io.ImageData(failing, "YX"), overwrite=True)
    np.testing.assert_array_equal(io.read(tmp_path / "a.zarr")[0].array, pixels(4, 4))
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


def test_bare_arrays_and_series_are_read(tmp_path):
    zarr.create_array(tmp_path / "bare.zarr", data=pixels(5, 6, 7))
    assert io.read(tmp_path / "bare.zarr")[0].axes == "ZYX"
    zarr.create_group(tmp_path / "series.zarr")
    for scene in range(2):
        write_zarr(tmp_path / "series.zarr" / str(scene), io.ImageData(pixels(4, 5 + scene), "YX"))
    assert [image.array.shape for image in io.read(tmp_path / "series.zarr")] == [(4, 5), (4, 6)]


def test_what_cannot_be_read_or_written_says_why(tmp_path):
    zarr.create_group(tmp_path / "empty.zarr")
    with pytest.raises(nd.DeblurError, match="unfinished"):
        io.read(tmp_path / "empty.zarr")
    zarr.create_group(tmp_path / "new.zarr", attributes={"ome": {"version": "9.0", "multiscales": [{}]}})
    with pytest.raises(nd.DeblurError, match=r"OME-Zarr 9\.0"):
        io.read(tmp_path / "new.zarr")
    with pytest.raises(nd.DeblurError, match="two or three spatial axes"):
        io.write(tmp_path / "line.zarr", io.ImageData(np.zeros(5), "X"))
