"""Which axes the PSF covers, and the independent planes along the rest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from napari_deblur.backend.arrays import SPATIAL_AXES, Shape, checked_axes, looks_like_colour
from napari_deblur.errors import DeblurError
from napari_deblur.psf.kernel import checked_spacing

PlaneIndex: TypeAlias = tuple[int | slice, ...]

_NOUNS = {"C": "channel", "S": "colour", "T": "frame", "Z": "plane"}


@dataclass(frozen=True)
class Layout:
    """How an image splits into planes: arrays of the PSF's rank that are restored one by one."""

    shape: Shape
    blurred: tuple[int, ...]
    """The axes that the PSF covers, in the PSF's order."""
    channel: int | None = None
    has_alpha: bool = False

    @property
    def plane_shape(self) -> Shape:
        return tuple(self.shape[axis] for axis in self.blurred)

    @property
    def channels(self) -> int:
        """The number of channels to restore, so without alpha."""
        return 1 if self.channel is None else self.shape[self.channel] - self.has_alpha

    @property
    def to_psf_order(self) -> tuple[int, ...]:
        """The transposition that puts `image[index]` in the PSF's order of axes."""
        return tuple(sorted(self.blurred).index(axis) for axis in self.blurred)

    def planes(self) -> Iterator[PlaneIndex]:
        """The index of each plane, alpha included."""
        counts = [1 if axis in self.blurred else size for axis, size in enumerate(self.shape)]
        for position in np.ndindex(*counts):
            yield tuple(slice(None) if axis in self.blurred else at for axis, at in enumerate(position))

    def channel_of(self, index: PlaneIndex) -> int:
        at = 0 if self.channel is None else index[self.channel]
        assert isinstance(at, int)
        return at

    def label(self, index: PlaneIndex, axes: str | None) -> str:
        """Such as `frame 3, channel 2`, counting from 1. An image's only plane has none."""
        letters = (axes or "").upper() or ["C" if axis == self.channel else "" for axis in range(len(index))]
        places = zip(letters, index, self.shape, strict=True)
        return ", ".join(f"{_NOUNS.get(a, 'image')} {at + 1}" for a, at, n in places if isinstance(at, int) and n > 1)

    def is_alpha(self, index: PlaneIndex) -> bool:
        return self.channel_of(index) >= self.channels


def spatial_rank(shape: Shape, axes: str | None) -> int:
    """How many axes a PSF should cover when nothing else says: the named spatial ones, else up to three."""
    if axes is not None:
        return sum(letter in SPATIAL_AXES for letter in checked_axes(axes, shape))
    return 2 if looks_like_colour(shape) else min(len(shape), 3)


def layout_of(shape: Shape, axes: str | None, psf_ndim: int) -> Layout:
    """Lay a PSF of `psf_ndim` axes on an image. `S` names colour samples, of which a fourth is alpha."""
    rank = len(shape) if axes is None else spatial_rank(shape, axes)
    if psf_ndim > rank:
        has = f"the image has {rank}" if axes is None else f"axes={axes!r} has {rank} spatial"
        raise DeblurError(f"The PSF has more axes than the image: it has {psf_ndim} and {has}.")
    last = len(shape) - 1
    if axes is None:
        if psf_ndim == 2 and looks_like_colour(shape):
            return Layout(shape, (last - 2, last - 1), last, has_alpha=shape[-1] == 4)
        first = len(shape) - psf_ndim
        return Layout(shape, tuple(range(first, len(shape))), first - 1 if first else None)
    letters = axes.upper()
    blurred = tuple(letters.index(letter) for letter in SPATIAL_AXES if letter in letters)[-psf_ndim:]
    channel = next((letters.index(letter) for letter in "SC" if letter in letters), None)
    has_alpha = channel is not None and letters[channel] == "S" and shape[channel] == 4
    return Layout(shape, blurred, channel, has_alpha)


def plane_spacing(spacing: Sequence[float] | float | None, layout: Layout) -> tuple[float, ...] | None:
    """The steps along the PSF's axes, from one step for every image axis or for the last spatial ones."""
    rank = len(layout.blurred)
    if spacing is None or isinstance(spacing, int | float) or np.ndim(spacing) != 1:
        return checked_spacing(spacing, rank)
    steps = list(spacing)
    if len(steps) == len(layout.shape):
        return checked_spacing([steps[axis] for axis in layout.blurred], rank)
    if len(steps) > len(layout.shape) or len(steps) < rank:
        raise DeblurError(f"spacing={spacing!r} does not fit an image of shape {layout.shape}.")
    last = steps[-rank:]
    return checked_spacing([last[position] for position in layout.to_psf_order], rank)
