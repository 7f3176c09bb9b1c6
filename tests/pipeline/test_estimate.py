import dask.array as da
import numpy as np
import pytest
import scenes
from registries import own_registry  # noqa: F401

import napari_deblur as nd
from napari_deblur import progress
from napari_deblur.estimators.regions import informative_region

COINS = scenes.planes()["coins"][:64, :80]


@pytest.fixture
def seen():
    """What an estimator called `spy` is handed."""
    calls = []

    @nd.register("estimator", "spy")
    def spy(image, *, spacing=None):
        calls.append((image, spacing))
        return np.ones((3,) * image.ndim)

    return calls


def test_colours_are_averaged_and_alpha_is_left_out(seen):
    psf = nd.estimate_psf(np.dstack([COINS, 2 * COINS, 3 * COINS, 1 - COINS]), "spy")
    np.testing.assert_allclose(seen[0][0], 2 * COINS)
    assert (psf.name, psf.shape) == ("spy", (3, 3))


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_the_channel_richest_in_edges_is_used_and_named(seen, wrap):
    psf = nd.estimate_psf(wrap(np.array([0 * COINS + 9, COINS, COINS / 9])), "spy", axes="CYX", spacing=(1, 0.2, 0.1))
    np.testing.assert_array_equal(seen[0][0], COINS)
    assert seen[0][1] == (0.2, 0.1)
    assert "[1]" in psf.diagnostics["notes"][0]


@pytest.mark.parametrize(
    ("shape", "axes", "expected"),
    [((9, 20, 30), None, (9, 20, 30)), ((1, 20, 30), None, (20, 30)), ((30, 2, 20, 9), "XTYZ", (9, 20, 30))],
)
def test_the_estimator_sees_the_spatial_axes_in_order(seen, shape, axes, expected):
    nd.estimate_psf(np.ones(shape, ">u2"), "spy", axes=axes)
    assert (seen[0][0].shape, seen[0][0].dtype) == (expected, np.float32)


def test_an_estimator_sees_the_whole_of_a_large_image(seen):
    nd.estimate_psf(np.zeros((4600, 4600), np.uint8), "spy")
    assert seen[0][0].shape == (4600, 4600)


def test_missing_pixels_are_filled_and_counted(seen):
    image = COINS.copy()
    image[3, 4], image[9, 9] = np.nan, np.inf
    with pytest.warns(nd.DeblurWarning, match="2 NaN"):
        nd.estimate_psf(image, "spy")
    assert np.isfinite(seen[0][0]).all()


def test_the_informative_region_is_where_the_edges_are():
    image = np.random.default_rng(0).normal(0, 0.02, (900, 900))
    image[600:800, 100:300] += scenes.planes()["coins"][:200, :200]
    image[50, 800] = 30
    rows, columns = informative_region(image, 200**2)
    assert (rows.start, columns.start) == pytest.approx((600, 100), abs=70)


@pytest.mark.parametrize("method", ["auto", "parametric", "sparse-gradient"])
def test_a_run_reports_progress_and_can_be_cancelled(method):
    def cancel(fraction):
        if fraction > 0.12:
            raise progress.Cancelled

    with progress.listening(cancel), pytest.raises(progress.Cancelled):
        nd.estimate_psf(COINS, method)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (COINS, {"method": "parametrik"}, "parametric"),
        (COINS, {"maxsize": 9}, "max_size"),
        (COINS, {"max_size": 1}, "at least 3"),
        (np.ones((64, 64)), {}, "flat"),
        (np.zeros((64, 64)), {}, "flat"),
        (COINS[:8, :8], {}, "too small"),
        (np.full((64, 64), np.nan), {}, "Every pixel"),
        (COINS[0], {"method": "sparse-gradient"}, "2D"),
    ],
)
def test_bad_input_is_refused(image, options, message):
    with pytest.raises(nd.DeblurError, match=message):
        nd.estimate_psf(image, **options)


def test_a_psf_that_varies_across_the_field_is_passed_on_whole():
    @nd.register("estimator", "two-places")
    def two_places(image):
        return nd.VaryingPsf([np.ones((3, 3)), np.ones((5, 5))], [(0, 0), (0, 79)])

    psf = nd.estimate_psf(COINS, "two-places")
    assert (psf.name, [each.shape for each in psf.psfs]) == ("two-places", [(3, 3), (5, 5)])
