"""A free-form kernel, such as camera shake or stage drift, found from coarse to fine."""

import math
from typing import Any

import numpy as np
from scipy import ndimage

from napari_deblur import progress
from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import BoolArray, FloatArray
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.estimators.blind import MaxSize, blind_psf, identity, sharp_psf, size_limit, studied_region
from napari_deblur.estimators.power_spectrum import PowerSpectrum
from napari_deblur.estimators.variational import fit_kernel, nonnegative_kernel
from napari_deblur.noise.statistics import pixel_noise
from napari_deblur.psf.geometric import gaussian
from napari_deblur.psf.kernel import Psf
from napari_deblur.registry import register

_USUAL_SIZE = 31

_REGION_SIDE = 360
_KERNELS_A_SIDE = 8
_COARSEST_KERNEL = 5
_ZOOM = math.sqrt(2)
_NOISE_LEFT_BY_SMOOTHING = 0.6
# The edges of a sharp picture are about this soft, in px. The fit cannot tell that from blur.
_SCENE_SIGMA = 0.7
_SPECKLE_SIGMA = 0.45
_FAINT, _HALO = 0.03, 0.07  # shares of the kernel's peak
_HEAVIEST_HALO, _LEAST_ISLAND = 0.003, 0.03  # shares of its sum
_SHARP_PEAK = 0.4
# The gain in likelihood over no blur, in nats a frequency, that earns a confidence of 63%.
_FAIR_EVIDENCE = 0.02
_TRIAL_DAMPING = 0.02
_SOME_RINGING, _PLAIN_RINGING = 1.02, 1.2


@register("estimator", "sparse-gradient")
@one_blas_thread()
def sparse_gradient(image: FloatArray, *, max_size: MaxSize = None) -> Psf:
    """A free-form kernel for shake and drift, from the edges in a real picture.

    Of a stack, the plane richest in edges is used.

    Parameters
    ----------
    max_size
        The longest side that the PSF may have. By default 31, or a quarter of a small image.

    References
    ----------
    Levin, Weiss, Durand and Freeman (2011), Efficient marginal likelihood optimization in blind deconvolution.
    """
    side = max(_REGION_SIDE, _KERNELS_A_SIDE * (max_size or _USUAL_SIZE))
    region = studied_region(image, {2: side**2}, stacks=False)
    size = size_limit(region, max_size, _USUAL_SIZE)
    kernel = _without_halo(_without_scene_softness(_coarse_to_fine(region, size)))

    spectrum = PowerSpectrum(region, max(128, 2 * size + 2))
    fit, unblurred = spectrum.fit_fixed(kernel), spectrum.fit_fixed(identity(2))
    evidence, looks_sharp = unblurred.cost - fit.cost, spectrum.agreement(identity(2), unblurred)
    spread = _edge_spread(region, kernel)
    if kernel.max() > _SHARP_PEAK or spread > _PLAIN_RINGING or (evidence < 0 and looks_sharp > 0.6):
        return sharp_psf(2, looks_sharp, {"max_size": size})

    kernel = _trimmed(kernel)
    confidence = 1 - math.exp(-max(evidence, 0) / _FAIR_EVIDENCE)
    diagnostics: dict[str, Any] = {"curve": spectrum.curve(kernel, fit), "rings": spread > _SOME_RINGING}
    if diagnostics["rings"]:
        confidence *= 0.3
    elif kernel.sum() - kernel[1:-1, 1:-1].sum() > 0.02 and max(kernel.shape) == size:
        diagnostics["caution"] = f"The kernel reaches the edge of its {size} px. Try a larger max_size."
    summary = f"The blur is a free-form kernel of {kernel.shape[0]} × {kernel.shape[1]} px."
    return blind_psf(kernel, summary, confidence, {"max_size": size}, diagnostics)


def _coarse_to_fine(region: FloatArray, size: int) -> FloatArray:
    """On a shrunken image any blur is a few pixels across. Each level's kernel starts the next."""
    levels = max(math.ceil(math.log(size / _COARSEST_KERNEL, _ZOOM)), 0)
    noise = pixel_noise(region)
    kernel: FloatArray = np.outer([1, 2, 1], [1, 2, 1]) / 16
    for level in range(levels, -1, -1):
        scale = _ZOOM**-level
        kernel = _enlarged(kernel, _ZOOM if level < levels else 1, math.ceil(size * scale) | 1)
        with progress.stage(scale / _ZOOM if level < levels else 0, scale):
            if level:
                kernel = fit_kernel(_shrunk(region, scale), kernel, noise * scale * _NOISE_LEFT_BY_SMOOTHING)
            else:
                kernel = fit_kernel(region, kernel, noise)
        kernel = _centred(kernel * ndimage.binary_dilation(_main_islands(kernel, _FAINT), np.ones((3, 3), bool)))
    return kernel


def _shrunk(image: FloatArray, scale: float) -> FloatArray:
    smooth = ndimage.gaussian_filter(image, 0.5 * math.sqrt(scale**-2 - 1))
    return ndimage.zoom(smooth, scale, mode="reflect", grid_mode=True)


def _enlarged(kernel: FloatArray, zoom: float, size: int) -> FloatArray:
    positions = (np.indices((size, size)) - size // 2) / zoom + len(kernel) // 2
    enlarged: FloatArray = ndimage.map_coordinates(kernel, positions, order=1, mode="grid-constant")
    return enlarged / float(enlarged.sum())


def _centred(kernel: FloatArray) -> FloatArray:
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


def _without_halo(kernel: FloatArray) -> FloatArray:
    """The faint glow around the trace comes from the scene's texture, and restoring with it would ring."""
    nearby = ndimage.gaussian_filter(kernel, 0.8)
    faded = kernel * np.clip(nearby / min(_HALO * nearby.max(), _HEAVIEST_HALO) - 0.5, 0, 1)
    return _centred(faded * _main_islands(faded, 0))


def _edge_spread(region: FloatArray, kernel: FloatArray) -> float:
    """The ratio of the 1-norm to the 2-norm of the slopes once `kernel` is undone, over that before.

    Undoing a real blur gathers the slopes into edges, which gives less than 1. A wrong kernel adds ringing.
    """
    margin = max(kernel.shape)
    padded = np.pad(region, margin, "symmetric")
    otf = fourier.otf_of(kernel, padded.shape)
    inverse = otf.conj() / (fourier.power(otf) + _TRIAL_DAMPING * fourier.laplacian(padded.shape))
    restored = fourier.inverse(fourier.forward(padded) * inverse, padded.shape)
    inner = (slice(margin + margin // 2, -margin - margin // 2),) * 2
    before, after = (np.hypot(*np.gradient(image))[inner] for image in (padded, restored))
    return float(after.sum() * np.linalg.norm(before) / max(before.sum() * np.linalg.norm(after), 1e-300))


def _trimmed(kernel: FloatArray) -> FloatArray:
    """`kernel` less its empty border, about the same centre."""
    cuts = [min(lit.min(), side - 1 - lit.max()) for lit, side in zip(np.nonzero(kernel), kernel.shape, strict=True)]
    return kernel[tuple(slice(cut, side - cut) for cut, side in zip(cuts, kernel.shape, strict=True))]
