"""Blur as an explicit matrix, built from numpy alone, for small images."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

PADDING = {
    "zero": {"mode": "constant"},
    "periodic": {"mode": "wrap"},
    "half-sample": {"mode": "symmetric"},
    "whole-sample": {"mode": "reflect"},
    "antireflective": {"mode": "reflect", "reflect_type": "odd"},
}


def scene_shape(psf, shape, boundary):
    return tuple(np.add(shape, psf.shape) - 1) if boundary == "unknown" else tuple(shape)


def matrix_of(operation, shape):
    return np.column_stack([operation(unit.reshape(shape)).ravel() for unit in np.eye(math.prod(shape))])


def blur_matrix(psf, shape, boundary):
    def blur(scene):
        if boundary != "unknown":
            scene = np.pad(scene, [((taps - 1) // 2, taps // 2) for taps in psf.shape], **PADDING[boundary])
        return np.tensordot(sliding_window_view(scene, psf.shape), np.flip(psf), psf.ndim)

    return matrix_of(blur, scene_shape(psf, shape, boundary))


def framed(solution, psf, shape, boundary):
    """The part of a flat solution that the frame shows."""
    scene = solution.reshape(scene_shape(psf, shape, boundary))
    starts = (np.subtract(scene.shape, shape)) // 2
    return scene[tuple(map(slice, starts, starts + shape))]


def truncated_solution(matrix, image, rank):
    left, values, right = np.linalg.svd(matrix)
    return (right[:rank].T @ (left[:, :rank].T @ image.ravel() / values[:rank])).reshape(image.shape)


def random_psf(shape, seed=0, peak=0.0):
    """A lopsided PSF. `peak` is added at its centre, which makes it well conditioned."""
    psf = np.random.default_rng(seed).dirichlet(np.ones(math.prod(shape))).reshape(shape)
    psf[tuple(np.array(shape) // 2)] += peak
    return psf / psf.sum()
