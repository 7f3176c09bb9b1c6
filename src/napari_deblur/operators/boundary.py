"""What is assumed of the scene beyond the frame."""

import typing
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import sparse

from napari_deblur.backend.arrays import FloatArray, Region
from napari_deblur.errors import unknown_name

Boundary: TypeAlias = Literal["unknown", "zero", "periodic", "half-sample", "whole-sample", "antireflective"]
Margins: TypeAlias = Sequence[tuple[int, int]]

BOUNDARIES: tuple[Boundary, ...] = typing.get_args(Boundary)

_PAD_ARGUMENTS: dict[str, dict[str, Any]] = {
    "zero": {"mode": "constant"},
    "periodic": {"mode": "wrap"},
    "half-sample": {"mode": "symmetric"},
    "whole-sample": {"mode": "reflect"},
    "antireflective": {"mode": "reflect", "reflect_type": "odd"},
}


def psf_margins(psf_shape: Sequence[int]) -> list[tuple[int, int]]:
    """How many pixels before and after the frame the blur draws on, along each axis."""
    return [(size - 1 - size // 2, size // 2) for size in psf_shape]


def frame_region(shape: Sequence[int], margins: Margins) -> Region:
    """Where a frame of `shape` lies in an array that has `margins` around it."""
    return tuple(slice(before, before + size) for size, (before, _) in zip(shape, margins, strict=True))


def is_mirror_symmetric(psf: FloatArray) -> bool:
    """Whether `psf` is its own mirror image about its centre pixel, along every axis."""
    return all(taps % 2 and np.allclose(psf, np.flip(psf, axis)) for axis, taps in enumerate(psf.shape))


def extend(image: FloatArray, margins: Margins, boundary: str) -> FloatArray:
    """`image` continued by `margins` under any boundary but `unknown`."""
    if boundary not in _PAD_ARGUMENTS:
        raise unknown_name("boundary", boundary, _PAD_ARGUMENTS)
    extended: FloatArray = np.pad(image, margins, **_PAD_ARGUMENTS[boundary])
    return extended


def extension_matrix(size: int, margin: tuple[int, int], boundary: str) -> "sparse.csr_array[np.float64]":
    """The sparse matrix of `extend` along one axis."""
    # Only the pixels within reach of an end matter, so a short line stands in for a long one.
    support = max(margin) + 1
    ends = np.unique(np.clip(np.r_[:support, size - support : size], 0, size - 1))
    outer = extend(np.eye(len(ends)), [margin, (0, 0)], boundary)
    select = sparse.eye_array(size, format="csr")
    before = sparse.csr_array(outer[: margin[0]]) @ select[ends]
    after = sparse.csr_array(outer[margin[0] + len(ends) :]) @ select[ends]
    return sparse.csr_array(sparse.vstack([before, select, after]))


def fold(extended: FloatArray, margins: Margins, boundary: str) -> FloatArray:
    """The adjoint of `extend`: add the margins back onto the pixels they were made from."""
    for axis, margin in enumerate(margins):
        if any(margin):
            lines = np.moveaxis(extended, axis, 0)
            matrix = extension_matrix(len(lines) - sum(margin), margin, boundary).astype(lines.dtype)
            folded = matrix.T @ lines.reshape(len(lines), -1)
            extended = np.moveaxis(folded.reshape(-1, *lines.shape[1:]), 0, axis)
    return np.ascontiguousarray(extended)
