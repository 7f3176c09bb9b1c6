"""Deblurring problems with a known answer. The scene goes on beyond the frame, as in a real image."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal
from skimage import color, data

import napari_deblur as nd


@dataclass(frozen=True)
class Problem:
    name: str
    blurred: np.ndarray
    psf: np.ndarray
    truth: np.ndarray

    def gain(self, restored):
        """The improvement in signal-to-noise ratio, in dB."""
        errors = [np.mean((np.asarray(image, float) - self.truth) ** 2) for image in (self.blurred, restored)]
        return float(10 * np.log10(errors[0] / errors[1]))


def spots(shape, count, seed=0, width=0.8):
    rng = np.random.default_rng(seed)
    scene = np.zeros(shape)
    scene[tuple(rng.integers(0, shape, (count, len(shape))).T)] = rng.lognormal(0, 0.6, count)
    scene = ndimage.gaussian_filter(scene, width)
    return scene / scene.max()


def cells(shape, seed=0, size=9.0):
    """Smooth blobs with soft rims and a faint texture."""
    rng = np.random.default_rng(seed)
    outline, texture = (ndimage.gaussian_filter(rng.normal(size=shape), width) for width in (size, size / 4))
    scene = (1 + 0.15 * texture / texture.std()) / (1 + np.exp(-4 * (outline / outline.std() - 0.5)))
    return scene / scene.max()


def membranes(shape, seed=0, size=6.0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), size)
    scene = ndimage.gaussian_filter((np.abs(field - field.std()) < 0.1 * field.std()).astype(float), 0.8)
    return scene / scene.max()


def cloth(size):
    """Stripes that wander, so that no filter could single out their frequency."""
    y, x = np.mgrid[:size, :size]
    wander = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=x.shape), 15)
    return 0.5 + 0.2 * np.sin(np.where(x > y, 1.2 * x + 0.5 * y, 0.5 * x - y) + 2 * wander / wander.std())


def planes():
    return {
        "portrait": color.rgb2gray(data.astronaut())[20:300, 100:380],
        "coins": data.coins()[10:290, 40:320] / 255,
        "moon": data.moon()[:280, :280] / 255,
        "gravel": data.gravel()[:280, :280] / 255,
        "cat": color.rgb2gray(data.chelsea())[:280, 80:360],
        "retina": data.retina()[400:960:2, 150:710:2, 1] / 255,
        "cells": 0.1 + 0.7 * cells((280, 280)),
        "spots": 0.05 + spots((280, 280), 250),
    }


def shake(size=17, seed=0):
    """The trace of a random walk with momentum."""
    path = np.cumsum(np.cumsum(np.random.default_rng(seed).normal(size=(300, 2)), 0), 0)
    path -= path.mean(0)
    path *= (size / 2 - 2) / np.abs(path).max()
    psf = ndimage.gaussian_filter(np.histogramdd(path, [np.arange(size + 1) - size / 2] * 2)[0], 0.5)
    return psf / psf.sum()


def blurs():
    models = {"gaussian": "gaussian:sigma=1.6", "disk": "disk:radius=4", "motion": "motion:length=13,angle=25"}
    return {name: np.asarray(nd.make_psf(model)) for name, model in models.items()} | {"shake": shake()}


def defocus_stack(depth=17, radius=13, aperture=0.2, step=2.5):
    """A scalar widefield PSF. `aperture` is in cycles a pixel and `step` is the plane spacing in pixels."""
    lateral = np.hypot(*np.meshgrid(*[fft.fftfreq(128)] * 2))
    axial = np.sqrt(np.maximum((aperture / 0.8) ** 2 - lateral**2, 0))
    z = step * (np.arange(depth) - depth // 2)[:, None, None]
    field = fft.fftshift(fft.ifft2((lateral <= aperture) * np.exp(2j * np.pi * axial * z)), axes=(1, 2))
    psf = np.abs(field[:, 64 - radius : 65 + radius, 64 - radius : 65 + radius]) ** 2
    return psf / psf.sum()


def framed(scene, psf):
    """The noise-free blurred frame and the part of the scene that it shows."""
    shown = tuple(
        slice(taps - 1 - taps // 2, size - taps // 2) for size, taps in zip(scene.shape, psf.shape, strict=True)
    )
    return signal.fftconvolve(scene, psf, "valid"), scene[shown]


def with_read_noise(scene, psf, sigma, name="", seed=0, correlation=0.0):
    clean, truth = framed(scene, psf)
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=clean.shape), correlation, mode="wrap")
    return Problem(name, clean + sigma * noise / noise.std(), psf, truth)


def with_photon_noise(scene, psf, peak, name="", seed=0, dark=3.0, gain=1.0, offset=0.0):
    clean, truth = framed(scene, psf)
    scale = peak / clean.max()
    counts = np.random.default_rng(seed).poisson(np.maximum(clean, 0) * scale + dark)
    return Problem(name, gain * counts + offset, psf, gain * (truth * scale + dark) + offset)
