"""A known boundary, for methods that solve for what lies beyond the frame."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from napari_deblur.backend.arrays import FloatArray, Shape
from napari_deblur.operators.boundary import Boundary, extend, frame_region, is_mirror_symmetric


@dataclass(frozen=True)
class Frame:
    """Continues the blurred image by the boundary's rule, which moves the unknown edge out of sight."""

    shape: Shape
    margins: list[tuple[int, int]]
    boundary: Boundary

    @classmethod
    def around(cls, image: FloatArray, psf: FloatArray, boundary: Boundary) -> "Frame":
        """A blurred image obeys its scene's rule only if that is periodic, or mirrored under a symmetric PSF.

        In any other case the boundary becomes `unknown`, which assumes less and so is never wrong.
        """
        if boundary == "periodic" or (boundary not in ("unknown", "zero") and is_mirror_symmetric(psf)):
            return cls(image.shape, [(min(2 * taps, 64 + taps // 2),) * 2 for taps in psf.shape], boundary)
        return cls(image.shape, [(0, 0)] * image.ndim, "unknown")

    def continued(self, image: NDArray[Any]) -> NDArray[Any]:
        if self.boundary == "unknown":
            return image
        is_mask = image.dtype.kind != "f"
        return extend(
            image, self.margins, "whole-sample" if is_mask and self.boundary == "antireflective" else self.boundary
        )

    def cropped(self, restored: FloatArray) -> FloatArray:
        return restored[frame_region(self.shape, self.margins)]
