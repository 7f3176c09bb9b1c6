"""PSFs from a model's name and options."""

from collections.abc import Mapping, Sequence
from typing import Any

from napari_deblur.options import parse_spec
from napari_deblur.psf.kernel import Psf, checked_spacing
from napari_deblur.registry import lookup

parse_model = parse_spec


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
    name, written = parse_spec(model)
    strategy = lookup("psf", name)
    known = {key: value for key, value in (optics or {}).items() if key in strategy.options}
    values = strategy.check(known | written | options)
    ndim = ndim or (len(spacing) if spacing is not None else 2)
    made = strategy.run(options=values, ndim=ndim, spacing=checked_spacing(spacing, ndim))
    psf = made if isinstance(made, Psf) else Psf(made, name=name)
    parameters = strategy.defaults | values | psf.parameters
    return Psf(psf.array, psf.spacing, name=name, parameters=parameters, diagnostics=psf.diagnostics)
