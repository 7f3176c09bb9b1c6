"""The default method: a blend of restorations, weighed on the image itself."""

from typing import Any

from napari_deblur import progress
from napari_deblur.backend.arrays import BoolArray, FloatArray
from napari_deblur.methods.auto.blending import blend_of
from napari_deblur.methods.auto.candidates import SUITS
from napari_deblur.methods.auto.checking import CAUTIONS, Made, checked, unchecked
from napari_deblur.methods.auto.effort import Effort, effort_for
from napari_deblur.methods.auto.stacks import stack_of
from napari_deblur.methods.contract import Background, Noise, Restored, Saturation, Strength
from napari_deblur.methods.preparation import Prepared, prepared
from napari_deblur.operators.axial import AxialBlur
from napari_deblur.operators.base import Blur
from napari_deblur.operators.boundary import Boundary
from napari_deblur.registry import register
from napari_deblur.solvers.calibration import Calibration, NoiseKind
from napari_deblur.solvers.frame import Frame


@register("method", "auto", working_arrays=44)
def auto(
    image: FloatArray,
    psf: FloatArray,
    *,
    strength: Strength = 1.0,
    effort: Effort | None = None,
    noise: Noise = None,
    noise_model: NoiseKind | None = None,
    background: Background = None,
    saturation: Saturation = None,
    boundary: Boundary = "unknown",
    calibration: dict[str, Any] | None = None,
    blur: Blur,
    valid: BoolArray | None = None,
    saturated: BoolArray | None = None,
) -> Restored:
    """Measures the noise, tries several priors on the image and blends those that suit it. Start here.

    Parameters
    ----------
    strength
        Below 1 is gentler than the automatic choice, above 1 sharper.
    effort
        Trades time for quality on planes. Automatic is `usual`, or `quick` above 1200 × 1200 pixels.
    noise
        The standard deviation of the noise. If given, the noise is taken as uncorrelated.
    noise_model
        `gaussian` noise is the same everywhere; `poisson` (photon) noise grows with the signal.
    background
        The level under which the scene does not go, such as the camera's offset. It stays in the result.
    saturation
        Pixels at or above this value are taken as clipped by the detector.
    boundary
        What lies beyond the frame. `unknown` solves for it.
    calibration
        What an earlier run measured, from its parameters, to treat this image in just the same way.
    """
    with progress.stage(0, 0.05):
        ready = prepared(
            image,
            blur,
            valid,
            saturated,
            noise=noise,
            noise_model=noise_model,
            background=background,
            saturation=saturation,
            calibration=calibration,
        )
    frame, effort = Frame.around(image, psf, boundary), effort or effort_for(image.shape)
    # What the user set, or an earlier run chose, is not second-guessed.
    judged = checked if noise is None and not ready.calibration.blend else unchecked

    def restore(ready: Prepared, frame: Frame) -> Made:
        if isinstance(blur, AxialBlur):
            return stack_of(ready, frame, strength)
        return blend_of(ready, frame, strength, effort, check_mismatch=noise is None)

    with progress.stage(0.05, 1):
        restored, ready = judged(restore, ready, frame)
    parameters = ready.parameters(frame) | {"effort": effort}
    return Restored(restored, parameters, _account(ready.calibration))


def _account(measured: Calibration) -> dict[str, Any]:
    """What was picked and why, and any reason to distrust it."""
    shares = ", ".join(f"{share:.0%} {name}" for name, share in measured.blend.items())
    suited = SUITS[next(iter(measured.blend))]
    summary = f"{measured.describe_noise()}. Picked {shares} as the best fit, which is usual for {suited}."
    if measured.iterations is not None:
        summary = f"{measured.describe_noise()}. Restored with the whole PSF in {measured.iterations} steps."
    account = {"summary": summary, "blend": measured.blend}
    if measured.doubt:
        account |= {"summary": "Stayed near the image, since a full restoration failed its check."}
        account["caution"] = CAUTIONS[measured.doubt]
    elif measured.poor_fit:
        account["caution"] = (
            "The PSF does not fit this image well, so it was restored gently. "
            "Check the PSF, and whether the image was processed before."
        )
    return account
