import dask.array
import numpy as np
import pytest
import scenes

import napari_deblur as nd

CASE = scenes.with_read_noise(scenes.planes()["coins"][:110, :120], scenes.blurs()["gaussian"], 0.003)
MASK = np.random.default_rng(0).random(CASE.blurred.shape) > 0.03
MASK[40:46, 30:70] = False
SPOILT = np.where(MASK, CASE.blurred, 50)
METHODS = [name for name in nd.available("method") if name != "polynomial-division"]


@pytest.mark.parametrize("method", METHODS)
def test_masked_pixels_are_missing_as_nan_is(method):
    result = nd.restore(SPOILT, CASE.psf, method, mask=MASK)
    with pytest.warns(nd.DeblurWarning, match="NaN"):
        expected = nd.restore(np.where(MASK, SPOILT, np.nan), CASE.psf, method).image
    np.testing.assert_array_equal(result.image, expected)
    assert result.diagnostics["masked"] == np.count_nonzero(~MASK)
    is_iterative = method in ("auto", "cgls", "richardson-lucy", "total-variation")
    assert any("filled in" in note for note in result.diagnostics["notes"]) != is_iterative
    if is_iterative:
        far = np.ones_like(MASK)
        far[36:50, 26:74] = False
        assert np.std((result.image - CASE.truth)[far]) < 0.9 * np.std((CASE.blurred - CASE.truth)[far])


def test_tiles_and_dask_honour_the_mask():
    whole = nd.restore(SPOILT, CASE.psf, "total-variation", mask=MASK, keep_masked=True)
    np.testing.assert_array_equal(whole.image[~MASK], 50)
    arguments = {"tile_shape": 48, "mask": MASK, "keep_masked": True, **whole.parameters}
    tiled = nd.restore(SPOILT, CASE.psf, "total-variation", **arguments)
    assert np.abs(tiled.image - whole.image).mean() < 0.002 * CASE.truth.mean()
    assert tiled.diagnostics["masked"] == np.count_nonzero(~MASK)
    lazy = nd.restore(dask.array.from_array(SPOILT, 32), CASE.psf, "total-variation", **arguments)
    np.testing.assert_allclose(lazy.image.compute(), tiled.image, atol=1e-5)


def test_a_plane_s_mask_serves_every_frame_and_colour():
    expected = nd.restore(SPOILT, CASE.psf, "wiener", mask=MASK).image
    for axis in (0, -1):
        restored = nd.restore(np.stack([SPOILT] * 3, axis), CASE.psf, "wiener", mask=MASK.astype(np.uint8) * 255).image
        np.testing.assert_allclose(restored.take(1, axis), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("mask", "cause"),
    [
        (MASK[1:], "does not fit"),
        (MASK[None, None], "does not fit"),
        (MASK & False, "false everywhere"),
        (MASK / 2, "fractions"),
        ("all", "real numbers"),
    ],
)
def test_a_bad_mask_is_refused(mask, cause):
    with pytest.raises(nd.DeblurError, match=cause):
        nd.restore(SPOILT, CASE.psf, mask=mask)
