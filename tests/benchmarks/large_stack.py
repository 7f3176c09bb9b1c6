"""Restore a 4 GB TIFF stack into OME-Zarr from the command line on a 2 GB budget, and measure the peak memory.

python tests/benchmarks/large_stack.py [--method wiener] [--fraction 0.1] [--folder DIR]

It needs 10 GB of disk, and Linux or macOS. `--fraction` shrinks the stack and the budget alike.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from scipy import fft

from napari_deblur import io

sys.path.insert(0, str(Path(__file__).parents[1]))
import scenes

DEPTH, SIDE, BUDGET, HEADROOM = 250, 2000, 2e9, 0.5e9
PERIOD = (50, 250, 250)


def periodic_scene(psf):
    """One period of a scene and of its blur, in photons."""
    truth = 20 + 2000 * scenes.spots(PERIOD, 600) + 300 * scenes.membranes(PERIOD)
    kernel = np.pad(psf, [(0, size - taps) for size, taps in zip(PERIOD, psf.shape, strict=True)])
    kernel = np.roll(kernel, [-(taps // 2) for taps in psf.shape], (0, 1, 2))
    return truth, fft.irfftn(fft.rfftn(truth) * fft.rfftn(kernel), PERIOD)


def repeated(period, z, side):
    return np.pad(period[z % len(period)], (0, side), "wrap")[:side, :side].astype(np.float32)


def write_stack(path, blurred, shape):
    rng = np.random.default_rng(0)
    clean = (repeated(blurred, z, shape[1]) for z in range(shape[0]))
    planes = (plane + np.sqrt(plane) * rng.standard_normal(plane.shape, np.float32) for plane in clean)
    tifffile.imwrite(path, planes, shape=shape, dtype=np.float32, bigtiff=True, metadata={"axes": "ZYX"})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="wiener")
    parser.add_argument("--fraction", type=float, default=1.0)
    parser.add_argument("--folder")
    settings = parser.parse_args()
    shape = tuple(round(size * settings.fraction ** (1 / 3)) for size in (DEPTH, SIDE, SIDE))
    budget, psf = BUDGET * settings.fraction, scenes.defocus_stack()
    truth, blurred = periodic_scene(psf)

    with tempfile.TemporaryDirectory(dir=settings.folder) as folder:
        stack, kernel, store = (Path(folder, name) for name in ("stack.tif", "psf.npy", "out.ome.zarr"))
        write_stack(stack, blurred, shape)
        np.save(kernel, psf)
        line = ["restore", stack, "--psf", kernel, "-m", settings.method, "--memory", f"{budget:.0f}", "-o", store]
        start = time.perf_counter()
        # The usage of all children would include those of a shell that this process replaced.
        _, status, usage = os.wait4(subprocess.Popen([sys.executable, "-m", "napari_deblur.cli", *line]).pid, 0)
        seconds = time.perf_counter() - start
        if status:
            return "The restoration failed."

        before, after, z = io.read(stack, lazy=True)[0], io.read(store)[0], shape[0] // 2
        plane = scenes.Problem("", np.asarray(before.array[z]), psf, repeated(truth, z, shape[1]))
        gain = plane.gain(after.array[z])

    peak, voxels = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), np.prod(shape)
    core_seconds = usage.ru_utime + usage.ru_stime
    print(f"{shape} float32, {4 * voxels / 1e9:.1f} GB, {settings.method}, tiles of {after.record['tile_shape']}")
    print(f"peak memory {peak / 1e9:.2f} GB on a budget of {budget / 1e9:.1f} GB; gain {gain:.1f} dB")
    print(f"{seconds:.0f} s, {core_seconds:.0f} core-seconds: {voxels / core_seconds / 1e6:.2f} Mvoxel a core-second")
    return peak > budget + HEADROOM


if __name__ == "__main__":
    sys.exit(main())
