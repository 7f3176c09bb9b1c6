"""The lateral frequencies of a stack sorted into rings, and one small matrix along z for each ring."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import fft

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.backend.parallel import kernel, split, workers

# So many frequencies are multiplied at once: enough for BLAS, and few enough to stay in the cache.
_BATCH = 256
_BLOCK_ROWS = 48
_NEGLIGIBLE = 1e-5


class Rings(NamedTuple):
    """The coefficients of a plane's cosine transform, grouped by their radial frequency."""

    order: NDArray[np.uint32]
    """The flat indices of the coefficients, ring after ring."""
    bounds: NDArray[np.intp]
    """Where each ring starts in `order`, and where the last one ends."""
    frequency: FloatArray
    """The mean of each ring, in cycles a micrometre."""
    laplacian: FloatArray
    """The eigenvalue of the lateral Laplacian for each entry of `order`. It varies a little around a ring."""
    batches: NDArray[np.intp]
    """Rows of (ring, start, stop)."""


def rings_of(shape: tuple[int, ...], steps: tuple[float, ...], knee: float, width: float) -> Rings:
    """Rings `width` apart in log(1 + frequency / `knee`), for planes of `shape` with pixels of `steps`."""
    rows, columns = (np.arange(size, dtype=np.float32) / (2 * size) for size in shape)
    frequency = np.hypot.outer(rows / np.float32(steps[0]), columns / np.float32(steps[1])).ravel()
    laplacian = np.add.outer(4 * np.sin(np.pi * rows) ** 2, 4 * np.sin(np.pi * columns) ** 2).ravel()
    ring = np.ceil(np.log1p(frequency / knee) / width).astype(np.uint16)
    order, counts = np.argsort(ring, kind="stable").astype(np.uint32), np.bincount(ring)
    bounds = np.r_[0, np.cumsum(counts[counts > 0])]
    means = np.bincount(ring, frequency)[counts > 0] / counts[counts > 0]
    batches = [
        (index, start, min(start + _BATCH, bounds[index + 1]))
        for index in range(len(means))
        for start in range(bounds[index], bounds[index + 1], _BATCH)
    ]
    return Rings(order, bounds, means, laplacian[order], np.array(batches, np.intp))


class Banded(NamedTuple):
    """One matrix a ring, in blocks of rows that each keep only the columns that matter.

    Fine detail is blurred over a few planes only, so a deep stack costs no more a voxel than a thin one.
    """

    values: FloatArray
    blocks: NDArray[np.intp]
    """For each ring and block: its first and last row, its first and last column, and its start in `values`."""


