"""The Moore-Penrose inverse of a separable blur (Stanimirović, Miladinović, Stojanović and Miljković, 2013)."""

from typing import Annotated, Any, Literal

import numpy as np
from scipy import ndimage

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray, along
from napari_deblur.errors import DeblurError
from napari_deblur.linalg.banded import BandedInverse, damped_inverse, smooth_inverse
from napari_deblur.linalg.cache import reused
from napari_deblur.linalg.partitioning import is_stable
from napari_deblur.linalg.pinv import damped_from, toeplitz_pinv
from napari_deblur.methods.contract import Noise, Regularization, Restored
from napari_deblur.methods.separable import is_sharp, separable_kernels
from napari_deblur.noise.sample import sample_region
from napari_deblur.noise.spectrum import WEIGHTS, SpectralModel, fit_spectrum
from napari_deblur.operators.boundary import frame_region, psf_margins
from napari_deblur.options import Range, Unit
from napari_deblur.registry import Strategy, configured, register, solvers
from napari_deblur.solvers.curve import curve

# How many frequencies the expected error is averaged over, in all and along one axis.
_FREQUENCIES = 1 << 15
_FREQUENCIES_AN_AXIS = 1024
# Past this, forming an inverse takes 130 MB and more, and applying it many times as long as the banded solver.
_LONGEST_FORMED = 4096


