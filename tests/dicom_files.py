"""DICOM files made for tests."""

import numpy as np
from pydicom import uid
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.encaps import encapsulate

SERIES = "1.2.826.0.1.3680043.8.498.1"


def dataset(pixels, *, encoded=None, syntax=uid.ExplicitVRLittleEndian, **elements):
    made = Dataset()
    made.file_meta = FileMetaDataset()
    made.SOPClassUID, made.SOPInstanceUID, made.SeriesInstanceUID = uid.CTImageStorage, uid.generate_uid(), SERIES
    made.PatientName, made.PatientID, made.Modality = "Testperson^Alpha", "ID73519", "CT"
    made.set_pixel_data(np.asarray(pixels), "MONOCHROME2", 8 * pixels.dtype.itemsize)
    made.file_meta.TransferSyntaxUID = syntax
    if encoded is not None:
        made.PixelData = encapsulate([bytes(encoded)])
        made["PixelData"].VR = "OB"
    for keyword, value in elements.items():
        setattr(made, keyword, value)
    return made


def write_dicom(path, pixels, **options):
    path.parent.mkdir(exist_ok=True)
    dataset(pixels, **options).save_as(path, enforce_file_format=True)
    return path


def item(**elements):
    made = Dataset()
    for keyword, value in elements.items():
        setattr(made, keyword, value)
    return made
