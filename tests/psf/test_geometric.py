import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_deblur as nd


def moments(psf):
    """The centroid relative to the centre pixel, and the covariance."""
    weights = np.asarray(psf)
    offsets = np.indices(weights.shape).reshape(weights.ndim, -1) - np.array(weights.shape)[:, None] // 2
    return offsets @ weights.ravel(), np.cov(offsets, aweights=weights.ravel(), bias=True)


def test_the_gaussian_is_scipys():
    psf = np.asarray(nd.make_psf("gaussian:sigma=2,1,1.5"))
    point = np.zeros(psf.shape)
    point[8, 4, 6] = 1
    np.testing.assert_allclose(psf, ndimage.gaussian_filter(point, (2, 1, 1.5), mode="constant"), atol=1e-12)


@given(radius=st.floats(1.5, 12))
def test_the_disk_covers_its_area(radius):
    psf = np.asarray(nd.make_psf("disk", radius=radius))
    assert psf.max() == pytest.approx(1 / (np.pi * radius**2))


@pytest.mark.parametrize("model", ["motion:length=15", "gaussian:sigma=1/4"])
@given(angle=st.floats(-85, 85))
def test_angles_run_anticlockwise_on_screen(model, angle):
    centroid, covariance = moments(nd.make_psf(model, angle=angle))
    dy, dx = np.linalg.eigh(covariance)[1][:, -1]
    assert np.degrees(np.arctan(-dy / dx)) == pytest.approx(angle, abs=1.5)
    np.testing.assert_allclose(centroid, 0, atol=1e-9)


def test_motion_follows_its_profile():
    np.testing.assert_allclose(np.asarray(nd.make_psf("motion:length=5,profile=1,5")), [np.arange(1, 6) / 15])


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ("gausian", "Did you mean 'gaussian'"),
        ("gaussian:sigm=1", "Did you mean 'sigma'"),
        ("gaussian:sigma", "write options as"),
        ("gaussian:sigma=-1", "at least 0"),
        ("gaussian:sigma=wide", "finite number"),
        ("gaussian:sigma=400,400,400", "too large"),
        ("motion:profile=0", "all zero"),
    ],
)
def test_a_bad_model_names_the_cause(model, cause):
    with pytest.raises(nd.DeblurError, match=cause):
        nd.make_psf(model)
