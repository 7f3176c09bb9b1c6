"""The experiments of Danelakis, Mitrouli and Triantafyllou (2013), on scikit-image's cameraman.

`python tests/benchmarks/gcd_paper.py [NAME...]` prints the GCD tables of docs/blind.md, or those named.
"""

import sys
from pathlib import Path

import numpy as np
from papers import seconds, table

import napari_deblur as nd
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.linalg.sylvester import sylvester_matrix
from napari_deblur.linalg.sylvester_qr import triangular_factor

sys.path.insert(0, str(Path(__file__).parents[1]))
from gcd_examples import ROW_KERNEL, SQUARE_KERNEL, degraded, picture

SOLVERS = {"MSGCD": "sylvester-qr", "MAGCD": "matrix-pencil"}
PROBLEMS = {"gcd": (picture(97, 115), SQUARE_KERNEL[:1]), "vhd": (picture(43, 59), SQUARE_KERNEL)}


def kernel_error(estimator, solver, noise, measurement_error):
    """The largest error of a weight, and the image."""
    scene, kernel = PROBLEMS[estimator]
    image = degraded(scene, kernel, noise, measurement_error)
    try:
        found = nd.estimate_psf(image, estimator, solver=solver).array
    except nd.DeblurError:
        return "refused", image
    return f"{np.abs(found - kernel / kernel.sum()).max():.0e}" if found.shape == kernel.shape else "wrong size", image


def table_3():
    rows = []
    for estimator in PROBLEMS:
        for name, solver in SOLVERS.items():
            for measurement_error, noise in [(1e-5, 0), (0, 1e-3), (1e-5, 1e-3)]:
                error, image = kernel_error(estimator, solver, noise, measurement_error)
                taken = seconds(nd.estimate_psf, image, estimator, solver=solver, rounds=1)
                rows.append([estimator, name, f"{measurement_error:g}", f"{noise:g}", error, f"{taken:.2f}"])
    table("Table 3", ["estimator", "solver", "measurement error", "noise", "kernel error", "seconds"], rows)


def curves():
    levels = [1e-9, 1e-7, 1e-5, 1e-3, 1e-2, 1e-1, 1, 10]
    rows = [
        [f"{varied}, {name}", *(kernel_error("vhd", solver, *errors(level))[0] for level in levels)]
        for varied, errors in {"measurement error": lambda at: (0, at), "noise": lambda at: (at, 1e-7)}.items()
        for name, solver in SOLVERS.items()
    ]
    table("Figures 5 to 7: the kernel error of Example 2", ["size", *(f"{level:g}" for level in levels)], rows)


def pair(degree):
    rng = np.random.default_rng(degree)
    return np.array([np.convolve(ROW_KERNEL, 255 * rng.random(degree - 5)) for _ in range(2)])


@one_blas_thread()
def growth():
    degrees = [250, 500, 1000, 2000]
    runs = {
        "MSGCD": lambda rows: nd.linalg.polynomial_gcd(rows, "sylvester-qr"),
        "its triangularisation": lambda rows: triangular_factor(rows, 0.01),
        "a dense QR in its place": lambda rows: np.linalg.qr(sylvester_matrix(rows), "r"),
    }
    rows = []
    for name, run in runs.items():
        times = [seconds(run, pair(degree), rounds=1 if "dense" in name else 3) for degree in degrees]
        rows.append(
            [name, *(f"{taken:.3f}" for taken in times), f"{np.polyfit(np.log(degrees), np.log(times), 1)[0]:.1f}"]
        )
    table("Seconds against the degree n", ["n", *degrees, "exponent"], rows)


def magcd():
    lines = {
        "Example 1": degraded(picture(97, 115), ROW_KERNEL)[[30, 70]],
        "Example 2": degraded(picture(43, 59), SQUARE_KERNEL)[[0, -1]],
    }
    rows = [
        [name, rows.shape[1] - 1, f"{seconds(nd.linalg.polynomial_gcd, rows, 'matrix-pencil'):.3f}"]
        for name, rows in lines.items()
    ]
    table("MAGCD at the paper's sizes", ["two rows of", "n", "seconds"], rows)


if __name__ == "__main__":
    experiments = {run.__name__: run for run in (table_3, curves, growth, magcd)}
    nd.linalg.polynomial_gcd(pair(20), "sylvester-qr")  # compiles its loops
    for chosen in sys.argv[1:] or experiments:
        experiments[chosen]()
