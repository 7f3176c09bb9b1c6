"""The experiments of the three known-blur papers, on scikit-image's pictures.

`python tests/benchmarks/papers.py [NAME...]` prints the tables of docs/papers.md, or those named.
"""

import sys
import time

import numpy as np
from scipy import linalg, ndimage
from skimage import color, data

import napari_deblur as nd
from napari_deblur import metrics
from napari_deblur.degrade import simulate
from napari_deblur.errors import collecting_warnings

RIVALS = ["block-partitioning", "partitioning", "banded", "ginv", "qrginv", "courrieu", "svd"]
BOUNDARIES = ["half-sample", "antireflective", "zero", "whole-sample", "unknown"]
FIVE = ["#####", "#....", "####.", "....#", "....#", "####."]
# The pseudoinverse paper's Table 1, for each s: a row for each Penrose equation, and a column for each solver.
PRINTED_SOLVERS = ["block-partitioning", "ginv", "qrginv", "courrieu"]
PRINTED_RESIDUALS = {
    100: [
        "1.5e-14 1.9e-14 1.1e-14 1.1e-10",
        "3.0e-12 7.8e-9 1.7e-11 6.3e-8",
        "9.9e-14 1.1e-11 9.9e-13 5.8e-8",
        "3.1e-13 1.8e-14 1.0e-13 5.5e-11",
    ],
    200: [
        "1.4e-14 2.0e-14 1.1e-14 1.0e-10",
        "3.0e-12 7.9e-9 1.7e-11 5.9e-8",
        "9.7e-14 1.1e-11 1.0e-12 5.4e-8",
        "2.9e-13 1.8e-14 1.0e-13 5.3e-11",
    ],
    300: [
        "1.4e-14 1.9e-14 1.1e-14 1.0e-10",
        "3.0e-12 7.7e-9 1.6e-11 5.9e-8",
        "9.6e-14 1.1e-11 9.6e-13 5.4e-8",
        "2.9e-13 1.8e-14 1.0e-13 5.2e-11",
    ],
    400: [
        "1.4e-14 2.0e-14 1.1e-14 1.0e-10",
        "3.0e-12 7.9e-9 1.7e-11 5.9e-8",
        "9.7e-14 1.1e-11 9.8e-13 5.4e-8",
        "2.9e-13 1.8e-14 1.0e-13 5.2e-11",
    ],
    500: [
        "1.4e-14 1.9e-14 1.1e-14 9.9e-11",
        "2.8e-12 7.3e-9 1.7e-11 5.7e-8",
        "9.4e-14 1.1e-11 9.6e-13 5.3e-8",
        "2.9e-13 1.8e-14 1.0e-13 5.2e-11",
    ],
}


