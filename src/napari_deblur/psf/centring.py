"""PSFs whose centre is not at `shape // 2`, and tails that carry nothing."""

import numpy as np

from napari_deblur.backend.arrays import FloatArray

_NEGLIGIBLE_SHARE = 1e-8
# The size of a small kernel can be part of its meaning, as in polynomial division, and costs little.
_SMALLEST_CROPPED = 64


def _profile(values: FloatArray, axis: int) -> FloatArray:
    """The highest value in each slice. Sums would not do: a widefield PSF has the same in every plane."""
    highest: FloatArray = values.max(axis=tuple(other for other in range(values.ndim) if other != axis))
    return highest


def is_corner_centred(psf: FloatArray) -> bool:
    """Whether the PSF is stored as an FFT takes it: cut through its middle, and wrapped around the edges."""
    heights = psf - max(float(psf.min()), 0.0)
    profiles = [_profile(heights, axis) for axis, size in enumerate(psf.shape) if size > 1]
    wrapped = [_wraps(profile, alone=len(profiles) == 1) for profile in profiles]
    sharp = [profile[1:].max() <= 1e-3 * profile[0] for profile in profiles]
    return any(wrapped) and all(a or b for a, b in zip(wrapped, sharp, strict=True))


def _wraps(profile: FloatArray, *, alone: bool) -> bool:
    """Whether the profile runs on from its last entry to its first, and dies away in its middle."""
    if len(profile) < 4:
        return False
    seam = profile[[-1, 0, 1]].min()
    middle = profile[(len(profile) - 1) // 2 + (len(profile) == 4) : (len(profile) + 3) // 2].max()
    if profile.argmax() == 0 and np.allclose(profile[1:], profile[:0:-1], rtol=1e-3, atol=0):
        return bool(seam > 1.2 * middle)
    # With no second axis to confirm it, a dip in the middle may be chance, unless a single peak results.
    if alone and (len(profile) < 7 or np.abs(np.diff(np.fft.fftshift(profile))).sum() > 2.01 * profile.max()):
        return False
    # A kernel that mirrors about its own middle is a double image, however empty that middle is.
    is_double_image = len(profile) % 2 and np.allclose(profile, profile[::-1], rtol=1e-3, atol=0)
    return bool(seam > max(10 * middle, 0.02 * profile.max()) and not is_double_image)


def stray_peak(psf: FloatArray) -> tuple[int, ...] | None:
    """Where a compact spot lies, if that is clearly not the array's centre."""
    peak = np.array(np.unravel_index(psf.argmax(), psf.shape))
    core = np.argwhere(psf >= psf.max() / 2)
    is_compact = np.abs(core.mean(0) - peak).max() <= 1 + 0.25 * np.ptp(core, axis=0).min()
    is_away = psf[tuple(size // 2 for size in psf.shape)] < psf.max() / 2
    is_away = is_away and np.abs(peak - np.array(psf.shape) // 2).max() > 1
    return tuple(map(int, peak)) if is_compact and is_away else None


def centred_on(psf: FloatArray, point: tuple[int, ...]) -> FloatArray:
    """`psf` padded with zeros on one side of each axis, so that `point` comes to `shape // 2`."""
    excess = [size - 1 - 2 * at for size, at in zip(psf.shape, point, strict=True)]
    return np.pad(psf, [(max(extra, 0), max(-extra, 0)) for extra in excess])


def without_empty_tails(psf: FloatArray) -> FloatArray:
    """A large PSF cropped evenly about its centre, by the outer slices that hold next to nothing."""
    magnitudes, region = np.abs(psf), []
    for axis, size in enumerate(psf.shape):
        shares = magnitudes.sum(axis=tuple(other for other in range(psf.ndim) if other != axis))
        support = int(np.abs(np.flatnonzero(shares > _NEGLIGIBLE_SHARE * shares.sum()) - size // 2).max())
        crop = size >= _SMALLEST_CROPPED and 2 * support + 1 < size
        region.append(slice(size // 2 - support, size // 2 + support + 1) if crop else slice(None))
    return psf[tuple(region)]
