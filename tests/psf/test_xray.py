import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_deblur import DeblurError, DeblurWarning, make_psf


def mtf(psf, frequency):
    line = psf.array.sum(0)
    return line @ np.cos(2 * np.pi * frequency * (np.arange(len(line)) - len(line) // 2))


@pytest.mark.parametrize("frequency", [0.02, 0.08, 0.2])
def test_the_mtf_is_the_product_of_spot_core_tail_and_pixel(frequency):
    options = {"focal_spot": 600, "magnification": 1.5, "detector_blur": 2, "tail_fraction": 0.2, "tail_length": 5}
    tail = 0.8 + 0.2 * (1 + (2 * np.pi * 5 * frequency) ** 2) ** -1.5
    detector = np.exp(-((np.pi * 2 * frequency) ** 2) / (4 * np.log(2))) * tail * np.sinc(frequency)
    spots = {"square": np.sinc(3 * frequency), "gaussian": np.exp(-((np.pi * 3 * frequency) ** 2) / (4 * np.log(2)))}
    for shape, spot in spots.items():
        psf = make_psf("xray", spot_shape=shape, spacing=(100, 100), **options)
        assert mtf(psf, frequency) == pytest.approx(spot * detector, abs=0.003)


def test_a_perfect_detector_in_contact_does_not_blur():
    assert_allclose(make_psf("xray:detector_blur=0,tail_fraction=0"), [[1]])


def test_slips_are_named():
    with pytest.raises(DeblurError, match="pixel_size"):
        make_psf("xray:focal_spot=600,magnification=2")
    with pytest.raises(DeblurError, match="both in µm"):
        make_psf("xray:focal_spot=600,magnification=2,pixel_size=0.1")
    with pytest.warns(DeblurWarning, match="If it is in mm, give 600"):
        make_psf("xray:focal_spot=0.6,magnification=2,pixel_size=100")
