"""A criterion against a parameter, as the widgets plot it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def curve(x: ArrayLike, y: ArrayLike, *, x_label: str, y_label: str, chosen: float) -> dict[str, Any]:
    """A criterion against a parameter, for `diagnostics["curve"]`. `chosen` is on the x axis."""
    return {
        "x": np.asarray(x).tolist(),
        "y": np.asarray(y).tolist(),
        "x_label": x_label,
        "y_label": y_label,
        "chosen": chosen,
    }
