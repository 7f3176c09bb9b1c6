"""A known boundary, for methods that solve for what lies beyond the frame."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from napari_deblur.backend.arrays import FloatArray, Shape
from napari_deblur.operators.base import Blur
from napari_deblur.operators.boundary import Boundary, extend, frame_region, is_mirror_symmetric
from napari_deblur.operators.grid import Padding


@dataclass(frozen=True)
class Frame:
    """Continues the blurred image by a mirror's rule, which moves the unknown edge out of sight."""

    shape: Shape
    margins: list[tuple[int, int]]
    boundary: Boundary

    @classmethod
    def around(cls, image: FloatArray, psf: FloatArray, boundary: Boundary) -> "Frame":
        """A blurred image obeys its scene's rule only if that is periodic, or mirrored under a symmetric PSF.

        In any other case the boundary becomes `unknown`, which assumes less and so is never wrong.
        """
        if boundary == "periodic":
            return cls(image.shape, [(0, 0)] * image.ndim, boundary)
        if boundary not in ("unknown", "zero") and is_mirror_symmetric(psf):
            return cls(image.shape, [(min(2 * taps, 64 + taps // 2),) * 2 for taps in psf.shape], boundary)
        return cls(image.shape, [(0, 0)] * image.ndim, "unknown")

    def blur(self, blur: Blur, padding: Padding) -> Blur:
        """The blur of the continued image."""
        spans = zip(self.shape, self.margins, strict=True)
        region = tuple(slice(-before, size + after) for size, (before, after) in spans)
        return blur.restrict(region, Padding.NONE if self.boundary == "periodic" else padding)

    def continued(self, image: NDArray[Any]) -> NDArray[Any]:
        if self.boundary in ("unknown", "periodic"):
            return image
        is_mask = image.dtype.kind != "f"
        return extend(
            image, self.margins, "whole-sample" if is_mask and self.boundary == "antireflective" else self.boundary
        )

    def cropped(self, restored: FloatArray) -> FloatArray:
        return restored[frame_region(self.shape, self.margins)]
