"""DICOM files and folders as images. Only numbers are taken from the header, so no identifier gets out."""

import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import AnyArray
from napari_deblur.io import dicom_geometry
from napari_deblur.io.detector_gaps import nontrivial
from napari_deblur.io.dicom_frames import DicomFile
from napari_deblur.io.formats import dicom_files
from napari_deblur.io.image_data import ImageData, scene_name
from napari_deblur.io.limits import LAZY_BYTES, check_memory
from napari_deblur.io.metadata import Fields, described
from napari_deblur.io.reading import naming_member
from napari_deblur.io.units import micrometres, seconds

_IDENTIFIERS = ("PatientName", "PatientID", "OtherPatientIDs", "PatientBirthDate", "AccessionNumber")
# Each slice's direction cosines and pixel size are rounded on their own.
_SAME_GEOMETRY = 1e-3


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
    series: list[tuple[object, list[float], list[DicomFile]]] = []
    for path in paths:
        progress.report(0)
        with naming_member(path, len(paths) > 1):
            file = DicomFile(path)
            if not file.is_image and len(paths) > 1 and _is_known_non_image(file):
                continue
            file.check()
            sizes = [math.log(step) for step in file.numbers("PixelSpacing") if step > 0]
            geometry = file.numbers("ImageOrientationPatient") + sizes
            stated = file.header.get("SeriesInstanceUID"), file.header.get("PhotometricInterpretation")
            kind = (*stated, path if file.frames > 1 else None, file.frame_shape, len(geometry))
            for other, known_geometry, files in series:
                if other == kind and np.allclose(geometry, known_geometry, rtol=0, atol=_SAME_GEOMETRY):
                    files.append(file)
                    break
            else:
                series.append((kind, geometry, [file]))
    return [sorted(files, key=lambda file: file.numbers("InstanceNumber")) for _, _, files in series]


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
    first, stacking = files[0], dicom_geometry.stacking(files)
    sizes = {letter: size for letter, size in stacking.sizes.items() if size > 1}

    def stacked(frames: AnyArray) -> AnyArray:
        ordered = frames if stacking.order == sorted(stacking.order) else frames[stacking.order]
        return ordered.reshape(*sizes.values(), *first.frame_shape)

    values, mask = _frames(files, lazy)
    image = ImageData(
        stacked(values),
        "".join(sizes) + "YXS"[: len(first.frame_shape)],
        name=name,
        inverted=first.header.get("PhotometricInterpretation") == "MONOCHROME1",
        unit="mm",
        mask=None if mask is None else nontrivial(stacked(mask)),
    )
    return described(
        image,
        pixel_size=lambda: {"spacing": dicom_geometry.pixel_spacing(first) | {"Z": micrometres(stacking.step, "mm")}},
        position=lambda: {"origin": stacking.origin},
        time_step=lambda: {"time_step": seconds(first.length("FrameTime"), "ms")},
        optics=lambda: {"optics": dicom_geometry.optics(first)},
        window=lambda: _window(first),
    )


def _window(file: DicomFile) -> Fields:
    centre, width = file.numbers("WindowCenter"), file.length("WindowWidth")
    return {"window": (centre[0] - width / 2, centre[0] + width / 2) if centre and width else None}


def _frames(files: Sequence[DicomFile], lazy: bool) -> tuple[AnyArray, AnyArray | None]:
    """Every frame of every file along one axis, and their mask if any file names a padding value."""
    size = max(file.frames for file in files) * int(np.prod(files[0].frame_shape)) * 4
    check_memory(size)
    loaded: list[tuple[AnyArray, AnyArray]] = []
    if len(files) > 1 and (lazy or size * len(files) > LAZY_BYTES):
        import dask.array as da
        from dask.delayed import delayed

        dtype = np.result_type(files[0].load()[0].dtype, *[np.float32 for file in files if file.is_rescaled][:1])
        for file in files:
            (values, mask), shape = delayed(file.load, nout=2)(), (file.frames, *file.frame_shape)
            loaded.append((da.from_delayed(values.astype(dtype), shape, dtype), da.from_delayed(mask, shape, bool)))
    else:
        for done, file in enumerate(files):
            progress.report(done / len(files))
            with naming_member(file.path, len(files) > 1):
                loaded.append(file.load())
    frames, masks = zip(*loaded, strict=True)
    padded = any(file.padding for file in files)
    return np.concatenate(frames) if len(frames) > 1 else frames[0], np.concatenate(masks) if padded else None