def table(title, header, rows):
    print(f"\n{title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(map(str, row)), "|", flush=True)


def seconds(function, *arguments, rounds=3, **options):
    """The best time of a few."""
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        function(*arguments, **options)
        times.append(time.perf_counter() - start)
    return min(times)


def gaussian(length, width):
    weights = np.exp(-((np.arange(length) - length // 2) ** 2) / (2 * width**2))
    return weights / weights.sum()


def toeplitz(h, m):
    return linalg.convolution_matrix(h[::-1], m + len(h) - 1, "valid")


def with_relative_noise(scene, psf, share, **options):
    """Gaussian noise whose norm is this share of the blurred image's."""
    clean = simulate(scene, psf, **options).image
    return simulate(scene, psf, noise=share * np.sqrt(np.mean(clean**2)), **options)


def penrose(m=300):
    rows = []
    for solver in dict.fromkeys(PRINTED_SOLVERS + RIVALS):
        for width, printed in PRINTED_RESIDUALS.items():
            kernels = [gaussian(length, width) for length in range(5, 91, 5)]
            residuals = [
                metrics.penrose_residuals(toeplitz(h, m), nd.linalg.toeplitz_pinv(h, m, solver)) for h in kernels
            ]
            means = [f"{mean:.1e}".replace("e-0", "e-") for mean in np.mean(residuals, axis=0)]
            if solver not in PRINTED_SOLVERS:
                rows.append([f"`{solver}`", width, *means])
                break
            theirs = [line.split()[PRINTED_SOLVERS.index(solver)] for line in printed]
            rows.append([f"`{solver}`", width, *map("{} ({})".format, means, theirs)])
    header = ["solver", "s", "HXH − H", "XHX − X", "HX − (HX)ᵀ", "XH − (XH)ᵀ"]
    table(f"Mean Penrose residuals (the paper's) for l = 5, 10, ... 90 and m = {m}", header, rows)


def blur_length(m=1000, lengths=(5, 25, 45, 89)):
    def milliseconds(solver, length):
        # A new kernel for each round, so that no cache can answer.
        kernels = (gaussian(length, width) for width in range(100, 200))
        return f"{1e3 * seconds(lambda: nd.linalg.toeplitz_pinv(next(kernels), m, solver), rounds=5):.0f}"

    rows = [[f"`{solver}`", *(milliseconds(solver, length) for length in lengths)] for solver in RIVALS]
    table(f"Milliseconds for the pseudoinverse at m = {m}", ["solver", *(f"l = {n}" for n in lengths)], rows)


def post_filtered(picture):
    """The paper's 3 × 3 Gaussian low-pass filter."""
    return ndimage.gaussian_filter(picture, 45, radius=1)


def basic_solution(matrix, rows):
    """What MATLAB's `rows / matrix'` gives: pivoted QR picks the unknowns to solve for, and the rest are zero."""
    q, r, order = linalg.qr(matrix, pivoting=True)
    solution = np.zeros((len(rows), matrix.shape[1]))
    solution[:, order[: len(matrix)]] = linalg.solve_triangular(r[:, : len(matrix)], (rows @ q).T).T
    return solution


def least_squares(lengths=(10, 30, 50, 70, 90)):
    gains = []
    for length in lengths:
        psf = gaussian(length, length / 2)[None]
        case = simulate(data.camera() / 255, psf, noise=np.sqrt(0.05), noise_first=True)
        width, first = case.image.shape[1], case.origin[1]
        pictures = (
            nd.restore(case.image, psf, "pseudoinverse", as_published=True).image,
            basic_solution(toeplitz(psf[0, ::-1], width), case.image)[:, first : first + width],
        )
        gains.append([f"{metrics.isnr(case.truth, case.image, post_filtered(each)):.1f}" for each in pictures])
    rows = zip(["pseudoinverse, as published", "least squares"], *gains, strict=True)
    table("ISNR in dB under horizontal blur, after noise of variance 0.05", ["l", *lengths], rows)


def isnr():
    runs = {
        "as published": {"method": "pseudoinverse", "as_published": True},
        "by default": {"method": "pseudoinverse"},
        "`wiener`": {"method": "wiener"},
        "`richardson-lucy`": {"method": "richardson-lucy", "iterations": 10},
        "`tikhonov`": {"method": "tikhonov"},
    }
    rows = []
    for noise_first, noise, width in [(True, 0.1, None), (True, 0.1, 30), (False, 0.01, None)]:
        for length in (5, 25, 45, 85):
            psf = np.outer(gaussian(length, width or length / 2), gaussian(35, width or 17.5))
            case = simulate(data.camera() / 255, psf, noise=noise, noise_first=noise_first)
            cells = []
            for options in runs.values():
                picture = nd.restore(case.image, psf, **options).image
                picture = post_filtered(picture) if noise_first else picture
                gain, overlap = metrics.isnr(case.truth, case.image, picture), metrics.dice(case.truth, picture)
                cells.append(f"{gain:.1f} ({overlap:.2f})")
            rows.append([f"{noise} {'before' if noise_first else 'after'}", width or "l / 2", length, *cells])
    table("ISNR in dB (Dice) on `camera`, with l_r = 35", ["noise σ", "s", "l_c", *runs], rows)


def kronecker_error(case, psf, **options):
    """The relative error and the rank, marked if a guard chose it."""
    result = nd.restore(case.image, psf, "kronecker-tsvd", **options)
    mark = {"gcv": "", "noise-guard": " n", "wiener-guard": " w"}[result.diagnostics["rank_chosen_by"]]
    return f"{metrics.relative_error(case.truth, result.image):.4f} ({result.parameters['rank']}{mark})"


def central_scene(psf):
    """As much of `camera` as leaves a frame of 256 × 256."""
    return data.camera()[60 : 315 + psf.shape[0], 120 : 375 + psf.shape[1]] / 255


def terms():
    psf = 1 / (np.add.outer(np.arange(14), np.arange(14)) + 1)
    case = with_relative_noise(central_scene(psf), psf, 0.01)
    counts = (1, 2, 3, 4)
    runs = {
        "as published": {"as_published": True},
        "guarded, `whole-sample`": {"boundary": "whole-sample"},
        "guarded, `unknown`": {},
    }
    rows = [[name, *(kronecker_error(case, psf, terms=s, **options) for s in counts)] for name, options in runs.items()]
    rows.insert(0, ["the paper's Table 1", "0.1611 (24461)", "0.1357 (21889)", "0.1354 (21835)", "0.1354 (21899)"])
    title = (
        f"Relative error (rank) by terms. The blurred image's is {metrics.relative_error(case.truth, case.image):.4f}"
    )
    table(title, ["", *(f"s = {s}" for s in counts)], rows)


def boundaries():
    line = gaussian(27, np.sqrt(5))
    blurs = {"cubic phase": (np.asarray(nd.make_psf("cubic-phase")), 0.005), "Gaussian": (np.outer(line, line), 0.002)}
    printed = {
        "cubic phase": ["0.2401 (6360)", "0.2851 (8712)", "0.9530 (6519)", "0.2254 (5226)"],
        "Gaussian": ["0.1362 (9456)", "0.3116 (13667)", "5.4641 (10502)", "0.1163 (19704)"],
    }
    rows = []
    for name, (psf, share) in blurs.items():
        case = with_relative_noise(central_scene(psf), psf, share)
        blurred = f"{metrics.relative_error(case.truth, case.image):.4f}"
        errors = [kronecker_error(case, psf, boundary=b, terms=1, as_published=True) for b in BOUNDARIES[:-1]]
        rows.append([f"{name}, the paper's Table 2", "", *printed[name], ""])
        rows.append([f"{name}, as published", blurred, *errors, ""])
        rows.append(
            [f"{name}, guarded", blurred, *(kronecker_error(case, psf, boundary=b, terms=1) for b in BOUNDARIES)]
        )
    table("Relative error (rank) by boundary, with one term", ["blur", "blurred", *BOUNDARIES], rows)


def volume():
    """A head of 27 × 128 × 128 from the Shepp-Logan phantom, which narrows away from its middle slice."""
    z, y, x = np.meshgrid(np.linspace(-0.8, 0.8, 27), *[np.linspace(-1, 1, 128)] * 2, indexing="ij")
    points = 199.5 * (1 + np.array([y, x]) / np.sqrt(1 - z**2))
    head = 255 * ndimage.map_coordinates(ndimage.gaussian_filter(data.shepp_logan_phantom(), 1.5), points, order=1)
    ball = np.sum((np.indices((5, 5, 5)) - 2) ** 2, axis=0) <= 4
    case = with_relative_noise(head, ball, 0.005, extent="same", boundary="whole-sample")
    runs = {
        "as published, one term": {"method": "kronecker-tsvd", "terms": 1, "as_published": True},
        "as published, all terms": {"method": "kronecker-tsvd", "as_published": True},
        "guarded, one term": {"method": "kronecker-tsvd", "terms": 1},
        "guarded, all terms": {"method": "kronecker-tsvd"},
        "`cgls`": {"method": "cgls"},
    }
    printed = {"as published, one term": "36.5 dB in 0.115 s", "`cgls`": "40.8 dB in 3.9 s and 38 iterations"}
    rows = [["blurred", f"{metrics.psnr(head, case.image, 255):.1f}", "", "", "33.6 dB"]]
    for name, options in runs.items():
        result = nd.restore(case.image, ball, boundary="whole-sample", **options)
        taken = seconds(nd.restore, case.image, ball, boundary="whole-sample", **options)
        chosen = result.parameters.get("rank") or result.parameters["iterations"]
        rows.append(
            [name, f"{metrics.psnr(head, result.image, 255):.1f}", chosen, f"{taken:.2f}", printed.get(name, "")]
        )
    table(
        "A volume under the whole-sample boundary",
        ["", "PSNR in dB", "rank or iterations", "seconds", "the paper"],
        rows,
    )


def eigen():
    five = 7.0 * np.pad(np.kron([[mark == "#" for mark in row] for row in FIVE], np.ones((2, 2))), [(2, 2), (3, 3)])
    portrait = np.pad(255 * color.rgb2gray(data.astronaut())[20:226:2, 160:288:2], [(12, 13), (0, 0)])
    mild, severe = gaussian(5, 1 / np.sqrt(2)), gaussian(15, 4 / np.sqrt(2))
    cases = [
        ('"5"', five, np.ones(3), 0.1, None),
        ('"5"', five, np.ones(3), 0.5, None),
        ("K = 1", portrait, mild, 1, None),
        ("K = 1", portrait, mild, 3, None),
        ("K = 4", portrait, severe, 0, (118, 60)),
        ("K = 4", portrait, severe, 0.5, (35, 17)),
        ("K = 4", portrait, severe, 1, (31, 15)),
    ]
    rows = []
    for name, scene, line, noise, printed_ranks in cases:
        psf = np.outer(line, line)
        blurred = simulate(scene, psf, noise=noise, extent="same", boundary="periodic").image
        limits = {"minimum": 0, "maximum": 7 if scene is five else 255, "clip": True}
        runs = [{"as_published": True, "separable": True}, {"separable": True}, {"as_published": True}, {}]
        runs += [{"as_published": True, "separable": True, "rank": printed_ranks}] * bool(printed_ranks)
        cells = []
        for options in runs:
            result = nd.restore(blurred, psf, "truncated-eigen", boundary="periodic", noise=noise, **limits, **options)
            ranks = [median for _, median, _ in result.diagnostics.get("line_ranks", [])] or [result.parameters["rank"]]
            cells.append(f"{metrics.isnr(scene, blurred, result.image):.1f} ({', '.join(map(str, ranks))})")
        rows.append([name, noise, *cells, *[""] * (not printed_ranks)])
    header = [
        "by line, as published",
        "by line, guarded",
        "whole, as published",
        "whole, guarded",
        "at the paper's ranks",
    ]
    table("ISNR in dB (rank, or median ranks) of the truncated eigensystem", ["case", "noise σ", *header], rows)


def speed():
    psf, sides = nd.make_psf("gaussian:sigma=2"), (1024, 2048)
    scenes = [np.pad(data.camera() / np.float32(255), (0, side - 512), "symmetric") for side in sides]
    images = [simulate(scene, psf, noise=0.005, extent="same").image for scene in scenes]
    methods = ["wiener", "pseudoinverse", "truncated-eigen", "kronecker-tsvd", "tikhonov", "cgls"]
    times = np.array([[seconds(nd.restore, image, psf, method) for image in images] for method in methods])
    rows = [
        [f"`{method}`", *(f"{taken:.2f} ({ratio:.1f})" for taken, ratio in zip(row, row / times[0], strict=True))]
        for method, row in zip(methods, times, strict=True)
    ]
    table("Seconds (times those of wiener) with no option", ["method", *(f"{side}²" for side in sides)], rows)


def run_named(*experiments):
    """Run those named on the command line, or all."""
    known = {run.__name__: run for run in experiments}
    if set(sys.argv[1:]) - set(known):
        sys.exit(f"Name any of: {' '.join(known)}")
    with collecting_warnings():
        for name in sys.argv[1:] or known:
            known[name]()


if __name__ == "__main__":
    run_named(penrose, least_squares, isnr, terms, boundaries, eigen, blur_length, volume, speed)
