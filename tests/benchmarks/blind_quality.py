"""The gain with an estimated PSF beside the gain with the true one, on cropped and noisy pictures.

`python tests/benchmarks/blind_quality.py [BLUR...]` prints the quality table of docs/blind.md, or those rows.
"""

import itertools
import sys
import time
from pathlib import Path

import numpy as np
from papers import table
from scipy import ndimage, signal

import napari_deblur as nd

sys.path.insert(0, str(Path(__file__).parents[1]))
import scenes

SCENES = ["portrait", "coins", "cat", "gravel"]
NOISE, BORDER, REACH = 0.005, 15, 8


def aligned_error(image, truth):
    """The least mean squared error over shifts, to a quarter pixel: no picture tells where its PSF is centred."""
    inner = truth[BORDER:-BORDER, BORDER:-BORDER]
    around = np.asarray(image, float)[BORDER - REACH : REACH - BORDER, BORDER - REACH : REACH - BORDER]
    errors = signal.correlate(around**2, np.ones_like(inner), "valid") - 2 * signal.correlate(around, inner, "valid")
    whole = np.unravel_index(errors.argmin(), errors.shape)
    shifts = (np.add(whole, part) for part in itertools.product(np.linspace(-0.5, 0.5, 5), repeat=2))
    moved = (ndimage.affine_transform(around, [1, 1], shift, inner.shape, order=1) for shift in shifts)
    return min(np.mean((each - inner) ** 2) for each in moved)


def gain(problem, psf):
    restored = nd.restore(problem.blurred.astype(np.float32), psf, "wiener").image
    return 10 * np.log10(aligned_error(problem.blurred, problem.truth) / aligned_error(restored, problem.truth))


def row(blur):
    estimator = "sparse-gradient" if blur == "shake" else "parametric"
    blind, known, times = [], [], []
    for seed, name in enumerate(SCENES):
        kernel = scenes.shake(seed=seed) if blur == "shake" else scenes.blurs()[blur]
        problem = scenes.with_read_noise(scenes.planes()[name], kernel, NOISE)
        start = time.process_time()
        psf = nd.estimate_psf(problem.blurred, estimator, max_size=31)
        times.append(time.process_time() - start)
        blind.append(gain(problem, psf))
        known.append(gain(problem, kernel))
    figures = [np.mean(blind), np.mean(known), min(blind), np.mean(times)]
    return [blur, estimator, f"{np.mean(blind) / np.mean(known):.0%}", *(f"{figure:.1f}" for figure in figures)]


if __name__ == "__main__":
    header = ["blur", "estimator", "share", "blind gain", "known-PSF gain", "worst blind gain", "CPU seconds"]
    table("Gains in dB with the method wiener", header, [row(blur) for blur in sys.argv[1:] or scenes.blurs()])
