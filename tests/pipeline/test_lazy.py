import threading
import time

import dask.array as da
import numpy as np
import pytest
import zarr
from registries import own_registry  # noqa: F401
from scipy import ndimage

import napari_deblur as nd

PSF = np.outer([1, 2, 1], [1, 3, 2]) / 24
PIXELS = ndimage.gaussian_filter(np.random.default_rng(0).random((3, 90, 130), np.float32), (0, 1, 1))


class Watched:
    """An array that notes each read."""

    shape, dtype, ndim = PIXELS.shape, PIXELS.dtype, PIXELS.ndim

    def __init__(self):
        self.reads = []

    def __getitem__(self, index):
        self.reads.append(index)
        return PIXELS[index]


@pytest.mark.parametrize("tile_shape", [None, (40, 50)])
def test_nothing_is_read_until_asked_and_then_only_that_plane(tile_shape):
    source = Watched()
    image = da.from_array(source, (1, 30, 130), name=False, meta=PIXELS[:0, :0, :0])
    result = nd.restore(image, PSF, "wiener", tile_shape=tile_shape, dark=np.zeros((90, 130)))
    repr((result, result.parameters, result.diagnostics))
    assert isinstance(result.image, da.Array)
    assert (result.image.shape, result.image.dtype, source.reads) == (PIXELS.shape, np.float32, [])
    result.image[1].compute()
    assert {int(np.arange(3)[index[0]].item()) for index in source.reads} == {1}


@pytest.mark.parametrize("tile_shape", [None, (40, 50)])
@pytest.mark.parametrize(("axes", "order"), [("TYX", (0, 1, 2)), ("XCY", (2, 0, 1)), (None, (1, 2, 0))])
def test_lazy_and_eager_give_the_same(axes, order, tile_shape):
    image = PIXELS.transpose(order)
    eager, lazy = (nd.restore(x, PSF, "wiener", axes, None, tile_shape) for x in (image, da.from_array(image, 37)))
    np.testing.assert_array_equal(lazy.image, eager.image)
    assert lazy.parameters == eager.parameters
    assert lazy.diagnostics["summary"] == eager.diagnostics["summary"]


def test_alpha_is_untouched_and_a_zarr_array_is_lazy_too():
    rgba = (255 * np.random.default_rng(1).random((70, 70, 4))).astype(np.uint8)
    result = nd.restore(zarr.create_array({}, data=rgba, chunks=(20, 20, 4)), PSF, "wiener", tile_shape=(32, 32))
    np.testing.assert_array_equal(result.image[..., 3].compute(), rgba[..., 3])


def test_missing_pixels_are_reported_when_computed():
    holed = PIXELS[0].copy()
    holed[3, 4:7] = np.nan
    lazy = nd.restore(da.from_array(holed), PSF, "wiener").image
    with pytest.warns(nd.DeblurWarning, match="^3 NaN"):
        assert np.isfinite(lazy.compute()).all()


def test_many_threads_stay_within_the_budget():
    running, most = [], []

    @nd.register("method", "hungry", working_arrays=9)
    def hungry(image, psf):
        running.append(threading.get_ident())
        most.append(len(running))
        time.sleep(0.05)
        running.remove(threading.get_ident())
        return image

    # Each plane counts as ten float32 arrays of a little over 100 x 100, so two fit.
    nd.restore(da.zeros((8, 92, 92), dtype=np.float32), PSF, "hungry", memory="1.1MB").image.compute(num_workers=8)
    assert max(most) == 2


def test_a_lazy_result_can_be_restored_again_on_a_full_budget():
    nd.register("method", "blur")(lambda image, psf: ndimage.convolve(image, psf))
    once = nd.restore(da.from_array(PIXELS), PSF, "blur", memory="900kB").image
    twice = nd.restore(once, PSF, "blur", memory="900kB").image
    np.testing.assert_allclose(twice, ndimage.convolve(ndimage.convolve(PIXELS, PSF[None]), PSF[None]), rtol=1e-5)


def test_a_method_that_changes_the_shape_still_gives_a_dask_array():
    nd.register("method", "trim", keeps_shape=False)(lambda image, psf: image[1:-1, 1:-1])
    result = nd.restore(da.from_array(PIXELS), PSF, "trim")
    np.testing.assert_array_equal(result.image.compute(), PIXELS[:, 1:-1, 1:-1])
