"""What all the dock widgets share."""

from collections.abc import Sequence
from typing import Any

from napari.utils.theme import get_theme
from vispy.gloo import get_current_canvas

from napari_deblur.plugin.layers import recipe_for
from napari_deblur.plugin.source import Source
from napari_deblur.widgets.layer_box import ImageBox
from napari_deblur.widgets.layout import Page, button, labelled
from napari_deblur.widgets.psf_details import PsfDetails
from napari_deblur.widgets.status import RunBar
from napari_deblur.workflows.recipe import Recipe


def _make_canvas_current(_event: object) -> None:
    """napari 0.9 frees a removed layer in whichever OpenGL context is current, and on Mesa a later draw crashes."""
    if (canvas := get_current_canvas()) is not None:
        canvas.set_current()


class Panel(Page):
    """An image, a PSF for it, and a button that starts work. Subclasses lay these out and define `start`."""

    def __init__(self, viewer: Any, psf_kinds: Sequence[str], action: str, tip: str, psf_label: str = "PSF") -> None:
        super().__init__()
        # napari's proxy changes the warning filters at each access, which is not safe beside a worker thread.
        self.viewer = getattr(viewer, "__wrapped__", viewer)
        self.viewer.layers.events.removing.connect(_make_canvas_current)
        self.image = ImageBox(self.viewer)
        self.details = PsfDetails(self.viewer, self.image, psf_kinds, psf_label)
        self.psf = self.details.chooser
        self.bar = RunBar(button(action, tip, self.run))
        self.status = self.bar.status
        self.add(labelled("Image", "The layer to work on.", self.image), self.psf.row)
        self.viewer.events.theme.connect(self._match_theme)
        self._match_theme()

    def _match_theme(self, _event: object = None) -> None:
        """Empty fields show the values in force, so their hints must be easier to read than Qt makes them."""
        red, green, blue, *_ = get_theme(self.viewer.theme).text.as_rgb_tuple()
        self.setStyleSheet(f"QLineEdit {{placeholder-text-color: rgba({red}, {green}, {blue}, 180)}}")

    def run(self) -> None:
        """Start the work. A mistake in the controls is shown in words."""
        with self.status.catching():
            self.start()

    def start(self) -> None:
        raise NotImplementedError

    def job(self, method: str = "auto", **keywords: Any) -> tuple[Source, Recipe]:
        """The chosen image, and the recipe for the chosen PSF with these arguments of `restore_layer`."""
        source = Source.of(self.image.required())
        recipe = recipe_for(source, self.psf.psf(), method, self.psf.keywords() | keywords)
        return source.described_by(recipe), recipe
