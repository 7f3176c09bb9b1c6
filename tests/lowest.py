"""Restores, writes and reads one image. `.ci/run` runs it with the oldest dependencies that are declared."""

import tempfile
from pathlib import Path

import h5py
import nibabel
import numpy as np
import tifffile
from dicom_files import write_dicom
from pylibCZIrw import czi
from PySide6 import QtCore

import napari_deblur as nd
from napari_deblur.cli import main

sharp = 500.0 + 2000 * (np.indices((64, 64)).sum(axis=0) % 24 < 12)
blurred = np.random.default_rng(0).normal(nd.blur(sharp, "gaussian:sigma=1.5"), 5).astype(np.uint16)

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    stated = {"axes": "YX", "PhysicalSizeX": 100, "PhysicalSizeXUnit": "nm"}
    tifffile.imwrite(folder / "in.ome.tif", blurred, compression="zlib", metadata=stated)
    for output in (folder / "out.ome.tif", folder / "out.ome.zarr"):
        settings = ["--psf", "gaussian:sigma=1.5", "--method", "wiener", "--memory", "1GB"]
        assert main(["restore", str(folder / "in.ome.tif"), *settings, "-o", str(output)]) == 0
        (restored,) = nd.io.read(output)
        assert np.std(np.asarray(restored.array) - sharp) < 0.8 * np.std(blurred - sharp)
        assert restored.spacing == {"X": 0.1}

    write_dicom(folder / "a.dcm", blurred)
    nibabel.Nifti1Image(blurred.T, np.eye(4)).to_filename(folder / "a.nii")
    with h5py.File(folder / "a.h5", "w") as file:
        file["data"] = blurred
    with czi.create_czi(str(folder / "a.czi")) as file:
        file.write(blurred)
    for path in folder.glob("a.*"):
        assert np.array_equal(np.asarray(nd.io.read(path, lazy=True)[0].array), blurred), path.name

print(f"The lowest versions work, with Qt {QtCore.qVersion()}.")
