from dataclasses import dataclass

import numpy as np
import pytest
import scenes
import tifffile

import napari_deblur as nd
from napari_deblur.cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `napari-deblur` in this process, in a folder of its own."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        return Outcome(main([*line.split(), *map(str, more)]), *capsys.readouterr())

    return run


@pytest.fixture
def problem(tmp_path):
    """A blurred image in `in.tif`, with its PSF in `psf.npy`."""
    made = scenes.with_read_noise(100 * scenes.membranes((100, 140)), np.asarray(nd.make_psf("gaussian:sigma=1.5")), 1)
    tifffile.imwrite(tmp_path / "in.tif", made.blurred)
    np.save(tmp_path / "psf.npy", made.psf)
    return made
