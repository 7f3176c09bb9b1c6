"""Speed and memory, as ratios to a peer in the same run. Run it on an idle machine.

python tests/benchmarks/speed.py [wiener] [auto] [iteration] [to-quality] [memory] [scaling] [fft-share]
"""

import cProfile
import pstats
import sys
import time
import tracemalloc
from pathlib import Path

import diplib as dip
import numpy as np
from skimage import restoration

import napari_deblur as nd
from napari_deblur.backend import parallel
from napari_deblur.backend.fourier import padded_shape

sys.path.insert(0, str(Path(__file__).parents[1]))
import scenes

STACK_PSF = scenes.defocus_stack(21, 16).astype(np.float32)


def seconds(run):
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def race(ours, theirs, peer):
    ours()  # loads the compiled loops
    mine, other = np.median([seconds(ours) for _ in range(3)]), seconds(theirs)
    return f"{mine:.2f} s, {other / mine:.1f} times the speed of {peer}"


def large_plane():
    psf = np.asarray(nd.make_psf("disk:radius=6"))
    scene = np.pad(scenes.planes()["portrait"], (0, 2048 + len(psf) - 281), "symmetric")
    return scenes.with_read_noise(scene, psf, 0.005).blurred.astype(np.float32), psf.astype(np.float32)


def counts(shape):
    return np.random.default_rng(0).poisson(100, shape).astype(np.float32)


def lucy(image, psf, iterations):
    return nd.restore(image, psf, "richardson-lucy", iterations=iterations).image


def wiener():
    image, psf = large_plane()
    return race(
        lambda: nd.restore(image, psf, "wiener"),
        lambda: restoration.unsupervised_wiener(image, psf, clip=False, rng=0),
        "scikit-image's unsupervised_wiener at 2048²",
    )


def auto():
    image, psf = large_plane()
    return race(
        lambda: nd.restore(image, psf),
        lambda: restoration.richardson_lucy(abs(image), psf, clip=False),
        "scikit-image's richardson_lucy as shipped at 2048²",
    )


def iteration():
    image = counts((48, 256, 256))
    return race(
        lambda: lucy(image, STACK_PSF, 20),
        lambda: restoration.richardson_lucy(image, STACK_PSF, 20, clip=False),
        "scikit-image's richardson_lucy, 20 iterations on 48 x 256 x 256",
    )


def to_quality():
    problem = scenes.with_photon_noise(scenes.membranes((52, 160, 160)), STACK_PSF, 200)
    image, reached = problem.blurred.astype(np.float32), []
    theirs = seconds(lambda: reached.append(np.asarray(dip.RichardsonLucy(image, STACK_PSF, 0, 100))))
    level = problem.gain(reached[0])
    count = next(count for count in range(2, 101, 2) if problem.gain(lucy(image, STACK_PSF, count)) >= level)
    mine = seconds(lambda: lucy(image, STACK_PSF, count))
    return (
        f"{mine:.2f} s ({count} iterations), {theirs / mine:.0f} times the speed of 100 of DIPlib's to {level:.1f} dB"
    )


def memory():
    report = []
    for image, psf in (large_plane(), (counts((48, 256, 256)), STACK_PSF)):
        for method in "wiener", "richardson-lucy", "total-variation", "auto":
            nd.restore(image[..., :40, :40], psf, method)
            tracemalloc.start()
            nd.restore(image, psf, method)
            arrays = tracemalloc.get_traced_memory()[1] / (4 * np.prod(padded_shape(image.shape, psf.shape)))
            tracemalloc.stop()
            report.append(f"{method} {image.ndim}D {arrays:.1f}")
    return "peak in float32 arrays of the padded size: " + ", ".join(report)


def scaling():
    small, large = counts((32, 200, 200)), counts((64, 400, 500))
    lucy(small, STACK_PSF, 1)
    ratio = seconds(lambda: lucy(large, STACK_PSF, 20)) / seconds(lambda: lucy(small, STACK_PSF, 20))
    return f"richardson-lucy takes {ratio:.1f} times as long on ten times the voxels"


def fft_share():
    """On one thread, since the profiler sees only one."""
    (plane, psf), stack = large_plane(), counts((48, 256, 256))
    runs = {
        "richardson-lucy": lambda: lucy(stack, STACK_PSF, 20),
        "wiener": lambda: nd.restore(plane, psf, "wiener"),
        "total-variation": lambda: nd.restore(plane, psf, "total-variation"),
        "auto": lambda: nd.restore(plane, psf),
    }
    shares = []
    for name, run in runs.items():
        nd.restore(plane[:64, :64], psf, name)
        with parallel.limited(1), cProfile.Profile() as profile:
            run()
        own_times = {"".join(map(str, place)): row[2] for place, row in pstats.Stats(profile).stats.items()}
        in_fft = sum(spent for place, spent in own_times.items() if "pocketfft" in place or "duccfft" in place)
        shares.append(f"{name} {in_fft / sum(own_times.values()):.0%}")
    return ", ".join(shares)


if __name__ == "__main__":
    measures = [wiener, auto, iteration, to_quality, memory, scaling, fft_share]
    by_name = {measure.__name__.replace("_", "-"): measure for measure in measures}
    for name in sys.argv[1:] or by_name:
        print(f"{name}: {by_name[name]()}", flush=True)
