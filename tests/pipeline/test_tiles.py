import numpy as np
import pytest
import scenes
from hypothesis import given
from hypothesis import strategies as st
from registries import own_registry  # noqa: F401
from scipy import ndimage

import napari_deblur as nd
from napari_deblur import progress
from napari_deblur.noise import sample
from napari_deblur.noise.background import estimate_background
from napari_deblur.pipeline import survey
from napari_deblur.pipeline.tiles import Footprint, Tiling, fitted_tiling

GAUSSIAN = np.asarray(nd.make_psf("gaussian:sigma=1.5"))
NOISE = np.random.default_rng(0).random((300, 400), np.float32)


def assert_agree(problem, tiled, whole):
    assert tiled.diagnostics["tiles"] > 1
    assert tiled.parameters == whole.parameters
    assert np.linalg.norm(tiled.image - whole.image) < 0.005 * np.linalg.norm(whole.image)
    assert problem.gain(tiled.image) == pytest.approx(problem.gain(whole.image), abs=0.1)


@pytest.mark.parametrize("method", ["auto", "wiener", "richardson-lucy", "total-variation"])
def test_tiles_agree_with_the_whole_and_a_bead_on_a_seam_is_whole(method):
    scene = 0.1 + 0.3 * scenes.cells((204, 204))
    scene[100:104, 100:104] += 2
    problem = scenes.with_read_noise(scene, GAUSSIAN, 0.005)
    whole, tiled = (nd.restore(problem.blurred, GAUSSIAN, method, tile_shape=shape) for shape in (None, (96, 96)))
    assert_agree(problem, tiled, whole)
    assert np.abs(tiled.image - whole.image)[88:104, 88:104].max() < 0.005 * whole.image.max()


def test_margins_widen_where_little_noise_lets_the_filter_reach_far():
    disk = np.asarray(nd.make_psf("disk:radius=4"))
    margins = []
    for sigma in (0.02, 0.004):
        problem = scenes.with_read_noise(scenes.planes()["portrait"], disk, sigma)
        whole, tiled = (nd.restore(problem.blurred, disk, "wiener", tile_shape=shape) for shape in (None, 96))
        assert_agree(problem, tiled, whole)
        margins.append(tiled.diagnostics["margins"][0])
    assert margins[1] > margins[0]


@pytest.mark.parametrize("method", ["wiener", "total-variation"])
def test_a_cut_along_the_motion_leaves_no_seam(method):
    motion = np.full((1, 9), 1 / 9)
    problem = scenes.with_read_noise(scenes.planes()["gravel"][:200, :150], motion, 0.02)
    whole, tiled = (nd.restore(problem.blurred, motion, method, tile_shape=shape) for shape in (None, (64, 150)))
    assert_agree(problem, tiled, whole)
    assert np.abs(tiled.image - whole.image)[60:68].max() < 0.002 * whole.image.max()


@pytest.mark.parametrize("blur", ["motion", "shake"])
def test_a_trial_that_outgrows_a_small_plane_does_not_vouch_for_its_corners(blur):
    problem = scenes.with_photon_noise(scenes.spots((400, 400), 300), scenes.blurs()[blur], 1000)
    whole, tiled = (nd.restore(problem.blurred, problem.psf, "wiener", tile_shape=shape) for shape in (None, 128))
    assert np.linalg.norm(tiled.image - whole.image) < 0.005 * np.linalg.norm(whole.image)


def test_tiles_that_cannot_match_are_not_passed_off():
    nd.register("method", "running-sum")(lambda image, psf: np.cumsum(image, 1))
    with pytest.warns(nd.DeblurWarning, match="further away than the tiles overlap"):
        nd.restore(NOISE, GAUSSIAN, "running-sum", tile_shape=(300, 32))


@given(st.data())
def test_a_local_method_gives_the_same_under_any_tiling(data):
    nd.register("method", "blur")(lambda image, psf: ndimage.convolve(image, psf))
    shape = data.draw(st.lists(st.integers(1, 70), min_size=1, max_size=3))
    tile_shape = [data.draw(st.integers(1, 50)) for _ in shape]
    rng = np.random.default_rng(0)
    image, psf = rng.random(shape), np.pad(np.ones([1] * len(shape)), 1, constant_values=0.02)
    tiled = nd.restore(image, psf, "blur", tile_shape=tile_shape)
    np.testing.assert_allclose(tiled.image, ndimage.convolve(image, tiled.psf.array))


@given(st.integers(1, 300), st.integers(1, 300), st.integers(0, 200))
def test_the_largest_window_is_known_beforehand(size, side, margin):
    tiling = Tiling((size,), (min(side, size),), (margin,))
    assert tiling.window_shape == (max(tile.window[0].stop - tile.window[0].start for tile in tiling),)


@given(st.lists(st.integers(1, 5000), min_size=2, max_size=3), st.integers(10**7, 10**10))
def test_fitted_tiles_fit(shape, budget):
    footprint = Footprint((9,) * len(shape), 40)
    assert footprint(fitted_tiling(tuple(shape), (16,) * len(shape), footprint, budget).window_shape) <= budget


