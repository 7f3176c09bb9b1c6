"""The gain with an estimated PSF beside the gain with the true one, on cropped and noisy pictures.

`python tests/benchmarks/blind_quality.py [BLUR...]` prints the quality table of docs/blind.md, or those rows.
The name `patterns` tries `auto` on sharp bars and grids.
"""

import itertools
import sys
from pathlib import Path

import numpy as np
from papers import table
from scipy import ndimage, signal

import napari_deblur as nd

sys.path.insert(0, str(Path(__file__).parents[1]))
import patterns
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


def row(label, estimator, problems):
    blind = [gain(each, nd.estimate_psf(each.blurred, estimator, max_size=31)) for each in problems]
    known = [gain(each, each.psf) for each in problems]
    figures = [np.mean(blind), np.mean(known), min(blind)]
    return [label, estimator, f"{np.mean(blind) / np.mean(known):.0%}", *(f"{figure:.1f}" for figure in figures)]


def rows(blur):
    planes = scenes.planes()
    if blur != "shake":
        yield row(
            blur, "parametric", [scenes.with_read_noise(planes[name], scenes.blurs()[blur], NOISE) for name in SCENES]
        )
        return
    for seed, name in enumerate([*SCENES, "moon", "spots"]):
        shaken = [scenes.with_read_noise(planes[name], scenes.shake(size, seed + size), NOISE) for size in (17, 23)]
        yield row(f"shake, {name}", "sparse-gradient", shaken)


def harm():
    """Counts the sharp patterns in which `auto` finds a blur."""
    rng, gallery = np.random.default_rng(0), patterns.gallery()
    found = [name for name, image in gallery.items() if nd.estimate_psf(rng.normal(image, NOISE)).diagnostics["found"]]
    print(f"\nA blur was found in {len(found)} of {len(gallery)} sharp patterns: {found}")


if __name__ == "__main__":
    asked = sys.argv[1:] or [*scenes.blurs(), "patterns"]
    header = ["blur", "estimator", "share", "blind gain", "known-PSF gain", "worst blind gain"]
    table("Gains in dB with wiener", header, [each for blur in asked if blur != "patterns" for each in rows(blur)])
    if "patterns" in asked:
        harm()
