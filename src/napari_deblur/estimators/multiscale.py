"""A free-form kernel from an image's edges, found from coarse to fine."""

import math

import numpy as np
from scipy import ndimage

from napari_deblur import progress
from napari_deblur.backend.arrays import BoolArray, FloatArray
from napari_deblur.estimators.variational import fit_kernel, nonnegative_kernel
from napari_deblur.noise.statistics import pixel_noise
from napari_deblur.psf.geometric import gaussian

_COARSEST_KERNEL = 5
_ZOOM = math.sqrt(2)
_ROUNDS = 25
_LEVELS_FROM_A_GUESS, _ROUNDS_FROM_A_GUESS = 2, 12
_NOISE_LEFT_BY_SMOOTHING = 0.6
# The edges of a sharp picture are about this soft, in px. The fit cannot tell that from blur.
_SCENE_SIGMA = 0.7
_SPECKLE_SIGMA = 0.45
_FAINT, _HALO = 0.03, 0.07  # shares of the kernel's peak
_HEAVIEST_HALO, _LEAST_ISLAND = 0.003, 0.03  # shares of its sum


def from_nothing(region: FloatArray, size: int) -> FloatArray:
    """A kernel of `size`. On a shrunken image any blur is a few pixels across, so a small spot will do as a start."""
    levels = max(math.ceil(math.log(size / _COARSEST_KERNEL, _ZOOM)), 0)
    return _coarse_to_fine(region, np.outer([1, 2, 1], [1, 2, 1]) / 16, size, levels, _ROUNDS)


def from_guess(region: FloatArray, guess: FloatArray) -> FloatArray:
    """The kernel that the edges suggest near `guess`."""
    start = _enlarged(ndimage.gaussian_filter(guess, _SCENE_SIGMA), _ZOOM**-_LEVELS_FROM_A_GUESS, len(guess))
    return _coarse_to_fine(region, start, len(guess), _LEVELS_FROM_A_GUESS, _ROUNDS_FROM_A_GUESS)


def _coarse_to_fine(region: FloatArray, kernel: FloatArray, size: int, levels: int, rounds: int) -> FloatArray:
    """Each level's kernel starts the next."""
    noise = pixel_noise(region)
    for level in range(levels, -1, -1):
        scale = _ZOOM**-level
        kernel = _enlarged(kernel, _ZOOM if level < levels else 1, math.ceil(size * scale) | 1)
        with progress.stage(scale / _ZOOM if level < levels else 0, scale):
            if level:
                kernel = fit_kernel(_shrunk(region, scale), kernel, noise * scale * _NOISE_LEFT_BY_SMOOTHING, rounds)
            else:
                kernel = fit_kernel(region, kernel, noise, rounds)
        kernel = centred(kernel * ndimage.binary_dilation(_main_islands(kernel, _FAINT), np.ones((3, 3), bool)))
    return without_halo(_without_scene_softness(kernel))


def _shrunk(image: FloatArray, scale: float) -> FloatArray:
    smooth = ndimage.gaussian_filter(image, 0.5 * math.sqrt(scale**-2 - 1))
    return ndimage.zoom(smooth, scale, mode="reflect", grid_mode=True)


def _enlarged(kernel: FloatArray, zoom: float, size: int) -> FloatArray:
    positions = (np.indices((size, size)) - size // 2) / zoom + len(kernel) // 2
    enlarged: FloatArray = ndimage.map_coordinates(kernel, positions, order=1, mode="grid-constant")
    return enlarged / float(enlarged.sum())


def centred(kernel: FloatArray) -> FloatArray:
    """`kernel` with its centre of mass in the middle pixel, and a sum of 1."""
    shift = np.round(np.array(kernel.shape) // 2 - np.array(ndimage.center_of_mass(kernel)))
    moved: FloatArray = ndimage.shift(kernel, shift, order=0)
    return moved / float(moved.sum())


def _main_islands(kernel: FloatArray, level: float) -> BoolArray:
    """Where `kernel` is above `level` times its peak, less the specks that weigh little."""
    labels, _ = ndimage.label(kernel > level * kernel.max(), np.ones((3, 3)))
    weights = np.bincount(labels.ravel(), kernel.ravel())
    weights[0] = 0
    main: BoolArray = (weights >= min(_LEAST_ISLAND * kernel.sum(), weights.max()))[labels]
    return main


def _without_scene_softness(kernel: FloatArray) -> FloatArray:
    """`kernel` deconvolved by the softness of a sharp scene, less the speckle which that raises."""
    target = ndimage.gaussian_filter(kernel, _SCENE_SIGMA, mode="constant")
    thinned = nonnegative_kernel(kernel, gaussian(sigma=_SCENE_SIGMA * math.sqrt(2)), target, steps=12)
    return ndimage.gaussian_filter(thinned, _SPECKLE_SIGMA)


def without_halo(kernel: FloatArray) -> FloatArray:
    """The faint glow around the trace comes from the scene's texture, and restoring with it would ring."""
    nearby = ndimage.gaussian_filter(kernel, 0.8)
    faded = kernel * np.clip(nearby / min(_HALO * nearby.max(), _HEAVIEST_HALO) - 0.5, 0, 1)
    return centred(faded * _main_islands(faded, 0))
