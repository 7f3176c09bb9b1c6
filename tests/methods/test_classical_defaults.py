"""The papers' methods with no option set, on cropped and noisy scenes."""

import numpy as np
import pytest
import scenes
from dense import PADDING, random_psf
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_deblur as nd

METHODS = ["pseudoinverse", "kronecker-tsvd", "truncated-eigen", "tikhonov", "cgls"]
LOPSIDED = np.outer(np.arange(1, 7), [5, 4, 3, 2, 2, 1, 1]) / 378


@pytest.fixture(scope="module")
def problems():
    plane = scenes.planes()["portrait"][:130, :150]
    volume = scenes.cells((24, 44, 44), size=2.5)
    return [
        scenes.with_read_noise(plane, LOPSIDED, 0.01),
        scenes.with_read_noise(plane + 50, scenes.blurs()["gaussian"], 0.003),
        scenes.with_photon_noise(volume, np.asarray(nd.make_psf("gaussian:sigma=1.2", ndim=3)), 2000),
    ]


@pytest.mark.parametrize("method", METHODS)
def test_the_picture_improves_up_to_its_edge_and_the_parameters_repeat_it(method, problems):
    for problem in problems:
        result = nd.restore(problem.blurred.astype(np.float32), problem.psf, method)
        assert problem.gain(result.image) > 2
        rim = np.pad(np.zeros(np.subtract(problem.truth.shape, 6), bool), 3, constant_values=True)
        assert nd.metrics.isnr(problem.truth[rim], problem.blurred[rim], result.image[rim]) > 0.5
        again = nd.restore(problem.blurred.astype(np.float32), problem.psf, method, **result.parameters)
        np.testing.assert_array_equal(again.image, result.image)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((method, {}) for method in METHODS),
        ("kronecker-tsvd", {"rule": "discrepancy"}),
        ("truncated-eigen", {"separable": True}),
    ],
)
def test_a_severe_blur_without_noise_does_not_tempt_it_too_far(method, options):
    psf = np.asarray(nd.make_psf("gaussian:sigma=3"))
    problem = scenes.with_read_noise(scenes.planes()["portrait"][:130, :150], psf, 0)
    assert problem.gain(nd.restore(problem.blurred, psf, method, **options).image) > 2


@settings(max_examples=12)
@given(st.data())
def test_any_small_image_psf_and_boundary_gives_a_picture_in_proportion(data):
    ndim = data.draw(st.integers(1, 3))
    shape, taps = (data.draw(st.tuples(*[st.integers(1, 7 - ndim)] * ndim)) for _ in range(2))
    image = np.random.default_rng(0).random(shape)
    psf = np.prod(np.meshgrid(*(random_psf((size,), peak=1) for size in taps), indexing="ij"), axis=0)
    boundary = data.draw(st.sampled_from(["unknown", *PADDING]))
    runs = [("pseudoinverse", {}), ("truncated-eigen", {"separable": data.draw(st.booleans())})]
    runs += [(method, {"boundary": boundary}) for method in ("kronecker-tsvd", "tikhonov", "cgls")]
    for method, options in runs:
        plain, scaled = (
            nd.restore(scale * image, psf, method, axes="ZYX"[-ndim:], noise=scale * 0.1, **options).image
            for scale in (1, 1024)
        )
        np.testing.assert_allclose(scaled / 1024, plain, atol=1e-8)