@register("method", "pseudoinverse", working_arrays=4)
def pseudoinverse(
    image: FloatArray,
    psf: FloatArray,
    *,
    regularization: Regularization = None,
    penalty: Literal["gradient", "identity"] = "gradient",
    noise: Noise = None,
    solver: Annotated[str, solvers("pinv")] = "auto",
    post_filter: Literal["none", "gaussian", "median"] = "none",
    filter_size: Annotated[int, Range(3, 15), Unit("px")] = 3,
    filter_sigma: Annotated[float, Range(0.1, 100), Unit("px")] = 1.0,
    as_published: bool = False,
) -> Restored:
    """Invert a separable blur one axis at a time, solving for the pixels beyond the frame.

    F = H_C⁺ G (H_R⁺)ᵀ, with each inverse damped to (HᵀH + λDᵀD)⁻¹Hᵀ.

    Parameters
    ----------
    regularization
        The damping λ. Zero is the paper's plain pseudoinverse, which suits only data with no noise after the blur.
    penalty
        What is damped: the steps between pixels, or the pixels themselves. `identity` is Hᵀ(H Hᵀ + λI)⁻¹, which
        darkens the picture and its edges.
    noise
        The standard deviation of the noise, which the regularization is chosen for.
    solver
        How the pseudoinverse is found. `banded` never forms it, and takes time in proportion to the pixels. `auto`
        is `block-partitioning` where there is no damping and that is stable, and otherwise `banded`.
    post_filter
        Smoothing of the result: `gaussian` for Gaussian noise, `median` for salt and pepper.
    filter_size
        The width of the post-filter's window. An even width is raised by one.
    filter_sigma
        The standard deviation of the Gaussian post-filter.
    as_published
        Run the paper's algorithm: no damping, and block partitioning unless another solver is named.
    """
    if as_published:
        if regularization:
            raise DeblurError("The paper's pseudoinverse has no damping. Leave out `regularization` or `as_published`.")
        regularization = 0.0
    kernels, notes = separable_kernels(psf, as_published=as_published)
    blurred = [axis for axis, kernel in enumerate(kernels) if not is_sharp(kernel)]
    diagnostics: dict[str, Any] = {"notes": notes}
    if regularization is None:
        sample = image[sample_region(image, psf.shape)]
        model = fit_spectrum(sample, psf, noise)
        noise = model.effective_noise if noise is None else noise
        errors = _expected_errors(model, kernels, penalty, float(sample.mean()))
        regularization = float(WEIGHTS[np.argmin(errors)])
        diagnostics["curve"] = curve(
            WEIGHTS, errors, x_label="regularization", y_label="expected error", chosen=regularization
        )

    picture = image if blurred else image.copy()
    frame = frame_region(image.shape, psf_margins(psf.shape))
    used = []
    for done, axis in enumerate(blurred):
        h, m = kernels[axis][::-1].copy(), image.shape[axis]
        chosen = _fitting_solver(h, m, regularization, as_published) if solver == "auto" else solver
        strategy, _ = configured("pinv", chosen)
        used.append(strategy.name)
        with progress.stage(done / len(blurred), (done + 1) / len(blurred)):
            if strategy.name == "banded":
                picture = _banded_inverse(h, m, regularization, penalty).apply(picture, axis, frame[axis])
            else:
                inverse = _dense_inverse(strategy, chosen, h, m, regularization, penalty)[frame[axis]]
                picture = np.moveaxis(np.tensordot(inverse, picture, (1, axis)), 0, axis)

    if post_filter == "gaussian":
        picture = ndimage.gaussian_filter(picture, filter_sigma, radius=filter_size // 2)
    elif post_filter == "median":
        picture = ndimage.median_filter(picture, filter_size | 1)
    damping = f"damping {regularization:.3g}" if regularization else "no damping"
    diagnostics["solver"] = ", ".join(dict.fromkeys(used)) or "none"
    diagnostics["summary"] = (
        f"Pseudoinverse along {len(blurred)} of {image.ndim} axes, with {damping}. Solver: {diagnostics['solver']}."
    )
    return Restored(picture, {"regularization": regularization, "noise": noise}, diagnostics)


def _fitting_solver(h: FloatArray, m: int, damping: float, as_published: bool) -> str:
    partitions = as_published or (not damping and m <= _LONGEST_FORMED and is_stable(h, m))
    return "block-partitioning" if partitions else "banded"


def _banded_inverse(h: FloatArray, m: int, damping: float, penalty: str) -> BandedInverse:
    return (smooth_inverse if damping and penalty == "gradient" else damped_inverse)(h, m, damping)


@reused
def _solved(strategy: Strategy, solver: str, h: FloatArray, m: int) -> FloatArray:
    """Keyed by the strategy, since a name can be registered again."""
    return toeplitz_pinv(h, m, solver)


@reused
def _dense_inverse(strategy: Strategy, solver: str, h: FloatArray, m: int, damping: float, penalty: str) -> FloatArray:
    """The solver's H⁺. If there is damping, the damped inverse is made from that alone."""
    inverse = _solved(strategy, solver, h, m)
    return damped_from(inverse, damping, int(penalty == "gradient")) if damping else inverse


def _expected_errors(model: SpectralModel, kernels: list[FloatArray], penalty: str, mean: float) -> FloatArray:
    """The root mean square error for each of `WEIGHTS`, away from the edges.

    The filter passes a share T of the scene and multiplies the noise's power by A, and both are products over
    the axes. So the mean of S (1 − T)² + N A needs no more than contractions of the spectra S and N.
    """
    count = min(round(_FREQUENCIES ** (1 / len(kernels))), _FREQUENCIES_AN_AXIS)
    angles = np.pi * (np.arange(count) + 0.5) / count
    steps = 4 * np.sin(angles / 2) ** 2
    damping = np.outer(WEIGHTS, steps if penalty == "gradient" else np.ones(count))
    shares, gains = [], []
    for kernel in kernels:
        mtf2 = np.abs(np.exp(1j * np.outer(angles, np.arange(len(kernel)))) @ kernel) ** 2
        divisor = mtf2 + damping * (not is_sharp(kernel))
        shares.append(mtf2 / divisor)
        gains.append(mtf2 / divisor**2)

    def averaged(spectrum: FloatArray, factors: list[FloatArray]) -> FloatArray:
        total = np.tensordot(factors[0], spectrum, 1)
        for factor in factors[1:]:
            total = np.einsum("wi...,wi->w...", total, factor)
        return total / spectrum.size

    radius = np.sqrt(sum(along(steps, axis, len(kernels)) for axis in range(len(kernels))))
    scene = model.scene_at(radius)
    lost = scene.mean() - 2 * averaged(scene, shares) + averaged(scene, [share**2 for share in shares])
    if penalty == "identity":
        lost += (mean * (1 - np.prod([share[:, 0] for share in shares], axis=0))) ** 2
    errors: FloatArray = np.sqrt(np.maximum(lost, 0) + averaged(model.noise_at(radius), gains))
    return errors
