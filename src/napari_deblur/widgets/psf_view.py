"""Pictures of a PSF, with its width."""

from collections.abc import Sequence

import numpy as np
from napari.utils.colormaps import AVAILABLE_COLORMAPS
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QLabel

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.varying import VaryingPsf
from napari_deblur.psf.widths import width_report
from napari_deblur.widgets.layout import Column, row, text_label, tooltip

_SIDE = 96
_MOST_WIDTHS = 8
# The square root shows the faint rings and cones, which carry much of the light.
_GAMMA = 0.5
_FAINTEST_SHOWN = 0.004


def _bright_part(weights: FloatArray) -> FloatArray:
    """`weights` cropped about its centre to where it can be seen."""
    centre = np.array(weights.shape) // 2
    reach = np.abs(np.argwhere(weights >= _FAINTEST_SHOWN * weights.max()) - centre).max(0) + 1
    return weights[tuple(slice(max(at - far, 0), at + far + 1) for at, far in zip(centre, reach, strict=True))]


def _pixmap(plane: FloatArray, steps: Sequence[float]) -> QPixmap:
    height, width = np.multiply(plane.shape, steps)
    brightness = (np.maximum(plane, 0) / (plane.max() or 1)) ** _GAMMA
    colours = np.ascontiguousarray(255 * AVAILABLE_COLORMAPS["magma"].map(brightness.ravel()), dtype=np.uint8)
    image = QImage(colours.data, plane.shape[1], plane.shape[0], QImage.Format.Format_RGBA8888).copy()
    zoom = _SIDE / max(height, width)
    return QPixmap.fromImage(image.scaled(max(round(width * zoom), 1), max(round(height * zoom), 1)))


class PsfView(Column):
    """The xy and xz sections through the PSF's peak, in true proportion."""

    def __init__(self) -> None:
        super().__init__()
        self.pictures = {name: QLabel() for name in ("xy", "xz")}
        self._panels = {name: Column(picture, QLabel(name)) for name, picture in self.pictures.items()}
        self.caption = text_label()
        self.add(row(*self._panels.values()), self.caption)
        for label in self.findChildren(QLabel):
            label.setAlignment(Qt.AlignmentFlag.AlignCenter)
        for picture in self.pictures.values():
            picture.setFixedHeight(_SIDE)
        self.setToolTip(tooltip("The bright part of the PSF, with its faint light enhanced. FWHM is its width."))
        self.say("")

    def say(self, text: str) -> None:
        """Show `text` in place of a PSF."""
        self.caption.setText(text)
        self.caption.setVisible(bool(text))
        for panel in self._panels.values():
            panel.hide()

    def show_psfs(self, psfs: Sequence[tuple[str, Psf]], spacing: Sequence[float] | None) -> None:
        """Picture the first of the labelled `psfs`, which are on a grid of `spacing`, and give the width of each."""
        first = psfs[0][1]
        spacing = spacing if spacing is not None and len(spacing) >= first.ndim else None
        widths = [(label, width_report(psf.array, spacing)[1]) for label, psf in psfs[:_MOST_WIDTHS]]
        lines = [f"{label}: {width}" if label else width for label, width in widths]
        if isinstance(first, VaryingPsf):
            lines.append(f"This is the middle of {len(first.psfs)} PSFs across the field.")
        self.say("\n".join(lines))
        weights = _bright_part(np.atleast_2d(first.array))
        steps = [1.0, 1.0, 1.0, *(spacing or ())][-3:]
        if weights.ndim == 3:
            z, y, _ = np.unravel_index(weights.argmax(), weights.shape)
            sections = {"xy": _pixmap(weights[z], steps[1:]), "xz": _pixmap(weights[:, y], steps[::2])}
        else:
            sections = {"xy": _pixmap(weights, steps[1:])}
        for name, pixmap in sections.items():
            self.pictures[name].setPixmap(pixmap)
            self._panels[name].show()
