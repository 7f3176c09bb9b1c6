import tracemalloc

import numpy as np
import pytest
import scenes
from scipy import signal

import napari_deblur as nd
from napari_deblur.backend import parallel
from napari_deblur.backend.fourier import padded_shape

BEADS = scenes.with_photon_noise(scenes.spots((150, 150), 80), scenes.blurs()["disk"], 500, dark=20)


def restored(problem=BEADS, **options):
    return nd.restore(problem.blurred, problem.psf, "richardson-lucy", **options)


def plain_iterations(image, psf, background, count):
    """The textbook iteration on the enlarged scene, without momentum."""
    seen = signal.correlate(np.ones_like(image), psf, "full")
    scene = np.full(seen.shape, image.mean() - background)
    for _ in range(count):
        ratio = image / (signal.convolve(scene, psf, "valid") + background)
        scene *= np.where(seen > 1e-9, signal.correlate(ratio, psf, "full") / np.maximum(seen, 1e-9), 1)
    return scenes.framed(scene, psf)[1] + background


def test_twenty_iterations_do_the_work_of_eighty_plain_ones():
    plain = plain_iterations(BEADS.blurred, BEADS.psf, 20, 80)
    ours = restored(iterations=20, background=20, offset=0).image
    assert np.corrcoef(ours.ravel(), plain.ravel())[0, 1] > 0.99
    assert BEADS.gain(ours) > BEADS.gain(plain) - 0.3


def test_it_stops_near_the_best_count():
    result = restored()
    best = max(BEADS.gain(restored(iterations=count).image) for count in (5, 10, 15, 20, 30, 50))
    assert BEADS.gain(result.image) > best - 0.7
    assert result.diagnostics["curve"]["chosen"] == result.parameters["iterations"]


def test_the_background_is_found_kept_and_open_to_override():
    found = restored(iterations=15)
    assert found.parameters["background"] == pytest.approx(20, abs=2)
    assert found.image.min() >= found.parameters["background"]
    assert found.image.sum() == pytest.approx(BEADS.truth.sum(), rel=0.02)
    assert BEADS.gain(found.image) > BEADS.gain(restored(iterations=15, background=0).image)


def test_a_psf_with_negative_lobes_is_refused():
    with pytest.raises(nd.DeblurError, match="negative lobes"):
        nd.restore(BEADS.blurred, [[-1, 4, -1]], "richardson-lucy")


def test_iterating_allocates_nothing_more():
    image, psf = np.ones((20, 80, 80), np.float32), np.ones((5, 9, 9))
    peaks = []
    for count in (1, 2, 12):  # the first run compiles
        tracemalloc.start()
        with parallel.limited(1):  # how the threads' small buffers overlap is a matter of chance
            nd.restore(image, psf, "richardson-lucy", iterations=count)
        peaks.append(tracemalloc.get_traced_memory()[1] / (4 * np.prod(padded_shape(image.shape, psf.shape))))
        tracemalloc.stop()
    assert peaks[2] < min(peaks[1] + 0.2, 8)
