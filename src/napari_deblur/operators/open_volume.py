"""The Wiener filter on a volume whose scene goes on beyond every face.

    minimise  ‖H x − y‖² + Σₐ ‖√M (Dₐ x − jₐ)‖²   over x, the margins of y, and the jumps jₐ

Dₐ is the difference along axis a, so with M = λ Lᵖ⁻¹ and no jumps this is the usual penalty. A volume cannot
afford the padding that keeps a picture's opposite edges apart on the periodic grid. The scene may jump instead,
in the middle of each margin. One axis's margin and jump obey a bordered Toeplitz system for each frequency
across it, and the axes take turns.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_deblur import progress
from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import ComplexArray, FloatArray, Region, Shape
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.backend.parallel import split
from napari_deblur.linalg.levinson import ToeplitzBatch
from napari_deblur.operators.grid import bridged, inside_rim
from napari_deblur.operators.penalty import Penalty

# Haze carries one margin's error far along the others. Overshooting halves the turns that this takes.
_RELAXATIONS = (1.0, *[1.3] * 7)
_SETTLED = 0.04
# These hold back the changes that the frame can hardly tell, which would otherwise follow rounding errors.
_MARGIN_DAMPING, _JUMP_DAMPING = 1e-5, 1e-4
_SLAB_SIZE = 1 << 15


def jump_plane(size: int, total: int) -> int:
    """The scene is free to jump between this index and the next, on an axis extended from `size` to `total`."""
    return size + (total - size - 1) // 2


class OpenVolume:
    """The solution for `image` on `grid`. Its outer `rim` pixels count as margin."""

    def __init__(self, image: FloatArray, grid: Shape, psf: FloatArray, penalty: Penalty, rim: int = 0) -> None:
        self._inside = inside_rim(image.shape, rim)
        trusted, self._level = image[self._inside], float(image.mean(dtype=np.float64))
        self._fit = fit = _Fit(trusted, self._level, grid, psf, penalty)
        margins = [_Margin(fit, axis, size) for axis, size in enumerate(trusted.shape) if size < fit.grid[axis]]
        steps = []
        for relaxation in _RELAXATIONS:
            steps.append(math.hypot(*(margin.improve(relaxation) for margin in margins)))
            if steps[-1] <= _SETTLED * steps[0]:
                break

    def scene(self) -> FloatArray:
        """The scene on the whole grid. It uses up the solution."""
        spectrum = self._fit.scene
        grid = self._fit.grid
        for frequencies, span in zip(fourier.frequencies(grid), self._inside, strict=True):
            if span.start:
                spectrum *= np.exp(-2j * np.pi * frequencies * span.start)
        return fourier.inverse(spectrum, grid) + self._level


class _Fit:
    """The half spectra of the best scene and of y − H x, kept up to date as the margins and jumps change."""

    def __init__(self, image: FloatArray, level: float, grid: Shape, psf: FloatArray, penalty: Penalty) -> None:
        self.grid, real = grid, image.dtype
        self.residual = fourier.forward(bridged(image - level, grid))
        self.otf = fourier.otf_of(psf, self.grid, real)
        laplacian = fourier.laplacian(self.grid, real)
        self.rho = np.maximum(laplacian, (2 / max(self.grid)) ** 2) ** (penalty.order - 1) * penalty.weight
        penalised = laplacian * self.rho + np.finfo(real).eps ** 1.5
        self.gain = 1 / (fourier.power(self.otf) + penalised)
        self.rejected = penalised * self.gain
        self.scene = self.otf.conj()
        self.scene *= self.gain
        self.scene *= self.residual
        self.residual *= self.rejected


class _Margin:
    """The unknowns along one axis. Their arrays are in pixels along it, which comes first, and frequencies across."""

    def __init__(self, fit: _Fit, axis: int, size: int) -> None:
        self._fit, self._axis, total, dtype = fit, axis, fit.grid[axis], fit.scene.dtype
        self._is_halved = axis == len(fit.grid) - 1
        turns = 2j * np.pi * fourier.frequencies(fit.grid)[axis]
        # What a unit jump asks of the scene.
        self._dipole = ((np.exp(-turns) - 1) * np.exp(-turns * jump_plane(size, total))).astype(dtype)
        mean = np.full((1, turns.size), 1 / total)
        if self._is_halved:
            mean[:, [0] if total % 2 else [0, -1]] /= 2

        def inverse_transform(lines: range) -> ComplexArray:
            return np.array(np.exp(np.outer(lines, turns)) * mean, dtype)

        self._to_lines = inverse_transform(range(size, total))
        self._to_spectrum = np.exp(-np.outer(turns, range(size, total))).astype(dtype)
        self._to_pull = (mean * self._dipole.ravel().conj()).astype(dtype)

        columns = self._reduced(inverse_transform(range(total - size)), fit.rejected)
        columns[0] = columns[0].real * (1 + _MARGIN_DAMPING) + 1e-30
        self._systems = ToeplitzBatch(columns)
        del columns
        coupling = self._reduced(self._to_lines * -self._dipole.ravel(), fit.rho, fit.gain, fit.otf)
        self._response = self._systems.solve(coupling)
        self._jump_rho = self._reduced(mean.astype(dtype), fit.rho)[0].real
        yielding = self._reduced(self._to_pull * self._dipole.ravel(), fit.rho, fit.gain, fit.rho)[0].real
        left = self._jump_rho - yielding - _inner(coupling, self._response).real
        self._jump_curvature = np.maximum(left, 0) + _JUMP_DAMPING * self._jump_rho + 1e-30
        self._jump = np.zeros_like(self._response[0])

    def improve(self, relaxation: float) -> float:
        """Move the margin and the jump towards their best values given the rest, and return the margin's step."""
        progress.checkpoint()
        fit = self._fit
        slope = self._reduced(self._to_lines, fit.residual)
        pull = self._reduced(self._to_pull, fit.rho, fit.scene)[0] - self._jump_rho * self._jump
        jump = (pull + _inner(self._response, slope)) / self._jump_curvature * relaxation
        if self._is_halved:  # rounding must not build up a jump that no real scene has
            jump = (jump + _mirrored(jump[None])[0]) / 2
        step = self._systems.solve_roughly(slope)
        del slope
        for line, response in zip(step, self._response, strict=True):
            line[...] = -relaxation * line - response * jump
        self._jump += jump
        self._apply(np.moveaxis(step, 0, self._axis), np.expand_dims(jump, self._axis))
        energy = sum(np.square(np.abs(line), dtype=np.float64).sum() for line in step)
        pixels = math.prod(fit.grid) // fit.grid[self._axis]
        return math.sqrt(energy * (2 - self._is_halved) / pixels)

    def _apply(self, step: ComplexArray, jump: ComplexArray) -> None:
        fit = self._fit

        def update(slab: Region) -> None:
            added = _along(self._to_spectrum, step[slab], self._axis)
            asked = fit.rho[slab] * fit.gain[slab] * (self._dipole * jump[slab])
            fit.scene[slab] += fit.otf[slab].conj() * fit.gain[slab] * added + asked
            fit.residual[slab] += fit.rejected[slab] * added - fit.otf[slab] * asked

        self._over_slabs(update)

    def _reduced(self, matrix: ComplexArray, *factors: NDArray[Any]) -> ComplexArray:
        """`matrix` applied along the axis to the product of the spectra in `factors`."""
        across = [size for axis, size in enumerate(self._fit.scene.shape) if axis != self._axis]
        lines = np.empty((len(matrix), *across), matrix.dtype)
        target = np.moveaxis(lines, 0, self._axis)

        def reduce(slab: Region) -> None:
            target[slab] = _along(matrix, functools.reduce(np.multiply, (each[slab] for each in factors)), self._axis)

        self._over_slabs(reduce)
        if self._is_halved:
            lines += _mirrored(lines)
        return lines

    def _over_slabs(self, work: Callable[[Region], None]) -> None:
        """Slabs are whole along the axis, and small enough for their temporaries to stay in the cache."""
        slabs = list(_slabs(self._fit.scene.shape, int(self._axis == 0)))

        def share(start: int, stop: int) -> None:
            for slab in slabs[start:stop]:
                work(slab)

        with one_blas_thread():
            split(share, len(slabs), size=self._fit.scene.size)


