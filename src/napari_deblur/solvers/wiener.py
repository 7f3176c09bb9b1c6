"""The Wiener filter."""

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.operators.base import Blur
from napari_deblur.operators.grid import inside_rim
from napari_deblur.operators.penalty import Penalty


def wiener_picture(blur: Blur, image: FloatArray, penalty: Penalty, rim: int = 0) -> FloatArray:
    """The scene in the frame. The outer `rim` pixels have no say in it, and get back all that they show beyond it."""
    scene = blur.regularized_inverse(image, penalty, rim)
    if not rim or scene.shape == image.shape:
        return scene[blur.field_of_view]
    unexplained = image - blur.forward(scene)
    unexplained[inside_rim(image.shape, rim)] = 0
    return scene[blur.field_of_view] + unexplained
