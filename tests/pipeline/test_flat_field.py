import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import napari_deblur as nd
from napari_deblur.pipeline.flat_field import corrected

RNG = np.random.default_rng(0)
GAIN = RNG.uniform(0.7, 1.3, (12, 14))
GAIN /= GAIN.mean()
DARK = RNG.uniform(90, 110, (12, 14))
FLAT = 5000 * GAIN + DARK
SCENE = RNG.uniform(0, 1000, (3, 12, 14))


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_the_detectors_pattern_goes_and_the_units_stay(wrap):
    result = corrected(wrap(SCENE * GAIN + DARK), FLAT, DARK)
    assert type(result) is type(wrap(SCENE))
    assert_allclose(np.asarray(result), SCENE)


def test_either_frame_alone_and_stacks_of_frames():
    assert_allclose(corrected(SCENE * GAIN, flat=7 * GAIN), SCENE)
    assert_allclose(corrected(SCENE + DARK, dark=np.stack([DARK - 1, DARK + 1])), SCENE)


def test_integers_do_not_wrap_below_the_dark_frame():
    assert corrected(np.full((2, 2), 5, np.uint16), dark=np.full((2, 2), 7, np.uint16)).tolist() == [[-2, -2]] * 2


def test_a_grey_frame_corrects_each_colour_but_not_alpha():
    colours = np.moveaxis(SCENE, 0, -1)
    recorded = np.dstack([colours * GAIN[..., None] + DARK[..., None], np.full(GAIN.shape, 255)])
    assert_allclose(corrected(recorded, FLAT, DARK), np.dstack([colours, recorded[..., 3]]))


def test_a_dead_pixel_counts_as_missing():
    gain = GAIN.copy()
    gain[5, 5] = 0
    with pytest.warns(nd.DeblurWarning, match="missing"):
        result = nd.restore(800 * gain + DARK, "gaussian:sigma=1", "wiener", flat=5000 * gain + DARK, dark=DARK)
    assert_allclose(result.image, 800, rtol=0.005)


def test_frames_that_do_not_fit_are_refused():
    with pytest.raises(nd.DeblurError, match=r"dark frame has shape \(14, 12\)"):
        corrected(SCENE, dark=DARK.T)
    with pytest.raises(nd.DeblurError, match="swapped"):
        corrected(SCENE, DARK, FLAT)
