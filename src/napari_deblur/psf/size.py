"""The memory that a PSF may take, checked before it is built or read."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from napari_deblur.errors import DeblurError

_MOST_WEIGHTS = 1 << 26
# Restoring holds at least this much for each weight: the PSF itself, and its transform on a grid no smaller.
_BYTES_PER_WEIGHT = 16
_NEGLIGIBLE_BYTES = 1 << 20
_budget: ContextVar[float] = ContextVar("napari_deblur_psf_budget", default=math.inf)


@contextmanager
def psfs_within(budget: float) -> Iterator[None]:
    """Hold the PSFs that are made inside to a budget of so many bytes."""
    token = _budget.set(budget)
    try:
        yield
    finally:
        _budget.reset(token)


def check_size(shape: Sequence[int]) -> None:
    """Refuse a PSF of `shape` that could not be used."""
    weights, size = math.prod(shape), " x ".join(map(str, shape))
    if weights > _MOST_WEIGHTS:
        raise DeblurError(f"A PSF of {size} is too large. Are its widths given in pixels?")
    if (need := weights * _BYTES_PER_WEIGHT) > max(budget := _budget.get(), _NEGLIGIBLE_BYTES):
        raise DeblurError(
            f"A PSF of {size} needs at least {need / 1e6:.3g} MB, over the memory budget of {budget / 1e6:.3g} MB. "
            "Are its widths given in pixels? If so, raise `memory`."
        )
