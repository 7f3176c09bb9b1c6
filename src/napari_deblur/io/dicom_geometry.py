"""How DICOM frames lie in space, and the geometry of a radiograph."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_deblur.backend.arrays import AnyArray
from napari_deblur.errors import warn
from napari_deblur.io.dicom_frames import DicomFile
from napari_deblur.io.units import converted_to, known, micrometres

_PROJECTIONS = ("CR", "DX", "MG", "RF", "XA", "IO", "PX", "RG", "RTIMAGE")
_TIME_INCREMENTS = (0x0018_1063, 0x0018_1065)  # FrameTime and FrameTimeVector
_GAP_TOLERANCE = 0.02
# Frames share a position if they are closer than a hundredth of the widest gap, held within these millimetres.
_SAME_POSITION = (5e-4, 2e-2)


class Stacking(NamedTuple):
    """How the frames of a series, in file order, make a stack."""

    order: list[int]
    sizes: dict[str, int]
    step: float | None = None
    origin: dict[str, float | None] | None = None


def stacking(files: Sequence[DicomFile]) -> Stacking:
    """Frames in order along the normal of their plane. Several frames at every position are time points."""
    first = files[0]
    positions = [file.numbers("ImagePositionPatient", frame) for file in files for frame in range(file.frames)]
    cosines = first.numbers("ImageOrientationPatient") or [1, 0, 0, 0, 1, 0]
    count, as_stored = len(positions), list(range(len(positions)))
    origin = None
    if len(cosines) == 6 and all(len(position) == 3 for position in positions):
        placed = np.array(positions) @ np.transpose([np.cross(cosines[:3], cosines[3:]), cosines[3:], cosines[:3]])
        depths = placed[:, 0]
        origin = {each: converted_to("um", at, "mm") for each, at in zip("ZYX", placed[depths.argmin()], strict=True)}
        places = _places(depths)
        _, starts, repeats = np.unique(places, return_index=True, return_counts=True)
        if len(starts) > 1:
            order = np.argsort(places, kind="stable")
            if repeats.min() < repeats.max():
                warn("Some DICOM slices share a position, so the slice spacing is left unknown.")
                return Stacking(order.tolist(), {"Z": count})
            by_time = order.reshape(len(starts), -1).T
            sizes = {"T": len(by_time), "Z": len(starts)}
            return Stacking(by_time.ravel().tolist(), sizes, _step(depths[starts]), origin)
    pointers = np.atleast_1d(first.header.get("FrameIncrementPointer") or [])
    if first.header.get("Modality") in _PROJECTIONS or np.isin(pointers, _TIME_INCREMENTS).any():
        return Stacking(as_stored, {"T": count}, None, origin)
    step = first.length("SpacingBetweenSlices") or first.length("SliceThickness")
    return Stacking(as_stored, {"Z": count}, step, origin)


def _places(depths: AnyArray) -> AnyArray:
    """For each frame, the number of its position. Rounding would split one that lies on a boundary."""
    order = np.argsort(depths)
    gaps = np.diff(depths[order], prepend=depths.min())
    return np.cumsum(gaps > np.clip(gaps.max() / 100, *_SAME_POSITION))[np.argsort(order)]


def _step(depths: AnyArray) -> float:
    gaps = np.diff(depths)
    step = float(np.median(gaps))
    if np.ptp(gaps) > _GAP_TOLERANCE * step + 0.01:
        warn(
            f"The DICOM slices lie from {gaps.min():.4g} to {gaps.max():.4g} mm apart, and {step:.4g} mm was taken. "
            "Is a slice missing?"
        )
        return step
    return float(gaps.mean())


def pixel_spacing(file: DicomFile) -> dict[str, float | None]:
    for keyword in ("PixelSpacing", "ImagerPixelSpacing", "ImagePlanePixelSpacing", "NominalScannedPixelSpacing"):
        steps = [micrometres(step, "mm") for step in file.numbers(keyword)]
        if steps and all(steps):
            return {"Y": steps[0], "X": steps[-1]}
    return {}


def optics(file: DicomFile) -> tuple[dict[str, Any], ...]:
    """The geometry of a radiograph. That of a CT scanner does not describe its reconstructed slices."""
    if file.header.get("Modality") not in _PROJECTIONS:
        return ()
    detector = file.length("DistanceSourceToDetector") or file.length("RTImageSID")
    patient = file.length("DistanceSourceToPatient") or file.length("RadiationMachineSAD")
    magnification = file.length("EstimatedRadiographicMagnificationFactor")
    magnification = magnification or (detector / patient if detector and patient else None)
    optics = {
        "model": "xray",
        "focal_spot": micrometres(file.length("FocalSpots"), "mm"),
        "magnification": magnification if magnification and magnification >= 1 else None,
        "pixel_size": micrometres(file.length("ImagerPixelSpacing") or file.length("ImagePlanePixelSpacing"), "mm"),
    }
    return (known(optics),)
