"""The Simulate widget."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from napari_deblur.degrade import simulate
from napari_deblur.errors import DeblurError
from napari_deblur.options import read_options
from napari_deblur.plugin.layer_data import LayerData
from napari_deblur.plugin.layers import make_layer
from napari_deblur.plugin.psf_layers import psf_layer_data
from napari_deblur.plugin.restoration import ready_psfs
from napari_deblur.plugin.source import Source
from napari_deblur.psf.kernel import Psf
from napari_deblur.widgets.form import OptionForm
from napari_deblur.widgets.panel import Panel
from napari_deblur.workflows.recipe import Recipe

_MAIN = ("noise", "photons", "salt_and_pepper")
_FOLDED = ("noise_first", "extent", "boundary", "seed")
_MOST_LAZY_BYTES = 1 << 29


def _degraded(source: Source, recipe: Recipe, options: Mapping[str, Any]) -> list[LayerData]:
    """The PSF, hidden, and the degraded image."""
    if source.is_large and source.image.array.size * source.image.array.dtype.itemsize > _MOST_LAZY_BYTES:
        raise DeblurError("A simulation is held in memory, and this layer is too large for that. Crop it first.")
    psf, *others = ready_psfs(source, recipe)
    if others:
        raise DeblurError("The channels have different PSFs. Split the layer and simulate one at a time.")
    psf = Psf(psf.array, psf.spacing, name=psf.name, parameters=psf.parameters)  # the kernel that blurs, not its model
    pixels, axes = np.asarray(source.image.array), source.blurred_axes(psf)
    made = simulate(pixels, psf, psf_axes=None if source.attributes["rgb"] else axes, **options)
    image = replace(source.image, array=made.image, levels=(), mask=None)
    placed = replace(source, image=image, inherited={}).shifted(made.origin)
    ((weights, attributes, kind),) = psf_layer_data([(placed, [psf])])
    blurred = placed.layer_data([made.image], f"{source.image.name} blurred", "image")
    return [(weights, attributes | {"visible": False}, kind), blurred]


class SimulateWidget(Panel):
    """Blurs a sharp layer and adds noise, to try the methods where the answer is known."""

    all_channels = False

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, ("layer", "psf"), "Blur", "Add the degraded image and its PSF as layers.")
        self.form = OptionForm(read_options(simulate, _MAIN + _FOLDED).values(), _FOLDED)
        self.add(self.details, self.form, self.bar)

    def start(self) -> None:
        (task,), options = self.job().tasks, self.form.values()
        self.bar.start(lambda: _degraded(task.source.described_by(task.recipe), task.recipe, options), self._add)

    def _add(self, made: list[LayerData]) -> None:
        self.image.is_following = False  # or a second try would blur the first
        image = self.viewer.add_layer(make_layer(made[1]))
        psf = make_layer(made[0])
        psf.name = f"{image.name} PSF"
        self.viewer.layers.insert(self.viewer.layers.index(image), psf)
        self.viewer.layers.selection.active = image
        self.image.is_following = True
        self.bar.report(f"Added {image.name!r} and its PSF. In Compare, the sharp layer can be the reference.")
