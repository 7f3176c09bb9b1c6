"""`blur`: the forward model on an image of any layout."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from napari_deblur.backend.arrays import AnyArray, FloatArray, Region, Shape, float_dtype
from napari_deblur.errors import DeblurError, unknown_name
from napari_deblur.operators.boundary import BOUNDARIES, Boundary, extend, frame_region, psf_margins
from napari_deblur.operators.bounded import BlurOperator
from napari_deblur.operators.grid import Padding
from napari_deblur.operators.kernel_grid import grown
from napari_deblur.operators.product import ProductConvolution
from napari_deblur.pipeline.axes import Layout
from napari_deblur.pipeline.checks import checked_image, clean_plane
from napari_deblur.pipeline.psfs import Optics, PsfLike, channel_psfs
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.operator import blur_of, is_hazy_model
from napari_deblur.psf.varying import VaryingPsf

_HAZE_MARGIN = 32


def blur(
    image: AnyArray,
    psf: PsfLike | Sequence[PsfLike],
    boundary: Boundary = "half-sample",
    *,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    optics: Optics = None,
) -> AnyArray:
    """Convolve an image with a PSF, as `scipy.ndimage.convolve` does.

    Parameters
    ----------
    image, psf, axes, spacing, optics
        As for `restore`. NaN pixels stay NaN and do not spread. A `VaryingPsf` spreads each pixel by the PSF
        at its own place in `image`. A `widefield` model spreads a stack's light over all its planes, as `restore`
        expects, and takes the space above and below it to be dark. Under `unknown` it blurs by `psf.array`.
    boundary
        What lies beyond the frame. Under `unknown` the image is the whole scene, and the result is the
        smaller part of it whose blur is known.

    Examples
    --------
    >>> blur([0, 0, 4, 0, 0], [1, 2, 1]).round(3) + 0
    array([0., 1., 2., 1., 0.], dtype=float32)
    """
    if boundary not in BOUNDARIES:
        raise unknown_name("boundary", boundary, BOUNDARIES)
    image = checked_image(image)
    layout, psfs = channel_psfs(image, psf, axes, spacing, optics, is_blurred=False)
    support = np.max([each.shape for each in psfs], axis=0) if boundary == "unknown" else [1] * len(layout.blurred)
    shape = list(layout.shape)
    for axis, taps in zip(layout.blurred, support, strict=True):
        shape[axis] -= int(taps) - 1
    if min(shape) < 1:
        raise DeblurError(f"With the boundary 'unknown' the image, {layout.shape}, must be no smaller than the PSF.")
    run = functools.partial(_blurred, layout=layout, psfs=psfs, boundary=boundary, support=support, shape=shape)
    if isinstance(image, np.ndarray):
        return run(image)

    import dask.array

    # Only the axes that are neither blurred nor channels can stay in pieces.
    whole = [*layout.blurred, *([] if layout.channel is None else [layout.channel])]
    lazy = dask.array.asarray(image).rechunk(dict.fromkeys(whole, -1))
    chunks = [(shape[axis],) if axis in whole else sizes for axis, sizes in enumerate(lazy.chunks)]
    return lazy.map_blocks(run, chunks=chunks, meta=np.empty((0,) * lazy.ndim, float_dtype(lazy.dtype)))


def _blurred(
    image: AnyArray,
    layout: Layout,
    psfs: Sequence[Psf],
    boundary: Boundary,
    support: Sequence[int],
    shape: Sequence[int],
) -> FloatArray:
    layout = dataclasses.replace(layout, shape=image.shape)
    kept = [shape[axis] if axis in layout.blurred else size for axis, size in enumerate(image.shape)]
    blurred = np.empty(kept, float_dtype(image.dtype))
    shown = frame_region([shape[axis] for axis in layout.blurred], psf_margins(support))

    @functools.cache
    def blurring(psf: Psf) -> Callable[[FloatArray], FloatArray]:
        if isinstance(psf, VaryingPsf):
            return _across_the_field(psf, layout.plane_shape, boundary, shown)
        if is_hazy_model(psf) and boundary != "unknown":
            return _with_whole_haze(psf, layout.plane_shape, boundary)
        # Channels with PSFs of different sizes must show the same frame.
        weights = grown(psf.array, support) if boundary == "unknown" else psf.array
        return BlurOperator(weights, [shape[axis] for axis in layout.blurred], boundary, blurred.dtype).forward

    for index in layout.planes():
        source, target = (array[index].transpose(layout.to_psf_order) for array in (image, blurred))
        if layout.is_alpha(index):
            target[...] = source[shown]
            continue
        plane, valid = clean_plane(source)
        target[...] = blurring(psfs[layout.channel_of(index) % len(psfs)])(plane)
        if valid is not None:
            target[~valid[shown]] = np.nan
    return blurred


def _with_whole_haze(psf: Psf, shape: Shape, boundary: Boundary) -> Callable[[FloatArray], FloatArray]:
    """Nothing glows beyond the stack's ends, so that its light is kept and `restore` gives the scene's brightness."""
    spans = zip(shape, (0, _HAZE_MARGIN, _HAZE_MARGIN), strict=True)
    operator = blur_of(psf, shape, tuple(slice(-margin, size + margin) for size, margin in spans))
    places = zip(operator.input_shape[1:], shape[1:], operator.field_of_view[1:], strict=True)
    margins = [
        (0, 0),
        *((at.start + _HAZE_MARGIN, total - size - at.start - _HAZE_MARGIN) for total, size, at in places),
    ]

    def blurred(stack: FloatArray) -> FloatArray:
        scene = np.zeros(operator.input_shape, stack.dtype)
        scene[operator.field_of_view[0]] = extend(stack, margins, boundary)
        return operator.forward(scene)[:, _HAZE_MARGIN:-_HAZE_MARGIN, _HAZE_MARGIN:-_HAZE_MARGIN]

    return blurred


def _across_the_field(
    psf: VaryingPsf, shape: Shape, boundary: Boundary, shown: Region
) -> Callable[[FloatArray], FloatArray]:
    margins = [(0, 0)] * psf.ndim if boundary in ("unknown", "periodic") else psf_margins(psf.shape)
    kernels = psf.grid.shifted([-before for before, _ in margins])
    extended = [size + sum(margin) for size, margin in zip(shape, margins, strict=True)]
    operator = ProductConvolution(kernels, extended, Padding.NONE, tolerance=0, level=False)
    if boundary in ("unknown", "periodic"):
        return lambda plane: operator.forward(plane)[shown]
    return lambda plane: operator.forward(extend(plane, margins, boundary))[frame_region(shape, margins)]
