"""Blur and noise put on a sharp image, to try a method where the answer is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray, float_dtype, looks_like_colour
from napari_deblur.errors import DeblurError
from napari_deblur.operators.boundary import psf_margins
from napari_deblur.operators.bounded import BlurOperator
from napari_deblur.options import Range, Unit, read_options
from napari_deblur.psf.kernel import Psf

__all__ = ["Simulation", "add_noise", "simulate"]

_Sigma: TypeAlias = Annotated[float, Range(0), Unit("image units")]
_Photons: TypeAlias = Annotated[float, Range(0, 1e15)]
_Share: TypeAlias = Annotated[float, Range(0, 1)]
_Seed: TypeAlias = Annotated[int, Range(0)]


@dataclass(frozen=True, eq=False)
class Simulation:
    """A degraded image with its answer.

    Attributes
    ----------
    image
        The blurred and noisy image.
    truth
        The sharp scene on the same pixels.
    origin
        Where their first pixel lies in the image that was given, along each axis.
    """

    image: FloatArray
    truth: FloatArray
    origin: tuple[int, ...]


def simulate(
    image: ArrayLike,
    psf: Psf | ArrayLike,
    *,
    noise: _Sigma = 0.0,
    photons: _Photons = 0.0,
    salt_and_pepper: _Share = 0.0,
    noise_first: bool = False,
    extent: Literal["cropped", "same", "full"] = "cropped",
    boundary: Literal["half-sample", "whole-sample", "antireflective", "periodic", "zero"] = "half-sample",
    seed: _Seed = 0,
    psf_axes: Sequence[int] | None = None,
) -> Simulation:
    """Blur a sharp image and add noise.

    Parameters
    ----------
    image
        The sharp scene.
    psf
        The blur, centred at `shape // 2`.
        Only its array is used, so restore with that and not with a microscope's whole model.
    noise
        The standard deviation of Gaussian noise.
    photons
        Poisson noise, as the count at the brightest pixel. Zero adds none.
    salt_and_pepper
        The share of pixels set to the darkest or the brightest value.
    noise_first
        Add the noise before the blur. A camera adds it after.
    extent
        `cropped` keeps the pixels whose whole blur came from the scene, as a camera's frame does. `same`
        keeps the shape. `full` is the whole convolution, larger than the scene.
    boundary
        How the scene is continued for the extent `same`.
    seed
        The same seed gives the same noise.
    psf_axes
        The axes that the PSF covers. By default the last, but for a last axis of 3 or 4 under a 2D PSF,
        which is colour. Alpha is then left as it is.

    Examples
    --------
    >>> simulate(np.ones((20, 30)), np.ones((5, 5)), noise=0.01).image.shape
    (16, 26)
    """
    for name, value in {"extent": extent, "boundary": boundary}.items():
        _OPTIONS[name].check(value)
    scene = _checked_scene(image)
    kernel = (psf if isinstance(psf, Psf) else Psf(psf)).array
    is_colour = psf_axes is None and kernel.ndim == 2 and looks_like_colour(scene.shape)
    covered = _covered_axes(scene.ndim, kernel.ndim, (-3, -2) if is_colour else psf_axes)
    taps = [kernel.shape[covered.index(axis)] if axis in covered else 1 for axis in range(scene.ndim)]
    truth, origin = _framed(scene, taps, extent)

    def noisy(clean: FloatArray) -> FloatArray:
        return add_noise(clean, noise=noise, photons=photons, salt_and_pepper=salt_and_pepper, seed=seed)

    channels = (..., slice(3) if is_colour else slice(None))
    source = noisy(scene[channels]) if noise_first else scene[channels]
    if extent == "full":
        source = _framed(source, taps, extent)[0]
    degraded = truth.copy()
    rule = {"cropped": "unknown", "same": boundary, "full": "zero"}[extent]
    _blur_planes(source, kernel, covered, rule, out=degraded[channels])
    if not noise_first:
        degraded[channels] = noisy(degraded[channels])
    return Simulation(degraded, truth, origin)


_OPTIONS = read_options(simulate, ["noise", "photons", "salt_and_pepper", "extent", "boundary", "seed"])


def add_noise(
    image: ArrayLike, *, noise: _Sigma = 0.0, photons: _Photons = 0.0, salt_and_pepper: _Share = 0.0, seed: _Seed = 0
) -> FloatArray:
    """`image` with Poisson, then Gaussian, then salt-and-pepper noise, in its own units. See `simulate`.

    Photons are counted from zero, or from the darkest pixel if that is negative.
    """
    given = {"noise": noise, "photons": photons, "salt_and_pepper": salt_and_pepper, "seed": seed}
    noise, photons, salt_and_pepper, seed = (_OPTIONS[name].check(value) for name, value in given.items())
    noisy = _checked_scene(image)
    rng = np.random.default_rng(seed)
    darkest, brightest = float(noisy.min()), float(noisy.max())
    dark = min(darkest, 0.0)
    if photons and brightest > dark:
        photon = (brightest - dark) / photons
        noisy[...] = rng.poisson((noisy - dark) / photon) * photon + dark
    if noise:
        noisy += rng.normal(0, noise, noisy.shape)
    if salt_and_pepper:
        hit = rng.random(noisy.shape) < salt_and_pepper
        noisy[hit] = rng.choice([darkest, brightest], np.count_nonzero(hit))
    return noisy


def _checked_scene(image: ArrayLike) -> FloatArray:
    given = np.asarray(image)
    if given.dtype.kind not in "biuf" or given.size == 0 or given.ndim == 0:
        raise DeblurError(f"The image must hold real numbers, not {given.dtype} in the shape {given.shape}.")
    if not np.isfinite(given).all():
        raise DeblurError(f"The image has {np.count_nonzero(~np.isfinite(given))} NaN or infinite pixels.")
    return given.astype(float_dtype(given.dtype))


def _covered_axes(ndim: int, psf_ndim: int, given: Sequence[int] | None) -> list[int]:
    if psf_ndim > ndim:
        raise DeblurError(f"The PSF has more axes than the image: it has {psf_ndim} and the image has {ndim}.")
    axes = range(-psf_ndim, 0) if given is None else given
    covered = [axis % ndim for axis in axes if -ndim <= axis < ndim]
    if not len(axes) == len(set(covered)) == psf_ndim:
        raise DeblurError(f"psf_axes={given!r} must name {psf_ndim} different axes among the image's {ndim}.")
    return covered


def _framed(scene: FloatArray, taps: Sequence[int], extent: str) -> tuple[FloatArray, tuple[int, ...]]:
    """The scene on the pixels of its blur, and where the first of them lies."""
    margins = psf_margins(taps)
    if extent == "same":
        return scene, (0,) * scene.ndim
    if extent == "full":
        return np.pad(scene, [margin[::-1] for margin in margins]), tuple(-after for _, after in margins)
    if any(size < length for size, length in zip(scene.shape, taps, strict=True)):
        raise DeblurError(f"Cropping leaves nothing of an image of shape {scene.shape} under this PSF. Use 'same'.")
    frame = tuple(slice(before, size - after) for size, (before, after) in zip(scene.shape, margins, strict=True))
    return scene[frame], tuple(before for before, _ in margins)


def _blur_planes(scene: FloatArray, psf: FloatArray, covered: list[int], boundary: str, *, out: FloatArray) -> None:
    scene, out = (np.moveaxis(each, covered, range(-psf.ndim, 0)) for each in (scene, out))
    operator = BlurOperator(psf, out.shape[-psf.ndim :], boundary, out.dtype)
    planes = list(np.ndindex(out.shape[: -psf.ndim]))
    for done, index in enumerate(planes):
        progress.report(done / len(planes))
        out[index] = operator.forward(scene[index])
