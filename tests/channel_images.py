"""A small microscope image of several channels."""

import numpy as np
from scipy import ndimage

from napari_deblur.io import ImageData

LENS = {"model": "widefield", "na": 1.2, "immersion_index": 1.333}


def cells(frames=0, planes=0, brightfield=True, **fields):
    """Spots in DAPI and GFP, then a transmitted-light channel. Time and z are there only if they have a length."""
    sizes = {"T": frames, "C": 2 + brightfield, "Z": planes, "Y": 48, "X": 56}
    axes = "".join(letter for letter, size in sizes.items() if size)
    rng = np.random.default_rng(0)
    spots = 2e4 * (rng.random([sizes[letter] for letter in axes]) < 0.004)
    pixels = rng.poisson(100 + ndimage.gaussian_filter(spots, [1.3 * (letter in "ZYX") for letter in axes]))
    optics = (LENS | {"wavelength": 460.0}, LENS | {"wavelength": 600.0}, LENS | {"transmitted": True})
    described = {
        "spacing": {letter: step for letter, step in {"Z": 0.2, "Y": 0.08, "X": 0.08}.items() if letter in axes},
        "channel_names": ("DAPI", "GFP", "Bright")[: sizes["C"]],
        "channel_colors": ("#0000ff", "#ff8000", "#ffffff")[: sizes["C"]],
        "optics": optics[: sizes["C"]],
        "origin": {"Y": 120.0, "X": -30.5},
        "time_step": 2.5 if frames else None,
    }
    return ImageData(pixels.astype(np.uint16), axes, name="cells", **described | fields)
