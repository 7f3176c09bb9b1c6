"""The public names of `workflows.recipe`."""

from napari_deblur.workflows.recipe import Recipe, load_recipe, make_record, save_recipe
from napari_deblur.workflows.recipe_format import FORMAT, VERSION

__all__ = ["FORMAT", "VERSION", "Recipe", "load_recipe", "make_record", "save_recipe"]
