"""DICOM files and folders as images. Only numbers are taken from the header, so no identifier gets out."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import AnyArray
from napari_deblur.errors import DeblurError, warn
from napari_deblur.io.dicom_frames import DicomFile
from napari_deblur.io.formats import dicom_files
from napari_deblur.io.image_data import ImageData, scene_name
from napari_deblur.io.limits import LAZY_BYTES, check_memory
from napari_deblur.io.reading import cause_of
from napari_deblur.io.units import known, micrometres

_PROJECTIONS = ("CR", "DX", "MG", "RF", "XA", "IO", "PX", "RG")
_TIME_INCREMENTS = (0x0018_1063, 0x0018_1065)  # FrameTime and FrameTimeVector
_IDENTIFIERS = ("PatientName", "PatientID", "OtherPatientIDs", "PatientBirthDate", "AccessionNumber")
_GAP_TOLERANCE = 0.02


class _Stacking(NamedTuple):
    """How the frames of a series, in file order, make a stack."""

    order: list[int]
    sizes: dict[str, int]
    step: float | None = None


def read(path: Path, *, lazy: bool) -> list[ImageData]:
    return read_series(list(dicom_files(path)) if path.is_dir() else [path], path, lazy=lazy)


def read_series(paths: Sequence[Path], source: Path, *, lazy: bool) -> list[ImageData]:
    """One image for each series among `paths`, named after the file or folder `source`."""
    with warnings.catch_warnings():
        # pydicom's remarks on a header quote its values.
        warnings.filterwarnings("ignore", module="pydicom")
        all_series = _series_in(paths)
        return [
            _scene(files, _anonymous_name(source, files[0], number if len(all_series) > 1 else None), lazy)
            for number, files in enumerate(all_series, 1)
        ]


def _series_in(paths: Sequence[Path]) -> list[list[DicomFile]]:
    """The files that stack with each other, in the order of their instance numbers."""
    groups = defaultdict(list)
    for path in paths:
        progress.report(0)
        with _naming_slice(path, len(paths) > 1):
            file = DicomFile(path)
            if not file.is_image and len(paths) > 1 and _is_known_non_image(file):
                continue
            file.check()
            geometry = np.round(file.numbers("ImageOrientationPatient") + file.numbers("PixelSpacing"), 3)
            kind = file.header.get("SeriesInstanceUID"), file.header.get("PhotometricInterpretation")
            whole_stack = path if file.frames > 1 else None
            groups[(*kind, whole_stack, file.frame_shape, *geometry)].append(file)
    return [sorted(files, key=lambda file: file.numbers("InstanceNumber")) for files in groups.values()]


@contextmanager
def _naming_slice(path: Path, one_of_many: bool) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if one_of_many:
            raise DeblurError(f"in {path.name}, {cause_of(error)}") from error
        raise


def _is_known_non_image(file: DicomFile) -> bool:
    """Whether the file says that it is an index, a report or the like, so that a folder does without it."""
    kind = file.header.file_meta.get("MediaStorageSOPClassUID") or file.header.get("SOPClassUID")
    return kind is not None and "Image Storage" not in kind.name


def _anonymous_name(path: Path, file: DicomFile, number: int | None) -> str:
    """The name of the file or folder, unless it was named after the patient."""
    name = scene_name(path.absolute(), number)
    # Of a person's name, the first component is the family name.
    identifiers = [_letters(str(file.header.get(keyword) or "").partition("^")[0]) for keyword in _IDENTIFIERS]
    if any(len(identifier) > 1 and identifier in _letters(name) for identifier in identifiers):
        return scene_name(Path("DICOM"), number)
    return name


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text).casefold()


def _scene(files: Sequence[DicomFile], name: str, lazy: bool) -> ImageData:
    first = files[0]
    stacking = _stacking(files)
    array = _frames(files, lazy)
    if stacking.order != sorted(stacking.order):
        array = array[stacking.order]
    sizes = {letter: size for letter, size in stacking.sizes.items() if size > 1}
    spacing = _pixel_spacing(first) | {"Z": micrometres(stacking.step, "mm") if "Z" in sizes else None}
    centre, width = first.numbers("WindowCenter"), first.length("WindowWidth")
    return ImageData(
        array.reshape(*sizes.values(), *first.frame_shape),
        "".join(sizes) + "YXS"[: len(first.frame_shape)],
        known(spacing),
        name,
        optics=_optics(first),
        inverted=first.header.get("PhotometricInterpretation") == "MONOCHROME1",
        unit="mm",
        window=(centre[0] - width / 2, centre[0] + width / 2) if centre and width else None,
    )


def _frames(files: Sequence[DicomFile], lazy: bool) -> AnyArray:
    """Every frame of every file along one axis."""
    size = max(file.frames for file in files) * int(np.prod(files[0].frame_shape)) * 4
    check_memory(size)
    if len(files) > 1 and (lazy or size * len(files) > LAZY_BYTES):
        import dask.array as da
        from dask.delayed import delayed

        dtype = np.result_type(files[0].load().dtype, *[np.float32 for file in files if file.is_rescaled][:1])
        pieces = [(delayed(file.load)().astype(dtype), (file.frames, *file.frame_shape)) for file in files]
        return da.concatenate([da.from_delayed(piece, shape, dtype) for piece, shape in pieces])
    loaded = []
    for done, file in enumerate(files):
        progress.report(done / len(files))
        with _naming_slice(file.path, len(files) > 1):
            loaded.append(file.load())
    return np.concatenate(loaded) if len(loaded) > 1 else loaded[0]


def _stacking(files: Sequence[DicomFile]) -> _Stacking:
    """Frames in order along the normal of their plane. Several frames at every position are time points."""
    first = files[0]
    positions = [file.numbers("ImagePositionPatient", frame) for file in files for frame in range(file.frames)]
    cosines = first.numbers("ImageOrientationPatient") or [1, 0, 0, 0, 1, 0]
    count, as_stored = len(positions), list(range(len(positions)))
    if len(cosines) == 6 and all(len(position) == 3 for position in positions):
        depths = np.array(positions) @ np.cross(cosines[:3], cosines[3:])
        _, starts, repeats = np.unique(depths.round(3), return_index=True, return_counts=True)
        if len(starts) > 1:
            order = np.argsort(depths.round(3), kind="stable")
            if repeats.min() < repeats.max():
                warn("Some DICOM slices share a position, so the slice spacing is left unknown.")
                return _Stacking(order.tolist(), {"Z": count})
            by_time = order.reshape(len(starts), -1).T
            return _Stacking(by_time.ravel().tolist(), {"T": len(by_time), "Z": len(starts)}, _step(depths[starts]))
    pointers = np.atleast_1d(first.header.get("FrameIncrementPointer") or [])
    if first.header.get("Modality") in _PROJECTIONS or np.isin(pointers, _TIME_INCREMENTS).any():
        return _Stacking(as_stored, {"T": count})
    return _Stacking(as_stored, {"Z": count}, first.length("SpacingBetweenSlices") or first.length("SliceThickness"))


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


def _pixel_spacing(file: DicomFile) -> dict[str, float | None]:
    for keyword in ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing"):
        steps = [micrometres(step, "mm") for step in file.numbers(keyword)]
        if steps and all(steps):
            return {"Y": steps[0], "X": steps[-1]}
    return {}


def _optics(file: DicomFile) -> tuple[dict[str, Any], ...]:
    """The geometry of a radiograph. That of a CT scanner does not describe its reconstructed slices."""
    if file.header.get("Modality") not in _PROJECTIONS:
        return ()
    detector, patient = file.length("DistanceSourceToDetector"), file.length("DistanceSourceToPatient")
    magnification = file.length("EstimatedRadiographicMagnificationFactor")
    magnification = magnification or (detector / patient if detector and patient else None)
    optics = {
        "model": "xray",
        "focal_spot": micrometres(file.length("FocalSpots"), "mm"),
        "magnification": magnification if magnification and magnification >= 1 else None,
        "pixel_size": micrometres(file.length("ImagerPixelSpacing"), "mm"),
    }
    return (known(optics),)
