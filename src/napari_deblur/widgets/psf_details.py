"""The PSF's options with its picture, which follows them."""

from collections.abc import Sequence
from typing import Any

from qtpy.QtGui import QShowEvent

from napari_deblur.errors import DeblurError
from napari_deblur.plugin.layers import recipe_for
from napari_deblur.plugin.psf_memo import PsfMemo, is_estimate
from napari_deblur.plugin.source import Source
from napari_deblur.psf.kernel import Psf
from napari_deblur.widgets.layer_box import ImageBox
from napari_deblur.widgets.layout import Column
from napari_deblur.widgets.psf_chooser import PsfChooser
from napari_deblur.widgets.psf_view import PsfView
from napari_deblur.widgets.runner import Runner, debounced


class PsfDetails(Column):
    """A model or a layer is pictured as soon as it is chosen. An estimate is slow, and waits for a run."""

    def __init__(self, viewer: Any, images: ImageBox, kinds: Sequence[str], label: str = "PSF") -> None:
        super().__init__()
        self._images = images
        self.chooser = PsfChooser(viewer, images, kinds, label)
        self.view = PsfView()
        self.memo = PsfMemo()
        self.runner = Runner(self)
        self.add(self.chooser, self.view)
        self._is_stale = True
        self._timer = debounced(self, self._build)
        self.chooser.changed.connect(self._go_stale)
        self.runner.failed.connect(self.view.say)

    def show_psfs(self, source: Source, psfs: Sequence[Psf]) -> None:
        """Picture the PSFs that were made for `source`, and show the values that were chosen for them."""
        self._is_stale = False
        self.view.show_psfs(psfs, source.image.steps)
        self.chooser.form.show_chosen(psfs[0].parameters)
        self.chooser.measured.show_chosen({"psf_background": psfs[0].parameters.get("background")})

    def showEvent(self, event: QShowEvent) -> None:
        self._timer.start()

    def _go_stale(self) -> None:
        self._is_stale = True
        self.runner.cancel()
        self._timer.start()

    def _build(self) -> None:
        if not (self._is_stale and self.isVisible()):
            return
        try:
            source = Source.of(self._images.required())
            recipe = recipe_for(source, self.chooser.psf(), "auto", self.chooser.keywords())
            source = source.described_by(recipe)
        except DeblurError as error:
            self.view.say(str(error))
            return
        if is_estimate(recipe.psf):
            self.view.say("")
        else:
            memo = self.memo
            self.runner.start(lambda: memo.psfs(source, recipe), lambda psfs: self.show_psfs(source, psfs))
