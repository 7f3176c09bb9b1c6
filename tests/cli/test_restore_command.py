import json
import socket
from pathlib import Path

import numpy as np
import pytest
import tifffile
from registries import own_registry  # noqa: F401
from scipy import ndimage

import napari_deblur as nd
from napari_deblur import io

WIENER = "restore in.tif --psf psf.npy -m wiener"


def pixels(path):
    return np.asarray(io.read(path)[0].array)


def test_restores_as_python_does_and_again_from_the_record(command, problem):
    outcome = command("restore in.tif --psf gaussian:sigma=1.5 -o out.ome.tif")
    assert (outcome.status, outcome.err) == (0, "")
    restored = tifffile.imread("out.ome.tif")
    np.testing.assert_allclose(restored, nd.restore(problem.blurred, problem.psf).image, atol=1e-6)
    assert problem.gain(restored) > 2
    command("restore in.tif --recipe out.ome.tif -o again.ome.tif")
    np.testing.assert_array_equal(pixels("again.ome.tif"), restored)


@pytest.mark.parametrize("output", ["out.ome.tif", "out.ome.zarr"])
def test_a_small_budget_tiles_and_the_output_makes_itself_again(command, problem, output):
    assert command(f"{WIENER} --memory 700kB -o {output}").status == 0
    assert io.read(output)[0].record["tile_shape"] != list(problem.blurred.shape)
    assert problem.gain(pixels(output)) > 2
    Path("psf.npy").unlink()
    assert command(f"restore in.tif --recipe {output} -o again.ome.tif").status == 0
    np.testing.assert_array_equal(pixels("again.ome.tif"), pixels(output))
    assert not list(Path().glob("*.partial"))


def test_a_saved_recipe_runs_and_flags_override_it(command, problem):
    assert command("restore --psf psf.npy -m wiener --strength 2 --save-recipe r.json").status == 0
    assert json.loads(Path("r.json").read_text())["parameters"] == {"strength": 2}
    command("restore in.tif --recipe r.json --regularization 1e-2")
    expected = nd.restore(problem.blurred, problem.psf, "wiener", strength=2, regularization=0.01).image
    np.testing.assert_array_equal(pixels("in_deblurred.ome.tif"), expected)


def test_a_plugged_in_method_gets_its_flags(command, problem):
    @nd.register("method", "affine")
    def affine(image, psf, *, my_gain: float = 1.0, flip: bool = False, output: float = 0.0):
        """Scale and shift [bold].

        Parameters
        ----------
        my_gain
            The factor.
        """
        return (my_gain * image + output)[:: -1 if flip else 1]

    assert command("restore in.tif --psf psf.npy -m affine:output=3 --my-gain -2 --flip -o out.tif").status == 0
    np.testing.assert_allclose(pixels("out.tif"), 3 - 2 * problem.blurred[::-1])
    assert "Scale and shift [bold]." in command("methods").out
    assert "The factor." in command("methods affine").out
    assert "--my-gain" in command("restore --help").out


def test_flat_and_dark_frames_and_a_typed_kernel(command):
    nd.register("method", "blur")(lambda image, psf: ndimage.convolve(image, psf))
    scene, gain = np.random.default_rng(0).uniform(50, 100, (30, 40)), np.linspace(0.5, 1.5, 40) * np.ones((30, 1))
    for name, array in {"in": gain * scene + 7, "flat": 200 * gain + 7, "dark": np.full((30, 40), 7.0)}.items():
        np.save(name, array)
    assert command("restore in.npy -m blur --flat flat.npy --dark dark.npy -o out.tif --psf", "[1 2 1]").status == 0
    np.testing.assert_allclose(pixels("out.tif"), ndimage.convolve(scene, [[0.25, 0.5, 0.25]]))


def test_optics_come_from_the_file_or_are_typed_or_asked_for(command):
    stack = np.random.default_rng(0).poisson(50, (2, 4, 24, 24)).astype(np.uint16)
    optics = tuple({"na": 1.4, "wavelength": colour, "immersion_index": 1.515} for colour in (460, 600))
    io.write("told.ome.tif", io.ImageData(stack, "CZYX", {"Z": 0.2, "Y": 0.07, "X": 0.07}, optics=optics))
    np.save("bare.npy", stack)
    model = "-m wiener --psf widefield:planes=5,width=11"
    assert "wavelength" in command(f"restore bare.npy {model}").err
    command(f"restore told.ome.tif {model} -o a.tif")
    typed = "--axes CZYX --spacing 0.2,0.07,0.07 --na 1.4 --wavelength 460,600 --immersion-index 1.515"
    command(f"restore bare.npy {model} {typed} -o b.tif")
    np.testing.assert_array_equal(pixels("a.tif"), pixels("b.tif"))
    assert io.read("b.tif")[0].spacing == pytest.approx({"Z": 0.2, "Y": 0.07, "X": 0.07})


