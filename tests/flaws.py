"""A camera's faults, put into good images."""

import numpy as np
import scenes
from scipy import ndimage

import napari_deblur as nd

PSF = np.asarray(nd.make_psf("gaussian:sigma=1.5"))


def specimen(peak=400, side=108, seed=0, dark=20.0, offset=100.0):
    shape = (side, side)
    scene = 0.5 * scenes.membranes(shape, seed) + 0.2 * scenes.cells(shape, seed) + scenes.spots(shape, 25, seed)
    return scenes.with_photon_noise(scene, PSF, peak, seed=seed, dark=dark, offset=offset)


def marks(kind, shape, rng):
    """Where a fault of this kind lies."""
    where = np.zeros(shape, bool)
    y, x = rng.integers(8, np.subtract(shape, 30), (5, 2)).T
    if kind in ("column", "columns"):
        where[:, x[0] : x[0] + 1 + (kind == "columns")] = True
    elif kind == "row":
        where[y[0]] = True
    elif kind == "track":
        steps, angle = np.arange(22), rng.uniform(0, np.pi / 2)
        where[y[0] + (steps * np.sin(angle)).astype(int), x[0] + (steps * np.cos(angle)).astype(int)] = True
    else:
        where[y, x] = True
        where = ndimage.binary_dilation(where, np.ones({"pixels": (1, 1), "pairs": (1, 2), "blocks": (3, 3)}[kind]))
    return where


def outside(kind, shape):
    """Where an image that was moved in this way has no data."""
    y, x = np.indices(shape)
    if kind == "rotated":
        return ndimage.rotate(np.ones(shape), 12, reshape=False, order=0) == 0
    return {"sheared": np.abs(y - x) > 0.55 * shape[0], "shifted": (y < 2) | (x >= shape[1] - 5)}[kind]


def filtered(image, cutoff):
    """Through a vendor's filter that passes nothing above `cutoff`, in cycles a pixel."""
    padded = np.pad(image, 32, "symmetric")
    radius = np.hypot(np.fft.fftfreq(len(padded))[:, None], np.fft.fftfreq(padded.shape[1]))
    window = np.cos(np.pi / 2 * np.minimum(radius / cutoff, 1)) ** 2
    return np.fft.ifft2(np.fft.fft2(padded) * window).real[32:-32, 32:-32]


def gain(truth, seen, restored, where=...):
    """In dB."""
    return 10 * np.log10(np.mean((seen - truth)[where] ** 2) / np.mean((restored - truth)[where] ** 2))
