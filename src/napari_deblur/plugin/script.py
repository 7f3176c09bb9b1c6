"""The console lines that repeat a run."""

from collections.abc import Mapping
from typing import Any

_WIDTH = 88


def _literal(value: Any) -> str:
    from napari.layers import Layer

    return f"viewer.layers[{value.name!r}]" if isinstance(value, Layer) else repr(value)


def restore_script(image_layer: Any, psf: Any, method: str, keywords: Mapping[str, Any]) -> str:
    """Lines that call `restore_layer` with these arguments. Values left automatic are chosen the same again."""
    named = {"method": method, **keywords}
    arguments = [_literal(image_layer), _literal(psf), *(f"{name}={_literal(value)}" for name, value in named.items())]
    call = f"restored = nd.restore_layer({', '.join(arguments)})"
    if len(call) > _WIDTH:
        call = "\n".join(["restored = nd.restore_layer(", *(f"    {argument}," for argument in arguments), ")"])
    return f"import napari_deblur as nd\n\n{call}\nviewer.add_layer(restored)\n"
