"""From whatever the user gave as a PSF to one ready PSF for each channel."""

from collections.abc import Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from napari_deblur import progress
from napari_deblur.backend.arrays import SPATIAL_AXES, AnyArray
from napari_deblur.errors import DeblurError, collecting_warnings, warn
from napari_deblur.options import Option
from napari_deblur.pipeline.axes import Layout, layout_of, plane_spacing, spatial_rank
from napari_deblur.pipeline.estimate import estimate_psf
from napari_deblur.pipeline.mending import mended
from napari_deblur.pipeline.source import PlaneSource
from napari_deblur.pipeline.stacks import for_stack
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.models import make_psf, parse_model
from napari_deblur.registry import lookup

PsfLike: TypeAlias = Psf | ArrayLike | str
Optics: TypeAlias = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None

BLIND = "blind"
PASSED_THROUGH = "none"
"""The name of the PSF of a channel that is not restored."""
_SPARED = {"unchanged": "was left as it is", "transmitted": "is transmitted light, and was left as it is"}
_PSF_BACKGROUND = Option("psf_background", float, None, automatic=True)


@dataclass(frozen=True)
class _Subject:
    """The image that the PSFs are for."""

    image: AnyArray
    axes: str | None
    spacing: Sequence[float] | None

    @property
    def rank(self) -> int:
        """How many axes a model covers. A stack of one plane is a plane."""
        rank = spatial_rank(tuple(self.image.shape), self.axes)
        return 2 if self.layout(rank).plane_shape[:-2] == (1,) else rank

    def layout(self, rank: int) -> Layout:
        return layout_of(tuple(self.image.shape), self.axes, rank)

    def steps(self, rank: int) -> tuple[float, ...] | None:
        """The spacing under a PSF of `rank` axes. It is unknown for a stack that states only its pixel size."""
        if rank == 3 and isinstance(self.spacing, Sized) and len(self.spacing) == 2:
            return None
        return plane_spacing(self.spacing, self.layout(rank))


def channel_psfs(
    image: AnyArray,
    psf: PsfLike | Sequence[PsfLike],
    axes: str | None,
    spacing: Sequence[float] | None,
    optics: Optics = None,
    psf_background: float | None = None,
    *,
    is_blurred: bool = True,
) -> tuple[Layout, list[Psf]]:
    """The image's layout under the PSF, and one PSF for all channels or one for each.

    An image that `is_blurred` is read for what it shows of its microscope.
    """
    subject, background = _Subject(image, axes, spacing), _PSF_BACKGROUND.check(psf_background)
    sources: list[Any] = list(psf) if isinstance(psf, list | tuple) and _lists_psfs(psf) else [psf]
    instruments = [optics or {}] if optics is None or isinstance(optics, Mapping) else list(optics) or [{}]
    if len(sources) == 1 and isinstance(sources[0], str):
        sources *= _psfs_wanted(sources[0], subject, instruments)
    psfs: list[Any] = []
    for channel, source in enumerate(sources):
        with progress.stage(channel / len(sources), (channel + 1) / len(sources)):
            instrument = instruments[min(channel, len(instruments) - 1)]
            with _naming(channel if len(set(map(str, instruments))) > 1 and len(sources) > 1 else None):
                psfs.append(_psf_of(source, subject, instrument, channel if len(sources) > 1 else None))
    if any(each.get(key) for each in instruments for key in _SPARED):
        psfs = _with_spared(psfs, instruments)
    if len({each.ndim for each in psfs}) > 1:
        raise DeblurError("The PSFs of the channels differ in their number of axes.")
    layout = subject.layout(psfs[0].ndim)
    if len(psfs) not in (1, layout.channels):
        raise DeblurError(
            f"There are {len(psfs)} PSFs for {layout.channels} channels. Name the channel axis with `axes`."
        )
    psfs = [mended(each, subject.steps(each.ndim), background) for each in psfs]
    if is_blurred:
        first = [next(at for at in layout.planes() if layout.channel_of(at) == channel) for channel in range(len(psfs))]
        psfs = [for_stack(psf, PlaneSource(image, layout, at)) for psf, at in zip(psfs, first, strict=True)]
    return layout, psfs


@contextmanager
def _naming(channel: int | None) -> Iterator[None]:
    """Errors and warnings inside say which channel they are about, if one is given."""
    if channel is None:
        yield
        return
    try:
        with collecting_warnings() as warnings:
            yield
    except DeblurError as error:
        raise DeblurError(f"Channel {channel + 1}: {error}") from error
    for warning in warnings:
        warn(f"Channel {channel + 1}: {warning}")


