"""`restore(image, psf)` against scikit-image and DIPlib, each tuned for every case with the true scene in hand.

python tests/benchmarks/quality.py [SET ...] [--effort EFFORT] [--picture FILE]

The sets are planes, fresh, textures, lens, real-noise and stacks.
"""

import argparse
import io
import sys
from pathlib import Path

import diplib as dip
import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import color, data, restoration

import napari_deblur as nd

sys.path.insert(0, str(Path(__file__).parents[1]))
import scenes

PAD = 32


def planes():
    """The scenes on which the method's constants were chosen, each with two of the four blurs."""
    blurs = list(scenes.blurs().items())
    for index, (name, scene) in enumerate(scenes.planes().items()):
        for (blur, psf), sigma in (blurs[index % 4], 0.004), (blurs[(index + 2) % 4], 0.015):
            yield scenes.with_read_noise(scene, psf, sigma, f"{name}/{blur}/{sigma}")


def fresh():
    """Scenes, blurs and noise levels other than those."""
    pictures = {
        "brick": data.brick()[:256, :256] / 255,
        "grass": data.grass()[:256, :256] / 255,
        "page": data.page()[:, :300] / 255,
        "coffee": color.rgb2gray(data.coffee())[40:296, 150:406],
        "rocket": color.rgb2gray(data.rocket())[150:406, 200:456],
        "phantom": data.shepp_logan_phantom()[60:340, 60:340],
        "clock": data.clock()[20:276, 70:326] / 255,
        "membranes": 0.05 + scenes.membranes((256, 256), seed=4),
    }
    models = [
        "gaussian:sigma=1,2.5,angle=40",
        "disk:radius=6.5",
        "motion:length=21,angle=70,profile=1,3",
        "gaussian:sigma=1",
    ]
    for index, (name, scene) in enumerate(pictures.items()):
        for model, sigma in (models[index % 4], 0.002), (models[(index + 1) % 4], 0.03):
            yield scenes.with_read_noise(scene, np.asarray(nd.make_psf(model)), sigma, f"{name}/{model}/{sigma}")


def textures():
    """Patterns that repeat, and fine texture under an almost sharp PSF."""
    pictures = {
        "cloth": scenes.cloth(256),
        "brick": data.brick()[256:, 256:] / 255,
        "grass": data.grass()[256:, 256:] / 255,
    }
    for name, scene in pictures.items():
        for model, sigma in ("gaussian:sigma=0.4", 0.03), ("gaussian:sigma=1", 0.02), ("motion:length=9", 0.005):
            yield scenes.with_read_noise(scene, np.asarray(nd.make_psf(model)), sigma, f"{name}/{model}/{sigma}")


def lens():
    """Widefield planes, restored with the nominal aperture, which is right or 8% too small."""
    nominal, wider = (
        np.asarray(nd.make_psf(f"widefield:na={na},wavelength=525,pixel_size=0.0626")) for na in (1.3, 1.4)
    )
    shape = (300, 300)
    pictures = {"spots": scenes.spots(shape, 600), "membranes": scenes.membranes(shape), "cells": scenes.cells(shape)}
    for name, scene in pictures.items():
        hazy = scene + ndimage.gaussian_filter(scene, 12)
        for aperture, psf in ("right", nominal), ("too small", wider):
            problem = scenes.with_photon_noise(hazy, psf, 2000, f"{name}/{aperture}")
            yield scenes.Problem(problem.name, problem.blurred, nominal, problem.truth)


def as_jpeg(problem):
    stored = io.BytesIO()
    Image.fromarray(np.round(255 * problem.blurred.clip(0, 1)).astype(np.uint8)).save(stored, "JPEG", quality=85)
    return scenes.Problem(problem.name, np.asarray(Image.open(stored)) / 255, problem.psf, problem.truth)


def with_wrong_psf(problem):
    wrong = problem.psf * np.maximum(np.random.default_rng(0).normal(1, 0.3, problem.psf.shape), 0)
    return scenes.Problem(problem.name, problem.blurred, wrong / wrong.sum(), problem.truth)


def real_noise():
    pictures, blurs = scenes.planes(), scenes.blurs()
    for name in "portrait", "coins", "retina":
        scene = pictures[name]
        yield scenes.with_photon_noise(scene, blurs["disk"], 300, f"{name}/camera", gain=2.5, offset=100)
        yield scenes.with_read_noise(scene, blurs["gaussian"], 0.01, f"{name}/correlated", correlation=0.8)
        yield as_jpeg(scenes.with_read_noise(scene, blurs["motion"], 0.003, f"{name}/jpeg"))
        yield with_wrong_psf(scenes.with_read_noise(scene, blurs["shake"], 0.002, f"{name}/wrong PSF"))