@pytest.mark.parametrize("thinned", [False, True])
def test_values_are_chosen_once_and_the_background_on_the_whole_plane(monkeypatch, thinned):
    if thinned:
        monkeypatch.setattr(survey, "_SURVEYED_SIZE", 100_000)

    @nd.register("method", "levelled")
    def levelled(image, psf, *, level: float | None = None, background: float | None = None):
        level = float(image.mean()) if level is None else level
        return nd.Restored(np.full_like(image, level), {"level": level, "background": background})

    image = 100 + np.tile(NOISE, (2, 2))[:, :770]
    image[:, 200:] += np.linspace(0, 500, 570)
    result = nd.restore(image, GAUSSIAN, "levelled", tile_shape=(100, 150))
    assert np.ptp(result.image) == 0
    assert result.parameters["background"] == pytest.approx(estimate_background(image), abs=0.01 * thinned)


def test_saturation_is_found_on_the_whole_plane_though_the_sample_has_none(monkeypatch):
    monkeypatch.setitem(sample._SAMPLE_SIZE, 2, 64**2)
    scene = 0.1 + 0.3 * scenes.cells((204, 332), size=4)
    scene[20:40, 20:40] += 0.5
    # This bead clips too few pixels for its tile to tell.
    scene[150:153, 280:283] += 1.3
    problem = scenes.with_read_noise(scene, GAUSSIAN, 0.005)
    clipped = np.minimum(problem.blurred, 0.7)
    clipped[100, 100] = 5
    whole, tiled = (nd.restore(clipped, GAUSSIAN, "total-variation", tile_shape=shape) for shape in (None, 64))
    assert tiled.parameters["saturation"] == whole.parameters["saturation"] == 0.7
    assert np.linalg.norm(tiled.image - whole.image) < 0.005 * np.linalg.norm(whole.image)


def test_a_method_is_told_when_only_its_values_are_wanted():
    calls = []

    @nd.register("method", "frugal")
    def frugal(image, psf, *, level: float | None = None, choosing_only: bool = False):
        calls.append((level, choosing_only))
        return nd.Restored(image, {"level": 1.0})

    result = nd.restore(NOISE, GAUSSIAN, "frugal", tile_shape=200)
    assert calls[0] == (None, True)
    assert set(calls[1:]) == {(1.0, False)}
    assert result.parameters == {"level": 1.0}


def test_a_plane_over_the_budget_is_tiled_within_it():
    seen, fractions = [], []
    nd.register("method", "watched", working_arrays=9)(lambda image, psf: seen.append(image.size) or image)
    with progress.listening(fractions.append):
        result = nd.restore(NOISE, GAUSSIAN, "watched", memory="1MB")
    np.testing.assert_array_equal(result.image, NOISE)
    assert max(seen) * 9 * 4 < 1e6
    assert len(set(fractions)) > result.diagnostics["tiles"] > 4


def test_a_tile_barely_larger_than_the_psf_is_enlarged():
    result = nd.restore(NOISE, np.ones((15, 15)), "wiener", tile_shape=(16, 16), regularization=1)
    assert min(result.diagnostics["tile_shape"]) >= 45
    assert "mostly overlap" in result.diagnostics["notes"][-1]


def test_each_plane_is_restored_on_its_own_and_its_values_can_be_passed_back():
    stack = np.array([scenes.with_read_noise(scenes.cells((90, 90)), GAUSSIAN, s).blurred for s in (0.003, 0.03)])
    result = nd.restore(stack, GAUSSIAN, "wiener")
    np.testing.assert_array_equal(result.image[1], nd.restore(stack[1], GAUSSIAN, "wiener").image)
    assert result.parameters["noise"][0] < result.parameters["noise"][1]
    np.testing.assert_array_equal(nd.restore(stack, GAUSSIAN, "wiener", **result.parameters).image, result.image)


def test_the_result_never_shares_the_input():
    nd.register("method", "same")(lambda image, psf: image)
    result = nd.restore(NOISE, GAUSSIAN, "same").image
    assert result.flags.writeable
    assert not np.shares_memory(result, NOISE)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "kronecker-tsvd", "tile_shape": (64, 64)}, "'kronecker-tsvd' cannot be tiled"),
        ({"method": "kronecker-tsvd", "memory": "1MB"}, r"cannot be tiled.*needs about .* MB.*Raise `memory`"),
        ({"method": "wiener", "boundary": "periodic", "tile_shape": 64}, "cannot be tiled with boundary='periodic'"),
        ({"memory": "10kB"}, "smallest workable tile needs"),
        ({"memory": "1MB", "tile_shape": (200, 200)}, "over the memory budget of 1 MB"),
        ({"memory": "plenty"}, "such as 2GB"),
        ({"memory": -1}, "such as 2GB"),
        ({"tile_shape": (0, 64)}, "positive whole numbers"),
        ({"tile_shape": (8, 64, 64)}, "positive whole numbers"),
        ({"tile_shape": "big"}, "positive whole numbers"),
    ],
)
def test_refusals_name_the_cause(arguments, message):
    with pytest.raises(nd.DeblurError, match=message):
        nd.restore(NOISE, GAUSSIAN, **arguments)


def test_a_result_too_large_for_the_machine_is_refused_before_any_work():
    with pytest.raises(nd.DeblurError, match=r"needs 32 TB.*dask array"):
        nd.restore(np.broadcast_to(np.uint8(1), (20_000,) * 3), "gaussian:sigma=1")
