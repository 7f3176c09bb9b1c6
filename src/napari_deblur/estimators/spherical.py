"""The sample's index and the depth of a widefield stack, from its spherical aberration.

The aberration brings coarse and fine detail to focus in different planes. A power spectrum cannot see that, but
fluorescence is bright detail on a darker ground: its skewness is greatest when all frequencies are in step. So
each candidate's phase is undone, which leaves the power as it is, and the most skewed result wins.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from napari_deblur import progress
from napari_deblur.backend.arrays import ComplexArray, FloatArray
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.backend.parallel import workers
from napari_deblur.psf.diffraction import Focus
from napari_deblur.psf.pupil import Overlap

LEAST_SHAPE = (12, 32, 32)
_RINGS, _BLOCKS = 24, 8
_MEDIA = (1.333, 1.38, 1.43, 1.47, 1.515)
_LEAST_MISMATCH = 0.03
_DEEPEST = 500.0
# Aberrations in radians: those that show whether there is any, and those among which it is then sought.
_PROBES, _LEVELS = (0.35, 0.9), (0.2, 0.4, 0.65, 1.0, 1.5, 2.3)
# One sign of aberration must beat the other by so many standard errors, and the best fit a match by this share.
_LEAST_EVIDENCE, _LEAST_GAIN = 2.5, 0.02


@dataclass(frozen=True)
class Aberration:
    sample_index: float
    depth: float
    """That of the middle plane, in micrometres."""
    towards_coverslip: bool


@one_blas_thread()
def fit_aberration(
    stack: FloatArray,
    steps: tuple[float, ...],
    lens: Focus,
    *,
    sample_index: float | None,
    depth: float | None,
    towards_coverslip: bool | None,
) -> Aberration | None:
    """What fits `stack` best among the values that are left open, or None unless the evidence is clear."""
    outer = lens.immersion_index
    indices = (
        [each for each in _MEDIA if abs(each - outer) >= _LEAST_MISMATCH] if sample_index is None else [sample_index]
    )
    if np.less(stack.shape, LEAST_SHAPE).any() or outer in indices:
        return None
    detail = _Detail(stack, steps, 2 * lens.na / lens.wavelength)
    if not detail.matched.any():
        return None
    overlaps = {index: Overlap(replace(lens, sample_index=index), detail.frequencies) for index in indices[:1]}

    # A positive sign is that of a sample of lower index than the immersion, entered from the coverslip.
    probe = overlaps[indices[0]]
    phases = probe.phases(np.array(_PROBES) / probe.strength, steps[0] * np.sign(outer - indices[0]), detail.length)
    lead = sum((detail.skewness(phase) - detail.skewness(phase.conj())).mean(0) for phase in phases)
    if abs(np.mean(lead)) <= _LEAST_EVIDENCE * np.std(lead) / _BLOCKS:
        return None
    ways = {index: bool((outer - index) * np.mean(lead) < 0) for index in indices}
    # Between media on both sides of the immersion's, the usual direction decides.
    wanted = all(ways.values()) if towards_coverslip is None else towards_coverslip

    def fits() -> Iterator[tuple[float, Aberration]]:
        for index in (each for each in indices if ways[each] == wanted):
            overlap = overlaps.get(index) or Overlap(replace(lens, sample_index=index), detail.frequencies)
            for score, middle in _tracks(detail, overlap, -steps[0] if wanted else steps[0], depth):
                yield score, Aberration(index, round(middle, 1), wanted)

    matched = float(detail.matched.mean())
    score, best = max(fits(), key=lambda fit: fit[0], default=(-math.inf, None))
    return best if score > matched + _LEAST_GAIN * abs(matched) else None


def _tracks(detail: "_Detail", overlap: Overlap, z_step: float, depth: float | None) -> Iterator[tuple[float, float]]:
    """The skewness for each depth of the middle, with every plane judged at its own depth."""
    depths = np.array(_LEVELS) / overlap.strength
    phases = overlap.phases(depths, z_step, detail.length)
    by_depth = np.array([detail.matched.mean(1), *(detail.skewness(phase).mean(1) for phase in phases)])
    from scipy.interpolate import make_interp_spline

    curves, planes = make_interp_spline(np.r_[0, depths], by_depth, 2), np.arange(by_depth.shape[1])
    offsets = (planes - planes.mean()) * z_step * overlap.focal_shift
    for middle in np.geomspace(depths[0], depths[-1], 25) if depth is None else [depth]:
        if middle <= _DEEPEST or depth is not None:
            yield float(curves(np.clip(middle + offsets, 0, depths[-1])).diagonal().mean()), float(middle)


class _Detail:
    """A stack whitened within the band where it stands above its noise."""

    def __init__(self, stack: FloatArray, steps: tuple[float, ...], cutoff: float) -> None:
        self._planes, pixel = len(stack), max(steps[1:])
        rows, columns = (np.arange(n) / (2 * n * step) for n, step in zip(stack.shape[1:], steps[1:], strict=True))
        edges = np.geomspace(min(0.04 * cutoff, 0.1 / pixel), min(0.8 * cutoff, 0.6 / pixel), _RINGS + 1)
        self._ring = np.digitize(np.hypot.outer(rows, columns), edges)
        self.frequencies = np.sqrt(edges[1:] * edges[:-1])

        centred = stack - stack.mean(dtype=np.float64)
        cosines = fft.dctn((centred / (np.abs(centred).max() or 1)).astype(np.float32), axes=(1, 2), norm="ortho")
        self.length = fft.next_fast_len(len(stack) + 12, real=True)
        ramp = np.linspace(0, 1, self.length - len(stack) + 2, dtype=np.float32)[1:-1, None, None]
        self._spectrum = fft.rfft(np.concatenate([cosines, cosines[-1] + (cosines[0] - cosines[-1]) * ramp]), axis=0)

        counts = np.maximum(np.bincount(self._ring.ravel(), minlength=_RINGS + 2), 1)
        power = np.array(
            [np.bincount(self._ring.ravel(), np.abs(each).ravel() ** 2, _RINGS + 2) for each in self._spectrum]
        )
        power = ndimage.uniform_filter(power / counts, (3, 1))[:, 1:-1]
        # The missing cone and the finest rings hold only noise.
        noise = float(np.quantile(power[:, _RINGS // 2 :], 0.2)) + 1e-20
        clarity = np.maximum(power / noise, 1)
        self._gain = np.maximum(1 - 1.2 / clarity, 0) / np.sqrt(np.maximum(clarity, 4)) / self.frequencies**0.25
        self.matched = self.skewness(np.ones(1, np.complex64))

    def skewness(self, phase: ComplexArray) -> FloatArray:
        """By plane and lateral block, with `phase` undone. The end planes, which the padding reaches, are left out."""
        progress.checkpoint()
        factor = np.pad(self._gain * phase.conj(), [(0, 0), (1, 1)]).astype(np.complex64)
        threads = workers(self._spectrum.size)
        cosines = fft.irfft(self._spectrum * factor.take(self._ring, 1), self.length, 0, workers=threads)
        values = fft.idctn(cosines[2 : self._planes - 2], axes=(1, 2), norm="ortho", workers=threads)
        squares = np.square(values)
        cubes = squares * values
        for axis in (1, 2):
            cubes = np.add.reduceat(cubes, np.arange(_BLOCKS) * values.shape[axis] // _BLOCKS, axis)
        scale = values[0].size / _BLOCKS**2 * float(squares.mean()) ** 1.5
        skewness: FloatArray = cubes.reshape(len(cubes), -1).astype(np.float64) / (scale or 1)
        return skewness
