"""The hooks that napari calls, and layers to arrays and back."""
