"""What a method returns, and the options that several methods share."""

from dataclasses import dataclass, field
from typing import Annotated, Any, TypeAlias

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.options import Range, Unit

Iterations: TypeAlias = Annotated[int | None, Range(1, 100_000)]
Regularization: TypeAlias = Annotated[float | None, Range(0)]
Noise: TypeAlias = Annotated[float | None, Range(0), Unit("image units")]
Background: TypeAlias = Annotated[float | None, Unit("image units")]
Saturation: TypeAlias = Annotated[float | None, Unit("image units")]
Strength: TypeAlias = Annotated[float, Range(0.1, 10)]


@dataclass(frozen=True)
class Restored:
    """A method's picture with its record. A method that has nothing to report may return the bare array.

    Attributes
    ----------
    parameters
        The values the method chose, under its options' names. Passed back as options they give the same
        picture, which is how tiles are made to match.
    diagnostics
        Anything else, as plain numbers, text, lists and dicts. `summary` is a sentence on what was done,
        `caution` one on why not to trust it, and `curve` (see `curve`) is plotted by the widget.
    """

    image: FloatArray
    parameters: dict[str, Any] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
