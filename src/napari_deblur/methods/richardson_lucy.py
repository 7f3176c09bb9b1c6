"""Richardson-Lucy restoration, stopped where held-out pixels are best predicted."""

from typing import Annotated, Any

import numpy as np
from scipy import ndimage

from napari_deblur import progress
from napari_deblur.backend.arrays import BoolArray, FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.methods.contract import Background, Iterations, Restored, Saturation, Strength
from napari_deblur.noise.background import estimate_background
from napari_deblur.noise.measurement import Measurement
from napari_deblur.noise.sample import sample_region
from napari_deblur.noise.spectrum import fit_spectrum
from napari_deblur.noise.statistics import noise_band, pixel_noise
from napari_deblur.operators.base import Blur
from napari_deblur.operators.boundary import Boundary
from napari_deblur.operators.grid import Padding
from napari_deblur.operators.product import sharpest_psf
from napari_deblur.options import Unit
from napari_deblur.registry import register
from napari_deblur.solvers.base import advance
from napari_deblur.solvers.curve import curve
from napari_deblur.solvers.frame import Frame
from napari_deblur.solvers.richardson_lucy import RichardsonLucy

_MOST_ITERATIONS = 150
# Where there is too little image to judge by: mild, and still a help.
_UNJUDGED_ITERATIONS = 10
_MISFIT_SHARE = 0.3
_HELD_OUT_SHARE = 0.05
_HELD_OUT_SEED = 0x4E1D_0017


@register("method", "richardson-lucy", working_arrays=8)
def richardson_lucy(
    image: FloatArray,
    psf: FloatArray,
    *,
    strength: Strength = 1.0,
    iterations: Iterations = None,
    background: Background = None,
    offset: Annotated[float | None, Unit("image units")] = None,
    saturation: Saturation = None,
    boundary: Boundary = "unknown",
    blur: Blur,
    valid: BoolArray | None = None,
    saturated: BoolArray | None = None,
    choosing_only: bool = False,
) -> Restored:
    """The standard for photon counts: best on bright objects over a dark ground. Accelerated, and stops by itself.

    Parameters
    ----------
    strength
        Below 1 is gentler than the automatic choice, above 1 sharper. It scales the iterations by its root.
    iterations
        The number of accelerated steps. 20 do about as much as 100 plain ones.
    background
        The level under which the scene does not go. It stays in the result.
    offset
        The value that stands for no photons. It is below zero for data with negative values.
    saturation
        Pixels at or above this value are taken as clipped by the detector.
    boundary
        What lies beyond the frame. `unknown` solves for it.
    """
    # A measured PSF has negative noise, which does no harm in small amounts. True negative lobes do.
    if sharpest_psf(blur).clip(max=0).sum() < -0.25:
        raise DeblurError("richardson-lucy counts photons, so it cannot take a PSF with negative lobes. Use 'auto'.")
    region, measurement = sample_region(image, psf.shape), Measurement(image, valid, saturated)
    background = estimate_background(image) if background is None else background
    if offset is None:
        offset = background - 3 * pixel_noise(image[region])
        offset = max(offset, 0.0) if min(background, image[region].min()) >= 0 else offset
    diagnostics: dict[str, Any] = {}
    if iterations is None:
        with progress.stage(0, 0.5, "Finding when to stop"):
            sample = blur.restrict(region, Padding.SUPPORT), measurement[region]
            iterations, losses = _held_out_stop(*sample, background, min(offset, background))
        steps = np.arange(1, len(losses) + 1)
        diagnostics["curve"] = curve(steps, losses, x_label="iterations", y_label="held-out misfit", chosen=iterations)

    frame = Frame.around(image, psf, boundary)
    count, start = max(1, round(iterations * strength**0.5)), 0.5 if diagnostics else 0
    levels = {"background": background, "offset": offset, "saturation": saturation}
    parameters = {"iterations": iterations, **levels, "boundary": frame.boundary}
    diagnostics["summary"] = f"Richardson-Lucy, {count} iterations over a background of {background:.4g}."
    if choosing_only:
        return Restored(image, parameters, diagnostics)

    framed = frame.blur(blur, Padding.SUPPORT), measurement.mapped(frame.continued)
    with progress.stage(start, 1, "Restoring"):
        solver = RichardsonLucy(*framed, background, min(offset, background))
        advance(solver, count)
    excess = solver.x[framed[0].field_of_view]
    del solver, framed
    return Restored(frame.cropped(excess) + background, parameters, diagnostics)


def _held_out_stop(blur: Blur, sample: Measurement, background: float, offset: float) -> tuple[int, list[float]]:
    """The count at which pixels that the solver is not shown are best predicted, and their chi-square at each."""
    image, valid, psf = sample.data, sample.exact, blur.local_psf()
    model = fit_spectrum(image, psf)
    # With correlated noise a pixel's neighbours would give it away, so they are hidden too.
    hole = 3 if model.coloured.any() else 1
    share = _HELD_OUT_SHARE if hole == 1 else 2 * _HELD_OUT_SHARE / hole**image.ndim
    tested = np.random.default_rng(_HELD_OUT_SEED).random(image.shape, np.float32) < share
    used = ~ndimage.maximum_filter(tested, hole)
    if valid is not None:
        tested &= valid
    used = used if sample.mask is None else used & sample.mask
    where = np.nonzero(tested)
    measured = image[where].astype(np.float64) - background
    # A weight that knew the pixel's own count would favour the scenes that predict too little.
    shown, cover = (ndimage.uniform_filter(each, hole + 4)[where] for each in (image * used, used.astype(image.dtype)))
    counts = shown.astype(np.float64) / np.maximum(cover, 1e-3) - offset
    if measured.size < 10 or not used.any() or counts.max() <= 0:
        return _UNJUDGED_ITERATIONS, []
    weights = 1 / np.maximum(counts, 0.05 * np.abs(counts).mean())
    noise_loss = float(np.mean(weights * noise_band(image, psf, model)[where] ** 2))

    # The larger holes are harder to predict, which is no sign of a wrong PSF.
    tolerance = _MISFIT_SHARE / hole**2

    solver, best = RichardsonLucy(blur, sample.only(used), background, offset), 0
    losses: list[float] = []
    while len(losses) < min(1.3 * best + 5, _MOST_ITERATIONS):
        progress.report(len(losses) / (len(losses) + 20))
        losses.append(float(np.mean(weights * (solver.predict()[where] - measured) ** 2)))
        progress.report((len(losses) - 0.5) / (len(losses) + 19.5))
        solver.correct()
        # Misfit that noise does not explain is a wrong PSF's, and gains smaller than a share of it are not real.
        good_enough = min(losses) + tolerance * max(min(losses) - 1.2 * noise_loss, 0)
        best = next(index for index, loss in enumerate(losses) if loss <= good_enough)
    return best + 1, losses
