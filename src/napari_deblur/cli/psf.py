"""`napari-deblur psf` and `napari-deblur estimate`: a PSF from a model or from an image, saved to a file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import numpy as np
import typer

from napari_deblur import io, progress
from napari_deblur.cli import arguments, terminal
from napari_deblur.cli.strategy_flags import chosen_strategy
from napari_deblur.errors import DeblurError
from napari_deblur.io.formats import split_dataset
from napari_deblur.io.psf_files import check_psf_name
from napari_deblur.io.psf_images import psf_image
from napari_deblur.pipeline.estimate import estimate_psf
from napari_deblur.pipeline.masks import checked_mask, masked
from napari_deblur.pipeline.psfs import channel_psfs
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.models import make_psf
from napari_deblur.psf.varying import VaryingPsf
from napari_deblur.workflows.listing import chosen_scene, refuse_to_replace
from napari_deblur.workflows.overrides import as_described
from napari_deblur.workflows.recipe import Recipe

Output: TypeAlias = Annotated[
    Path, typer.Option("--output", "-o", metavar="FILE", help="Where to save the PSF: a name ending in .ome.tif.")
]


def psf(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="Such as `gaussian:sigma=1.5` or `widefield`.")],
    *,
    output: Output,
    like: Annotated[Path | None, typer.Option(metavar="IMAGE", help="Take spacing and optics from this image.")] = None,
    scene: arguments.Scene = None,
    overwrite: arguments.Overwrite = False,
    axes: arguments.Axes = None,
    spacing: arguments.Spacing = None,
    na: arguments.Na = None,
    wavelength: arguments.Wavelength = None,
    excitation: arguments.Excitation = None,
    immersion_index: arguments.ImmersionIndex = None,
    sample_index: arguments.SampleIndex = None,
    pinhole: arguments.Pinhole = None,
) -> None:
    """Build a PSF from a model and save it.

    Example: `napari-deblur psf widefield --na 1.4 --wavelength 520 --spacing 0.2,0.065,0.065 -o psf.ome.tif`
    """
    typed = {"na": na, "wavelength": wavelength, "excitation": excitation, "pinhole": pinhole}
    optics = arguments.optics_of((), **typed, immersion_index=immersion_index, sample_index=sample_index)
    steps = arguments.spacing_of(spacing)
    _check_output(output, like, overwrite)
    with terminal.progress_bar(model):
        if like is None:
            grid, rank = tuple(steps.values()) or None, sum(letter in "ZYX" for letter in (axes or "").upper())
            psfs = [make_psf(model, ndim=rank or None, spacing=grid, optics=each) for each in optics or [{}]]
        else:
            image = _described_image(like, scene, Recipe(model, axes=axes, spacing=steps, optics=optics), output)
            psfs, steps = channel_psfs(image.array, model, image.axes, image.steps, image.optics)[1], image.spacing
    _save(output, psfs, steps, overwrite, like or model)


def estimate(
    image: Annotated[Path, typer.Argument(metavar="IMAGE", help="A blurred image, or one of beads or of an edge.")],
    *,
    output: Output,
    method: Annotated[
        str, typer.Option("--method", "-m", metavar="NAME", help="An estimator of `napari-deblur methods`.")
    ] = "auto",
    scene: arguments.Scene = None,
    overwrite: arguments.Overwrite = False,
    axes: arguments.Axes = None,
    spacing: arguments.Spacing = None,
    options: Mapping[str, Any],
) -> None:
    """Find the PSF of each channel from an image and save it.

    Example: `napari-deblur estimate beads.tif --method beads -o psf.ome.tif`
    """
    name, values = chosen_strategy(method, options)
    _check_output(output, image, overwrite)
    described = _described_image(image, scene, Recipe(None, axes=axes, spacing=arguments.spacing_of(spacing)), output)
    channels, found = described.channels(), {}
    lit = [at for at, each in enumerate(channels) if not (each.optics and each.optics[0].get("transmitted"))]
    with terminal.progress_bar(image.name):
        for done, at in enumerate(lit):
            channel = channels[at]
            array = (
                channel.array
                if channel.mask is None
                else masked(channel.array, checked_mask(channel.mask, channel.array))
            )
            with progress.stage(done / len(lit), (done + 1) / len(lit)):
                found[at] = estimate_psf(array, name, axes=channel.axes, spacing=channel.steps, **values)
    sharp = Psf(np.ones((1,) * found[lit[0]].ndim), diagnostics={"summary": "Transmitted light, so it has no PSF."})
    psfs = [found.get(at, sharp) for at in range(len(channels))]
    _save(output, psfs, described.spacing, overwrite, image)


def _check_output(output: Path, source: Path | None, overwrite: bool) -> None:
    """Before the work, which can take a while."""
    refuse_to_replace(output, [split_dataset(source)[0]] if source else [])
    check_psf_name(output)
    if output.exists() and not overwrite:
        raise DeblurError(f"{output} exists already. Choose another name, or add --overwrite.")


def _described_image(path: Path, scene: str | None, overrides: Recipe, output: Path) -> io.ImageData:
    image = chosen_scene(io.read(path, lazy=True), scene, path)
    refuse_to_replace(output, image.companions)
    for note in image.notes:
        terminal.say(f"note: {note}")
    return as_described(image, overrides)


def _save(path: Path, psfs: Sequence[Psf], spacing: Mapping[str, float], overwrite: bool, source: object) -> None:
    saved = psf_image(psfs, spacing)
    io.write(path, saved, overwrite=overwrite)
    for number, each in enumerate(psfs, 1):
        channel = f"Channel {number}: " * (len(psfs) > 1)
        if summary := each.diagnostics.get("summary"):
            terminal.say(channel + summary)
        for note in each.diagnostics.get("notes", []):
            terminal.say(f"note: {channel}{note}")
        if caution := each.diagnostics.get("caution"):
            terminal.warning(f"{source}: {channel}{caution}")
    kind = "mosaic of PSFs" if any(isinstance(each, VaryingPsf) for each in psfs) else "PSF"
    terminal.say(f"Saved a {kind} of {' x '.join(map(str, saved.array.shape))} ({saved.axes}) to {path}.")
