"""Sample data that needs no download: blurred images, with their PSF or their optics."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.degrade import simulate
from napari_deblur.io.image_data import ImageData
from napari_deblur.plugin import phantoms
from napari_deblur.plugin.layer_data import LayerData, to_layer_data
from napari_deblur.psf.models import make_psf

_CAMERA_OFFSET = 100


@dataclass(frozen=True, eq=False)
class Sample:
    """A blurred image, its PSF, the sharp scene in the same units, and the method that the sample is meant for."""

    image: ImageData
    psf: ImageData
    truth: FloatArray
    method: str = "auto"

    def layers(self) -> list[LayerData]:
        """The image, then its PSF, hidden. napari fits the view to the first layer."""
        ((weights, attributes, kind),) = to_layer_data(self.psf)
        return [*to_layer_data(self.image), (weights, attributes | {"visible": False, "colormap": "magma"}, kind)]


def _sample(image: ImageData, psf: FloatArray, truth: FloatArray, method: str = "auto") -> Sample:
    kernel = replace(image, array=np.array(psf), name=f"{image.name} PSF", optics=(), inverted=False)
    return Sample(image, kernel, truth, method)


def fluorescence() -> Sample:
    """A widefield stack of a cell, with photon noise and a camera offset."""
    spacing = (0.25, 0.1, 0.1)
    optics: dict[str, Any] = {"na": 1.2, "wavelength": 520.0, "immersion_index": 1.333}
    psf = make_psf("widefield", spacing=spacing, planes=21, width=41, **optics).array
    made = simulate(np.add(*phantoms.cell((44, 216, 216), spacing)), psf)
    gain = 2000 / float(made.image.max())
    counts = np.random.default_rng(0).poisson(np.maximum(gain * made.image, 0) + 5) + _CAMERA_OFFSET
    steps = dict(zip("ZYX", spacing, strict=True))
    image = ImageData(counts.astype(np.uint16), "ZYX", steps, "cell", optics=(optics | {"model": "widefield"},))
    return _sample(image, psf, gain * made.truth + 5 + _CAMERA_OFFSET)


def two_channel_layers() -> list[LayerData]:
    """The cell in two colours, as a microscope's file holds it: with all its haze and its optics, and with no PSF."""
    from scipy.signal import fftconvolve

    spacing, lens = (0.25, 0.1, 0.1), {"model": "widefield", "na": 1.2, "immersion_index": 1.333}
    optics = tuple(lens | {"wavelength": wavelength} for wavelength in (520.0, 610.0))
    rng, channels = np.random.default_rng(0), []
    for scene, own in zip(phantoms.cell((24, 240, 240), spacing), optics, strict=True):
        psf = make_psf("widefield", spacing=spacing, optics=own, planes=47, width=161).array
        light = fftconvolve(scene.astype(np.float32), psf.astype(np.float32), "same")[:, 32:-32, 32:-32]
        channels.append(rng.poisson(np.maximum(2000 / light.max() * light, 0) + 5) + _CAMERA_OFFSET)
    steps = dict(zip("ZYX", spacing, strict=True))
    return to_layer_data(ImageData(np.array(channels, np.uint16), "CZYX", steps, "cell", ("tubulin", "lamin"), optics))


def radiograph() -> Sample:
    """A magnified radiograph of a bone and a resolution gauge, blurred by the focal spot and the detector."""
    optics: dict[str, Any] = {"focal_spot": 600.0, "magnification": 1.7}
    psf = make_psf("xray", spacing=(100.0, 100.0), **optics).array
    photons, margin = 30_000, len(psf) // 2
    made = simulate(photons * np.pad(phantoms.radiograph(512), margin, "edge"), psf)
    counts = np.random.default_rng(0).poisson(made.image).astype(np.uint16)
    image = ImageData(counts, "YX", {"Y": 100.0, "X": 100.0}, "radiograph", inverted=True, unit="mm")
    return _sample(replace(image, optics=(optics | {"model": "xray"},)), psf, made.truth)


def _picture(name: str, scene: str, psf: FloatArray, method: str, **degradation: Any) -> Sample:
    """One of the pictures that ship with scikit-image, blurred."""
    from skimage import data

    sharp = getattr(data, scene)().astype(np.float64)
    made = simulate(sharp, psf, **degradation)
    # The exact method gives back the scene itself, which is smaller than its full convolution.
    truth = sharp if method == "polynomial-division" else made.truth
    return _sample(ImageData(made.image, "YX", name=name), psf, truth, method)


def uniform_motion() -> Sample:
    """Horizontal motion, the separable blur that `pseudoinverse` undoes."""
    return _picture("motion", "camera", make_psf("motion", length=25).array, "pseudoinverse", noise=0.5)


def cubic_phase() -> Sample:
    """A lopsided blur that is nearly a sum of a few separable ones, for `kronecker-tsvd`."""
    return _picture(
        "cubic phase", "camera", make_psf("cubic-phase", round_pupil=True).array, "kronecker-tsvd", noise=0.5
    )


def blurred_text() -> Sample:
    """Print under a Gaussian blur and noise, for `truncated-eigen`."""
    return _picture("print", "page", make_psf("gaussian", sigma=1.4).array, "truncated-eigen", noise=1)


def full_convolution() -> Sample:
    """A noise-free full convolution, whose kernel `gcd` finds and `polynomial-division` removes exactly."""
    kernel = np.array([[3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8, 9]]) / 61
    return _picture("full convolution", "coins", kernel, "polynomial-division", extent="full")


def _hook(sample: Callable[[], Sample]) -> Callable[[], list[LayerData]]:
    return lambda: sample().layers()


fluorescence_layers = _hook(fluorescence)
radiograph_layers = _hook(radiograph)
uniform_motion_layers = _hook(uniform_motion)
cubic_phase_layers = _hook(cubic_phase)
blurred_text_layers = _hook(blurred_text)
full_convolution_layers = _hook(full_convolution)
