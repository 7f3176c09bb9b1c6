"""The blur of a stack by a round PSF, with its whole haze and any change with depth.

Each plane is cosine-transformed, which stands for a scene that is mirrored beyond the margins. At each lateral
frequency the blur is then a small real matrix from the source planes to the recorded ones. So a PSF may be as
wide and as deep as it likes at no cost, and the normal equations are solved directly, with the planes beyond
the stack's ends among the unknowns.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from napari_deblur import progress
from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray, Region, Shape, into, lengths
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.operators import rings
from napari_deblur.operators.base import NormalWeights
from napari_deblur.operators.grid import Padding
from napari_deblur.operators.penalty import Penalty
from napari_deblur.operators.rings import Banded, Rings
from napari_deblur.operators.round_otf import RoundOtf

BEYOND = np.array([1, 2, 3, 4, 6, 9, 14, 22])
"""The source planes beyond each end of a stack. Between them the scene is interpolated."""

# Haze comes in from beside the frame, which matters most where the frame is small.
_MARGIN, _SMALL_FRAME_MARGIN, _SMALL_FRAME = 14, 28, 300
_RING_WIDTH = 0.012
_MATRIX_ELEMENTS = 1 << 21
# Coarse detail stands so far above the noise that errors in the PSF, and haze from beside the frame, rule it instead.
_MODEL_ERROR = 0.02


def _grid(shape: Shape, *, is_hazy: bool) -> Shape:
    margins = [
        min(_SMALL_FRAME_MARGIN, max(n // 4, _MARGIN)) if is_hazy and n < _SMALL_FRAME else _MARGIN for n in shape[1:]
    ]
    return shape[0] + 2 * len(BEYOND), *fourier.fast_shape(np.add(shape[1:], 2 * np.array(margins)).tolist())


def matrix_bytes(depth: int) -> int:
    """About the most that the rings' matrices take. Only those of the coarse rings are full."""
    return 2500 * (depth + 2 * len(BEYOND)) ** 2


def is_hazy(blur: object) -> bool:
    """Whether every plane holds all of a source's light. Even the darkest place then lies in haze, and H 1 > 1."""
    return isinstance(blur, AxialBlur) and blur.otf.is_hazy


