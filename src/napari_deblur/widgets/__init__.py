"""The napari widgets. Only this package imports Qt or magicgui."""
