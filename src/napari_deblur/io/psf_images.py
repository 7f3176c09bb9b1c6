"""PSFs as an image that can be saved or shown, and back. One that varies across the field is a mosaic."""

import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.io.image_data import ImageData
from napari_deblur.io.json_values import plain
from napari_deblur.operators.kernel_grid import grown
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.varying import VaryingPsf

LAYOUT_KEY = "varying_psf"
"""The entry of a channel's optics that says where in its mosaic each PSF lies. There it follows the channel."""
MODEL_KEY = "psf_model"
"""The entry that holds the model of a PSF whose haze goes on beyond its array."""
# How `restore` prepares a PSF depends on these.
_KEPT = ("notes", "total")


def kept_diagnostics(holder: Mapping[str, Any]) -> dict[str, Any]:
    """What must be stored of a PSF's diagnostics."""
    modelled = ["model"] if isinstance(holder.get("model"), Mapping) else []
    return {name: plain(holder[name]) for name in (*_KEPT, *modelled) if name in holder}


def psf_image(psfs: Sequence[Psf], spacing: Mapping[str, float] | None = None) -> ImageData:
    """A channel for each PSF, padded to one shape about their centres. `spacing` is for those that state none."""
    if len({psf.ndim for psf in psfs}) != 1 or psfs[0].ndim > 3:
        raise DeblurError("A file holds one or more PSFs with the same number of axes, which is at most three.")
    stated = [psf.spacing for psf in psfs if psf.spacing]
    if not all(np.allclose(each, stated[0], rtol=1e-3, atol=0) for each in stated):
        raise DeblurError("The PSFs differ in their voxel size. Save each to a file of its own.")
    pictures = [psf.mosaic() if isinstance(psf, VaryingPsf) else psf.array for psf in psfs]
    shape = np.max([picture.shape for picture in pictures], axis=0).tolist()
    padded, letters = [grown(picture, shape) for picture in pictures], "ZYX"[-len(shape) :]
    steps = dict(zip(letters, stated[0], strict=True)) if stated else spacing or {}
    layouts = tuple(_description(psf, shape) for psf in psfs)
    return ImageData(
        padded[0] if len(psfs) == 1 else np.stack(padded),
        "C" * (len(psfs) > 1) + letters,
        {letter: steps[letter] for letter in letters if letter in steps},
        "PSF",
        optics=layouts if any(layouts) else (),
    )


def _description(psf: Psf, shape: Sequence[int]) -> dict[str, Any]:
    """What the pixels alone do not tell."""
    if isinstance(psf, VaryingPsf):
        return {LAYOUT_KEY: _layout(psf, shape)}
    if "model" not in (kept := kept_diagnostics(psf.diagnostics)):
        return {}
    own = {"name": psf.name, "parameters": psf.parameters, "shape": psf.shape, "checksum": zlib.crc32(psf.array.data)}
    return {MODEL_KEY: plain(own) | kept}


def modelled_psf(weights: FloatArray, stated: Mapping[str, Any], spacing: Sequence[float] | None) -> Psf | None:
    """The PSF with its model, unless its pixels have been changed since and so no longer show that model."""
    with suppress(KeyError, TypeError, ValueError):
        weights = weights.reshape(weights.shape[-len(stated["shape"]) :])
        starts = np.array(weights.shape) // 2 - np.array(stated["shape"]) // 2
        own = np.ascontiguousarray(weights[tuple(map(slice, starts, starts + stated["shape"]))])
        if zlib.crc32(own.data) == stated["checksum"]:
            steps = spacing if spacing and len(spacing) == own.ndim else None
            return Psf(
                own, steps, name=stated["name"], parameters=stated["parameters"], diagnostics=kept_diagnostics(stated)
            )
    return None


def _layout(psf: VaryingPsf, shape: Sequence[int]) -> dict[str, Any]:
    box = np.array(psf.shape)
    margin = np.array(shape) // 2 - box * psf.grid.counts // 2
    members = []
    for member, position in zip(psf.psfs, psf.positions, strict=True):
        cell = [np.abs(nodes - at).argmin() for nodes, at in zip(psf.grid.nodes, position, strict=True)]
        corner = margin + box * cell + box // 2 - np.array(member.shape) // 2
        placed = {"position": position, "corner": corner, "shape": member.shape, "name": member.name}
        members.append(placed | kept_diagnostics(member.diagnostics))
    own = {"name": psf.name, "parameters": psf.parameters, "shape": shape, "psfs": members}
    return dict(plain(own | kept_diagnostics(psf.diagnostics)))


def varying_psf(mosaic: FloatArray, layout: Mapping[str, Any], spacing: Sequence[float] | None) -> VaryingPsf:
    """The PSF that `psf_image` made `mosaic` and its `layout` from."""
    try:
        if [size for size in mosaic.shape if size > 1] != [size for size in layout["shape"] if size > 1]:
            raise DeblurError("It is a mosaic of PSFs that has been cropped or resized since it was saved.")
        mosaic, members = mosaic.reshape(layout["shape"]), layout["psfs"]
        windows = [tuple(map(slice, each["corner"], np.add(each["corner"], each["shape"]))) for each in members]
        return VaryingPsf(
            [
                Psf(mosaic[window], name=each["name"], diagnostics=kept_diagnostics(each))
                for each, window in zip(members, windows, strict=True)
            ],
            [each["position"] for each in members],
            spacing if spacing and len(spacing) == mosaic.ndim else None,
            name=layout["name"],
            parameters=layout["parameters"],
            diagnostics=kept_diagnostics(layout),
        )
    except (KeyError, TypeError) as error:
        raise DeblurError("It is a mosaic of PSFs, but the list of their positions is damaged.") from error
