"""The opening steps of the methods that model the detector: its defects, its background and its noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import BoolArray, FloatArray, Region
from napari_deblur.noise.background import estimate_background
from napari_deblur.noise.defects import saturation_level, without_spikes
from napari_deblur.noise.measurement import Measurement
from napari_deblur.noise.sample import sample_region
from napari_deblur.operators.base import Blur
from napari_deblur.operators.grid import Padding
from napari_deblur.solvers.calibration import Calibration, NoiseKind, recalled
from napari_deblur.solvers.frame import Frame
from napari_deblur.solvers.problem import Problem
from napari_deblur.solvers.unclipping import calibrate_unclipped


@dataclass(frozen=True, eq=False)
class Prepared:
    """An image screened and measured. Whatever is left to choose is chosen on its `region`."""

    blur: Blur
    measurement: Measurement
    region: Region
    background: float
    saturation: float | None
    calibration: Calibration
    diagnostics: dict[str, Any]

    def problem(self, frame: Frame, padding: Padding = Padding.USUAL) -> Problem:
        return Problem(frame.blur(self.blur, padding), self.measurement.mapped(frame.continued), self.calibration)

    def parameters(self, frame: Frame) -> dict[str, Any]:
        found = {"background": self.background, "saturation": self.saturation, "boundary": frame.boundary}
        return self.calibration.parameters() | found


def prepared(
    image: FloatArray,
    blur: Blur,
    valid: BoolArray | None,
    *,
    noise: float | None,
    noise_model: NoiseKind | None,
    background: float | None,
    saturation: float | None,
    calibration: dict[str, Any] | None,
) -> Prepared:
    """The keywords are the methods' options of those names."""
    psf = blur.local_psf()
    region = sample_region(image, psf.shape)
    with progress.stage(0, 1, "Measuring the noise"):
        image, spikes = without_spikes(image, psf)
        saturation = saturation_level(image) if saturation is None else saturation
        clipped = None if saturation is None else image >= saturation
        measurement = Measurement(image, valid, clipped).only(None if spikes is None else ~spikes)
        background = estimate_background(image) if background is None else background
        measured = recalled(calibration, noise, noise_model) or calibrate_unclipped(
            blur.restrict(region), measurement[region], noise, noise_model
        )
    counts = {"hot_pixels": _count(spikes, valid), "saturated_pixels": _count(clipped, measurement.mask)}
    return Prepared(blur, measurement, region, background, saturation, measured, counts)


def _count(found: BoolArray | None, among: BoolArray | None) -> int:
    return 0 if found is None else int(np.count_nonzero(found if among is None else found & among))
