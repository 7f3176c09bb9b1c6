"""PSFs from a model's name and options."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from napari_deblur.errors import DeblurError
from napari_deblur.psf.kernel import Psf, checked_spacing
from napari_deblur.registry import lookup


def parse_model(text: str) -> tuple[str, dict[str, str]]:
    """Split text such as `gaussian:sigma=3,1.5,1.5,angle=30` into the name and its options."""
    name, _, rest = text.partition(":")
    options = {}
    for item in filter(str.strip, re.split(r",(?=\s*[A-Za-z_][\w-]*\s*(?:=|,|$))", rest)):
        key, equals, value = item.partition("=")
        if not equals or not value.strip():
            raise DeblurError(f"Cannot read {item!r} in {text!r}: write options as in gaussian:sigma=1.5.")
        options[key.strip().replace("-", "_")] = value.strip()
    return name.strip(), options


def make_psf(
    model: str,
    *,
    ndim: int | None = None,
    spacing: Sequence[float] | None = None,
    optics: Mapping[str, Any] | None = None,
    **options: Any,
) -> Psf:
    """Build a PSF from a model in the registry.

    Parameters
    ----------
    model
        A name from `available("psf")`, with or without options: `"gaussian"` or `"gaussian:sigma=1.5"`.
    ndim
        The number of axes, for models that can have several. By default that of `spacing`, or 2.
    spacing
        The pixel size along each axis in micrometres, which models in physical units need.
    optics
        What is known of the instrument, by option name. It fills in the options that are not given.
    **options
        The model's options.

    Examples
    --------
    >>> make_psf("motion", length=5).shape
    (1, 5)
    """
    name, written = parse_model(model)
    strategy = lookup("psf", name)
    known = {key: value for key, value in (optics or {}).items() if key in strategy.options}
    values = strategy.check(known | written | options)
    ndim = ndim or (len(spacing) if spacing is not None else 2)
    made = strategy.run(options=values, ndim=ndim, spacing=checked_spacing(spacing, ndim))
    psf = made if isinstance(made, Psf) else Psf(made, name=name)
    parameters = strategy.defaults | values | psf.parameters
    return Psf(psf.array, psf.spacing, name=name, parameters=parameters, diagnostics=psf.diagnostics)
