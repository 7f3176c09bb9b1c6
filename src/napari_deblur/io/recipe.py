"""The public names of `workflows.recipe`."""

from napari_deblur.workflows.recipe import FORMAT, VERSION, Recipe, load_recipe, make_record, save_recipe

__all__ = ["FORMAT", "VERSION", "Recipe", "load_recipe", "make_record", "save_recipe"]