def _psf_of(source: PsfLike, subject: _Subject, optics: Mapping[str, Any], channel: int | None) -> Psf | None:
    """None where none is needed, or where a model of a fluorescence microscope does not apply."""
    if not isinstance(source, str):
        return source if isinstance(source, Psf) else Psf(source)
    if optics.get("unchanged") and channel is not None:
        return None
    name = parse_model(source)[0]
    if name == BLIND:
        return None if optics.get("transmitted") and channel is not None else _estimated(source, subject, channel)
    return (
        None
        if optics.get("transmitted") and "na" in lookup("psf", name).options
        else _modelled(source, subject, optics)
    )


def _with_spared(psfs: Sequence[Psf | None], instruments: Sequence[Mapping[str, Any]]) -> list[Psf]:
    """Transmitted light is passed through beside other channels. Alone, it is restored by a PSF that can apply."""
    made = [psf for psf in psfs if psf is not None]
    if all(each.get("unchanged") for each in instruments):
        raise DeblurError("Every channel is to be left unchanged, so there is nothing to restore.")
    if not made:
        raise DeblurError(
            "This is transmitted light, which the models of fluorescence microscopes do not describe. "
            "Give a measured PSF, a `gaussian`, or `blind`."
        )
    is_alone = all(each.get("transmitted") or each.get("unchanged") for each in instruments)
    if is_alone and not any(each.get("unchanged") for each in instruments):
        return made
    spared = []
    for channel, instrument in enumerate(instruments):
        psf = psfs[channel % len(psfs)]
        if psf is None or instrument.get("unchanged") or (instrument.get("transmitted") and not is_alone):
            note = f"Channel {channel + 1} {_SPARED['transmitted' if instrument.get('transmitted') else 'unchanged']}."
            psf = Psf(np.ones((1,) * made[0].ndim), name=PASSED_THROUGH, diagnostics={"notes": [note]})
        spared.append(psf)
    return spared


def _lists_psfs(items: Sequence[Any]) -> bool:
    """Whether a list holds PSFs, and is not itself a kernel typed as rows."""
    return len(items) > 0 and all(isinstance(i, Psf | str) or getattr(i, "ndim", 0) >= 2 for i in items)


def _psfs_wanted(text: str, subject: _Subject, instruments: Sequence[Mapping[str, Any]]) -> int:
    """One for each channel where they would differ. The colours of a photograph share their blur."""
    name = parse_model(text)[0]
    if name == BLIND:
        letters = (subject.axes or "").upper()
        return subject.layout(subject.rank).channels if "C" in letters and "S" not in letters else 1
    used = [{key: each.get(key) for key in (*lookup("psf", name).options, *_SPARED)} for each in instruments]
    return 1 if all(each == used[0] for each in used) else len(used)


def _estimated(text: str, subject: _Subject, channel: int | None) -> Psf:
    """`blind`, or `blind:method=parametric,max_size=31`, on the whole image or on one channel."""
    options: dict[str, Any] = parse_model(text)[1]
    image, axis = subject.image, subject.layout(subject.rank).channel
    if channel is not None and axis is not None:
        image = image[(slice(None),) * axis + (slice(channel, channel + 1),)]
    spacing = subject.spacing if subject.steps(subject.rank) else None
    return estimate_psf(image, options.pop("method", "auto"), axes=subject.axes, spacing=spacing, **options)


def _modelled(text: str, subject: _Subject, optics: Mapping[str, Any]) -> Psf:
    rank, steps = subject.rank, subject.steps(subject.rank)
    if steps is None and rank == 3 and (lateral := subject.steps(2)):
        optics = {"pixel_size": lateral[-1], **optics}
    spatial = set((subject.axes or "").upper()) & set(SPATIAL_AXES)
    if spatial in ({"Z", "X"}, {"Z", "Y"}) and "z_step" in lookup("psf", parse_model(text)[0]).options:
        # An axial section, of a sample taken to go on unchanged across it.
        whole = make_psf(text, ndim=3, spacing=steps and (*steps, steps[-1]), optics=optics)
        return Psf(whole.array.sum(1), name=whole.name, parameters=whole.parameters, diagnostics=whole.diagnostics)
    psf = make_psf(text, ndim=rank, spacing=steps, optics=optics)
    # No two planes of the stack are farther apart than this, and a deeper kernel would only cost time.
    planes = 2 * subject.layout(rank).plane_shape[0] - 1
    if (psf.parameters.get("planes") or 0) > planes and "planes" not in {*optics, *parse_model(text)[1]}:
        with collecting_warnings():  # they were given the first time
            cut = make_psf(text, ndim=rank, spacing=steps, optics=optics, planes=planes)
        kept = {"model": psf.diagnostics["model"]} if "model" in psf.diagnostics else {}
        return Psf(cut.array, cut.spacing, name=cut.name, parameters=cut.parameters, diagnostics=cut.diagnostics | kept)
    return psf
