"""MA₁ of Danelakis, Mitrouli and Triantafyllou (2013): a blur along one axis, as the GCD of the image's lines."""

from dataclasses import replace
from typing import Literal

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.errors import DeblurError
from napari_deblur.estimators.algebraic import (
    NEARLY_EXACT,
    GcdSolver,
    ImageTolerance,
    LongestSide,
    Solver,
    fades_out,
    lit_plane,
    not_a_full_convolution,
    rms,
)
from napari_deblur.estimators.line_factor import line_factor
from napari_deblur.estimators.published_gcd import two_row_factor
from napari_deblur.psf.kernel import Psf
from napari_deblur.registry import register


@register("estimator", "gcd")
@one_blas_thread()
def gcd(
    image: FloatArray,
    *,
    direction: Literal["horizontal", "vertical"] | None = None,
    max_size: LongestSide = None,
    solver: Solver = "auto",
    tolerance: ImageTolerance = None,
    as_published: bool = False,
) -> Psf:
    """Horizontal or vertical blur, exactly, from a full and nearly noise-free convolution.

    Parameters
    ----------
    direction
        The axis along which the image is blurred. By default both are tried.
    max_size
        The longest kernel to accept. By default, any that is shorter than the image.
    solver
        The solver for the greatest common divisor.
    tolerance
        The size of the noise, if known. As published, it is MSGCD's inner tolerance or MAGCD's threshold.
    as_published
        Run the paper's MA₁: the GCD of just two lines, with no refinement and no help from the image's rim.
    """
    plane, chosen = lit_plane(image, exactly=as_published), GcdSolver.chosen(solver, tolerance, as_published)
    factor_of = two_row_factor if as_published else line_factor
    found = {}
    for done, (name, lines) in enumerate({"horizontal": plane, "vertical": plane.T}.items()):
        with progress.stage(done / 2, (done + 1) / 2):
            if direction in (None, name) and (factor := factor_of(lines, max_size, chosen)):
                found[name] = factor
    if not found:
        lines_tried = {None: "rows or columns", "horizontal": "rows", "vertical": "columns"}[direction]
        retry = " Try another tolerance, or leave `as_published` off." if as_published else ""
        raise not_a_full_convolution(f"The image's {lines_tried} share no blur kernel.{retry} For a 2D blur try 'vhd'.")
    if as_published and len(found) == 2:
        found = {name: factor for name, factor in found.items() if factor.clear}
        if not found:
            raise not_a_full_convolution("Rows and columns both give a doubtful kernel: give `direction`.")
    if len(found) == 2:
        raise DeblurError("The image is blurred along both axes. Use the estimator 'vhd', or give `direction`.")
    ((name, factor),) = found.items()
    across = plane.T if name == "horizontal" else plane
    # The lines of a smooth scene under a 2D blur nearly share that blur's projection.
    if direction is None and not as_published and factor.noise > NEARLY_EXACT * rms(plane) and fades_out(across):
        raise not_a_full_convolution("The image seems blurred along both axes: try 'vhd', or give `direction`.")
    kernel = factor.kernel[None] if name == "horizontal" else factor.kernel[:, None]
    return replace(factor, kernel=kernel).as_psf(f"{name} blur", {"direction": name})
