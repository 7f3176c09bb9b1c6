"""A PSF that changes across the field: the gain over the middle PSF, and the time beside it.

    python tests/benchmarks/field.py [planes] [counts] [stack] [tiles]

The images are blurred with 21 x 21 PSFs (9 x 9 for the stack), and restored with fewer.
"""

import sys
import time

import numpy as np
from scipy import ndimage
from skimage import color, data

import napari_deblur as nd

SIZE, NOISE = 25, 0.005
ROWS, COLUMNS = np.indices((SIZE, SIZE)) - SIZE // 2


def lens(y, x, defocus=0.0):
    """Coma, astigmatism and a curved field, at (y, x) from -1 to 1."""
    v, u = np.meshgrid(*[np.fft.fftfreq(96) / 0.21] * 2, indexing="ij")
    squared, outwards = u * u + v * v, u * x + v * y
    phase = 2 * outwards**2 + 3 * (squared - 2 / 3) * outwards + (defocus + 1.2 * (x * x + y * y)) * squared
    light = np.abs(np.fft.ifft2((squared <= 1) * np.exp(1j * phase))) ** 2
    return light[ROWS, COLUMNS]


def focal_spot(y, x):
    """An X-ray tube's, which lengthens away from the anode and slants to the sides."""
    return np.exp(-((ROWS / 1.6) ** 2) / 2 - np.abs((COLUMNS - 0.2 * y * (x + 1) * ROWS) / (1.9 + 1.1 * x)) ** 3 / 3)


def tilt(y, x):
    """A specimen that is out of focus by more and more."""
    return np.clip(1.5 + 2.7 * abs(0.6 * x + 0.4 * y - 0.5) - np.hypot(ROWS, COLUMNS), 0, 1)


def lens_stack(y, x):
    return np.array([lens(y, x, defocus=1.2 * z) for z in range(-6, 7)])


def sampled(psf_at, shape, count):
    places = np.array([(y, x) for y in np.linspace(-1, 1, count) for x in np.linspace(-1, 1, count)])
    return nd.VaryingPsf([psf_at(*place) for place in places], (places + 1) / 2 * np.subtract(shape[-2:], 1))


def recorded(scene, psf_at, count=21, noise=NOISE):
    """The truth and its image. The scene goes on beyond the frame."""
    margins = np.array(psf_at(0, 0).shape) // 2
    truth = scene[tuple(slice(margin, -margin) for margin in margins)]
    image = nd.blur(scene, sampled(psf_at, truth.shape, count).shifted(-margins), "unknown")
    return truth, np.random.default_rng(0).normal(image, noise).astype(np.float32)


def measured(truth, image, psf, method="auto", **options):
    """The gain in dB and the seconds."""
    start = time.perf_counter()
    restored = nd.restore(image, psf, method, **options).image
    return 10 * np.log10(np.mean((image - truth) ** 2) / np.mean((restored - truth) ** 2)), time.perf_counter() - start


def compare(name, truth, image, psf_at, counts=(5,), method="auto"):
    for psf in (psf_at(0, 0), sampled(psf_at, image.shape, 2)):  # compiles the loops
        nd.restore(image[..., :32, :32], psf, method)
    gain, seconds = measured(truth, image, psf_at(0, 0), method)
    print(f"{name}, {method}: middle PSF {gain:+.1f} dB in {seconds:.2f} s", flush=True)
    for count in counts:
        gain, taken = measured(truth, image, sampled(psf_at, image.shape, count), method)
        print(f"    {count} x {count}: {gain:+.1f} dB in {taken / seconds:.1f} times that", flush=True)


def astronaut():
    return color.rgb2gray(data.astronaut())


def planes():
    for psf_at, scene in ((focal_spot, color.rgb2gray(data.immunohistochemistry())), (tilt, data.brick() / 255)):
        compare(psf_at.__name__, *recorded(scene, psf_at), psf_at)


def counts():
    case = recorded(astronaut(), lens)
    compare("lens", *case, lens, (3, 5, 15))
    for method in ("richardson-lucy", "wiener"):
        compare("lens", *case, lens, method=method)


def stack():
    points = np.random.default_rng(0).random((32, 152, 152)) > 0.997
    scene = 0.05 + ndimage.gaussian_filter(60.0 * points, 1)
    compare("stack", *recorded(scene, lens_stack, 9), lens_stack, (3,))


def tiles():
    truth, image = recorded(astronaut(), lens)
    psf = sampled(lens, image.shape, 5)
    whole, tiled = (nd.restore(image, psf, tile_shape=shape).image for shape in (None, (256, 256)))
    print(f"tiles differ from the whole by {np.std(tiled - whole):.2g}; its error is {np.std(whole - truth):.2g}")


if __name__ == "__main__":
    for part in (counts, tiles, stack, planes):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
