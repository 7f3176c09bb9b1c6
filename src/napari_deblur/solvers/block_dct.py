"""A second pass that shrinks the noise in sliding DCT blocks, which keeps textures that total variation flattens."""

import numpy as np

from napari_deblur import progress
from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.backend.parallel import kernel, split
from napari_deblur.operators.product import ProductConvolution
from napari_deblur.operators.product_inverse import filtered_back
from napari_deblur.solvers.patches.bases import band_variances, cosines
from napari_deblur.solvers.problem import Problem

_BLOCK = 8
_ROW_STEP = 2
# The step back to the data is a Wiener filter with this many times the usual penalty.
_DAMPING = 3.0
# A coefficient whose square is this many noise variances keeps half its size.
_THRESHOLD = 8.0
_BASIS = cosines(_BLOCK)


def refined(problem: Problem, scene: FloatArray, strength: float) -> FloatArray:
    """Put back what `scene` leaves unexplained, noise included, and drop each block's small coefficients."""
    progress.checkpoint()
    blur, noise, grid = problem.blur, problem.measurement.noise, scene.shape
    model, damping = blur.forward(scene), _DAMPING / strength
    step = problem.otf.conj() / (fourier.power(problem.otf) + damping * problem.noise_to_scene)
    if isinstance(blur, ProductConvolution):  # no one filter serves the whole field
        correction = filtered_back(blur, problem.data - model, lambda at: damping * problem.noise_to_scene_at(at))
    else:
        correction = fourier.inverse(fourier.forward(problem.data - model, grid) * step, grid)
    noisy: FloatArray = scene + np.roll(correction, [span.start for span in blur.field_of_view], (0, 1))
    spectrum = fourier.power(step) * (noise.white + problem.coloured_noise)
    variances = _THRESHOLD / strength**0.5 * band_variances(_BASIS, spectrum, grid)
    local = np.ones(grid, np.float32)
    if noise.gain:
        local[blur.field_of_view] = np.maximum(noise.variance(model), 0.02)

    noisy, local = (np.pad(array, _BLOCK, "wrap") for array in (noisy, local))
    sums = np.zeros((2, *noisy.shape), np.float32)
    # Bands of blocks overlap only their neighbours, so every other one can be done at the same time.
    bands = -(-(len(noisy) - _BLOCK + 1) // _BLOCK)
    for parity in (0, 1):
        arguments = (parity, noisy, local, variances, sums)
        split(_shrink_bands, (bands + 1 - parity) // 2, *arguments, size=noisy.size)
    total, weight = sums[:, _BLOCK:-_BLOCK, _BLOCK:-_BLOCK]
    shrunk: FloatArray = total / weight
    return shrunk


@kernel
def _combine(source: FloatArray, weights: FloatArray, stride: int, target: FloatArray) -> None:
    """target[i] = Σ weights[j] × source[i + j × stride], unrolled so that the sum stays in a register."""
    w0, w1, w2, w3, w4, w5, w6, w7 = weights
    s0, s1, s2, s3 = source, source[stride:], source[2 * stride :], source[3 * stride :]
    s4, s5, s6, s7 = source[4 * stride :], source[5 * stride :], source[6 * stride :], source[7 * stride :]
    for i in range(len(target)):
        target[i] = (
            w0 * s0[i] + w1 * s1[i] + w2 * s2[i] + w3 * s3[i] + w4 * s4[i] + w5 * s5[i] + w6 * s6[i] + w7 * s7[i]
        )


@kernel
def _spread(values: FloatArray, weights: FloatArray, stride: int, target: FloatArray) -> None:
    """The adjoint of `_combine`, added to `target`."""
    for j in range(_BLOCK):
        shifted, weight = target[j * stride :], weights[j]
        for i in range(len(values)):
            shifted[i] += weight * values[i]


@kernel
def _shrink_bands(
    start: int,
    stop: int,
    parity: int,
    noisy: FloatArray,
    local: FloatArray,
    variances: FloatArray,
    sums: FloatArray,
) -> None:
    """Add the shrunk blocks to `sums[0]` and their weights, the inverse of the noise they keep, to `sums[1]`."""
    height, width = noisy.shape
    count, ones = width - _BLOCK + 1, np.ones(_BLOCK, np.float32)
    line, weights = np.empty(width, np.float32), np.empty(count, np.float32)
    coefficients = np.empty((_BLOCK, _BLOCK, count), np.float32)
    for band in range(2 * start + parity, 2 * stop + parity, 2):
        for top in range(band * _BLOCK, min((band + 1) * _BLOCK, height - _BLOCK + 1), _ROW_STEP):
            level = local[top + _BLOCK // 2, _BLOCK // 2 :]
            weights[:] = variances[0, 0]
            for row in range(_BLOCK):
                _combine(noisy[top:].ravel(), _BASIS[row], width, line)
                for column in range(_BLOCK):
                    kept, variance = coefficients[row, column], variances[row, column]
                    _combine(line, _BASIS[column], 1, kept)
                    if row or column:
                        for i in range(count):
                            ratio = min(kept[i] * kept[i] / (variance * level[i]), np.float32(1e8))
                            share = ratio * ratio / (ratio * ratio + np.float32(1))
                            kept[i] *= share
                            weights[i] += share * share * variance
            for i in range(count):
                weights[i] = variances[0, 0] / weights[i]
            for row in range(_BLOCK):
                line[:] = 0
                for column in range(_BLOCK):
                    kept = coefficients[row, column]
                    for i in range(count):
                        kept[i] *= weights[i]
                    _spread(kept, _BASIS[column], 1, line)
                _spread(line, _BASIS[row], width, sums[0, top:].ravel())
            line[:] = 0
            _spread(weights, ones, 1, line)
            _spread(line, ones, width, sums[1, top:].ravel())
