"""The frames of one DICOM file: their geometry and their physical values."""

from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import uid
from pydicom.dataset import Dataset
from pydicom.pixels.processing import apply_color_lut, apply_modality_lut
from pydicom.pixels.utils import pixel_array

from napari_deblur.errors import DeblurError
from napari_deblur.io.dicom_codecs import plugin_for
from napari_deblur.io.limits import check_claim
from napari_deblur.io.units import positive

# Where multi-frame files keep what single-frame files have at the top level.
_GROUPS = {
    "PixelMeasuresSequence": ("PixelSpacing", "SliceThickness", "SpacingBetweenSlices"),
    "PlanePositionSequence": ("ImagePositionPatient",),
    "PlaneOrientationSequence": ("ImageOrientationPatient",),
    "PixelValueTransformationSequence": ("RescaleSlope", "RescaleIntercept"),
    "FrameVOILUTSequence": ("WindowCenter", "WindowWidth"),
    "FramePixelDataPropertiesSequence": ("ImagerPixelSpacing",),
}
_GROUP_OF = {keyword: group for group, keywords in _GROUPS.items() for keyword in keywords}


def _dataset(path: Path, *, pixels: bool) -> Dataset:
    dataset = pydicom.dcmread(path, force=True, stop_before_pixels=not pixels)
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit = dataset.original_encoding[0]
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
    return dataset


class DicomFile:
    """The header of one file, from which its pixels can be loaded."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.header = _dataset(path, pixels=False)
        self.frames = int(self.header.get("NumberOfFrames") or 1)

    @property
    def is_image(self) -> bool:
        return "Rows" in self.header and "Columns" in self.header

    @property
    def frame_shape(self) -> tuple[int, ...]:
        colour = self.header.get("SamplesPerPixel") == 3 or self._has_palette
        return (self.header.Rows, self.header.Columns, 3)[: 2 + colour]

    @property
    def _has_palette(self) -> bool:
        return bool(self.header.get("PhotometricInterpretation") == "PALETTE COLOR")

    def check(self) -> None:
        """Refuse a file that has no image, or cannot hold the one it claims."""
        if not self.is_image:
            raise DeblurError("it holds no image: it is cut off, or another kind of DICOM file")
        syntax = self.header.file_meta.TransferSyntaxUID
        compressed = syntax.is_compressed or syntax.is_deflated
        shape = (self.frames, self.header.Rows, self.header.Columns)
        check_claim(shape, self.header.BitsAllocated / 8, self.path.stat().st_size, compressed=compressed)

    def numbers(self, keyword: str, frame: int = 0) -> list[float]:
        """The values of a numeric element for one frame, or none if it is absent, blank or not numeric."""
        own = self.header.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]
        shared = self.header.get("SharedFunctionalGroupsSequence", [])
        group = _GROUP_OF.get(keyword)
        holders = [item for groups in (*own, *shared) for item in groups.get(group, [])] if group else []
        for holder in (*holders, self.header):
            try:
                if (value := holder.get(keyword)) not in (None, ""):
                    return [float(number) for number in np.atleast_1d(value)]
            except (TypeError, ValueError):
                break
        return []

    def length(self, keyword: str) -> float | None:
        """The first value of an element, if it is positive."""
        return positive(next(iter(self.numbers(keyword)), None))

    def rescale(self, frame: int) -> tuple[float, float]:
        """The slope and intercept of one frame."""
        slope, intercept = self.numbers("RescaleSlope", frame), self.numbers("RescaleIntercept", frame)
        return (slope[0] if slope and slope[0] else 1.0), (intercept[0] if intercept else 0.0)

    @property
    def is_rescaled(self) -> bool:
        return any(self.rescale(frame) != (1, 0) for frame in range(self.frames))

    @property
    def padding(self) -> tuple[float, float] | None:
        """The range of stored values that mark pixels outside the scanned field, if the file names one."""
        for kind in ("", "Float", "DoubleFloat") if len(self.frame_shape) == 2 else ():
            if value := self.numbers(f"{kind}PixelPaddingValue"):
                ends = value + self.numbers(f"{kind}PixelPaddingRangeLimit")
                if not kind and self.header.get("PixelRepresentation") == 1:  # some state −2000 as 63536
                    ends = [end - 2**16 * (end >= 2**15) for end in ends]
                return min(ends), max(ends)
        return None

    def load(self) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """All frames along a first axis in their physical values, and where they are not padding."""
        dataset = _dataset(self.path, pixels=True)
        if not any(keyword in dataset for keyword in ("PixelData", "FloatPixelData", "DoubleFloatPixelData")):
            raise DeblurError("it is cut off or has no pixels")
        stored = pixel_array(dataset, decoding_plugin=plugin_for(dataset.file_meta.TransferSyntaxUID))
        values = self._physical(stored, dataset)
        if (padding := self.padding) is None:
            return values, np.broadcast_to(True, values.shape)
        return values, ((stored < padding[0]) | (stored > padding[1])).reshape(values.shape)

    def _physical(self, stored: NDArray[Any], dataset: Dataset) -> NDArray[Any]:
        """Through the palette, the modality table or the slope and intercept."""
        if self._has_palette:
            stored = apply_color_lut(stored, dataset)[..., :3]
        stored = stored.reshape(self.frames, *self.frame_shape)
        if dataset.get("ModalityLUTSequence"):
            # In a wider type, because pydicom subtracts the first mapped value in the type it is given.
            return np.asarray(apply_modality_lut(stored.astype(np.int32), dataset))
        if not self.is_rescaled:
            return stored
        values = np.empty(stored.shape, np.result_type(stored.dtype, np.float32))
        for frame, (slope, intercept) in enumerate(map(self.rescale, range(self.frames))):
            values[frame] = stored[frame] * slope + intercept
        return values
