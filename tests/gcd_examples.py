"""The worked examples of Danelakis, Mitrouli and Triantafyllou (2013), on a picture that ships with scikit-image."""

import numpy as np
from scipy import signal
from skimage import data

ROW_KERNEL = np.array([0.1393, 0.1428, 0.1450, 0.1457, 0.1450, 0.1428, 0.1393])
ROW_KERNEL /= ROW_KERNEL.sum()

_CORNER, _SIDE, _CENTRE = 0.110740742, 0.111295832, 0.111853705
SQUARE_KERNEL = np.array([[_CORNER, _SIDE, _CORNER], [_SIDE, _CENTRE, _SIDE], [_CORNER, _SIDE, _CORNER]])

APPENDIX_SCENE = np.array(
    [
        [182, 181, 178, 183, 182],
        [180, 178, 181, 183, 178],
        [182, 179, 184, 183, 179],
        [182, 184, 184, 185, 183],
        [184, 185, 182, 187, 184],
    ]
)
# The first and last rows of the appendix's noisy image, and the singular values of their Sylvester matrix.
APPENDIX_ROWS = np.transpose(
    [
        (20.15572648595144, 20.37710420010474),
        (40.30086631664272, 40.96567518122846),
        (60.01203880359884, 61.12114317038242),
        (60.12094928111444, 61.45222030982712),
        (60.23454021144070, 61.34421837945899),
        (40.5223453223279, 41.18751037228594),
        (20.15544854815354, 20.37681845868128),
    ]
)
APPENDIX_SINGULAR_VALUES = np.ravel(
    [
        (360.6765710641, 209.7177977008, 83.8002634267, 29.5264138040, 16.9507264946, 12.9731959347),
        (0.3176825247, 0.2981359255, 0.0478187888, 0.0364952004, 0.0002740577, 0.0000525699),
    ]
)


def picture(rows, columns):
    """A part of the cameraman, from 0 to 255."""
    return data.camera()[100 : 100 + rows, 180 : 180 + columns].astype(float)


def degraded(scene, kernel, noise=1e-3, measurement_error=1e-5, seed=0):
    """The paper's model, (P + E) * F + N, with its uniform errors."""
    rng = np.random.default_rng(seed)
    blurred = signal.convolve2d(scene + measurement_error * rng.random(scene.shape), np.atleast_2d(kernel))
    return blurred + noise * rng.random(blurred.shape)
