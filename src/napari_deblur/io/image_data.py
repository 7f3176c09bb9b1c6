"""An image as a file holds it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_deblur.backend.arrays import AnyArray, Shape, looks_like_colour
from napari_deblur.errors import DeblurError
from napari_deblur.io.text import encodable

_WIDEST_SMALL_KERNEL = 7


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
    unit
        The unit in which layers and files state the spacing: `um` or `mm`.
    window
        The range of values that the file asks to be shown, if it does.
    origin
        Where the centre of the first pixel lies, in micrometres by letter.
    time_step
        The seconds from one step along `T` to the next.
    channel_colors
        `"#rrggbb"` or None for each channel, or none.
    notes
        What could not be read, or was assumed.
    mask
        True where there is data, if the file marks pixels that hold none. It broadcasts to `array`.
    unitless_spacing
        Steps that the file states without a unit, by letter. Along such an axis, `origin` has none either.
    flat, dark
        The frames for flat-field correction that the file holds beside the image.
    companions
        The other files that the image is read from, if it is stored as a set.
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
    unit: str = "um"
    window: tuple[float, float] | None = None
    origin: dict[str, float] = field(default_factory=dict)
    time_step: float | None = None
    channel_colors: tuple[str | None, ...] = ()
    notes: tuple[str, ...] = ()
    mask: AnyArray | None = None
    unitless_spacing: dict[str, float] = field(default_factory=dict)
    flat: AnyArray | None = None
    dark: AnyArray | None = None
    companions: tuple[Path, ...] = field(default=(), repr=False)

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis, by letter."""
        return dict(zip(self.axes, self.array.shape, strict=True))

    @property
    def steps(self) -> tuple[float, ...] | None:
        """The spacing as `restore` takes it: of all spatial axes, else of Y and X, else None."""
        for wanted in ("ZYX", "YX"):
            letters = [letter for letter in self.axes if letter in wanted]
            if letters and all(letter in self.spacing for letter in letters):
                return tuple(self.spacing[letter] for letter in letters)
        return None

    def channels(self) -> list["ImageData"]:
        """One image for each step along `C`, without that axis. With no such axis, this image alone."""
        if "C" not in self.axes:
            return [self]
        before = (slice(None),) * self.axes.index("C")
        mask = self.mask if self.mask is None else self.mask[(None,) * (self.array.ndim - self.mask.ndim)]
        return [
            replace(
                self,
                array=self.array[(*before, channel)],
                axes=self.axes.replace("C", ""),
                channel_names=self.channel_names[channel : channel + 1],
                channel_colors=self.channel_colors[channel : channel + 1],
                mask=None if mask is None else mask[(*before, min(channel, mask.shape[len(before)] - 1))],
                optics=self.optics[channel : channel + 1] or self.optics[:1],
                levels=tuple(level[(*before, channel)] for level in self.levels),
            )
            for channel in range(self.array.shape[len(before)])
        ]


def stacked(images: Sequence[ImageData], letter: str) -> ImageData:
    """Images of one shape and spacing along a new first axis. The rest is taken from the first."""
    first = images[0]
    if letter in first.axes:
        raise DeblurError(f"{first.name} cannot be stacked: it has an axis {letter} already.")
    for image in images:
        if (image.axes, image.array.shape, image.spacing) != (first.axes, first.array.shape, first.spacing):
            raise DeblurError(f"{first.name} and {image.name} cannot be stacked: they differ in shape or spacing.")
    mask = None
    if any(image.mask is not None for image in images):
        mask = np.stack(
            [np.broadcast_to(True if each.mask is None else each.mask, first.array.shape) for each in images]
        )
    array = np.stack([image.array for image in images])
    return replace(first, array=array, axes=letter + first.axes, levels=(), mask=mask)


def is_likely_colour(shape: Shape) -> bool:
    """Whether a bare array's last axis is colour. That of a small kernel, such as 3 x 3 x 3, is not."""
    return looks_like_colour(shape) and shape[-2] > _WIDEST_SMALL_KERNEL


def guess_axes(shape: Shape, *, colour: bool | None = None) -> str:
    """Axes for an array that names none: a stack of planes, by default with a last axis of 3 or 4 as colour."""
    colour = is_likely_colour(shape) if colour is None else colour
    rank = len(shape) - colour
    if not 0 < rank <= 5:
        raise DeblurError(f"an image has one to five axes, but this has shape {shape}")
    return ("TZYX"[-rank:] if rank < 5 else "TCZYX") + "S" * colour


def scene_name(path: Path, scene: object = None) -> str:
    """The file's name without its extension, followed by the scene's if one is given."""
    stem = re.sub(r"(\.companion\.ome|\.nii\.gz|(\.ome)?\.[a-z]\w*)$", "", path.name, flags=re.IGNORECASE) or path.name
    return encodable(stem if scene is None else f"{stem} {scene}")
