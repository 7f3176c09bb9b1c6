"""A 3D PSF made ready for one stack: its sample's index and depth, and what a very thin stack can use of it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import collecting_warnings
from napari_deblur.estimators.spherical import fit_aberration
from napari_deblur.noise.sample import sample_region
from napari_deblur.pipeline.screening import Screen
from napari_deblur.pipeline.source import PlaneSource
from napari_deblur.pipeline.varying import follows_the_field
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.microscope import spot_of
from napari_deblur.psf.models import make_psf
from napari_deblur.psf.operator import has_model, steps_of
from napari_deblur.psf.varying import VaryingPsf
from napari_deblur.psf.whole import depths_of
from napari_deblur.registry import Strategy, lookup

_FITTED = ("sample_index", "depth", "towards_coverslip")
_FITTED_PLANES = 64
# So few planes cannot tell an object's own light from the haze of others.
_THINNEST = 3


def for_stack(psf: Psf, stack: PlaneSource) -> Psf:
    """`psf` as it applies to `stack`, with notes on what was found. A second time changes nothing."""
    if psf.ndim != 3 or isinstance(psf, VaryingPsf):
        return psf
    if stack.shape[0] < min(_THINNEST, psf.shape[0]):
        return _in_focus(psf)
    if not has_model(psf) or "fitted" in psf.diagnostics:
        return psf
    model, steps = psf.diagnostics["model"], steps_of(psf)
    options, notes = dict(model["options"]), list(psf.diagnostics.get("notes", []))
    spot, fitted = spot_of(model["name"], options), {}
    if spot.is_hazy and not {"sample_index", "depth"} <= options.keys():
        with progress.stage(0, 1, "Measuring the optics"):
            sample = _screened(stack[_sample_region(stack)], psf)
            found = fit_aberration(sample, steps, spot.finest, **{name: options.get(name) for name in _FITTED})
        if found is not None:
            fitted = {name: getattr(found, name) for name in _FITTED if name not in options}
            notes.append(_account(fitted))
        elif "sample_index" not in options:
            notes.append(
                "The sample's index was taken to be the immersion's: the stack shows no clear sign of another."
            )
    options |= fitted
    options.setdefault("sample_index", options["immersion_index"])
    depths = depths_of(model | {"options": options}, steps[0], stack.shape[0])
    is_matched = math.isclose(options["sample_index"], options["immersion_index"])
    if not is_matched and "depth" not in options:
        notes.append("No depth was given or found, so the stack was taken to reach the coverslip.")
    options.setdefault("depth", 0.0 if is_matched else round(depths.middle, 2))
    if not is_matched:
        notes.append(
            f"In this sample the planes lie {abs(depths.step):.3g} µm apart, not the stated {steps[0]:.3g}. "
            "The result keeps its z step: scale it to measure along z."
        )
    if not is_matched and options != model["options"]:
        with collecting_warnings():  # they were given the first time
            made = make_psf(model["name"].replace("_", "-"), spacing=steps, planes=psf.shape[0], **options)
        psf = Psf(
            made.array,
            psf.spacing,
            name=psf.name,
            parameters=psf.parameters | made.parameters,
            diagnostics=psf.diagnostics | made.diagnostics,
        )
    found_here = {
        "model": model | {"options": options},
        "fitted": fitted,
        "true_z_step": abs(depths.step),
        "notes": notes,
    }
    return Psf(
        psf.array, psf.spacing, name=psf.name, parameters=psf.parameters, diagnostics=psf.diagnostics | found_here
    )


def kernel_notes(method: Strategy, psfs: Sequence[Psf]) -> list[str]:
    """What a method that takes only a kernel misses of these PSFs."""
    if follows_the_field(method) or not any(map(has_model, psfs)):
        return []
    return [f"{method.name} takes one kernel, so it got the PSF of the middle depth, without its far haze."]


def _screened(pixels: FloatArray, psf: Psf) -> FloatArray:
    """Hot pixels and flicker would pass for bright detail."""
    return Screen(pixels.shape, psf.array, True, lookup("method", "auto"), {}).whole(pixels)[1].measurement.data


def _sample_region(stack: PlaneSource) -> tuple[slice, ...]:
    """The usual sample, but about the middle plane, whose depth is sought."""
    skipped = max(stack.shape[0] - _FITTED_PLANES + 1, 0) // 2
    return slice(skipped, stack.shape[0] - skipped), *sample_region(stack, (_FITTED_PLANES // 2, 80, 80))[1:]


def _account(fitted: dict[str, Any]) -> str:
    parts = [
        *([f"a sample index of about {fitted['sample_index']:.2f}"] if "sample_index" in fitted else []),
        *([f"a depth of about {fitted['depth']:.2g} µm at the middle plane"] if "depth" in fitted else []),
        *(["planes recorded towards the coverslip"] if fitted.get("towards_coverslip") else []),
    ]
    return (
        "The blur is lopsided along z, as when the sample's index is not the immersion's. "
        f"It fits {' and '.join(parts)}. "
        "A smaller mismatch at a greater depth looks much the same, so give the values if you know them."
    )


def _in_focus(psf: Psf) -> Psf:
    note = "One or two planes cannot show where haze comes from, so each was restored with the PSF's plane of focus."
    diagnostics = {name: value for name, value in psf.diagnostics.items() if name != "model"}
    diagnostics["notes"] = [*diagnostics.get("notes", []), note]
    brightest = int(np.argmax(psf.array.max((1, 2))))
    return Psf(
        psf.array[brightest][None], psf.spacing, name=psf.name, parameters=psf.parameters, diagnostics=diagnostics
    )
