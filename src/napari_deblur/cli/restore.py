"""`napari-deblur restore`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from napari_deblur import io
from napari_deblur.cli import arguments, terminal
from napari_deblur.cli.batch import run_batch
from napari_deblur.cli.strategy_flags import chosen_strategy, flag_of
from napari_deblur.errors import DeblurError
from napari_deblur.io.formats import ZARR_MARKERS, install_hint
from napari_deblur.io.units import known
from napari_deblur.pipeline.job import option_sets
from napari_deblur.pipeline.memory import budget_of
from napari_deblur.pipeline.switches import SWITCHES
from napari_deblur.registry import lookup
from napari_deblur.workflows import recipe as recipes
from napari_deblur.workflows.batch import Batch
from napari_deblur.workflows.listing import items_of, refuse_to_replace

_CONNECT_SECONDS = 10


def _option(panel: str, metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=panel)


_MAIN, _FRAMES, _OUTPUT, _LARGE = "Options", "Corrections", "Output", "Large images"


def _switch(flags: str, text: str) -> Any:
    return typer.Option(flags, help=text, rich_help_panel=_FRAMES, show_default=False)


def _screening(name: str) -> Any:
    return _switch(f"{flag_of(name)}/{flag_of('no_' + name)}", f"{SWITCHES[name].description} On by default.")


def restore(
    inputs: Annotated[
        list[Path] | None, typer.Argument(metavar="IMAGE...", help="Files, patterns, OME-Zarr stores or folders.")
    ] = None,
    *,
    psf: Annotated[
        list[str] | None,
        _option(
            _MAIN,
            "PSF",
            "A file, a model such as `gaussian:sigma=1.5` or `widefield`, a kernel such as `[1 2 1]`, "
            "or `blind` to estimate it. Repeat it for one PSF a channel.",
        ),
    ] = None,
    output: Annotated[
        str | None,
        _option(
            _MAIN,
            "PATH",
            "A file ending in .ome.tif, .ome.zarr or .png, or a folder. By default beside the input.",
            "--output",
            "-o",
        ),
    ] = None,
    method: Annotated[
        str | None, _option(_MAIN, "NAME", "One of `napari-deblur methods`. By default `auto`.", "--method", "-m")
    ] = None,
    recipe: Annotated[
        Path | None, _option(_MAIN, "FILE", "A recipe, or an earlier output to repeat. Other options override it.")
    ] = None,
    save_recipe: Annotated[Path | None, _option(_MAIN, "FILE", "Save these settings as a recipe.")] = None,
    scene: arguments.Scene = None,
    dataset: arguments.Dataset = None,
    slices: Annotated[
        bool, typer.Option("--slices", help="Read a folder of numbered TIFF files as one stack, not one by one.")
    ] = False,
    overwrite: arguments.Overwrite = False,
    axes: arguments.Axes = None,
    spacing: arguments.Spacing = None,
    na: arguments.Na = None,
    wavelength: arguments.Wavelength = None,
    excitation: arguments.Excitation = None,
    immersion_index: arguments.ImmersionIndex = None,
    sample_index: arguments.SampleIndex = None,
    pinhole: arguments.Pinhole = None,
    transmitted: arguments.Transmitted = None,
    flat: Annotated[
        Path | None, _option(_FRAMES, "FILE", "A frame taken with no specimen, or a stack of them.")
    ] = None,
    dark: Annotated[Path | None, _option(_FRAMES, "FILE", "A frame taken with no light, or a stack of them.")] = None,
    file_frames: Annotated[
        bool | None, _switch("--file-frames/--no-file-frames", "Use the flat and dark frames in the image's own file.")
    ] = None,
    mask: Annotated[Path | None, _option(_FRAMES, "FILE", "An image that is 0 where there are no data.")] = None,
    keep_masked: Annotated[
        bool | None, _switch("--keep-masked/--fill-masked", "Return masked pixels as they came, or fill them in.")
    ] = None,
    find_defects: Annotated[bool | None, _screening("find_defects")] = None,
    find_fill: Annotated[bool | None, _screening("find_fill")] = None,
    correct_flicker: Annotated[bool | None, _screening("correct_flicker")] = None,
    link_frames: Annotated[bool | None, _screening("link_frames")] = None,
    psf_background: Annotated[
        float | None, _option(_FRAMES, "NUMBER", "The camera offset on a measured PSF. By default it is estimated.")
    ] = None,
    format: Annotated[
        Literal["ome.tif", "ome.zarr"], _option(_OUTPUT, "ome.tif|ome.zarr", "The format of outputs in a folder.")
    ] = "ome.tif",
    dtype: Annotated[str | None, _option(_OUTPUT, "TYPE", "Round and clip to a type such as uint16.")] = None,
    zarr_version: Annotated[Literal["0.4", "0.5"], _option(_OUTPUT, "0.4|0.5", "The version of OME-Zarr.")] = "0.5",
    memory: Annotated[
        str | None, _option(_LARGE, "SIZE", "Working memory for each process, such as 2GB. By default half of all.")
    ] = None,
    tile_shape: Annotated[
        str | None, _option(_LARGE, "Z,Y,X", "Restore in tiles of this shape. By default it follows from the memory.")
    ] = None,
    scheduler: Annotated[str | None, _option(_LARGE, "ADDRESS", "Run on the dask cluster at this address.")] = None,
    options: Mapping[str, Any],
) -> None:
    """Restore an image, several, or a folder of them.

    Example: `napari-deblur restore cells.tif --psf gaussian:sigma=1.5 -o sharp.ome.tif`
    """
    if psf is None and recipe is None:
        raise typer.BadParameter("name a file, a model such as gaussian:sigma=1.5, or blind.", param_hint="--psf")
    if not inputs and save_recipe is None:
        raise typer.BadParameter("name an image or a folder to restore.", param_hint="IMAGE")
    with terminal.showing_warnings():  # before the work, and not after it
        base = recipes.Recipe(psf=None) if recipe is None else recipes.load_recipe(recipe)
        optics = {"na": na, "wavelength": wavelength, "excitation": excitation, "pinhole": pinhole}
        typed = {
            "psf": psf and tuple(map(arguments.psf_source, psf)),
            "optics": arguments.optics_of(
                base.optics, transmitted, **optics, immersion_index=immersion_index, sample_index=sample_index
            ),
            "spacing": {**base.spacing, **arguments.spacing_of(spacing)},
            "tile_shape": tile_shape and tuple(map(round, arguments.numbers(tile_shape, "--tile-shape"))),
            "axes": axes,
            "memory": memory and budget_of(memory),
            "flat": flat,
            "dark": dark,
            "file_frames": file_frames,
            "mask": mask,
            "keep_masked": keep_masked,
            "psf_background": psf_background,
        }
        switches = {
            "find_defects": find_defects,
            "find_fill": find_fill,
            "correct_flicker": correct_flicker,
            "link_frames": link_frames,
        }
        settings = _with_method(replace(base, **known(typed)), method, {**options, **known(switches)})
        batch = Batch(settings, scene=scene, overwrite=overwrite, dtype=dtype, zarr_version=zarr_version)
        items = items_of(inputs, output, format, settings.files(), slices=slices, dataset=dataset) if inputs else []
    if save_recipe is not None:
        refuse_to_replace(save_recipe, [*settings.files(), *(item.source for item in items)])
        _save(save_recipe, settings, overwrite)
    with _connected(scheduler):
        if not run_batch(batch, items):
            raise typer.Exit(1)


def _with_method(recipe: recipes.Recipe, method: str | None, options: Mapping[str, Any]) -> recipes.Recipe:
    """Another method starts afresh: the values of one do not suit the next. The switches are about the data."""
    name, typed = chosen_strategy(method or recipe.method, options)
    kept = {option: value for option, value in recipe.parameters.items() if name == recipe.method or option in SWITCHES}
    parameters = kept | typed
    checked = option_sets(lookup("method", name), parameters)[0]
    return replace(recipe, method=name, parameters=parameters | {option: checked[option] for option in typed})


def _save(path: Path, recipe: recipes.Recipe, overwrite: bool) -> None:
    """Finding the same recipe there is no fault, so that a command can be run again."""
    if io.can_read(path) or path.name in ZARR_MARKERS:
        raise DeblurError(f"The recipe would replace {path}, which is part of an image. Choose another name.")
    if overwrite or not path.exists() or recipes.load_recipe(path).loaded().as_dict() != recipe.loaded().as_dict():
        recipes.save_recipe(path, recipe, overwrite=overwrite)
        terminal.say(f"Saved the recipe {path}.")


@contextmanager
def _connected(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        import distributed
    except ImportError as error:
        raise DeblurError(f"--scheduler needs the extra for clusters. {install_hint('cluster')}") from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise DeblurError(f"Cannot reach a dask scheduler at {address}: {error}") from error
    with client:
        if not client.nthreads():
            terminal.warning("The cluster has no workers yet. Waiting for one to join.")
        yield
