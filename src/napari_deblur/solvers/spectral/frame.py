"""The noise level and the periodic image that the Fourier expansions start from."""

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.noise.sample import sample_region
from napari_deblur.noise.spectrum import fit_spectrum
from napari_deblur.solvers.margins import periodic_extension


def noise_and_frame(image: FloatArray, psf: FloatArray, noise: float | None, boundary: str) -> tuple[float, FloatArray]:
    """The noise, given or estimated, and the image, with margins solved for if the boundary is `unknown`.

    The margins do not depend on `noise`, so that passing back the estimate gives the same picture.
    """
    if noise is not None and boundary != "unknown":
        return noise, image
    model = fit_spectrum(image[sample_region(image, psf.shape)], psf)
    framed = periodic_extension(image, psf, model.best_penalty(order=1), tight=True) if boundary == "unknown" else image
    return model.effective_noise if noise is None else noise, framed
