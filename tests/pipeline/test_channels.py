import numpy as np
import pytest

import napari_deblur as nd

LENS = {"na": 0.75, "immersion_index": 1.0}
IMAGE = np.random.default_rng(0).poisson(200, (2, 3, 40, 40)).astype(np.uint16)
ARGUMENTS = {"axes": "TCYX", "spacing": (0.16, 0.16)}


@pytest.mark.parametrize("why", ["transmitted", "unchanged"])
@pytest.mark.parametrize("psf", ["widefield", "gaussian:sigma=1"])
def test_a_spared_channel_is_passed_through(why, psf):
    optics = [LENS | {"wavelength": 450}, LENS | {why: True}, LENS | {"wavelength": 520}]
    result = nd.restore(IMAGE, psf, "wiener", optics=optics, **ARGUMENTS)
    np.testing.assert_array_equal(result.image[:, 1], IMAGE[:, 1])
    others = nd.restore(IMAGE[:, ::2], psf, "wiener", optics=optics[::2], **ARGUMENTS)
    np.testing.assert_array_equal(result.image[:, ::2], others.image)
    assert any(note.startswith("Channel 2") for note in result.diagnostics["notes"])
    again = nd.restore(IMAGE, result.psf, "wiener", **ARGUMENTS, **result.parameters)
    np.testing.assert_array_equal(again.image, result.image)


def test_a_channel_that_lacks_a_value_is_named():
    with pytest.raises(nd.DeblurError, match=r"Channel 2: .*wavelength"):
        nd.restore(IMAGE, "widefield", optics=[LENS | {"wavelength": 450}, LENS, LENS], **ARGUMENTS)


def test_transmitted_light_alone_is_not_given_a_fluorescence_model():
    with pytest.raises(nd.DeblurError, match="transmitted light"):
        nd.restore(IMAGE[0, 0], "widefield", optics=LENS | {"transmitted": True}, spacing=(0.16, 0.16))


def test_the_caution_of_a_later_plane_is_kept_and_names_it():
    image = np.ones(IMAGE.shape) * np.arange(40)
    image[1, 2] = IMAGE[1, 2]
    result = nd.restore(image, "gaussian:sigma=2", "wiener", axes="TCYX", regularization=1e-7)
    (caution,) = result.diagnostics["cautions"]
    assert caution == result.diagnostics["caution"]
    assert caution.startswith("Frame 2, channel 3: ")
