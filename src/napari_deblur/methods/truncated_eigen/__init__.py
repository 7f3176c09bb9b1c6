"""The truncated eigensystem of circular blur (Abdelmalek, Kasvand and Croteau, 1980)."""

from typing import Annotated, Literal, TypeAlias

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.methods.contract import Noise, Restored
from napari_deblur.methods.pilot import doubt_of
from napari_deblur.methods.separable import separable_kernels
from napari_deblur.methods.truncated_eigen.lines import line_by_line
from napari_deblur.methods.truncated_eigen.published import PublishedRule, published_at_once, published_by_line
from napari_deblur.methods.truncated_eigen.residual_rule import SLACK, ResidualRule
from napari_deblur.options import Range, Unit
from napari_deblur.registry import register
from napari_deblur.solvers.spectral.expansion import Expansion, fourier_expansion
from napari_deblur.solvers.spectral.frame import noise_and_frame
from napari_deblur.solvers.spectral.ranks import Truncations

_Level: TypeAlias = Annotated[float | None, Unit("image units")]

# Values this many standard deviations under zero can still be noise.
_NOISE_REACH = 6


@register("method", "truncated-eigen", tileable=False, working_arrays=8)
def truncated_eigen(
    image: FloatArray,
    psf: FloatArray,
    *,
    rank: Annotated[int | tuple[int, ...] | None, Range(1)] = None,
    threshold: Annotated[float | None, Range(0, 1)] = None,
    noise: Noise = None,
    noise_mean: Annotated[float, Unit("image units")] = 0.0,
    min_rank: Annotated[int | None, Range(1)] = None,
    minimum: _Level = None,
    maximum: _Level = None,
    clip: bool = False,
    separable: bool = False,
    boundary: Literal["unknown", "periodic"] = "unknown",
    as_published: bool = False,
) -> Restored:
    """Invert the frequencies that the blur passes best and drop the rest, until the residual equals the noise.

    Parameters
    ----------
    rank
        How many eigenvalues to keep: one number, or in the separable form one for each axis. More is sharper and
        noisier. Conjugate pairs are kept together.
    threshold
        For severe blur: drop every eigenvalue smaller than this. A given rank overrides it.
    noise
        The standard deviation of the noise.
    noise_mean
        The mean of the noise, which is taken off the image. No image can tell it from the scene.
    min_rank
        The automatic rank goes no lower than this. Automatic keeps all that stands well above the noise.
    minimum
        The darkest value that the scene can have. The rank is lowered while the picture strays far below it.
        Automatic is 0, or the darkest pixel of an image with negative values.
    maximum
        The brightest value that the scene can have. Without it there is no limit.
    clip
        Cut the result to the minimum and the maximum.
    separable
        Restore the columns and then the rows, each with a rank of its own. It needs a separable PSF.
    boundary
        `unknown` extends the frame so that it does not ring. `periodic` is the paper's circulant matrix.
    as_published
        Run the paper's algorithm: the periodic boundary, and its rank rule with no ceiling and no floor but
        `min_rank`. As that rule ends by clipping, so does this, unless a rank or a threshold is given.
    """
    kernels, notes = separable_kernels(psf, as_published=as_published) if separable else ([psf], [])
    ranks = rank if isinstance(rank, tuple) else (rank,) * len(kernels)
    if len(ranks) != len(kernels):
        raise DeblurError(f"Give one rank, or with separable=True one for each axis, not {rank}.")
    by_papers_rule = as_published and rank is None and threshold is None
    if as_published:
        boundary, clip = "periodic", clip or by_papers_rule
    elif noise_mean:
        image = image - noise_mean
    with progress.stage(0, 0.5):
        noise, periodic = noise_and_frame(image, psf, noise, boundary)
    if minimum is None:
        darkest = float(image.min())
        minimum = 0.0 if darkest > -_NOISE_REACH * noise else darkest
    rule = ResidualRule(min_rank, minimum, maximum)
    with progress.stage(0.5, 1):
        if as_published:
            slack = SLACK * ((float(image.max()) if maximum is None else maximum) - minimum)
            highest = np.inf if maximum is None else maximum + slack
            steps = PublishedRule(noise, noise_mean, min_rank or 1, minimum - slack, highest)
            if separable:
                restored = published_by_line(image, kernels, ranks, threshold, steps)
            else:
                restored = published_at_once(image, psf, ranks[0], threshold, steps)
        elif separable:
            restored = line_by_line(periodic, kernels, image.shape, noise, ranks, threshold, rule)
        else:
            restored = _at_once(fourier_expansion(periodic, psf, image.shape), noise, ranks[0], threshold, rule)
    picture = np.clip(restored.image, minimum, maximum) if clip else restored.image
    parameters = {"noise": noise, "minimum": minimum, "boundary": boundary, "clip": clip}
    doubt = doubt_of(picture, image, psf, noise) if by_papers_rule else {}
    return Restored(picture, parameters | restored.parameters, restored.diagnostics | doubt | {"notes": notes})


def _at_once(
    expansion: Expansion, noise: float, rank: int | None, threshold: float | None, rule: ResidualRule
) -> Restored:
    """The picture at `rank`, or else by `threshold`, or else by `rule`."""
    shells = expansion.shells()
    truncations = Truncations.of(shells)
    min_rank = rule.min_rank
    threshold = threshold if rank is None else expansion.threshold_of(rank)
    if threshold is None:
        index, floor = rule.start_and_floor(shells, noise)
        min_rank = min_rank or int(truncations.ranks[floor])
        while True:
            threshold = float(truncations.thresholds[index])
            picture = expansion.truncated(threshold)
            tried, index = index, rule.lowered(index, floor, truncations.ranks, picture)
            if tried == index:
                break
    else:
        picture = expansion.truncated(threshold)
    rank = rank or expansion.rank_at(threshold)
    diagnostics = {
        "summary": f"Kept {rank} of {shells.size} eigenvalues, down to {threshold:.3g}.",
        "solver": "fft",
        "smallest_eigenvalue": float(expansion.magnitudes.min()),
        "curve": truncations.plotted(np.sqrt(truncations.residuals / shells.pixels), "residual", rank),
    }
    return Restored(picture, {"rank": rank, "threshold": min(threshold, 1.0), "min_rank": min_rank}, diagnostics)
