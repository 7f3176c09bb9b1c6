"""An image as a file holds it."""

from dataclasses import dataclass, field
from typing import Any

from napari_deblur.arrays import AnyArray


@dataclass(frozen=True, eq=False)
class ImageData:
    """Pixels with their axes, spacing and optics. It never holds a patient identifier.

    Attributes
    ----------
    array
        The pixels in their physical values: a numpy array, or a dask array if read lazily.
    axes
        One letter an axis, from `TCZYX` and `S` for colour samples. Other letters are independent axes.
    spacing
        The step along each spatial axis that has a known one, in micrometres, by letter.
    name
        A name for the layer.
    channel_names
        One name for each step along `C`, or none.
    optics
        What the file says of the instrument, by PSF model option: one dict for each channel, or none.
    inverted
        High values are meant to be shown dark (DICOM's MONOCHROME1).
    record
        How the image was restored, as plain JSON values, if it was.
    levels
        Coarser copies of `array` from a pyramid, finest first.
    """

    array: AnyArray
    axes: str
    spacing: dict[str, float] = field(default_factory=dict)
    name: str = "image"
    channel_names: tuple[str, ...] = ()
    optics: tuple[dict[str, Any], ...] = ()
    inverted: bool = False
    record: dict[str, Any] | None = None
    levels: tuple[AnyArray, ...] = ()