def test_a_blind_run_records_the_psf_that_it_found(command, problem):
    found = []

    @nd.register("estimator", "once")
    def once(image):
        found.append(problem.psf)
        return problem.psf

    command("restore in.tif --psf blind:method=once -m wiener -o a.tif")
    command("restore in.tif --recipe a.tif -o b.tif")
    assert len(found) == 1
    np.testing.assert_array_equal(pixels("a.tif"), pixels("b.tif"))


def test_a_psfs_camera_offset_is_reported_and_can_be_overridden(command, problem):
    np.save("psf.npy", 100 + 5000 * np.pad(problem.psf, 6))
    assert "note: A camera offset of 100 " in command(f"{WIENER} -o a.tif").out
    assert "note: A camera offset of 90 " in command(f"{WIENER} --psf-background 90 -o b.tif").out


def test_a_clipped_export_says_how_many_pixels(command, problem):
    outcome = command(f"{WIENER} --dtype uint8 -o out.tif")
    negative = np.count_nonzero(np.rint(nd.restore(problem.blurred, problem.psf, "wiener").image) < 0)
    assert outcome.err.startswith(f"warning: in.tif: {negative} pixels")
    assert pixels("out.tif").dtype == np.uint8


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("restore in.tif", "--psf"),
        ("restore --psf psf.npy", "name an image"),
        ("restor in.tif", "restor"),
        ("restore none.tif --psf psf.npy", "none.tif: there is no such file"),
        ("restore in.tif --psf none.tif", "none.tif: there is no such file"),
        ("restore in.tif --psf gausian:sigma=1", "Did you mean 'gaussian'"),
        ("restore in.tif --psf gaussian:sgma=1", "Did you mean 'sigma'"),
        ("restore in.tif --psf psf.npy -m weiner", "Did you mean 'wiener'"),
        (f"{WIENER} --regularisation 1", "--regularization"),
        (f"{WIENER} --regularization much", "finite number"),
        (f"{WIENER} --rank 3", "Unknown option of method 'wiener'"),
        (f"{WIENER} --spacing 0", "must be at least"),
        (f"{WIENER} --axes ZYX", "one letter for each axis"),
        (f"{WIENER} --wavelength 460,520", "2 channels"),
        (f"{WIENER} --memory lots", "such as 2GB"),
        (f"{WIENER} --memory 2", "smallest workable tile"),
        (f"{WIENER} --dtype complex", "Cannot save as"),
        (f"{WIENER} --scene 2", "has no image '2'"),
        (f"{WIENER} -o out.png", "--dtype uint8"),
        (f"{WIENER} -o in.tif/out.tif", "not a folder"),
        (f"{WIENER} -o out.jpg", ".ome.tif"),
        (f"{WIENER} -o in.tif --overwrite", "would replace the input"),
        (f"{WIENER} --save-recipe in.tif --overwrite", "would replace the input"),
        ("restore in.tif psf.npy --psf disk -o out.tif", "must name a folder"),
        ("restore in.tif --recipe in.tif", "carries no recipe"),
        ("methods weiner", "Did you mean 'wiener'"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(command, problem, line, words):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = command(line)
    assert outcome.status in (1, 2)
    assert outcome.err.startswith("error: ")
    assert outcome.err.count("\n") == 1
    assert words in outcome.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.real_data
def test_a_scene_of_a_matlab_file_with_its_kernel(command, real_data):
    path = real_data / "restoretools" / "satellite.mat"
    assert "--scene" in command("restore -o out.tif -m wiener", path, "--psf", path).err
    assert command("restore -o out.tif -m wiener --scene b", path, "--psf", path).status == 0
    by_name = {scene.name.split()[-1]: scene.array for scene in io.read(path)}
    assert nd.metrics.isnr(by_name["x_true"], by_name["b"], pixels("out.tif")) > 1


def test_a_scheduler_that_does_not_answer_gets_one_line(command, problem, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("napari_deblur.cli.restore._CONNECT_SECONDS", 0.3)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        outcome = command(f"{WIENER} --scheduler 127.0.0.1:{unanswered.getsockname()[1]}")
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert "Cannot reach a dask scheduler" in outcome.err


def test_an_interrupt_stops_the_batch_and_leaves_no_output(command, problem):
    @nd.register("method", "interrupted")
    def interrupted(image, psf):
        raise KeyboardInterrupt

    assert command("restore in.tif psf.npy --psf disk:radius=1 -m interrupted -o out").status == 130
    assert not Path("out").exists()
