"""The point-symmetric kernel that divides a full 2D convolution, found ring by ring from the outside in.

The first row of the image is the first row of the kernel times that of the scene, so the GCD of opposite
edges gives the kernel's outer ring. Given the rings so far, the next row of the image is linear in the next
ring: B₁ = F₀P₁ + F₁P₀. So each step fits the kernel to the four edges of the image, one row deeper.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.estimators.algebraic import Factor, GcdSolver
from napari_deblur.linalg.division import Division, product_matrix

_STEPS_A_DEPTH = 8
_REFITS = 4
_LEAST_DAMPING = 1e-24
_EXACT = 1e-13


def edge_divisor(image: FloatArray, solver: GcdSolver, size: int | None = None) -> tuple[FloatArray, str]:
    """The first row of the kernel, up to scale, and its solver: the GCD of the first row and the last reversed."""
    edges = np.array([image[0], image[-1, ::-1]])
    lit = np.flatnonzero(np.abs(edges).max(axis=0) > _EXACT * np.abs(edges).max())
    if not lit.size:
        return np.ones(1), ""
    zeros = (int(lit[0]), int(edges.shape[1] - 1 - lit[-1]))
    degree = None if size is None else max(size - 1 - sum(zeros), 0)
    divisor, name = solver.divisor(edges[:, lit[0] : lit[-1] + 1], degree)
    # A round kernel has zeros in its corners, which leave zeros in those of the image.
    return np.pad(divisor / np.copysign(np.abs(divisor).sum(), divisor.sum()), zeros), name


def outer_ring(row: FloatArray, column: FloatArray) -> FloatArray:
    """A kernel with this first row and column, and a first guess within."""
    shared_corner = min(row[0] / row.max(), column[0] / column.max()) > 1e-3
    column = column * (row[0] / column[0] if shared_corner else row.max() / column.max())
    kernel: FloatArray = np.full((len(column), len(row)), max(row.max(), column.max()))
    kernel[:, 0], kernel[:, -1] = column, column[::-1]
    kernel[0], kernel[-1] = row, row[::-1]
    return kernel / float(kernel.sum())


@dataclass(frozen=True)
class _Fit:
    """The remainder of the edges under one kernel, with its Gauss-Newton system."""

    cost: float
    noise: float
    curvature: FloatArray
    slope: FloatArray


def ring_factor(image: FloatArray, ring: FloatArray, solvers: tuple[str, ...]) -> Factor:
    """The point-symmetric kernel that best divides `image`, from a first guess whose outer ring is about right."""
    kernel, noise = ring, _fit(image, ring, 1, _LEAST_DAMPING).noise
    for row in range(1, (min(ring.shape) + 1) // 2):
        progress.report(row / min(ring.shape))
        kernel = with_next_row(image.T, with_next_row(image, kernel, row).T, row).T
        kernel, noise = _descend(image, kernel, row + 1, _damping(image, noise))
    return refitted(image, Factor(kernel, noise, solvers))


def refitted(image: FloatArray, start: Factor) -> Factor:
    """The point-symmetric kernel near `start` that best divides the edges of `image`."""
    kernel: FloatArray = (start.kernel + start.kernel[::-1, ::-1]) / 2
    noise = start.noise
    for _ in range(_REFITS):
        before = noise
        kernel, noise = _descend(image, kernel, 2 * max(kernel.shape) + 1, _damping(image, noise))
        if 0.5 * before < noise < 2 * before or noise**2 < _LEAST_DAMPING * np.mean(image**2):
            break
    return Factor(kernel, noise, start.solvers)


def edge_remainder(image: FloatArray, kernel: FloatArray) -> float:
    """The noise that would explain why `kernel` does not divide the edges of `image`."""
    return _fit(image, kernel, 2 * max(kernel.shape) + 1, _LEAST_DAMPING).noise


def with_next_row(image: FloatArray, kernel: FloatArray, row: int) -> FloatArray:
    """`kernel` with the inside of `row` solved for, given the rows above it and the first column."""
    divide = Division.of_lines(kernel[0], image.shape[1])
    equations, targets = [], []
    for edge in (image, image[::-1, ::-1]):
        scene: list[FloatArray] = []
        for at in range(row + 1):
            rest = edge[at] - sum(np.convolve(kernel[at - above], line) for above, line in enumerate(scene))
            quotient, remainder = divide(rest[None])
            scene.append(quotient[0])
        equations.append(divide(linalg.convolution_matrix(scene[0], kernel.shape[1]).T[1:-1])[1].T)
        targets.append(remainder[0])
    solved = kernel.copy()
    solved[row, 1:-1] += np.linalg.lstsq(np.vstack(equations), np.concatenate(targets), rcond=1e-9)[0]
    solved[-1 - row] = (solved[row, ::-1] + solved[row]) / 2 if 2 * row + 1 == len(kernel) else solved[row, ::-1]
    return solved / float(solved.sum()) if _is_plausible(solved) else kernel


def _is_plausible(kernel: FloatArray) -> bool:
    return bool(np.abs(kernel).sum() < 3 * kernel.sum())


def _damping(image: FloatArray, noise: float) -> float:
    return max(noise**2 / float(np.mean(image**2)), _LEAST_DAMPING)


def _descend(image: FloatArray, kernel: FloatArray, depth: int, damping: float) -> tuple[FloatArray, float]:
    """Gauss-Newton steps that keep the kernel symmetric and its sum 1."""
    pairs = (np.eye(kernel.size) + np.eye(kernel.size)[::-1])[:, : kernel.size // 2 + kernel.size % 2]
    moves = pairs - np.outer(kernel.ravel(), pairs.sum(axis=0))
    fit, reach = _fit(image, kernel, depth, damping), 1.0
    for _ in range(_STEPS_A_DEPTH):
        progress.checkpoint()
        step = moves @ np.linalg.lstsq(moves.T @ fit.curvature @ moves, moves.T @ fit.slope, rcond=1e-12)[0]
        trial = kernel + reach * step.reshape(kernel.shape)
        if not _is_plausible(trial):
            reach /= 8
            continue
        tried = _fit(image, trial, depth, damping)
        settled = abs(tried.cost - fit.cost) < 1e-2 * fit.cost or np.abs(step).max() < _EXACT
        if tried.cost < fit.cost:
            kernel, fit, reach = trial, tried, min(2 * reach, 1)
        else:
            reach /= 4
        if settled:
            break
    return kernel, fit.noise


def _fit(image: FloatArray, kernel: FloatArray, depth: int, damping: float) -> _Fit:
    """Divide the four edges of `image`, `depth` rows deep, by `kernel`. Opposite edges share one division."""
    curvature, slope = np.zeros((kernel.size, kernel.size)), np.zeros(kernel.size)
    cost = remainder = spare = 0.0
    taps = np.arange(kernel.size).reshape(kernel.shape)
    for view, order in ((image, taps), (image.T, taps.T)):
        strips = np.array([view[:depth], view[::-1, ::-1][:depth]])
        kept = (min(depth, len(view)), len(view.T))
        scene_shape = (min(depth, len(view) - len(order) + 1), kept[1] - len(order.T) + 1)
        divide = Division(product_matrix(kernel.ravel()[order], scene_shape, kept), damping)
        scenes, remainders = divide(strips.reshape(2, -1))
        remainder += float(np.sum(remainders**2))
        cost += float(np.sum(remainders**2) + damping * np.sum(scenes**2))
        spare += remainders.size - scenes.size
        for scene, left in zip(scenes.reshape(2, *scene_shape), remainders, strict=True):
            shifted = np.zeros((kernel.size, kept[0] + len(order), kept[1]))
            for down, right in itertools.product(range(len(order)), range(len(order.T))):
                shifted[order[down, right], down : down + scene_shape[0], right : right + scene_shape[1]] = scene
            columns = shifted[:, : kept[0]].reshape(kernel.size, -1)
            curvature += columns @ divide(columns)[1].T
            slope += columns @ left
    return _Fit(cost, float(np.sqrt(remainder / max(spare, 1))), curvature, slope)
