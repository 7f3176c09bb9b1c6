"""Whole microscope stacks, from a simulator that shares neither code nor quite its PSF with the package.

python tests/benchmarks/stacks.py [quality] [scaling] [tiles]
"""

import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import diplib as dip
import numpy as np
from scipy import fft
from skimage import restoration

import napari_deblur as nd

sys.path.insert(0, str(Path(__file__).parents[1]))
import microscope
from microscope import Lens

# Other lenses and seeds than those on which the constants were chosen, but the same kinds of specimen.
MATCHED, DEEP = Lens(1.3, 0.53, 1.515, 1.515, 0.25, 0.1), Lens(1.3, 0.58, 1.515, 1.39, 0.3, 0.11, 7)
FRAME, SEED = (24, 80, 80), 5


def peer_gain(case, lens):
    """The peers' best, with the model's kernel, the camera's true offset and a parameter picked against the truth."""
    psf = np.asarray(nd.make_psf(f"{lens.told(FRAME[0])},planes=23,width=63", ndim=3), np.float32)
    image = np.maximum(case.image.astype(np.float32) - 100, 0)
    runs = [dip.TikhonovMiller(image, psf, weight) for weight in np.logspace(-4, 0, 5)]
    runs += [dip.RichardsonLucy(image, psf, 0, count) for count in (20, 80)]
    runs.append(restoration.richardson_lucy(image, psf, 30, clip=False))
    return max(case.gain(np.asarray(run)) for run in runs)


def quality():
    for name, lens in ("matched", MATCHED), ("deep", DEEP):
        rows = []
        for make, photons in microscope.SPECIMENS.items():
            case = microscope.record(make(microscope.around(FRAME), SEED), lens, photons)
            models = [lens.model] if lens is MATCHED else [lens.model, lens.told(FRAME[0])]
            rows.append([*(case.gain(nd.restore(case.image, model).image) for model in models), peer_gain(case, lens)])
            print(f"  {name}/{make.__name__:10}", np.round(rows[-1], 1), flush=True)
        print(
            f"{name}: gain in dB with the file's optics, (told the sample,) and of the tuned peer:",
            np.mean(rows, 0).round(1),
        )


def repeated(shape):
    """A small recording, mirrored to `shape`."""
    image = microscope.record(microscope.vesicles(microscope.around((40, 96, 96))), MATCHED, 800).image
    return np.pad(image, [(0, max(size - own, 0)) for size, own in zip(shape, image.shape, strict=True)], "symmetric")


def seconds(run, clock=time.perf_counter):
    start = clock()
    return run(), clock() - start


def scaling():
    """With the steps fixed, so that only the size differs."""
    parameters = nd.restore(repeated((40, 96, 96)), MATCHED.model).parameters
    fixed = {"calibration": parameters["calibration"] | {"iterations": 25}}
    for shape in (40, 256, 256), (40, 810, 810), (300, 256, 256):
        image = repeated(shape)
        values = image.astype(np.float32)
        pair = min(seconds(lambda v=values: fft.irfftn(fft.rfftn(v, workers=-1), workers=-1))[1] for _ in range(5))
        tracemalloc.start()
        spent = seconds(lambda image=image: nd.restore(image, MATCHED.model, **fixed))[1]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        per_voxel = f"{1e6 * spent / image.size:.2f} µs and {peak / image.size:.0f} bytes a voxel"
        print(f"{shape}: {spent:.1f} s, {spent / pair:.0f} FFT pairs, {per_voxel}", flush=True)


def tiles():
    case = microscope.record(microscope.tubules(microscope.around((24, 448, 448))), MATCHED, 800)
    for method in "wiener", "auto":
        nd.restore(case.image[:16, :48, :48], MATCHED.model, method)  # loads the compiled loops
        (whole, once), (tiled, in_tiles) = (
            seconds(lambda m=method, s=shape: nd.restore(case.image, MATCHED.model, m, tile_shape=s), time.process_time)
            for shape in (None, (24, 224, 224))
        )
        difference = np.linalg.norm(tiled.image - whole.image) / np.linalg.norm(whole.image)
        print(
            f"{method}: whole {once / case.image.size * 1e6:.2f} core-µs a voxel, {in_tiles / once:.1f} times that "
            f"in tiles with margins of {tiled.diagnostics['margins']}; they differ by {difference:.1%}; "
            f"gain {case.gain(whole.image):.2f} and {case.gain(tiled.image):.2f} dB.",
            tiled.diagnostics.get("seams", ""),
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", nd.DeblurWarning)
    for name in sys.argv[1:] or ["quality", "scaling", "tiles"]:
        globals()[name]()
