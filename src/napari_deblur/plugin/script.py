"""The console lines that repeat a run."""

from collections.abc import Mapping, Sequence
from typing import Any

from napari_deblur.options import PerPlane

_WIDTH = 88


def _literal(value: Any) -> str:
    from napari.layers import Layer

    if isinstance(value, list):
        items = f"[{', '.join(map(_literal, value))}]"
        return f"nd.options.PerPlane({items})" if isinstance(value, PerPlane) else items
    return f"viewer.layers[{value.name!r}]" if isinstance(value, Layer) else repr(value)


def _call(image_layer: Any, psf: Any, keywords: Mapping[str, Any]) -> str:
    arguments = [_literal(image_layer), _literal(psf), *(f"{name}={_literal(v)}" for name, v in keywords.items())]
    call = f"restored = nd.restore_layer({', '.join(arguments)})"
    if len(call) > _WIDTH:
        call = "\n".join(["restored = nd.restore_layer(", *(f"    {argument}," for argument in arguments), ")"])
    return f"{call}\nviewer.add_layer(restored)\n"


def restore_script(calls: Sequence[tuple[Any, Any, Mapping[str, Any]]]) -> str:
    """Lines that call `restore_layer` with each layer, PSF and keywords. Automatic values are chosen the same again."""
    return "\n".join(["import napari_deblur as nd\n", *(_call(*call) for call in calls)])
