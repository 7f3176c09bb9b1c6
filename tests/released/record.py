"""Record what the installed version writes and offers: `python tests/released/record.py`, once for each release."""

import inspect
import json
import runpy
import sys
import warnings
from pathlib import Path

import numpy as np
import typer.main

import napari_deblur as nd
from napari_deblur import progress
from napari_deblur.cli import app
from napari_deblur.io import recipe, restoring
from napari_deblur.registry import lookup

HERE = Path(__file__).parent
KINDS = ("method", "psf", "estimator", "pinv", "gcd")
OPTICS = {"na": 1.2, "wavelength": 520.0, "immersion_index": 1.333}


def parameters(member):
    if inspect.isclass(member) and issubclass(member, Exception):
        return []
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(member).parameters.values()
    ]


def surface():
    """Every public name with its parameters, every strategy with its options, and every command with its flags."""
    names = dict(runpy.run_path(HERE.parents[1] / "docs" / "reference.py")["public_objects"]())
    for module, members in (
        (recipe, ["Recipe", "load_recipe", "save_recipe"]),
        (restoring, ["restore_data", "restore_to_zarr"]),
        (progress, ["Cancelled", "listening", "report"]),
    ):
        names |= {f"{module.__name__.partition('.')[2]}.{name}": getattr(module, name) for name in members}
    strategies = {f"{kind} {name}": lookup(kind, name).options for kind in KINDS for name in nd.available(kind)}
    commands = typer.main.get_command(app._app()).commands
    return {
        "names": {name: parameters(member) for name, member in names.items()},
        "strategies": {
            name: {key: list(option.choices) for key, option in options.items()} for name, options in strategies.items()
        },
        "commands": {
            name: [flag for each in command.params for flag in each.opts] for name, command in commands.items()
        },
    }


def images():
    sys.path.insert(0, str(HERE.parent))
    import scenes

    plane = scenes.with_photon_noise(scenes.cells((60, 60), size=4), scenes.blurs()["gaussian"], 900, offset=100)
    stack = scenes.with_photon_noise(scenes.spots((20, 44, 44), 30), scenes.defocus_stack(9, 6), 900, offset=100)
    return (
        nd.io.ImageData(plane.blurred.astype(np.uint16), "YX", {"Y": 0.2, "X": 0.2}),
        nd.io.ImageData(stack.blurred.astype(np.uint16), "ZYX", {"Z": 0.25, "Y": 0.1, "X": 0.1}, optics=(OPTICS,)),
    )


def record(folder):
    def run(*words):
        assert app.main([str(word) for word in words]) == 0

    folder.mkdir(exist_ok=True)
    (folder / "surface.json").write_text(json.dumps(surface(), separators=(",", ":")).replace('],"', '],\n"') + "\n")
    plane, stack, psf = folder / "plane.ome.tif", folder / "stack.ome.tif", folder / "psf.ome.tif"
    for path, image in zip((plane, stack), images(), strict=True):
        nd.io.write(path, image)
    run("psf", "gaussian:sigma=1.6", "-o", psf)
    run("restore", plane, "--psf", psf, "-o", folder / "plane_auto.ome.tif")
    run("restore", plane, "--psf", psf, "-m", "total-variation", "-o", folder / "plane_variation.png")
    run("restore", stack, "--psf", "widefield", "-o", folder / "stack_auto.ome.tif")
    run("restore", stack, "--psf", "widefield", "-m", "wiener", "-o", folder / "stack_wiener.ome.tif")
    run("restore", "--psf", psf, "-m", "richardson-lucy", "--iterations", 8, "--save-recipe", folder / "recipe.json")
    for version in ("0.4", "0.5"):
        output = folder / f"plane_{version}.ome.zarr"
        run("restore", plane, "--psf", "gaussian:sigma=1.6", "-m", "wiener", "--zarr-version", version, "-o", output)
    results = [path for path in sorted(folder.iterdir()) if "_" in path.name]
    np.savez_compressed(folder / "pixels.npz", **{path.name: np.asarray(nd.io.read(path)[0].array) for path in results})


if __name__ == "__main__":
    warnings.simplefilter("ignore", nd.DeblurWarning)
    record(HERE / nd.__version__)
