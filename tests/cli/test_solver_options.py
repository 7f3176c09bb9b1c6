import numpy as np
import tifffile
from gcd_examples import SQUARE_KERNEL, degraded, picture
from registries import own_registry  # noqa: F401

import napari_deblur as nd


def test_a_solvers_options_reach_it_from_a_flag_and_from_the_record(command):
    @nd.register("pinv", "scaled")
    def scaled(h, m, *, gain: float = 1.0, twice: bool = False):
        return gain * (1 + twice) * nd.linalg.toeplitz_pinv(h, m, "svd")

    tifffile.imwrite("in.tif", picture(8, 30))
    typed = "restore in.tif --psf motion:length=3 -m pseudoinverse --as-published"
    assert command(f"{typed} -o plain.ome.tif").status == 0
    assert command(f"{typed} --solver scaled:gain=1,5,twice=yes -o scaled.ome.tif").status == 0
    assert command("restore in.tif --recipe scaled.ome.tif -o again.ome.tif").status == 0
    for name in ("scaled", "again"):
        np.testing.assert_allclose(tifffile.imread(f"{name}.ome.tif"), 3 * tifffile.imread("plain.ome.tif"), rtol=1e-5)
    assert "Did you mean 'gain'" in command(f"{typed} --solver scaled:gian=2 -o no.ome.tif").err


def test_a_gcd_solvers_options_fit_inside_the_psf_text(command):
    tifffile.imwrite("in.tif", degraded(picture(43, 59), SQUARE_KERNEL))
    typed = "restore in.tif -m polynomial-division --psf blind:method=vhd,as_published=true,solver=matrix-pencil:"
    assert command(f"{typed}degree=2;tolerance=1e-3 -o out.ome.tif").status == 0
    np.testing.assert_allclose(tifffile.imread("out.ome.tif"), picture(43, 59), atol=1)
    assert "tolerance 1e-09" in command(f"{typed}degree=2;tolerance=1e-9 -o no.ome.tif").err
