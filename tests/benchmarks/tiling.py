"""What tiling costs on a volume that fits in memory, and how well the tiles agree with the whole.

python tests/benchmarks/tiling.py [--side 768] [METHOD ...]
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

import napari_deblur as nd

sys.path.insert(0, str(Path(__file__).parents[1]))
import scenes

DEPTH = 24
MOST_COST, MOST_DIFFERENCE, MOST_DECIBELS = 1.6, 0.005, 0.1


def timed(image, psf, method, **options):
    """The result and the core-seconds that it took, which other programs disturb less than they do the clock."""
    start = time.process_time()
    return nd.restore(image, psf, method, **options).image, time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=["wiener", "richardson-lucy", "total-variation", "auto"])
    parser.add_argument("--side", type=int, default=768)
    settings = parser.parse_args()
    shape, tile_shape = ((DEPTH, side, side) for side in (settings.side, settings.side // 2))
    psf = scenes.defocus_stack()
    wider = tuple(size + taps - 1 for size, taps in zip(shape, psf.shape, strict=True))
    scene = scenes.spots(wider, 2000 * settings.side**2 // 512**2) + 0.15 * scenes.membranes(wider)
    problem = scenes.with_photon_noise(scene, psf, 1000)
    image, held = problem.blurred.astype(np.float32), True
    print(f"{shape} in tiles of {tile_shape}, PSF {psf.shape}")
    for method in settings.methods:
        nd.restore(image[:20, :48, :48], psf, method)  # loads the compiled loops
        whole, whole_seconds = timed(image, psf, method)
        tiled, tiled_seconds = timed(image, psf, method, tile_shape=tile_shape)
        cost, difference = tiled_seconds / whole_seconds, np.linalg.norm(tiled - whole) / np.linalg.norm(whole)
        decibels = problem.gain(tiled) - problem.gain(whole)
        print(
            f"{method:16} whole {whole_seconds:5.1f} core-seconds, tiled {cost:.2f} times that "
            f"({image.size / tiled_seconds / 1e6:.3g} Mvoxel a core-second); "
            f"they differ by {difference:.2%} and {decibels:+.3f} dB of {problem.gain(whole):.1f}",
            flush=True,
        )
        held &= cost <= MOST_COST and difference <= MOST_DIFFERENCE and abs(decibels) <= MOST_DECIBELS
    return not held


if __name__ == "__main__":
    sys.exit(main())
