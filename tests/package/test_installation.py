import ast
import os
import re
import subprocess
import sys
import tomllib
from importlib import metadata, resources
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from dicom_files import write_dicom
from pydicom import uid
from scipy import ndimage

ROOT = Path(__file__).parents[2]


def python(*arguments, **options):
    run = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=False, **options)
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_importing_loads_neither_qt_nor_napari():
    loaded = python("-c", "import sys, napari_deblur; print(*sys.modules)").split()
    assert not {"napari", "qtpy", "PySide6", "PyQt6", "magicgui", "matplotlib"} & set(loaded)


def test_the_installed_manifest_is_the_one_at_the_top():
    installed = resources.files("napari_deblur_manifest") / "napari.yaml"
    assert installed.read_bytes() == (ROOT / "napari.yaml").read_bytes(), "reinstall the package"


def test_all_that_is_imported_is_declared():
    def canonical(requirement):
        return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = set(map(canonical, project["dependencies"] + extras["formats"] + extras["cluster"]))
    nodes = [node for path in (ROOT / "src").rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))]
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    foreign = {module.partition(".")[0] for module in modules} - sys.stdlib_module_names - {"napari_deblur"}
    providers = metadata.packages_distributions()
    assert {name for name in foreign if not declared & set(map(canonical, providers.get(name, [name])))} == set()


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_outside_the_checkout_restores_a_compressed_dicom(source, tmp_path):
    alone = ("--quiet", "--no-deps", "--no-build-isolation", "--no-index")
    if source == "wheel":
        python("-m", "pip", "wheel", *alone, "--wheel-dir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    site = tmp_path / "site"
    python("-m", "pip", "install", *alone, "--target", site, requirement)
    assert (site / "napari_deblur_manifest" / "napari.yaml").is_file()

    sharp = 500.0 + 2000 * (np.indices((64, 64)).sum(axis=0) % 24 < 12)
    pixels = np.random.default_rng(0).normal(ndimage.gaussian_filter(sharp, 1.5), 5).astype(np.uint16)
    encoded = imagecodecs.jpeg2k_encode(pixels, codecformat="j2k", reversible=True)
    write_dicom(tmp_path / "in.dcm", pixels, encoded=encoded, syntax=uid.JPEG2000Lossless)
    outside = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    assert python("-c", "import napari_deblur; print(napari_deblur.__file__)", **outside).startswith(str(site))
    command = "-m napari_deblur.cli restore in.dcm --psf gaussian:sigma=1.5 --method wiener -o out.ome.tif"
    python(*command.split(), **outside)
    assert np.std(tifffile.imread(tmp_path / "out.ome.tif") - sharp) < 0.8 * np.std(pixels - sharp)
