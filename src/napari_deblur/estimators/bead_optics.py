"""A microscope model's `sample_index` and `depth`, fitted to the image of a bead.

What a bead shows best is their product, the spherical aberration. So the depth is fitted at each of many indices, and
the indices that do about as well as the best tell how far the two are known apart.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError, collecting_warnings
from napari_deblur.estimators.bead_rings import Rings
from napari_deblur.estimators.bead_size import Body
from napari_deblur.options import parse_spec
from napari_deblur.psf.diffraction import Focus
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.models import make_psf
from napari_deblur.registry import lookup

_INDICES = (1.333, 1.36, 1.39, 1.42, 1.45, 1.47, 1.49, 1.515, 1.56)
_DEEPEST = 200.0
# The spreads of the focus along z that are tried, in axial periods.
_SMEARS = (0, 0.5, 1, 2, 3.5, 6, 10, 16)
# No real bead follows the model exactly, so a misfit up to this many times the least counts as no worse.
_AS_GOOD = 1.2
_SURE_INDEX = 0.061
_POOR_FIT = 0.3


class _Trial(NamedTuple):
    misfit: float
    sample_index: float
    depth: float

    def __str__(self) -> str:
        return f"a sample index of {self.sample_index:.4g} at a depth of {self.depth:.3g} µm"


def checked_model(text: str, shape: Sequence[int], spacing: Sequence[float] | None) -> Psf:
    """The model as it was typed, if it can be fitted to an image of `shape`."""
    name = parse_spec(text)[0]
    if "sample_index" not in lookup("psf", name).options:
        raise DeblurError(f"`fit` takes a microscope model, such as 'widefield:na=1.4,wavelength=520', not {name!r}.")
    if len(shape) != 3:
        raise DeblurError("The sample's index and depth show along z, so `fit` needs a stack of beads, not a plane.")
    with collecting_warnings():  # the fitted model gives them
        return make_psf(text, ndim=3, spacing=spacing, planes=1, width=1)


def fitted_model(text: str, bead: FloatArray, spacing: Sequence[float], body: Body | None) -> Psf:
    """The PSF of the model that best explains `bead`. Values typed in `text` are kept."""
    typed, given = parse_spec(text)[1], checked_model(text, bead.shape, spacing).parameters
    rings, immersion = Rings(bead, spacing, body), given["immersion_index"]
    smears: dict[bool, float] = {}

    def trial(index: float, depth: float) -> _Trial:
        with collecting_warnings(), progress.stage(0, 0):
            values: dict[str, Any] = {"sample_index": index, "depth": depth, **rings.model_grid}
            return _Trial(rings.misfit(make_psf(text, spacing=spacing, **values).array), index, depth)

    def best_at(index: float) -> _Trial:
        if "depth" in typed:
            return trial(index, given["depth"])
        wavelength = (given.get("wavelength") or given["excitation"]) / 1e3
        focus = Focus(given["na"], wavelength, immersion, index, depth=1)
        if focus.smear < 1e-9:
            return trial(index, 0)
        unit, known = focus.axial_period / focus.smear, smears.get(index > immersion)
        # The next index on the same side of the immersion's needs much the same aberration.
        wanted = np.array(_SMEARS) if known is None else known + np.array([-1, 1]) * (0.3 * known + 0.2)
        found = _best(lambda depth: trial(index, depth), np.unique((wanted * unit).clip(0, _DEEPEST)))
        if found.depth < 0.9 * _DEEPEST:
            smears[index > immersion] = found.depth / unit
        return found

    indices = [given["sample_index"]] if "sample_index" in typed else sorted({*_INDICES, immersion})
    trials = []
    for done, index in enumerate(sorted(indices, key=lambda index: -abs(index - immersion))):
        with progress.stage(done / len(indices), (done + 1) / len(indices)):
            trials.append(best_at(index))
    if "depth" in typed and len(indices) > 1:
        trials.append(_best(best_at, np.linspace(indices[0], indices[-1], 24)))
    plain = trial(given["sample_index"], given["depth"])
    best, words = _verdict(trials, plain, [name for name in ("sample_index", "depth") if name not in typed])

    psf = make_psf(text, spacing=spacing, sample_index=round(best.sample_index, 3), depth=round(best.depth, 2))
    misfit = math.sqrt(best.misfit)
    diagnostics = psf.diagnostics | {"summary": f"{words} The model: {psf.diagnostics['summary']}", "misfit": misfit}
    if misfit > _POOR_FIT:
        diagnostics["caution"] = (
            f"The model differs from the beads by {misfit:.0%}, so the fitted values mean little. "
            "Check the optics, the voxel size and `diameter`, or use the measured PSF."
        )
    return Psf(psf.array, psf.spacing, parameters=psf.parameters, diagnostics=diagnostics)


def _best(trial: Callable[[float], _Trial], values: FloatArray) -> _Trial:
    """The best of the rising `values`, refined between its neighbours."""
    tried = [trial(value) for value in values.tolist()]
    at = tried.index(min(tried))
    low, high = values[max(at - 1, 0)], values[min(at + 1, len(values) - 1)]

    def misfit(value: float) -> float:
        tried.append(trial(float(value)))
        return tried[-1].misfit

    if len(values) > 1:
        optimize.minimize_scalar(misfit, bounds=(low, high), options={"xatol": (high - low) / 20})
    return min(tried)


def _verdict(trials: Sequence[_Trial], plain: _Trial, free: Sequence[str]) -> tuple[_Trial, str]:
    """The values to use, and how well the beads tell them. `plain` has the model's defaults."""
    best = min(trials)
    if not free:
        return best, f"Nothing was left to fit: the model has {best}."
    if plain.misfit <= _AS_GOOD * best.misfit:
        unknown = " or ".join(name.replace("_", " ") for name in free)
        return plain, (
            f"The beads show no aberration that a mismatch of indices would explain, so they cannot tell the "
            f"{unknown}, and {plain} was assumed."
        )
    rivals = sorted((each for each in trials if each.misfit <= _AS_GOOD * best.misfit), key=lambda each: each[1:])
    if rivals[-1].sample_index - rivals[0].sample_index > _SURE_INDEX:
        return best, (
            f"The beads fit {best}, but cannot tell index from depth: anything from {rivals[0]} to {rivals[-1]} does "
            "about as well. Give the `sample_index` of the medium to fit the depth alone."
        )
    return best, f"The beads fit {best}."
