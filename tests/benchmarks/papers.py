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

RIVALS = ["block-partitioning", "partitioning", "banded", "ginv", "qrginv", "courrieu", "svd"]
BOUNDARIES = ["half-sample", "antireflective", "zero", "whole-sample", "unknown"]
FIVE = ["#####", "#....", "####.", "....#", "....#", "####."]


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
    kernels = [gaussian(length, 100) for length in range(5, 91, 5)]
    rows = []
    for solver in RIVALS:
        residuals = [metrics.penrose_residuals(toeplitz(h, m), nd.linalg.toeplitz_pinv(h, m, solver)) for h in kernels]
        rows.append([solver, *(f"{mean:.0e}" for mean in np.mean(residuals, axis=0))])
    header = ["solver", "HXH − H", "XHX − X", "HX − (HX)ᵀ", "XH − (XH)ᵀ"]
    table(f"Mean Penrose residuals for s = 100, l = 5, 10, ... 90 and m = {m}", header, rows)


def blur_length(m=1000, lengths=(5, 25, 45, 89)):
    def milliseconds(solver, length):
        # A new kernel for each round, so that no cache can answer.
        kernels = (gaussian(length, width) for width in range(100, 200))
        return f"{1e3 * seconds(lambda: nd.linalg.toeplitz_pinv(next(kernels), m, solver)):.0f}"

    rows = [[solver, *(milliseconds(solver, length) for length in lengths)] for solver in RIVALS]
    table(f"Milliseconds for the pseudoinverse at m = {m}", ["solver", *(f"l = {n}" for n in lengths)], rows)


def isnr():
    runs = {
        "pseudoinverse, λ = 0": {"method": "pseudoinverse", "regularization": 0},
        "pseudoinverse": {"method": "pseudoinverse"},
        "wiener": {"method": "wiener"},
        "richardson-lucy, 10": {"method": "richardson-lucy", "iterations": 10},
        "tikhonov": {"method": "tikhonov"},
    }
    rows = []
    for noise_first, noise in [(True, 0.1), (False, 0.01)]:
        for length in (5, 25, 45, 85):
            psf = np.outer(gaussian(length, length / 2), gaussian(35, 17.5))
            case = simulate(data.camera() / 255, psf, noise=noise, noise_first=noise_first)
            cells = []
            for options in runs.values():
                picture = nd.restore(case.image, psf, **options).image
                if noise_first:
                    picture = ndimage.gaussian_filter(picture, 45, radius=1)
                gain, overlap = metrics.isnr(case.truth, case.image, picture), metrics.dice(case.truth, picture)
                cells.append(f"{gain:.1f} ({overlap:.2f})")
            rows.append([f"{noise} {'before' if noise_first else 'after'}", length, *cells])
    table("ISNR in dB (Dice) on `camera`, with l_r = 35 and s = l / 2", ["noise σ", "l_c", *runs], rows)


def kronecker_error(case, psf, **options):
    result = nd.restore(case.image, psf, "kronecker-tsvd", **options)
    return f"{metrics.relative_error(case.truth, result.image):.4f} ({result.parameters['rank']})"


def central_scene(psf):
    """As much of `camera` as leaves a frame of 256 × 256."""
    return data.camera()[60 : 315 + psf.shape[0], 120 : 375 + psf.shape[1]] / 255


def terms():
    psf = 1 / (np.add.outer(np.arange(14), np.arange(14)) + 1)
    case = with_relative_noise(central_scene(psf), psf, 0.01)
    counts = (1, 2, 3, 4)
    rows = [[b, *(kronecker_error(case, psf, boundary=b, terms=s) for s in counts)] for b in BOUNDARIES[-2:]]
    title = (
        f"Relative error (rank) by terms. The blurred image's is {metrics.relative_error(case.truth, case.image):.4f}"
    )
    table(title, ["boundary", *(f"s = {s}" for s in counts)], rows)


def boundaries():
    line = gaussian(27, np.sqrt(5))
    blurs = {"cubic phase": (np.asarray(nd.make_psf("cubic-phase")), 0.005), "Gaussian": (np.outer(line, line), 0.002)}
    rows = []
    for name, (psf, share) in blurs.items():
        case = with_relative_noise(central_scene(psf), psf, share)
        errors = [kronecker_error(case, psf, boundary=boundary, terms=1) for boundary in BOUNDARIES]
        rows.append([name, f"{metrics.relative_error(case.truth, case.image):.4f}", *errors])
    table("Relative error (rank) by boundary, with one term", ["blur", "blurred", *BOUNDARIES], rows)


