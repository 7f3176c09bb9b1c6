import numpy as np
import pytest
import scenes
from scipy import io, signal

import napari_deblur as nd


def likeness(first, second):
    """The highest cosine between two kernels over all shifts."""
    return signal.correlate(first, second).max() / np.linalg.norm(first) / np.linalg.norm(second)


def test_shake_is_found_the_right_way_round_and_centred():
    shake = scenes.shake(15, seed=3)
    image = scenes.with_read_noise(scenes.planes()["portrait"][:200, :200], shake, 0.004).blurred
    psf = nd.estimate_psf(image, "sparse-gradient", max_size=19)
    assert likeness(psf.array, shake) > max(0.85, likeness(psf.array, shake[::-1, ::-1]))
    assert max(psf.shape) <= 19
    assert psf.array.min() >= 0
    centre = [np.sum(psf.array * position) for position in np.indices(psf.shape)]
    assert centre == pytest.approx(np.array(psf.shape) // 2, abs=0.6)


@pytest.mark.real_data
def test_real_camera_shake_is_close_to_its_measured_kernel(real_data):
    case = io.loadmat(real_data / "levin09" / "im05_flit02.mat")
    psf = nd.estimate_psf(case["y"], "sparse-gradient")
    assert likeness(psf.array, case["f"][::-1, ::-1]) > 0.8


def test_a_sharp_image_has_no_blur():
    assert nd.estimate_psf(scenes.planes()["coins"][:130, :130], "sparse-gradient", max_size=11).array.max() > 0.6
