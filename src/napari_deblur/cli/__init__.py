"""The `napari-deblur` command."""
