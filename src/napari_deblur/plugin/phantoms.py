"""Sharp synthetic scenes for the samples. They are drawn from a seed, so nothing is downloaded or shipped."""

import numpy as np
from scipy import ndimage

from napari_deblur.backend.arrays import FloatArray, Shape


def cell(shape: Shape, spacing: tuple[float, float, float]) -> tuple[FloatArray, FloatArray]:
    """Two stains of a cell about 18 µm across: filaments that radiate, and the nuclear envelope with vesicles."""
    rng = np.random.default_rng(4)
    steps, middle = np.array(spacing), (np.array(shape) - 1) / 2
    z, y, x = ((np.arange(size) - size / 2) * step for size, step in zip(shape, spacing, strict=True))
    nucleus = np.sqrt((z[:, None, None] / 1.7) ** 2 + ((y[:, None] - 1.5) / 2.6) ** 2 + ((x + 2) / 3.3) ** 2)
    filaments, membranes = np.zeros(shape), 0.1 * np.exp(-(((nucleus - 1) / 0.045) ** 2))

    def draw(scene: FloatArray, points: FloatArray, brightness: float) -> None:
        voxels = np.rint(points / steps + middle).astype(int)
        voxels = voxels[((voxels >= 0) & (voxels < shape)).all(1)]
        np.add.at(scene, tuple(voxels.T), brightness * (nucleus[tuple(voxels.T)] > 1.1))

    for angle in np.linspace(0, 2 * np.pi, 34, endpoint=False):
        heading = angle + np.cumsum(rng.normal(0, 0.022, 500))
        path = np.cumsum(0.03 * np.stack([np.sin(heading), np.cos(heading)], 1), 0) + rng.normal((-1.8, 1.5), 0.3)
        height = rng.normal(0, 0.5) * np.tanh(np.linspace(0, 4, 500))
        draw(filaments, np.column_stack([height, path])[20:], rng.uniform(0.25, 0.45))
    draw(membranes, rng.normal(0, (0.7, 5, 5), (90, 3)), 5)
    return ndimage.gaussian_filter(filaments, (0.5, 0.7, 0.7)), ndimage.gaussian_filter(membranes, (0.5, 0.7, 0.7))


def radiograph(size: int) -> FloatArray:
    """The share of X-rays that pass a long bone with a hairline crack, beside a gauge of bars and a row of specks."""
    rng = np.random.default_rng(7)
    fine = 2 * size
    y, x = np.arange(fine)[:, None] / fine, np.arange(fine)[None] / fine

    def chord(offset: FloatArray, radius: FloatArray | float) -> FloatArray:
        length: FloatArray = 2 * np.sqrt(np.maximum(radius**2 - offset**2, 0))
        return length

    off_axis = x - 0.33 - 0.06 * (y - 0.5)
    head = np.exp(-(((y - 0.2) / 0.16) ** 2))
    outer = (0.075 + 0.1 * head) * np.sqrt(np.clip((y - 0.06) / 0.1, 0, 1))
    marrow = chord(off_axis, np.maximum(outer - 0.028 + 0.021 * np.sqrt(head), 0))
    grain = ndimage.gaussian_filter(rng.normal(size=(fine, fine)), (9, 4.5))
    struts = np.exp(-((grain / grain.std() / 0.4) ** 2))
    crack = np.exp(-(((y - 0.66 - 0.9 * off_axis - 0.004 * np.sin(150 * x)) / 0.002) ** 2))
    bone = (chord(off_axis, outer) - marrow + marrow * (0.1 + 0.25 * head + (0.03 + 0.2 * head) * struts)) * (
        1 - 0.5 * crack
    )
    attenuation = 0.9 * chord(off_axis, 0.29) + 5 * bone

    for row, period in enumerate((16, 12, 9, 7, 6, 5, 4)):
        phase = (x - 0.7) * size / period
        attenuation += 0.8 * ((np.abs(y - 0.13 - 0.1 * row) < 0.035) & (phase >= 0) & (x < 0.92) & (phase % 1 < 0.5))
    for column, radius in enumerate((5, 4, 3, 2, 1.5, 1)):
        attenuation += 0.9 * (np.hypot(y - 0.87, x - 0.71 - 0.04 * column) * size < radius)
    transmitted: FloatArray = np.exp(-attenuation).reshape(size, 2, size, 2).mean((1, 3))
    return transmitted