def volume():
    """A head of 27 × 128 × 128 from the Shepp-Logan phantom, which narrows away from its middle slice."""
    z, y, x = np.meshgrid(np.linspace(-0.8, 0.8, 27), *[np.linspace(-1, 1, 128)] * 2, indexing="ij")
    points = 199.5 * (1 + np.array([y, x]) / np.sqrt(1 - z**2))
    head = 255 * ndimage.map_coordinates(ndimage.gaussian_filter(data.shepp_logan_phantom(), 1.5), points, order=1)
    ball = np.sum((np.indices((5, 5, 5)) - 2) ** 2, axis=0) <= 4
    case = with_relative_noise(head, ball, 0.005, extent="same", boundary="whole-sample")
    runs = {
        "kronecker-tsvd, one term": {"method": "kronecker-tsvd", "terms": 1},
        "kronecker-tsvd, all terms": {"method": "kronecker-tsvd"},
        "cgls": {"method": "cgls"},
    }
    rows = [["blurred", f"{metrics.psnr(head, case.image, 255):.1f}", "", ""]]
    for name, options in runs.items():
        result = nd.restore(case.image, ball, boundary="whole-sample", **options)
        taken = seconds(nd.restore, case.image, ball, boundary="whole-sample", **options)
        chosen = result.parameters.get("rank") or result.parameters["iterations"]
        rows.append([name, f"{metrics.psnr(head, result.image, 255):.1f}", chosen, f"{taken:.2f}"])
    table("A volume under the whole-sample boundary", ["", "PSNR in dB", "rank or iterations", "seconds"], rows)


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
        common = {"method": "truncated-eigen", "boundary": "periodic", "noise": noise, **limits}
        whole, lines = (nd.restore(blurred, psf, separable=separable, **common) for separable in (False, True))
        gains = [f"{metrics.isnr(scene, blurred, result.image):.1f}" for result in (whole, lines)]
        medians = ", ".join(str(median) for _, median, _ in lines.diagnostics["line_ranks"])
        printed = ""
        if printed_ranks:
            picture = nd.restore(blurred, psf, separable=True, rank=printed_ranks, **common).image
            printed = f"{metrics.isnr(scene, blurred, picture):.1f} {printed_ranks}"
        rows.append([name, noise, f"{gains[0]} ({whole.parameters['rank']})", f"{gains[1]} ({medians})", printed])
    header = ["case", "noise σ", "whole (rank)", "by line (median ranks)", "the paper's ranks"]
    table("ISNR in dB of the truncated eigensystem", header, rows)


def speed():
    kernels = (gaussian(45, width) for width in range(100, 200))
    ours = seconds(lambda: nd.linalg.toeplitz_pinv(next(kernels), 2000))
    theirs = seconds(np.linalg.pinv, toeplitz(gaussian(45, 100), 2000), rounds=1)
    print(f"\ntoeplitz_pinv at 2000 × 2044 runs at {theirs / ours:.0f} times the speed of numpy.linalg.pinv")

    psf, sides = nd.make_psf("gaussian:sigma=2"), (1024, 2048)
    scenes = [np.pad(data.camera() / np.float32(255), (0, side - 512), "symmetric") for side in sides]
    images = [simulate(scene, psf, noise=0.005, extent="same").image for scene in scenes]
    methods = ["wiener", "pseudoinverse", "truncated-eigen", "kronecker-tsvd", "tikhonov", "cgls"]
    times = np.array([[seconds(nd.restore, image, psf, method) for image in images] for method in methods])
    rows = [
        [method, *(f"{taken:.2f} ({ratio:.1f})" for taken, ratio in zip(row, row / times[0], strict=True))]
        for method, row in zip(methods, times, strict=True)
    ]
    table("Seconds (times those of wiener) with no option", ["method", *(f"{side}²" for side in sides)], rows)


EXPERIMENTS = {run.__name__: run for run in (penrose, blur_length, isnr, terms, boundaries, volume, eigen, speed)}

if __name__ == "__main__":
    names = sys.argv[1:] or list(EXPERIMENTS)
    if set(names) - set(EXPERIMENTS):
        sys.exit(f"Name any of: {' '.join(EXPERIMENTS)}")
    for name in names:
        EXPERIMENTS[name]()
