"""Layers that mark the beads or the edges that a PSF was measured on."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_deblur.backend.arrays import Region
from napari_deblur.plugin.layer_data import LayerData
from napari_deblur.plugin.psf_memo import through_depth
from napari_deblur.plugin.source import Source
from napari_deblur.psf.kernel import Psf

_RING_WIDTHS = 5
_SMALLEST_RING = 12


def marks_layer_data(source: Source, psfs: Sequence[Psf], region: Region | None) -> list[LayerData]:
    """They have two axes, so that each mark is seen in every plane. `region` is where the PSFs were looked for."""
    letters = source.image.axes[: len(source.shape)]
    if not letters.endswith("YX"):
        return []
    corner = source.shifted([part.start for part in through_depth(source, region)]).attributes
    placed: dict[str, Any] = {key: list(corner[key])[-2:] for key in ("scale", "translate", "units", "axis_labels")}
    layers: list[LayerData] = []
    if beads := [at[-2:] for psf in psfs for at in psf.diagnostics.get("positions", ())]:
        size = max(_RING_WIDTHS * max(psf.diagnostics.get("fwhm", [0])[-1] for psf in psfs), _SMALLEST_RING)
        look = {"size": size, "face_color": "transparent", "border_color": "yellow", "border_width": 0.06}
        layers.append((np.array(beads), placed | look | {"name": f"{source.image.name} beads used"}, "points"))
    if edges := [np.array(line)[:, -2:] for psf in psfs for line in psf.diagnostics.get("edges", ())]:
        look = {"shape_type": "path", "edge_color": "yellow", "edge_width": max(1, max(source.shape) / 400)}
        layers.append((edges, placed | look | {"name": f"{source.image.name} edges used"}, "shapes"))
    return layers
