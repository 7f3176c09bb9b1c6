"""The experiments of Danelakis, Mitrouli and Triantafyllou (2013), on scikit-image's cameraman.

`python tests/benchmarks/gcd_paper.py [NAME...]` prints the tables of docs/gcd.md, or those named.
"""

import sys
from pathlib import Path

import numpy as np
from papers import run_named, seconds, table

import napari_deblur as nd
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.linalg.sylvester import sylvester_matrix
from napari_deblur.linalg.sylvester_qr import triangular_factor

sys.path.insert(0, str(Path(__file__).parents[1]))
from gcd_examples import ROW_KERNEL, SQUARE_KERNEL, degraded, picture

SOLVERS = {"MSGCD": "sylvester-qr", "MAGCD": "matrix-pencil"}
PROBLEMS = {
    "gcd": (picture(97, 115), SQUARE_KERNEL[:1] / SQUARE_KERNEL[0].sum()),
    "vhd": (picture(43, 59), SQUARE_KERNEL),
}
SEEDS = range(5)
NOISES = [1e-3, 1e-2, 1e-1, 1, 10]
# The paper's Table 3: estimator, solver, measurement error, noise, inner tolerance, kernel error, seconds.
TABLE_3 = [
    ("gcd", "MSGCD", 1e-5, 0, 1e-12, 8.788e-15, 0.113),
    ("gcd", "MSGCD", 0, 1e-3, 1e-3, 8.455e-6, 0.114),
    ("gcd", "MSGCD", 1e-5, 1e-3, 1e-3, 1.503e-5, 0.159),
    ("gcd", "MAGCD", 1e-5, 0, None, 6.866e-15, 409),
    ("gcd", "MAGCD", 0, 1e-3, None, 1.640e-5, 419),
    ("gcd", "MAGCD", 1e-5, 1e-3, None, 4.881e-6, 385),
    ("vhd", "MSGCD", 1e-5, 0, 1e-7, 2.049e-9, 0.168),
    ("vhd", "MSGCD", 0, 1e-3, 1e-3, 7.332e-5, 0.169),
    ("vhd", "MSGCD", 1e-5, 1e-3, 1e-3, 1.126e-4, 0.164),
    ("vhd", "MAGCD", 1e-5, 0, None, 9.999e-10, 626),
    ("vhd", "MAGCD", 0, 1e-3, None, 7.536e-6, 337),
    ("vhd", "MAGCD", 1e-5, 1e-3, None, 3.204e-6, 488),
]
# Its Table 1: PSNR and SNR in dB for each of `NOISES`.
TABLE_1 = [(14.25, 0.5), (29.40, 19.8), (48.64, 42), (49.3, 47.3), (50.4, 52.3)]


def as_published(estimator, solver, tolerance=None):
    """VHD is told the true corner weight, as in the paper."""
    given = {"corner_weight": SQUARE_KERNEL[0, 0]} if estimator == "vhd" else {"direction": "horizontal"}
    return {"as_published": True, "solver": SOLVERS[solver], "tolerance": tolerance, **given}


def estimates(estimator, noise, measurement_error, options):
    """The image and its kernel, for each seed that gives one of the right size."""
    scene, kernel = PROBLEMS[estimator]
    for seed in SEEDS:
        image = degraded(scene, kernel, noise, measurement_error, seed)
        try:
            found = nd.estimate_psf(image, estimator, **options)
        except nd.DeblurError:
            continue
        if found.shape == kernel.shape:
            yield image, found


def median_of(values, form):
    """The median, and how many seeds it rests on if not all."""
    count = "" if len(values) == len(SEEDS) else f" ({len(values)} of {len(SEEDS)})"
    return f"{np.median(values):{form}}{count}" if values else "none"


def kernel_error(estimator, noise, measurement_error, options):
    """The largest error of a weight."""
    kernel = PROBLEMS[estimator][1]
    found = estimates(estimator, noise, measurement_error, options)
    return median_of([np.abs(psf.array - kernel / kernel.sum()).max() for _, psf in found], ".0e")


def table_3():
    rows = []
    for estimator, solver, measured, noise, tolerance, error, _ in TABLE_3:
        runs = [as_published(estimator, solver, tolerance), {"solver": SOLVERS[solver]}]
        ours = [kernel_error(estimator, noise, measured, options) for options in runs]
        rows.append([f"`{estimator}`, {solver}", f"{measured:g}", f"{noise:g}", f"{error:.0e}", *ours])
    table("Table 3", ["", "measurement error", "noise", "the paper", "as published", "by default"], rows)