class AxialBlur:
    """A `Blur` for a frame of `shape` whose first plane is plane `first` of the stack that `otf` describes.

    `kernels` are the PSF of the middle depth, and its core on the scale of `otf`.
    """

    periodic = False

    def __init__(self, otf: RoundOtf, kernels: tuple[FloatArray, FloatArray], shape: Shape, first: int = 0) -> None:
        self.otf, self._kernels, self._shape, self._first = otf, kernels, shape, first
        self.input_shape = _grid(shape, is_hazy=otf.is_hazy)
        starts = [(total - size) // 2 for size, total in zip(shape, self.input_shape, strict=True)]
        self.field_of_view: Region = tuple(slice(at, at + size) for at, size in zip(starts, shape, strict=True))
        self._banded: dict[tuple[np.dtype[np.generic], bool], Banded] = {}
        self._buffer = np.empty(0)

    @cached_property
    def rings(self) -> Rings:
        return rings.rings_of(self.input_shape[1:], self.otf.steps[1:], self.otf.knee, _RING_WIDTH)

    @property
    def frame(self) -> Region:
        """Where the frame lies among the recorded planes, which have the scene's margins."""
        return slice(0, self._shape[0]), *self.field_of_view[1:]

    def matrices(self, frequencies: FloatArray) -> FloatArray:
        """H[frequency, recorded plane, source plane]."""
        depth = self._shape[0]
        # Haze never ends, so its sources must. Any other PSF meets the last plane's scene again and again.
        far = BEYOND[-1] if self.otf.is_hazy else max(self.otf.values.shape[2] // 2, BEYOND[-1])
        every = self.otf.matrices(
            frequencies, self._first + np.arange(depth), self._first + np.arange(-far, depth + far)
        )
        hats = np.array([np.interp(np.arange(1, far + 1), BEYOND, knot == BEYOND) for knot in BEYOND], np.float32).T
        before, after = every[..., :far] @ hats[::-1, ::-1].copy(), every[..., -far:] @ hats
        return np.concatenate([before, every[..., far:-far], after], 2)

    def per_ring(self, derive: Callable[[slice, FloatArray], FloatArray]) -> Iterator[FloatArray]:
        """Each ring's matrix of `derive(rings, H)`, which is given as many at a time as is cheap."""
        step = max(1, _MATRIX_ELEMENTS // self.input_shape[0] ** 2)
        for start in range(0, len(self.rings.frequency), step):
            progress.checkpoint()
            some = slice(start, start + step)
            with one_blas_thread():
                derived = derive(some, self.matrices(self.rings.frequency[some]))
            yield from derived

    def banded(self, dtype: DTypeLike, *, transposed: bool = False) -> Banded:
        key = np.dtype(dtype), transposed
        if key not in self._banded:
            self._banded[key] = rings.banded(self.per_ring(lambda _, h: h.mT if transposed else h), dtype, 0)
        return self._banded[key]

    def blurred(self, x: FloatArray) -> FloatArray:
        """H x in the recorded planes, margins and all. It is valid until the next call."""
        if self._buffer.dtype != x.dtype or not self._buffer.size:
            self._buffer = np.empty(self.input_shape, x.dtype)
        self._buffer[...], recorded = x, self._buffer[: self._shape[0]]
        rings.to_cosines(self._buffer)
        rings.multiply(self.rings, self.banded(x.dtype), self._buffer, recorded)
        rings.from_cosines(recorded)
        return recorded

    def forward(self, x: FloatArray, out: FloatArray | None = None) -> FloatArray:
        return into(np.empty(self._shape, x.dtype) if out is None else out, self.blurred(x)[self.frame])

    def adjoint(self, y: FloatArray, out: FloatArray | None = None) -> FloatArray:
        out = np.empty(self.input_shape, y.dtype) if out is None else out
        recorded = out[: self._shape[0]]
        recorded[...] = 0
        recorded[self.frame] = y
        return self._to_scene(self.banded(y.dtype, transposed=True), out)

    def _to_scene(self, matrices: Banded, stack: FloatArray) -> FloatArray:
        """In place, from the recorded planes at the start of `stack` to all its planes."""
        rings.to_cosines(stack[: self._shape[0]])
        rings.multiply(self.rings, matrices, stack[: self._shape[0]], stack)
        rings.from_cosines(stack)
        return stack

    def normal_solver(self, weights: NormalWeights) -> "_RingSolver":
        return _RingSolver(self, weights)

    def regularized_inverse(self, y: FloatArray, penalty: Penalty, rim: int = 0) -> FloatArray:
        """The margins are mirrored and not solved for, so a `rim` is trusted like the rest."""
        lateral = np.add.reduceat(self.rings.laplacian, self.rings.bounds[:-1]) / np.diff(self.rings.bounds)
        values, vectors = np.linalg.eigh(_axial_laplacian(self.input_shape[0]))

        def inverse(some: slice, h: FloatArray) -> FloatArray:
            prior = penalty.weight * (lateral[some, None, None] + self.otf.axial**2 * np.abs(values)) ** penalty.order
            h = h.astype(np.float64)
            prior += 1e-10 + self.otf.is_hazy * _MODEL_ERROR**2 * np.square(h).sum((1, 2), keepdims=True)
            return np.linalg.solve(h.mT @ h + (vectors * prior) @ vectors.T, h.mT)

        # Without haze the mean passes unchanged, and is kept out of the rounding errors.
        level = y.dtype.type(0 if self.otf.is_hazy else y.mean(dtype=np.float64))
        scene = np.empty(self.input_shape, y.dtype)
        self._continued(y, scene[: len(y)])
        scene[: len(y)] -= level
        self._to_scene(rings.banded(self.per_ring(inverse), y.dtype), scene)
        scene += level
        return scene

    def _continued(self, y: FloatArray, out: FloatArray) -> None:
        """Write `y` into the recorded planes `out`, with its mirror image in their margins."""
        spans = zip(self.frame[1:], out.shape[1:], strict=True)
        margins = [(span.start, total - span.stop) for span, total in spans]
        for plane, target in zip(y, out, strict=True):
            target[...] = np.pad(plane, margins, "symmetric")

    def local_psf(self, position: Sequence[float] | None = None) -> FloatArray:
        return self._kernels[position is None]

    def restrict(self, region: Region, padding: Padding = Padding.USUAL) -> "AxialBlur":
        return AxialBlur(self.otf, self._kernels, lengths(region), self._first + region[0].start)

    def workspace_bytes(self) -> int:
        return 8 * math.prod(self.input_shape) + matrix_bytes(self._shape[0])


def _axial_laplacian(depth: int) -> FloatArray:
    steps = np.diff(np.eye(depth), axis=0)
    return steps.T @ steps


class _RingSolver:
    """The lateral Laplacian is not quite constant around a ring. Its shortfall from the largest is charged at the
    last solution, which leaves ADMM's fixed point exact."""

    def __init__(self, blur: AxialBlur, weights: NormalWeights) -> None:
        self._blur, self.frame, table = blur, blur.frame, blur.rings
        largest = np.maximum.reduceat(table.laplacian, table.bounds[:-1])
        self._data_weight = np.full(largest.shape, weights.of_data(largest), np.float32)
        self._softness = np.float32(1 / weights.data)
        bound = np.repeat(largest, np.diff(table.bounds))
        plain = weights.of_prior(bound) - weights.of_prior(table.laplacian)
        self._shortfall = np.array(
            [plain, 2 * weights.axial**2 * weights.hessian * (bound - table.laplacian)], np.float32
        )
        values, vectors = np.linalg.eigh(_axial_laplacian(blur.input_shape[0]))

        def inverse(some: slice, h: FloatArray) -> FloatArray:
            laplacian = largest[some, None, None] + weights.axial**2 * np.abs(values)
            prior = (vectors * weights.of_prior(laplacian)) @ vectors.T
            h = h.astype(np.float64)
            return np.linalg.inv(self._data_weight[some, None, None] * (h.mT @ h) + prior)

        self._inverse = rings.banded(blur.per_ring(inverse), np.float32)
        self._last = np.zeros(math.prod(blur.input_shape), np.float32)

    def blurred(self, x: FloatArray) -> FloatArray:
        """The next solution starts from this `x`."""
        blur, model = self._blur, np.zeros((self.frame[0].stop, *x.shape[1:]), np.float32)
        if not x.any():
            self._last[:] = 0
            return model
        cosines = x.copy()
        rings.to_cosines(cosines)
        flat, order = cosines.reshape(len(x), -1), blur.rings.order
        for _, start, stop in blur.rings.batches:
            self._last[len(x) * start : len(x) * stop] = flat.take(order[start:stop], 1).ravel()
        rings.multiply(blur.rings, blur.banded(np.float32), cosines, model)
        rings.from_cosines(model)
        return model

    def solve(self, b: FloatArray, v: FloatArray) -> None:
        blur = self._blur
        for stack in (b, v):
            rings.to_cosines(stack)
        matrices = blur.banded(np.float32), blur.banded(np.float32, transposed=True), self._inverse
        weights = self._data_weight, self._softness, self._shortfall
        flat = b.reshape(len(b), -1), v.reshape(len(v), -1)
        rings.solve(blur.rings, *matrices, *weights, self._last, *flat, size=b.size)
        for stack in (b, v):
            rings.from_cosines(stack)
