"""A recipe put into the controls of the Deblur widget."""

from typing import TYPE_CHECKING, Any

from napari_deblur.errors import DeblurError
from napari_deblur.options import PerPlane
from napari_deblur.plugin.layer_data import LayerData
from napari_deblur.plugin.layers import make_layer
from napari_deblur.plugin.restoration import ready_psfs
from napari_deblur.plugin.source import Source
from napari_deblur.registry import lookup
from napari_deblur.workflows.recipe import Recipe

if TYPE_CHECKING:
    from napari_deblur.widgets.deblur import DeblurWidget


def apply_recipe(recipe: Recipe, name: str, widget: "DeblurWidget") -> list[str]:
    """Set the controls, adding the recipe's PSF and frames as layers. Returns what has no control to go in."""
    recipe, method = recipe.loaded(), lookup("method", recipe.method)
    source = Source.of(widget.image.required()).described_by(recipe)
    if isinstance(recipe.psf, tuple) or len(recipe.optics) > 1:
        raise DeblurError("This recipe differs from channel to channel. Run it with: napari-deblur restore --recipe")
    settable = {
        key: value
        for key, value in recipe.parameters.items()
        if not isinstance(value, PerPlane) and key in method.options
    }
    widget.method.set_method(method.name, settable)
    widget.psf.by_plane.setChecked(False)
    widget.psf.axes.set_values({"axes": recipe.axes})
    widget.psf.measured.set_values({})
    if isinstance(recipe.psf, str):
        voxel = {"pixel_size": recipe.spacing.get("X"), "z_step": recipe.spacing.get("Z")}
        widget.psf.set_text(recipe.psf, voxel | dict(recipe.optics[0] if recipe.optics else {}))
    else:
        ((weights, attributes, kind),) = source.psf_layer_data(ready_psfs(source, recipe))
        widget.psf.box.pick(_hidden_layer(widget.viewer, (weights, attributes | {"name": f"{name} PSF"}, kind)))
    for role, box in widget.frames.items():
        frame = getattr(recipe, role)
        box.pick(
            None if frame is None else _hidden_layer(widget.viewer, source.frame_layer_data(frame, f"{name} {role}"))
        )
    left_out = [key for key, value in recipe.parameters.items() if key not in settable and value is not None]
    return [f"Left automatic, for want of a control that can hold them: {', '.join(left_out)}."] if left_out else []


def _hidden_layer(viewer: Any, layer_data: LayerData) -> Any:
    layer = viewer.add_layer(make_layer(layer_data))
    layer.visible = False
    return layer
