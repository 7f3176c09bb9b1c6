"""The Wiener filter."""

from typing import Annotated

import numpy as np

from napari_deblur.arrays import FloatArray
from napari_deblur.imaging import fourier
from napari_deblur.imaging.boundary import Boundary, extend, frame_region
from napari_deblur.imaging.margins import periodic_extension
from napari_deblur.imaging.sample import sample_region
from napari_deblur.imaging.spectrum import WEIGHTS, Penalty, fit_spectrum
from napari_deblur.methods.contract import Noise, Regularization, Restored, Strength, curve
from napari_deblur.options import Range
from napari_deblur.registry import register


@register("method", "wiener", working_arrays=6)
def wiener(
    image: FloatArray,
    psf: FloatArray,
    *,
    strength: Strength = 1.0,
    regularization: Regularization = None,
    order: Annotated[float | None, Range(0.25, 4)] = None,
    noise: Noise = None,
    boundary: Boundary = "unknown",
) -> Restored:
    """One linear filter, with the weight that the image's spectrum calls for. The fastest method.

    F = H* G / (|H|² + λ Lᵖ), where L is the Laplacian.

    Parameters
    ----------
    strength
        Below 1 is gentler than the automatic choice, above 1 sharper.
    regularization
        The weight λ of smoothness against the data.
    order
        The power p: 1 penalises slope, 2 curvature. It is 1 if only the regularization is given.
    noise
        The standard deviation of the noise, which the regularization is chosen for.
    boundary
        What lies beyond the frame. `unknown` solves for it.
    """
    diagnostics = {}
    if regularization is None:
        model = fit_spectrum(image[sample_region(image, psf.shape)], psf, noise)
        best = model.best_penalty(order)
        regularization, order = best.weight, best.order
        noise = model.effective_noise if noise is None else noise
        errors = np.sqrt(model.expected_errors(WEIGHTS, order))
        diagnostics["curve"] = curve(
            WEIGHTS, errors, x_label="regularization", y_label="expected error", chosen=best.weight
        )
    penalty = Penalty(regularization / strength**2, order or 1.0)
    return Restored(
        wiener_filter(image, psf, penalty, boundary),
        {"regularization": regularization, "order": penalty.order, "noise": noise},
        {"summary": f"Wiener filter with regularization {penalty.weight:.3g}.", **diagnostics},
    )


def wiener_filter(image: FloatArray, psf: FloatArray, penalty: Penalty, boundary: Boundary = "unknown") -> FloatArray:
    """The scene in the frame that best fits `image` under a quadratic penalty."""
    margins = [(0, 0)] * image.ndim
    if boundary not in ("unknown", "periodic"):
        margins = [(2 * taps, 2 * taps) for taps in psf.shape]
    continued = extend(image, margins, boundary) if boundary not in ("unknown", "periodic") else image
    circular = image if boundary == "periodic" else periodic_extension(continued, psf, penalty)
    frame = frame_region(image.shape, margins)
    return circular_wiener(circular, psf, penalty, [part.stop for part in frame])[frame]


def circular_wiener(image: FloatArray, psf: FloatArray, penalty: Penalty, keep: list[int] | None = None) -> FloatArray:
    """The filter on a periodic image, or the first `keep` pixels of that."""
    # Rounding errors of a large mean would be amplified with the detail.
    level = image[(slice(None, None, 4),) * image.ndim].mean(dtype=np.float64).astype(image.dtype)
    spectrum = fourier.forward(image - level)
    transfer = fourier.transfer_function(psf, image.shape, image.dtype)
    divisor = penalty.on(image.shape, image.dtype)
    divisor += fourier.power(transfer) + np.finfo(image.dtype).eps ** 1.5
    spectrum *= np.conjugate(transfer, out=transfer)
    spectrum *= np.reciprocal(divisor, out=divisor)
    restored = fourier.inverse(spectrum, image.shape, keep)
    restored += level
    return restored
