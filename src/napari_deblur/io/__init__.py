"""Files to arrays with axes, spacing and optics, and back."""

from napari_deblur.io.formats import can_read, is_dicom_folder
from napari_deblur.io.image_data import ImageData
from napari_deblur.io.psf_files import read_psf, read_psfs, write_psf
from napari_deblur.io.reading import read
from napari_deblur.io.writing import write

__all__ = ["ImageData", "can_read", "is_dicom_folder", "read", "read_psf", "read_psfs", "write", "write_psf"]
