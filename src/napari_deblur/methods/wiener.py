"""The Wiener filter."""

from typing import Annotated

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.methods.contract import Noise, Regularization, Restored, Strength
from napari_deblur.noise.sample import sample_region
from napari_deblur.noise.spectrum import WEIGHTS, fit_spectrum
from napari_deblur.operators.axial import AxialBlur
from napari_deblur.operators.base import Blur
from napari_deblur.operators.boundary import Boundary
from napari_deblur.operators.convolution import Convolution
from napari_deblur.operators.grid import RESAMPLED_RIM, Padding
from napari_deblur.operators.penalty import Penalty
from napari_deblur.options import Range, Unit
from napari_deblur.registry import register
from napari_deblur.solvers.curve import curve
from napari_deblur.solvers.frame import Frame
from napari_deblur.solvers.wiener import wiener_picture


@register("method", "wiener", working_arrays=8)
def wiener(
    image: FloatArray,
    psf: FloatArray,
    *,
    strength: Strength = 1.0,
    regularization: Regularization = None,
    order: Annotated[float | None, Range(0.25, 4)] = None,
    noise: Noise = None,
    rim: Annotated[int | None, Range(0, 16), Unit("px")] = None,
    boundary: Boundary = "unknown",
    blur: Blur | None = None,
    choosing_only: bool = False,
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
    rim
        How many pixels at the frame's edge are not trusted, and so are hardly sharpened.
    boundary
        What lies beyond the frame. `unknown` solves for it.
    """
    diagnostics = {}
    if regularization is None:
        model = fit_spectrum(image[sample_region(image, psf.shape)], psf, noise)
        best = model.best_penalty(order)
        regularization, order = best.weight, best.order
        noise = model.effective_noise if noise is None else noise
        rim = RESAMPLED_RIM * (bool(model.coloured.any()) and not isinstance(blur, AxialBlur)) if rim is None else rim
        errors = np.sqrt(model.expected_errors(WEIGHTS, order))
        diagnostics["curve"] = curve(
            WEIGHTS, errors, x_label="regularization", y_label="expected error", chosen=best.weight
        )
    penalty = Penalty(regularization / strength, order or 1.0)
    frame = Frame.around(image, psf, boundary)
    restored = image
    if not choosing_only:
        framed = frame.blur(blur or Convolution(psf, image.shape), Padding.TIGHT)
        restored = frame.cropped(wiener_picture(framed, frame.continued(image), penalty, rim or 0))
    return Restored(
        restored,
        {
            "regularization": regularization,
            "order": penalty.order,
            "noise": noise,
            "rim": rim or 0,
            "boundary": frame.boundary,
        },
        {"summary": f"Wiener filter with regularization {penalty.weight:.3g}.", **diagnostics},
    )
