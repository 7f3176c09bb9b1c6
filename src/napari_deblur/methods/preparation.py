"""The opening steps of the methods that model the detector: its background and its noise."""

from dataclasses import dataclass
from typing import Any

from napari_deblur import progress
from napari_deblur.backend.arrays import BoolArray, FloatArray, Region
from napari_deblur.noise.background import estimate_background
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
    """An image measured. Whatever is left to choose is chosen on its `region`."""

    blur: Blur
    measurement: Measurement
    region: Region
    background: float
    saturation: float | None
    calibration: Calibration

    def problem(self, frame: Frame, padding: Padding = Padding.USUAL) -> Problem:
        return Problem(frame.blur(self.blur, padding), self.measurement.mapped(frame.continued), self.calibration)

    def parameters(self, frame: Frame) -> dict[str, Any]:
        found = {"background": self.background, "saturation": self.saturation, "boundary": frame.boundary}
        return self.calibration.parameters() | found


def prepared(
    image: FloatArray,
    blur: Blur,
    valid: BoolArray | None,
    saturated: BoolArray | None,
    *,
    noise: float | None,
    noise_model: NoiseKind | None,
    background: float | None,
    saturation: float | None,
    calibration: dict[str, Any] | None,
) -> Prepared:
    """The keywords are the methods' options of those names."""
    region = sample_region(image, blur.local_psf().shape)
    with progress.stage(0, 1, "Measuring the noise"):
        measurement = Measurement(image, valid, saturated)
        background = estimate_background(image) if background is None else background
        measured = recalled(calibration, noise, noise_model) or calibrate_unclipped(
            blur.restrict(region), measurement[region], noise, noise_model
        )
    return Prepared(blur, measurement, region, background, saturation, measured)