def stacks():
    shape = (40, 90, 90)
    volumes = {
        "nuclei": scenes.cells(shape, size=5.0),
        "membranes": scenes.membranes(shape),
        "beads": scenes.spots(shape, 130),
    }
    for name, scene in volumes.items():
        for peak in 100, 3000:
            yield scenes.with_photon_noise(scene, scenes.defocus_stack(), peak, f"{name}/{peak}")


def peer_runs(problem):
    image, psf = problem.blurred.astype(np.float32), problem.psf.astype(np.float32)
    for weight in np.logspace(-5, 2, 15):
        yield "DIPlib Tikhonov-Miller", dip.TikhonovMiller(image, psf, weight)
    if image.ndim == 3:
        for count in 10, 30, 100:
            yield "DIPlib Richardson-Lucy", dip.RichardsonLucy(image, psf, 0, count)
            yield "scikit-image Richardson-Lucy", restoration.richardson_lucy(image, psf, count, clip=False)
        return
    padded, frame = np.pad(image, PAD, "symmetric"), np.s_[PAD:-PAD, PAD:-PAD]
    fade = np.pad(np.ones(np.add(image.shape, 16)), PAD - 8, "linear_ramp")
    faded = fade * padded + (1 - fade) * ndimage.gaussian_filter(padded, 8, mode="wrap")
    for weight in np.logspace(-4, 2, 19):
        yield "scikit-image Wiener", restoration.wiener(faded, psf, weight, clip=False)[frame]
    for count in 2, 5, 12, 30, 70:
        yield "scikit-image Richardson-Lucy", restoration.richardson_lucy(padded.clip(0), psf, count, clip=False)[frame]
    for weight in np.logspace(-4, -1.5, 4) * np.ptp(image):
        yield "DIPlib FISTA", dip.FastIterativeShrinkageThresholding(image, psf, weight, 1e-9, 50)


def compared(problem, effort):
    peer, theirs = max(((name, np.asarray(run)) for name, run in peer_runs(problem)), key=lambda r: problem.gain(r[1]))
    ours = nd.restore(problem.blurred, problem.psf, effort=effort).image
    lead = problem.gain(ours) - problem.gain(theirs)
    print(f"  {problem.name:52} {problem.gain(ours):6.2f} dB  {lead:+6.2f} on {peer}", flush=True)
    return lead, problem, theirs, ours


def draw(rows, path):
    figure, axes = plt.subplots(len(rows), 4, figsize=(9, 2.45 * len(rows)), squeeze=False, layout="constrained")
    for row, (_, problem, theirs, ours) in zip(axes, rows, strict=True):
        images = (problem.truth, problem.blurred, theirs, ours)
        views = [image if image.ndim == 2 else image.max(axis=0) for image in images]
        titles = [problem.name.split("/")[0], "blurred"]
        titles += [f"tuned peer {problem.gain(theirs):+.1f} dB", f"auto {problem.gain(ours):+.1f} dB"]
        for axis, view, title in zip(row, views, titles, strict=True):
            axis.imshow(view[:170, :170], cmap="gray", vmin=views[0].min(), vmax=np.quantile(views[0], 0.999))
            axis.set_title(title, fontsize=10)
            axis.set_axis_off()
    figure.savefig(path, dpi=85)
    Image.open(path).convert("L").save(path, optimize=True)


def main():
    sets = {
        "planes": planes,
        "fresh": fresh,
        "textures": textures,
        "lens": lens,
        "real-noise": real_noise,
        "stacks": stacks,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=list(sets))
    parser.add_argument("--effort", choices=["quick", "usual", "thorough"])
    parser.add_argument("--picture", help="draw each set's median case, and the worst case of all")
    arguments = parser.parse_args()
    medians, worsts = [], []
    for name in arguments.sets:
        rows = sorted((compared(problem, arguments.effort) for problem in sets[name]()), key=lambda row: row[0])
        leads, gains = [row[0] for row in rows], [problem.gain(ours) for _, problem, _, ours in rows]
        print(f"{name}: gain {np.mean(gains):.1f} dB, lead {np.mean(leads):+.1f}, worst {leads[0]:+.1f}")
        medians.append(rows[len(rows) // 2])
        worsts.append(rows[0])
    if arguments.picture:
        draw([*medians, min(worsts, key=lambda row: row[0])], arguments.picture)


if __name__ == "__main__":
    main()
