"""PSFs from files of any readable format, and to files."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_deblur.errors import DeblurError
from napari_deblur.io.image_data import ImageData
from napari_deblur.io.limits import LAZY_BYTES
from napari_deblur.io.psf_images import LAYOUT_KEY, MODEL_KEY, modelled_psf, psf_image, varying_psf
from napari_deblur.io.reading import read
from napari_deblur.io.writing import write
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.size import check_size

# What MATLAB files call the PSF, the surest first.
_USUAL_NAMES = ("psf", "kernel", "h", "k", "f")


def read_psf(path: str | Path) -> Psf:
    """Read a PSF, with its spacing if the file states it. `restore` centres it and removes its offset.

    Of several scenes or variables, the one named `psf`, `kernel`, `h`, `k` or `f` is taken. A `VaryingPsf`
    that `write_psf` saved comes back as one.
    """
    psfs = read_psfs(path)
    if len(psfs) > 1:
        raise DeblurError(f"{path} holds the PSFs of {len(psfs)} channels. Read them with read_psfs.")
    return psfs[0]


def read_psfs(path: str | Path) -> list[Psf]:
    """Like `read_psf`, with one PSF for each channel in the file."""
    scenes = read(path, lazy=True)
    try:
        return [psf_of(channel) for channel in _psf_scene(scenes).channels()]
    except DeblurError as error:
        raise DeblurError(f"Cannot use {path} as a PSF. {error}") from error


def write_psf(path: str | Path, psf: Psf | Sequence[Psf], *, overwrite: bool = False) -> None:
    """Save a PSF, or one for each channel, as `.ome.tif` or `.ome.zarr`. A `VaryingPsf` is saved as its mosaic."""
    check_psf_name(Path(path))
    psfs = list(psf) if isinstance(psf, list | tuple) and all(isinstance(each, Psf) for each in psf) else [psf]
    write(
        path,
        psf_image([each if isinstance(each, Psf) else Psf(np.asarray(each)) for each in psfs]),
        overwrite=overwrite,
    )


def check_psf_name(path: Path) -> None:
    if path.suffix.lower() not in (".tif", ".tiff", ".zarr"):
        raise DeblurError(f"Cannot write {path}: a PSF's name must end in .ome.tif or .ome.zarr.")


def _psf_scene(scenes: list[ImageData]) -> ImageData:
    by_name = {re.split("[ /]", scene.name)[-1].lower(): scene for scene in scenes}
    named = [by_name[name] for name in _USUAL_NAMES if name in by_name]
    if len(scenes) > 1 and not named:
        raise DeblurError(f"It holds {len(scenes)} images, and none is named psf or kernel.")
    return (named or scenes)[0]


def psf_of(image: ImageData) -> Psf:
    """A one-channel image as a PSF. Colour is averaged, and `diagnostics["total"]` is the sum before scaling."""
    if image.array.nbytes > LAZY_BYTES:
        raise DeblurError(f"Its shape {image.array.shape} is that of an image. Were the two swapped?")
    check_size(image.array.shape)
    weights = np.asarray(image.array, dtype=np.float64)
    stated = image.optics[0] if image.optics else {}
    if LAYOUT_KEY in stated:
        return varying_psf(weights, stated[LAYOUT_KEY], image.steps)
    if MODEL_KEY in stated and (psf := modelled_psf(weights, stated[MODEL_KEY], image.steps)) is not None:
        return psf
    if "S" in image.axes:
        weights = np.moveaxis(weights, image.axes.index("S"), 0)[:3].mean(0)
    if weights.max() > 0 > np.median(weights) and weights.sum() <= 0:
        raise DeblurError(
            "It stands on a negative background, as a CT slice does. Measure it with the beads estimator."
        )
    sizes = dict(zip(image.axes.replace("S", ""), weights.shape, strict=True))
    kept = {letter: size for letter, size in sizes.items() if size > 1 or letter in "YX"}
    steps = replace(image, axes="".join(kept)).steps
    return Psf(
        weights.reshape(tuple(kept.values())),
        steps if steps and len(steps) == len(kept) else None,
        name="file",
        diagnostics={"total": float(np.nansum(weights))},
    )
