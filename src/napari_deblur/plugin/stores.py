"""Where the result of a lazy or multiscale layer goes unless the user says."""

import itertools
import os
import re
from pathlib import Path
from typing import Any


def suggested_store(layer: Any) -> Path:
    """A free name beside the layer's file, or else in the home folder. A run that was cut short leaves it free."""
    file = Path(layer.source.path or "")
    beside = file.name and file.exists() and os.access(file.parent, os.W_OK)
    folder = file.parent.absolute() if beside else Path.home()
    stem = re.sub(r"[^\w .-]", "_", layer.name).strip(" .")[:100] or "image"
    numbers = itertools.chain([""], (f" {number}" for number in itertools.count(2)))
    return next(path for number in numbers if not (path := folder / f"{stem} restored{number}.ome.zarr").exists())
