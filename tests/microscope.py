"""A simulated fluorescence microscope that shares no code, and not quite its PSF, with the package.

The PSF is the Fourier transform of a pupil with a little astigmatism and coma, so it is not round. It has all its
haze, and changes with depth. The specimen is periodic on a field wider and deeper than the frame.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

BEYOND, BESIDE = 12, 32


@dataclass(frozen=True)
class Lens:
    na: float = 1.25
    wavelength: float = 0.56
    immersion: float = 1.515
    sample: float = 1.515
    z_step: float = 0.3
    pixel: float = 0.11
    start: float = 4.0
    """How far the objective has moved from the coverslip at the frame's first plane, in µm."""
    flaw: float = 0.03
    """Astigmatism and coma at the pupil's edge, in waves."""
    confocal: bool = False

    @property
    def model(self):
        """What a file would state."""
        name = "confocal:pinhole=0.2," if self.confocal else "widefield:"
        lens = f"na={self.na},wavelength={1000 * self.wavelength:.0f},immersion_index={self.immersion}"
        return f"{name}{lens},pixel_size={self.pixel},z_step={self.z_step}"

    def told(self, planes):
        return f"{self.model},sample_index={self.sample},depth={self.depth((planes - 1) / 2):.2f}"

    def _pupil(self, y, x):
        """The phase for each µm of depth and of travel, and the three parts of a freely turning dipole's field."""
        n, m, rho = self.immersion, self.sample, np.hypot(y, x) * self.wavelength
        inside = rho < min(self.na, m)
        outer, inner = (np.sqrt(np.where(inside, 1 - (rho / each) ** 2, 1)) for each in (n, m))
        s, p = 1 / (n * outer + m * inner), 1 / (m * outer + n * inner)
        turn = np.exp(1j * np.arctan2(y, x))
        parts = np.array([s + p * inner, np.sqrt(2) * p * rho / m * turn, (s - p * inner) * turn**2])
        k = 2 * np.pi / self.wavelength
        return k * m * inner, k * n * outer, parts * inside * np.sqrt(outer)

    @functools.cache  # noqa: B019
    def _focal_shift(self):
        rho = np.linspace(0, self.na / self.wavelength, 400)
        per_depth, per_travel, parts = self._pupil(0 * rho, rho)
        travel = np.arange(4, 16, 0.02)
        return 8 / travel[abs(np.exp(1j * (8 * per_depth - travel[:, None] * per_travel)) @ (parts[0] * rho)).argmax()]

    def depth(self, plane):
        return max(self.start + plane * self.z_step, 0) * self._focal_shift()

    def transfer(self, plane, offsets, side):
        """The half spectra, on a periodic field of `side` pixels, of a point that is in focus at `plane`."""
        fine = int(np.ceil(2.4 * self.pixel * self.na / self.wavelength)) | 1
        wide = 2 * side * fine
        y, x = np.meshgrid(*[fft.fftfreq(wide, self.pixel / fine)] * 2, indexing="ij")
        per_depth, per_travel, parts = self._pupil(y, x)
        u, v = y * self.wavelength / self.na, x * self.wavelength / self.na
        flaw = 2 * np.pi * self.flaw * (u * u - v * v + (3 * (u * u + v * v) - 2) * u)
        parts = (parts * np.exp(1j * (flaw + self.depth(plane) * per_depth))).astype(np.complex64)
        spectra = []
        for offset in offsets:
            travel = max(self.start + plane * self.z_step, 0) + offset * self.z_step
            phase = (travel * per_travel).astype(np.float32)
            spot = (abs(fft.ifft2(parts * (np.cos(phase) - 1j * np.sin(phase)))) ** 2).sum(0) ** (1 + self.confocal)
            spot = np.roll(spot, fine // 2, (0, 1)).reshape(2, side, fine, 2, side, fine).sum((0, 2, 3, 5))
            spectra.append(fft.rfft2(spot))
        return np.array(spectra) / max(each[0, 0].real for each in spectra)


@functools.lru_cache(maxsize=2)
def _transfers(lens, planes, side):
    knots = np.linspace(0, planes - 1, 1 if lens.sample == lens.immersion else 5)
    return knots, [lens.transfer(knot - BEYOND, np.arange(BEYOND - planes, planes - BEYOND), side) for knot in knots]


@dataclass(frozen=True)
class Stack:
    image: np.ndarray
    truth: np.ndarray

    def gain(self, restored):
        """The improvement in signal-to-noise ratio in dB, each image with its best scale and offset."""
        before, after = (
            1 - np.corrcoef(np.ravel(each), self.truth.ravel())[0, 1] ** 2 for each in (self.image, restored)
        )
        return float(10 * np.log10(before / after))


def light_of(specimen, lens):
    """The frame in the middle of `specimen`, without noise."""
    planes, side = len(specimen), specimen.shape[-1]
    knots, transfers = _transfers(lens, planes, side)
    total = 0
    for z, spectrum in enumerate(fft.rfft2(specimen.astype(np.float32))):
        for at, transfer in enumerate(transfers):
            if share := np.interp(z, knots, np.arange(len(knots)) == at):
                total = total + np.float32(share) * spectrum * transfer[planes - z :][: planes - 2 * BEYOND]
    return np.maximum(fft.irfft2(total, (side, side))[:, BESIDE:-BESIDE, BESIDE:-BESIDE], 0)


def record(specimen, lens, photons, seed=0):
    """`photons` is the mean of the brightest voxel. The camera has a gain of 2, an offset of 100 and read noise."""
    light, rng = light_of(specimen, lens), np.random.default_rng(seed)
    electrons = rng.normal(rng.poisson(light * (photons / light.max())), 1.5)
    return Stack(
        np.rint(2 * electrons + 100).astype(np.uint16), specimen[BEYOND:-BEYOND, BESIDE:-BESIDE, BESIDE:-BESIDE]
    )


def around(frame):
    return frame[0] + 2 * BEYOND, frame[1] + 2 * BESIDE, frame[2] + 2 * BESIDE


def _distances(shape, rng, count, radii):
    """For each voxel, the distance to the nearest of some ellipsoids' centres, in their radii."""
    z, y, x = np.ogrid[: shape[0], : shape[1], : shape[2]]
    nearest = np.full(shape, np.inf, np.float32)
    for centre in rng.random((count, 3)) * shape:
        offsets = (
            z - centre[0],
            *((a - c + n / 2) % n - n / 2 for a, c, n in zip((y, x), centre[1:], shape[1:], strict=True)),
        )
        sizes = radii * rng.uniform(0.6, 1.4, 3)
        np.minimum(
            nearest, np.sqrt(sum((each / size) ** 2 for each, size in zip(offsets, sizes, strict=True))), out=nearest
        )
    return nearest


def _texture(shape, rng, sigma):
    field = ndimage.gaussian_filter(rng.normal(size=shape).astype(np.float32), sigma, mode="wrap")
    return field / field.std()


def nuclei(shape, seed=0):
    rng = np.random.default_rng(seed)
    inside = _distances(shape, rng, np.prod(shape) // 70_000 + 1, np.array([7, 22, 22])) < 1
    return ndimage.gaussian_filter(inside * (1 + 0.45 * _texture(shape, rng, (1, 2.5, 2.5))).clip(0.1), 0.7)


def shells(shape, seed=0):
    distance = _distances(shape, np.random.default_rng(seed), np.prod(shape) // 60_000 + 1, np.array([8, 20, 20]))
    return ndimage.gaussian_filter(np.exp(-(((distance - 1) / 0.07) ** 2)) + 0.04 * (distance < 1), 0.7)


def tubules(shape, seed=0):
    rng, scene = np.random.default_rng(seed), np.zeros(shape, np.float32)
    for _ in range(np.prod(shape) // 12_000 + 1):
        angle = rng.uniform(0, 7) + np.cumsum(rng.normal(0, 0.04, 300))
        path = np.cumsum([np.full(300, rng.normal(0, 0.06)), np.sin(angle) / 2, np.cos(angle) / 2], 1).T
        np.add.at(scene, tuple((np.rint(rng.random(3) * shape + path).astype(int) % shape).T), rng.lognormal(0, 0.4))
    return ndimage.gaussian_filter(scene, (0.7, 1, 1))


def vesicles(shape, seed=0):
    """Bright spots in a flat cell, with nothing above or below it."""
    rng = np.random.default_rng(seed)
    cell = abs(np.arange(shape[0]) - shape[0] / 2)[:, None, None] < 4 + 3 * _texture(shape[1:], rng, 16)
    return ndimage.gaussian_filter(
        cell * (0.004 + (rng.random(shape) < 1e-3) * rng.lognormal(0, 0.6, shape)), (0.7, 1.1, 1.1)
    )


def tissue(shape, seed=0):
    """Stain everywhere, with no dark ground."""
    rng = np.random.default_rng(seed)
    return np.exp(0.6 * _texture(shape, rng, (3, 9, 9)) + 0.4 * _texture(shape, rng, (1, 2, 2)))


SPECIMENS = {nuclei: 2000, shells: 1000, tubules: 400, vesicles: 600, tissue: 5000}
