"""Regular patterns, whose spectra have the peaks and zeros that a blind estimator takes for blur."""

import numpy as np
from scipy import special

_SUBSAMPLES = 4


def rendered(pattern, size=200, degrees=0.0):
    """`pattern(y, x)` about the middle of the image, turned, and averaged over each pixel."""
    y, x = (np.indices((size * _SUBSAMPLES,) * 2) + 0.5) / _SUBSAMPLES - size // 2
    cos, sin = special.cosdg(degrees), special.sindg(degrees)
    fine = pattern(y * cos + x * sin, x * cos - y * sin).astype(float)
    return 0.2 + 0.6 * fine.reshape(size, _SUBSAMPLES, size, _SUBSAMPLES).mean((1, 3))


def bars(period):
    return lambda y, x: x % period < period / 2


def grid(period, line=2):
    return lambda y, x: (x % period >= line) & (y % period >= line)


def checks(side):
    return lambda y, x: (x // side + y // side) % 2


def dots(period, radius):
    return lambda y, x: np.hypot(y % period - period / 2, x % period - period / 2) < radius


def rings(period):
    return lambda y, x: np.hypot(y, x) % period < period / 2


def spokes(count):
    return lambda y, x: (np.sin(count * np.arctan2(y, x)) > 0) & (np.hypot(y, x) < 90)


def bricks(height):
    return lambda y, x: (y % height >= 2) & ((x + y // height % 2 * height) % (2 * height) >= 2)


def gauge(y, x):
    """A plate with six groups of five slits."""
    plate = (np.abs(y) < 75) & (np.abs(x) < 80)
    for index, period in enumerate([10, 8, 6.5, 5, 4, 3]):
        down, across = y + 60 - 70 * (index // 3), x + 68 - 48 * (index % 3)
        plate &= ~((down >= 0) & (down < 5 * period) & (down % period < period / 2) & (np.abs(across - 19) < 19))
    return plate


def gallery(size=200):
    patterns = {
        "fine bars": (bars(6), 0),
        "slanted bars": (bars(11), 25),
        "wide bars": (bars(32), 92),
        "grid": (grid(16), 0),
        "turned grid": (grid(23, 5), 12),
        "checks": (checks(12), 0),
        "turned checks": (checks(7), 33),
        "dots": (dots(18, 4), 5),
        "rings": (rings(13), 0),
        "spokes": (spokes(24), 0),
        "bricks": (bricks(14), 2),
        "gauge": (gauge, 1),
    }
    return {name: rendered(pattern, size, degrees) for name, (pattern, degrees) in patterns.items()}
