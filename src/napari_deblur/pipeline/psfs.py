"""From whatever the user gave as a PSF to one ready PSF for each channel."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from napari_deblur.arrays import AnyArray
from napari_deblur.errors import DeblurError
from napari_deblur.imaging.psf import Psf
from napari_deblur.pipeline.axes import Layout, layout_of, plane_spacing, spatial_rank
from napari_deblur.psf.models import make_psf

PsfLike: TypeAlias = Psf | ArrayLike | str
Optics: TypeAlias = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None


def channel_psfs(
    image: AnyArray,
    psf: PsfLike | Sequence[PsfLike],
    axes: str | None,
    spacing: Sequence[float] | None,
    optics: Optics = None,
) -> tuple[Layout, list[Psf]]:
    """The image's layout under the PSF, and one PSF for all channels or one for each."""
    sources = list(psf) if isinstance(psf, list | tuple) and _lists_psfs(psf) else [psf]
    instruments = [optics or {}] if optics is None or isinstance(optics, Mapping) else list(optics) or [{}]
    if len(sources) == 1 and isinstance(sources[0], str):
        sources *= len(instruments)
    psfs = [
        _built(source, image, axes, spacing, instruments[min(channel, len(instruments) - 1)])
        for channel, source in enumerate(sources)
    ]
    if len({each.ndim for each in psfs}) > 1:
        raise DeblurError("The PSFs of the channels differ in their number of axes.")
    layout = layout_of(tuple(image.shape), axes, psfs[0].ndim)
    if len(psfs) not in (1, layout.channels):
        raise DeblurError(
            f"There are {len(psfs)} PSFs for {layout.channels} channels. Name the channel axis with `axes`."
        )
    return layout, psfs


def _lists_psfs(items: Sequence[Any]) -> bool:
    """Whether a list holds PSFs, and is not itself a kernel typed as rows."""
    return len(items) > 0 and all(isinstance(i, Psf | str) or getattr(i, "ndim", 0) >= 2 for i in items)


def _built(
    source: Any, image: AnyArray, axes: str | None, spacing: Sequence[float] | None, optics: Mapping[str, Any]
) -> Psf:
    if not isinstance(source, str):
        return source if isinstance(source, Psf) else Psf(source)
    shape = tuple(image.shape)
    rank = spatial_rank(shape, axes)
    steps = plane_spacing(spacing, layout_of(shape, axes, rank))
    return make_psf(source, ndim=rank, spacing=steps, optics=optics)
