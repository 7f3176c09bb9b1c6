"""How far tiles must overlap.

A blur whose spectrum has zeros, as motion and defocus do, is undone from pixels far beyond its own reach, and
the further the less noise there is. So the PSF gives a first margin, and for a picture a trial widens it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from napari_deblur.arrays import FloatArray, Region, Shape
from napari_deblur.pipeline.source import PlaneSource
from napari_deblur.pipeline.tiles import Tile, Tiling

_LEAST_MARGIN = 16
_TRIAL_SIDE = 64
# Past these, tiles would be nearly all overlap.
_MOST_TILE_SIDES, _MOST_MARGIN = 3, 1024
# What a wider margin may still change, as shares of the picture and of what restoring it changed.
_PICTURE_TOLERANCE, _CHANGE_TOLERANCE, _ROUNDING = 0.002, 0.02, 3e-4


def first_margins(psf: FloatArray) -> Shape:
    """How far along each axis a cut disturbs the restoration of a fairly noisy image."""
    others = [tuple(other for other in range(psf.ndim) if other != axis) for axis in range(psf.ndim)]
    profiles = [psf.sum(axes) for axes in others]
    return tuple(0 if len(line) == 1 else max(_LEAST_MARGIN, _width(line), _reach(line)) for line in profiles)


def _width(profile: FloatArray) -> int:
    """The span about the centre that holds 95% of the light. Haze couples pixels that far apart."""
    within = np.cumsum(np.bincount(np.abs(np.arange(len(profile)) - len(profile) // 2), np.abs(profile)))
    return 2 * int(np.searchsorted(within, 0.95 * within[-1])) + 2


def _reach(profile: FloatArray) -> int:
    """The distance beyond which a damped inverse filter of this 1D blur has next to no weight."""
    length = 32 * len(profile)
    transfer = np.fft.rfft(np.roll(np.pad(profile, (0, length - len(profile))), -(len(profile) // 2)))
    inverse = np.fft.irfft(transfer.conj() / (np.abs(transfer) ** 2 + 3e-3), length)
    distance = np.minimum(np.arange(length), length - np.arange(length))
    beyond = np.cumsum(np.bincount(distance, inverse**2)[::-1])[::-1]
    return min(int(np.count_nonzero(beyond > 1e-3 * beyond[0])), 3 * len(profile))


def widenings(tiling: Tiling) -> Iterator[Tiling]:
    """`tiling` with its margins doubled again and again, until one is at its limit or no cut is left."""
    limits = [min(_MOST_TILE_SIDES * side, _MOST_MARGIN) for side in tiling.tile_shape]
    while tiling.cut_axes and all(tiling.margins[axis] < limits[axis] for axis in tiling.cut_axes):
        margins = tuple(max(m, min(2 * m, limit)) for m, limit in zip(tiling.margins, limits, strict=True))
        yield (tiling := replace(tiling, margins=margins))


def tried_margins(
    source: PlaneSource, place: Region, tilings: list[Tiling], restore: Callable[[FloatArray], FloatArray]
) -> tuple[int, float]:
    """The index of the first of `tilings` whose margins give a small tile at `place` as the next ones do, and 0.

    If there is none: the last index, and the share of the picture that the last step changed.
    """
    middles = [(span.start + span.stop) // 2 for span in place]
    core = tuple(
        slice(max(middle - _TRIAL_SIDE // 2, 0), min(middle + _TRIAL_SIDE // 2, size))
        for middle, size in zip(middles, source.shape, strict=True)
    )

    def trial(tiling: Tiling) -> FloatArray:
        tile = Tile.around((), core, tiling.margins, tiling.shape)
        return restore(source[tile.window])[tile.kept]

    if len(tilings) == 1:
        return 0, 0.0
    given, narrower, share = source[core], None, 0.0
    for at, tiling in enumerate(tilings):
        restored = trial(tiling)
        if narrower is not None:
            step, size, change = _rms(restored - narrower), _rms(restored), _rms(restored - given)
            if step <= min(_PICTURE_TOLERANCE * size, max(_CHANGE_TOLERANCE * change, _ROUNDING * size)):
                return at - 1, 0.0
            share = step / max(size, step)
        narrower = restored
    return len(tilings) - 1, share


def _rms(values: FloatArray) -> float:
    return float(np.sqrt(np.mean(np.square(np.where(np.isfinite(values), values, 0), dtype=np.float64))))
