"""The `napari-deblur` command."""

from napari_deblur.cli.app import main

__all__ = ["main"]
