"""Real line-pair phantoms before and after a restoration with no option set and no PSF given.

`python tests/benchmarks/line_pairs.py FOLDER [PHANTOM...]` prints the tables of docs/blind.md. FOLDER holds the
files named in `PHANTOMS`, which that page says where to get.
"""

import math
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from papers import table

import napari_deblur as nd
from napari_deblur import io
from napari_deblur.estimators.slanted import binned
from napari_deblur.estimators.steps import clean_steps


@dataclass(frozen=True)
class Group:
    """A box inside a group of bars, in pixels."""

    centre: tuple[float, float]
    degrees: float
    """The direction across the bars, from the x axis towards the y axis."""
    across: float
    along: float

    def pixels(self, image):
        y, x = np.indices(image.shape) - np.reshape(self.centre, (2, 1, 1))
        cos, sin = math.cos(math.radians(self.degrees)), math.sin(math.radians(self.degrees))
        places = x * cos + y * sin
        inside = (np.abs(places) <= self.across / 2) & (np.abs(y * cos - x * sin) <= self.along / 2)
        return places[inside], image[inside]

    def wave(self, image, period):
        """The mean, the amplitude and the squared error of the best sine of `period`."""
        places, values = self.pixels(image)
        phases = 2 * np.pi * places / period
        terms, error, *_ = np.linalg.lstsq(np.column_stack([phases**0, np.cos(phases), np.sin(phases)]), values)
        return terms[0], math.hypot(*terms[1:]), error.sum()

    def period(self, image):
        return min(np.geomspace(2.05, self.across, 300), key=lambda period: self.wave(image, period)[2])


@dataclass(frozen=True)
class Phantom:
    file: str
    region: tuple[slice, slice]
    """What is restored. The PSF is estimated on the whole image."""
    groups: list[Group]
    ground: tuple[slice, slice]
    """An even patch of one of the two materials of the bars."""
    flat: tuple[slice, slice]


def on_the_ring(y, x, across):
    return Group((y, x), math.degrees(math.atan2(y - 256, x - 256)) + 90, across, 3)


LEEDS_ROWS = [
    ((334.5, 335.5, 336), (32, 29, 26)),
    ((371.5, 372, 372.5), (22, 20, 18)),
    ((397, 397.5, 398), (15, 14, 12)),
]
PHANTOMS = {
    "Leeds TOR 18": Phantom(
        "xray_linepairs/leeds.dcm",
        np.s_[120:500, 370:650],
        [Group((y, x), 89.3, size, 28) for row in LEEDS_ROWS for y, size, x in zip(*row, (577, 529, 482), strict=True)],
        ground=np.s_[302:312, 470:590],
        flat=np.s_[245:280, 440:600],
    ),
    "QC-3": Phantom(
        "xray_linepairs/qc3.dcm",
        np.s_[170:600, 290:720],
        [Group(centre, 134.5, 66, 44) for centre in [(495, 628), (274, 401), (440, 570), (330, 457), (385, 513)]],
        ground=np.s_[440:480, 430:470],
        flat=np.s_[440:480, 430:470],
    ),
    "Catphan": Phantom(
        "xray_catphan_cbct/Head_20190814_66.dcm",
        np.s_[:, :],
        [
            on_the_ring(*each)
            for each in [(327, 197, 22), (344, 230, 20), (348, 261, 15), (343, 289, 12), (328, 315, 13), (307, 332, 11)]
        ],
        ground=np.s_[290:320, 230:290],
        flat=np.s_[290:320, 230:290],
    ),
}


def modulations(phantom, images):
    """For each group its period, and in each image its fundamental over that of perfect bars."""
    original = images[0]
    for group in phantom.groups:
        period = group.period(original)
        # Bars and gaps are equally wide, so a group's mean lies half their contrast from the ground.
        perfect = 4 / np.pi * abs(group.wave(original, period)[0] - original[phantom.ground].mean())
        yield period, [group.wave(image, period)[1] / perfect for image in images]


def overshoot(steps, image):
    """The median over `steps` of how far the profile passes the level on either side, as a share of the height."""
    shares = []
    for step in steps:
        distances, profile, *_ = binned(*step.stretch.pixels(image, round(1.5 * step.room)), 0.5)
        reach = min(step.room, 4 * step.width + 2)
        low, high = (profile[np.abs(distances - side * (reach - 1)) <= 1].mean() for side in (-1, 1))
        near = profile[np.abs(distances) <= reach]
        shares.append(max(near.max() - high, low - near.min()) / (high - low))
    return np.median(shares)


def noise(patch):
    """The standard deviation about a plane."""
    terms = np.column_stack([np.ones(patch.size), *np.indices(patch.shape).reshape(2, -1)])
    return np.std(patch.ravel() - terms @ np.linalg.lstsq(terms, patch.ravel())[0])


def restored(phantom, original, estimator):
    psf = nd.estimate_psf(original, estimator)
    print(f"{estimator}: {psf.diagnostics['summary']}")
    image = original.copy()
    image[phantom.region] = nd.restore(original[phantom.region], psf).image
    return image


def report(name, folder):
    phantom = PHANTOMS[name]
    original = np.asarray(io.read(folder / phantom.file)[0].array, np.float32)
    images = [original, *(restored(phantom, original, estimator) for estimator in ("auto", "edge"))]
    steps = sorted(clean_steps(original[phantom.region]), key=lambda step: -step.contrast)[:8]
    rows = [
        [f"{period:.1f} px", *(f"{each:.2f}" for each in values)] for period, values in modulations(phantom, images)
    ]
    rows.append(["overshoot", *(f"{overshoot(steps, image[phantom.region]):.0%}" for image in images)])
    rows.append(["noise", *(f"{noise(image[phantom.flat]):.1f}" for image in images)])
    table(name, ["period", "before", "auto", "edge"], rows)
    return images


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for name in sys.argv[2:] or PHANTOMS:
        report(name, Path(sys.argv[1]))