def table_3_seconds():
    rows = []
    for estimator, solver, measured, noise, _, _, printed in TABLE_3[2::3]:
        image = degraded(*PROBLEMS[estimator], noise, measured)
        runs = [as_published(estimator, solver), {"solver": SOLVERS[solver]}]
        ours = [f"{seconds(nd.estimate_psf, image, estimator, **options):.3f}" for options in runs]
        rows.append([f"`{estimator}`, {solver}", printed, *ours])
    table("Table 3, in seconds", ["", "the paper", "as published", "by default"], rows)


def noise_runs(noise):
    return {name: as_published("vhd", name) for name in SOLVERS} | {
        "by default, with `tolerance`": {"tolerance": noise}
    }


def curves():
    rows = [
        [name, *(kernel_error("vhd", noise, 1e-7, noise_runs(noise)[name]) for noise in NOISES)]
        for name in noise_runs(0)
    ]
    rows.append(["by default", *(kernel_error("vhd", noise, 1e-7, {}) for noise in NOISES)])
    table("Figures 6 and 7: the kernel error of Example 2", ["noise", *(f"{noise:g}" for noise in NOISES)], rows)
    errors = [kernel_error("vhd", 0, 10.0**power, as_published("vhd", "MSGCD", 1e-5)) for power in range(-9, 2)]
    print("\nFigure 5: MSGCD at measurement errors from 1e-9 to 10:", *errors)


def restored_psnr(noise, options):
    scene, values = PROBLEMS["vhd"][0], []
    for image, psf in estimates("vhd", noise, 1e-7, options):
        try:
            result = nd.restore(image, psf, "polynomial-division", as_published=options.get("as_published", False))
        except nd.DeblurError:
            continue
        values.append(nd.metrics.psnr(scene, result.image, scene.max()))
    return median_of(values, "z.0f")


def table_1():
    scene, rows = PROBLEMS["vhd"][0], []
    for noise, (psnr, snr) in zip(NOISES, TABLE_1, strict=True):
        power = noise**2 / 3
        defined = (f"{10 * np.log10(level / power):.0f}" for level in (scene.max() ** 2, np.mean(scene**2)))
        restored = (restored_psnr(noise, options) for options in noise_runs(noise).values())
        rows.append([f"{noise:g}", f"{psnr}, {snr}", ", ".join(defined), *restored])
    header = ["noise", "the paper's PSNR, SNR", "ours by its definitions", *noise_runs(0)]
    table("Table 1, and the PSNR of the restored image, in dB", header, rows)


def noise_limit(seeds=100):
    """Whether the two edges that VHD reads still hold the kernel's roots, whatever solver is used on them."""
    scene, kernel = PROBLEMS["vhd"]
    angles = np.linspace(0.01, np.pi - 0.01, 2000)
    phases = np.multiply.outer(angles, np.arange(scene.shape[1] + 2))
    # A remainder under 1 − 2 cos(angle) x + x² is the part of a row along these two waves.
    waves = np.linalg.qr(np.stack([np.cos(phases), np.sin(phases)], axis=-1)).Q
    true_angle = np.abs(np.angle(np.roots(kernel[0])[0]))
    gaps, hits = [], []
    for noise in NOISES:
        edges = [degraded(scene, kernel, noise, 1e-7, seed)[[0, -1]] for seed in range(seeds)]
        values = np.array([np.linalg.svdvals(sylvester_matrix(pair))[-3:-1] for pair in edges])
        best = np.array([angles[np.argmin(np.sum((pair @ waves) ** 2, axis=(1, 2)))] for pair in edges])
        gaps.append(f"{np.median(values[:, 0] / values[:, 1]):.1f}")
        hits.append(f"{np.mean(np.abs(best - true_angle) < 0.05):.0%}")
    rows = [
        ["the gap after two singular values, as a ratio", *gaps],
        ["the best-fitting roots are the kernel's", *hits],
    ]
    table("What the first and the last row of Example 2 hold", ["noise", *(f"{noise:g}" for noise in NOISES)], rows)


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
            [name, *(f"{taken:.4f}" for taken in times), f"{np.polyfit(np.log(degrees), np.log(times), 1)[0]:.1f}"]
        )
    table("Seconds against the degree n", ["n", *degrees, "exponent"], rows)


if __name__ == "__main__":
    nd.linalg.polynomial_gcd(pair(20), "sylvester-qr")  # compiles its loops
    run_named(table_3, curves, table_1, noise_limit, table_3_seconds, growth)
