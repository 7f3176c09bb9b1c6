import contextlib
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import napari
import numpy as np
import pytest
from PIL import Image
from registries import own_registry  # noqa: F401
from rich.console import Console

import napari_deblur as nd
from napari_deblur import io, progress
from napari_deblur.cli import terminal
from napari_deblur.plugin import samples


def test_lists_every_strategy(command):
    listing = command("methods").out.split()
    for kind in ("method", "psf", "estimator", "pinv", "gcd"):
        assert set(nd.available(kind)) <= set(listing)


def test_help_and_version(command):
    assert "restore" in command("").out
    assert command("--version").out == f"napari-deblur {nd.__version__}\n"


def test_an_installed_package_adds_a_method(tmp_path):
    (tmp_path / "extra_method.py").write_text(
        'import napari_deblur as nd\n\n@nd.register("method", "doubled")\ndef doubled(image, psf): return 2 * image\n'
    )
    (record := tmp_path / "extra_method-1.0.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: extra-method\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("[napari_deblur.strategies]\ngood = extra_method\nbroken = no_module\n")
    np.save(tmp_path / "in.npy", np.ones((8, 8)))
    run = subprocess.run(
        [sys.executable, "-m", "napari_deblur.cli", "restore", "in.npy", "--psf", "[1 1]", "-m", "doubled"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0
    assert run.stderr.startswith("warning: The strategy plug-in 'broken' was skipped")
    np.testing.assert_array_equal(io.read(tmp_path / "in_deblurred.ome.tif")[0].array, 2)


def test_a_built_psf_is_saved_for_each_channel_with_its_spacing(command):
    typed = "--na 1.2 --wavelength 450,650 --immersion-index 1.33 --spacing 0.3,0.1,0.1"
    assert command(f"psf widefield:planes=5 {typed} -o psf.ome.tif").status == 0
    for psf, colour in zip(io.read_psfs("psf.ome.tif"), (450, 650), strict=True):
        model = nd.make_psf(
            "widefield", spacing=(0.3, 0.1, 0.1), na=1.2, wavelength=colour, immersion_index=1.33, planes=5
        )
        assert psf.spacing == pytest.approx((0.3, 0.1, 0.1))
        assert psf.array[tuple(np.array(psf.shape) // 2)] == pytest.approx(model.array.max())
    assert "exists already" in command("psf disk:radius=2 -o psf.ome.tif").err


def test_a_psf_takes_its_rank_from_an_image(command):
    np.save("stack.npy", np.ones((5, 9, 9)))
    command("psf gaussian:sigma=1 --like stack.npy -o psf.tif")
    np.testing.assert_allclose(io.read_psf("psf.tif"), nd.make_psf("gaussian", sigma=1, ndim=3))


def test_an_estimate_is_saved_with_the_estimators_flags(command, problem):
    @nd.register("estimator", "box")
    def box(image, *, side: int = 3):
        return np.ones((side, side))

    assert command("estimate in.tif -m box --side 5 -o psf.tif").status == 0
    np.testing.assert_allclose(io.read_psf("psf.tif"), np.full((5, 5), 0.04))


@pytest.fixture
def small_samples(monkeypatch):
    """The middle of the radiograph stands in for both samples, which take seconds to restore."""
    whole, middle = samples.radiograph(), np.s_[200:280, 200:280]
    small = replace(whole, image=replace(whole.image, array=whole.image.array[middle]), truth=whole.truth[middle])
    for name in ("fluorescence", "radiograph"):
        monkeypatch.setattr(samples, name, lambda: small)
    return small


def test_without_a_display_the_demo_writes_a_new_picture(command, small_samples, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    Path("napari-deblur-demo.png").write_text("mine")
    assert command("demo").status == 0
    assert Path("napari-deblur-demo.png").read_text() == "mine"
    assert np.asarray(Image.open("napari-deblur-demo-2.png").convert("L")).std() > 30


def test_a_terminal_gets_a_bar_with_the_name_as_it_is(monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(terminal, "_messages", Console(force_terminal=True, width=100))
    with terminal.progress_bar("[/red].tif"):
        progress.report(0.42)
    shown = capsys.readouterr().out
    assert "[/red].tif" in shown
    assert "42%" in shown


def test_with_a_display_the_demo_opens_napari(command, small_samples, qapp, monkeypatch):
    # Not `make_napari_viewer`: it resets napari's plugin state, and a later viewer then fails to start.
    viewer = napari.Viewer(show=False)
    monkeypatch.setattr("napari.Viewer", lambda **_: viewer)
    monkeypatch.setattr("napari.run", lambda: None)
    with contextlib.closing(viewer):
        assert command("demo").status == 0
        blurred, restored = viewer.layers[small_samples.image.name], viewer.layers[-1]
        assert nd.metrics.isnr(small_samples.truth, blurred.data, restored.data) > 0
        assert any("Deblur" in name for name in viewer.window.dock_widgets)
