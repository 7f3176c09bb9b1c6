"""The public names of `workflows.restoring`."""

from napari_deblur.workflows.restoring import restore_data, restore_to_file, restore_to_zarr, run_recipe

__all__ = ["restore_data", "restore_to_file", "restore_to_zarr", "run_recipe"]
