"""What all the dock widgets that work on an image share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from napari_deblur.plugin.jobs import Job, Task
from napari_deblur.plugin.layers import recipe_for, with_mask
from napari_deblur.plugin.source import Source
from napari_deblur.widgets.docking import DockedPage
from napari_deblur.widgets.layer_box import ImageBox
from napari_deblur.widgets.layout import button, labelled
from napari_deblur.widgets.psf_chooser import PsfChooser
from napari_deblur.widgets.psf_details import PsfDetails
from napari_deblur.widgets.psf_settings import psf_arguments
from napari_deblur.widgets.status import RunBar


class Panel(DockedPage):
    """An image, a PSF for it, and a button that starts work. Subclasses lay out the rest and define `start`."""

    all_channels = True
    """Whether the work is on every channel of the chosen layer's image, or on that layer alone."""
    psf_label = "PSF"

    def __init__(self, viewer: Any, psf_kinds: Sequence[str], action: str, tip: str) -> None:
        super().__init__(viewer)
        self.image = ImageBox(self.viewer, all_channels=self.all_channels)
        self.psf = PsfChooser(self.viewer, self.image, psf_kinds, self.psf_label)
        self.details = PsfDetails(self.viewer, self.psf, self.job)
        self.bar = RunBar(button(action, tip, self.run))
        self.status = self.bar.status
        tip = "The image to work on. It follows the layer that you select."
        self.add(labelled("Image", tip, self.image), self.psf.row, self.details.advice)

    def raised(self) -> None:
        if not self.bar.runner.busy:
            self.psf.load()  # another widget may have been typed in

    def run(self) -> None:
        """Start the work. A mistake in the controls is shown in words."""
        self.details.give_way()
        with self.status.catching():
            self.start()

    def start(self) -> None:
        raise NotImplementedError

    def job(self, method: str = "auto", keywords: Callable[[Any], Mapping[str, Any]] = lambda _: {}) -> Job:
        """The ticked channels under the chosen PSF, with more of `restore_layer`'s `keywords` for each layer."""
        arguments = psf_arguments(self.psf)
        sources = {layer: Source.of(layer).with_axes(self.psf.image(layer).axes) for layer in self.image.channels}
        labels = {channel.layer: channel.label * (len(sources) > 1) for channel in self.psf.channels}
        tasks = [
            Task(
                sources[layer],
                recipe_for(sources[layer], psf, method, with_mask(layer, {**own, **keywords(layer)})),
                labels[layer],
            )
            for layer, (psf, own) in arguments.items()
        ]
        return Job(list(sources.values()), tasks)