def _along(matrix: ComplexArray, block: NDArray[Any], axis: int) -> ComplexArray:
    """`matrix` times each line of `block` along `axis`. For the few lines of a margin it beats an FFT."""
    before, size, after = block.shape[:axis], block.shape[axis], block.shape[axis + 1 :]
    block = np.ascontiguousarray(block, matrix.dtype)
    product = matrix @ block.reshape(math.prod(before), size, -1) if after else block.reshape(-1, size) @ matrix.T
    return np.reshape(product, (*before, len(matrix), *after))


def _inner(one: ComplexArray, other: ComplexArray) -> ComplexArray:
    """The inner products along the first axis."""
    products: ComplexArray = np.vecdot(np.moveaxis(one, 0, -1), np.moveaxis(other, 0, -1))
    return products


def _mirrored(lines: ComplexArray) -> ComplexArray:
    """What the half of a real image's spectrum that is not stored adds to each line."""
    across = tuple(range(1, lines.ndim))
    return np.roll(np.flip(lines, across), 1, across).conj()


def _slabs(shape: Shape, axis: int) -> Iterator[Region]:
    thickness = max(_SLAB_SIZE * shape[axis] // math.prod(shape), 1)
    for start in range(0, shape[axis], thickness):
        yield (slice(None),) * axis + (slice(start, start + thickness),)