def banded(matrices: Iterable[FloatArray], dtype: DTypeLike, negligible: float = _NEGLIGIBLE) -> Banded:
    """Columns below `negligible` of their matrix's largest entry are left out."""
    values, blocks, offset = [], [], 0
    for matrix in matrices:
        count = max(round(len(matrix) / _BLOCK_ROWS), 1)
        matters = np.abs(matrix) >= negligible * np.abs(matrix).max() + 1e-30 if count > 1 else None
        for top, bottom in ((len(matrix) * at // count, len(matrix) * (at + 1) // count) for at in range(count)):
            left, right = 0, matrix.shape[1]
            if matters is not None:
                used = np.flatnonzero(matters[top:bottom].any(0))
                left, right = (used[0], used[-1] + 1) if used.size else (0, 1)
            values.append(matrix[top:bottom, left:right].astype(dtype).ravel())
            blocks.append((top, bottom, left, right, offset))
            offset += values[-1].size
    return Banded(np.concatenate(values), np.array(blocks, np.intp).reshape(-1, count, 5))


def to_cosines(stack: FloatArray) -> None:
    """Replace each plane of a contiguous stack by its orthonormal DCT-II."""
    _transform_planes(fft.dctn, stack)


def from_cosines(stack: FloatArray) -> None:
    _transform_planes(fft.idctn, stack)


def _transform_planes(transform: object, stack: FloatArray) -> None:
    """A few planes at a time, so that the second axis finds them in the cache."""
    assert callable(transform)
    step = max(1, (1 << 17) // stack[0].size)

    def share(start: int, stop: int) -> None:
        for at in range(start, stop, step):
            planes = stack[at : min(at + step, stop)]
            done = transform(planes, axes=(1, 2), norm="ortho", overwrite_x=True)
            if not np.may_share_memory(done, planes):  # scipy may decline to overwrite
                planes[...] = done

    split(share, len(stack), size=stack.size)


def multiply(rings: Rings, matrices: Banded, source: FloatArray, target: FloatArray) -> None:
    """Set each of `target`'s lines along z to its ring's matrix times `source`'s. They may share their memory."""
    _over_batches(_multiply, rings, source.size, matrices, *(each.reshape(len(each), -1) for each in (source, target)))


def solve(rings: Rings, *arguments: object, size: int) -> None:
    """One fused linear step of ADMM: see `_solve`."""
    _over_batches(_solve, rings, size, *arguments)


def _over_batches(loop: object, rings: Rings, size: int, *arguments: object) -> None:
    assert callable(loop)
    shares = workers(size)
    work = np.cumsum(rings.batches[:, 2] - rings.batches[:, 1] + _BATCH // 8)
    cuts = np.r_[0, np.searchsorted(work, work[-1] * np.arange(1, shares) / shares), len(work)]
    with one_blas_thread():
        split(lambda start, stop: loop(rings.batches[cuts[start] : cuts[stop]], rings, *arguments), shares, size=size)


@kernel
def _gathered(spectra: FloatArray, indices: NDArray[np.uint32], memory: FloatArray) -> FloatArray:
    lines = memory[: len(spectra) * len(indices)].reshape(len(spectra), len(indices))
    for z in range(len(spectra)):
        plane, line = spectra[z], lines[z]
        for i in range(len(indices)):
            line[i] = plane[indices[i]]
    return lines


@kernel
def _scatter(lines: FloatArray, indices: NDArray[np.uint32], spectra: FloatArray) -> None:
    for z in range(len(spectra)):
        plane, line = spectra[z], lines[z]
        for i in range(len(indices)):
            plane[indices[i]] = line[i]


@kernel
def _product(matrices: Banded, ring: int, lines: FloatArray, memory: FloatArray) -> FloatArray:
    blocks = matrices.blocks[ring]
    product = memory[: blocks[-1, 1] * lines.shape[1]].reshape(blocks[-1, 1], lines.shape[1])
    for at in range(len(blocks)):
        top, bottom, left, right, offset = blocks[at, 0], blocks[at, 1], blocks[at, 2], blocks[at, 3], blocks[at, 4]
        block = matrices.values[offset : offset + (bottom - top) * (right - left)].reshape(bottom - top, right - left)
        np.dot(block, lines[left:right], product[top:bottom])
    return product


@kernel
def _multiply(
    batches: NDArray[np.intp], rings: Rings, matrices: Banded, source: FloatArray, target: FloatArray
) -> None:
    memory = np.empty((2, max(len(source), len(target)) * _BATCH), source.dtype)
    for at in range(len(batches)):
        indices = rings.order[batches[at, 1] : batches[at, 2]]
        _scatter(_product(matrices, batches[at, 0], _gathered(source, indices, memory[0]), memory[1]), indices, target)


@kernel
def _solve(
    batches: NDArray[np.intp],
    rings: Rings,
    blur: Banded,
    adjoint: Banded,
    inverse: Banded,
    data_weight: FloatArray,
    softness: float,
    shortfall: FloatArray,
    last: FloatArray,
    scene: FloatArray,
    model: FloatArray,
) -> None:
    """x = G (b + w Hᵀv + E x_last) and v += w `softness` (H x − v), on the cosines of b in `scene` and v in `model`.

    G inverts the equations for the largest Laplacian in a ring. E is how far the prior falls short of that:
    `shortfall[0]` + `shortfall[1]` times the Laplacian along z.
    """
    depth = len(scene)
    memory = np.empty((4, depth * _BATCH), np.float32)
    for at in range(len(batches)):
        ring, start, stop = batches[at, 0], batches[at, 1], batches[at, 2]
        indices, weight, count = rings.order[start:stop], data_weight[ring], stop - start
        b, v = _gathered(scene, indices, memory[0]), _gathered(model, indices, memory[1])
        back, before = _product(adjoint, ring, v, memory[2]), last[depth * start : depth * stop].reshape(depth, count)
        plain, axial = shortfall[0, start:stop], shortfall[1, start:stop]
        for z in range(depth):
            side, pulled, x = b[z], back[z], before[z]
            above, below = before[max(z - 1, 0)], before[min(z + 1, depth - 1)]
            for i in range(count):
                side[i] += weight * pulled[i] + plain[i] * x[i] + axial[i] * (x[i] + x[i] - above[i] - below[i])
        solved = _product(inverse, ring, b, last[depth * start : depth * stop])
        blurred, share = _product(blur, ring, solved, memory[3]), weight * softness
        for z in range(len(v)):
            given, fitted = v[z], blurred[z]
            for i in range(count):
                given[i] += share * (fitted[i] - given[i])
        _scatter(solved, indices, scene)
        _scatter(v, indices, model)
