"""What a job must know of a PSF that changes across the field."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.varying import VaryingPsf
from napari_deblur.registry import Strategy, available, lookup

# The weights and spectra of the operator's blocks, and the vectors of its conjugate gradients.
_OPERATOR_ARRAYS = 24


def varies(psfs: Sequence[Psf]) -> bool:
    return any(isinstance(psf, VaryingPsf) for psf in psfs)


def extra_arrays(psfs: Sequence[Psf]) -> int:
    """The working arrays that these PSFs add to a method's own."""
    return _OPERATOR_ARRAYS * varies(psfs)


def every_kernel(psfs: Sequence[Psf]) -> list[FloatArray]:
    return [each.array for psf in psfs for each in (psf.psfs if isinstance(psf, VaryingPsf) else [psf])]


def follows_the_field(method: Strategy) -> bool:
    """Whether the method takes the blur's operator, and not just one kernel."""
    return "blur" in inspect.signature(method.function).parameters


def options_for(method: Strategy, psfs: Sequence[Psf], sets: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """The sets of options with which `method` follows the PSFs. A run that would use one kernel for all is refused."""
    if not varies(psfs):
        return list(map(dict, sets))
    if not follows_the_field(method):
        able = ", ".join(repr(name) for name in available("method") if follows_the_field(lookup("method", name)))
        raise DeblurError(
            f"Method {method.name!r} takes one PSF for the whole image, so it cannot follow a VaryingPsf, which "
            f"changes across the field. Use one of {able}."
        )
    return [_with_boundary(method, options) for options in sets]


def _with_boundary(method: Strategy, options: Mapping[str, Any]) -> dict[str, Any]:
    boundary = options.get("boundary", "unknown")
    if method.name == "cgls" and boundary != "unknown":
        raise DeblurError(
            f"Method 'cgls' takes one PSF for the whole image under boundary={boundary!r}, so it cannot follow a "
            "VaryingPsf. Leave the boundary 'unknown'."
        )
    # The mirror image of a blur that varies is not the blur of the mirrored scene.
    return dict(options) | ({} if boundary in ("unknown", "periodic") else {"boundary": "unknown"})
