"""The measured surveys, and pyGIMLi's results on them, which their README holds as tables."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from inverse_fem.ert.formats import read_survey
from inverse_fem.ert.ground import Ground
from inverse_fem.ert.survey import Survey

type Floats = NDArray[np.float64]

FILES = {
    "bedrock": ("bedrock/bedrock.dat",),
    "hillslope, May": ("hillslope/MuldaA-2008-05-09.data",),
    "hillslope, September": ("hillslope/MuldaA-2008-09-16.data",),
    "syscal": ("syscal/data_normal.txt", "syscal/data_reciprocal.txt"),
    "schleiz": ("schleiz/schleizTDIP.dat",),
    "alert, 00.dat": ("alert/00.dat",),
}
"""Each survey has its file, and perhaps one of reciprocals, under its name in the README."""

UPPER_TOLERANCE = 1.25
"""A right image is within this factor of the reference in the two upper rows of boxes."""

LOWEST_TOLERANCE = 1.45
"""It is within this factor in the lowest row."""


@dataclass(frozen=True)
class Boxes:
    """These are three rows of four boxes, with their ranges in m and the reference's values."""

    distances: Floats
    depths: Floats
    values: Floats

    def means(self, ground: Ground, on_cells: Floats) -> Floats:
        """Return the mean over each box's area, from 36 points in each triangle."""
        corners = [
            (i + 1 / 3, j + 1 / 3, 7 - i - j + 1 / 3) for i in range(8) for j in range(8 - i)
        ]
        points = (np.array(corners) / 8 @ ground.polygons).reshape(-1, 2)
        cells = np.repeat(np.arange(len(on_cells)), len(corners))
        x = points[:, 0]
        depth = ground.height(points[:, :1]) - points[:, 1]
        means = np.empty(self.values.shape)
        for row, (top, bottom) in enumerate(self.depths):
            for column, (left, right) in enumerate(self.distances):
                inside = cells[(left <= x) & (x <= right) & (top <= depth) & (depth <= bottom)]
                means[row, column] = np.average(on_cells[inside], weights=ground.volumes[inside])
        return means

    def worst(self, means: Floats) -> tuple[float, float]:
        """Return the worst factor from the reference in the two upper rows, and in the lowest."""
        factors = np.exp(np.abs(np.log(means / self.values)))
        return float(factors[:2].max()), float(factors[2].max())

    def geometric_means(self, ground: Ground, on_cells: Floats) -> Floats:
        """Return the geometric mean over each box."""
        return np.exp(self.means(ground, np.log(on_cells)))


def read(folder: Path, name: str) -> tuple[Survey, Survey | None]:
    """Return a survey, and that of its reciprocals if it has one."""
    survey, *reciprocal = (read_survey(folder / file) for file in FILES[name])
    return survey, reciprocal[0] if reciprocal else None


def reference_boxes(folder: Path, name: str) -> Boxes:
    """Return the table of boxes that has this heading."""
    text = (folder / "README.md").read_text("utf-8")
    header, _, *rows = text[text.index(f"| {name} | x ") :].splitlines()[:5]
    body = np.array([_numbers(row) for row in rows])
    distances = np.reshape(_numbers(header.removeprefix(f"| {name} |")), (-1, 2))
    return Boxes(distances, body[:, :2], body[:, 2:])


def reference_held_out(folder: Path, name: str) -> float | None:
    """Return pyGIMLi's median error on the held-out readings in per cent, if it is given."""
    text = (folder / "README.md").read_text("utf-8")
    found = re.search(rf"^\| {name} \|.*\| ([\d.]+)%, [\d.]+% \|$", text, re.MULTILINE)
    return float(found[1]) if found else None


def with_outliers(survey: Survey, seed: int, share: float = 0.03) -> Survey:
    """Return a survey with some readings off by 2 to 100 either way, a quarter of them flipped."""
    generator = np.random.default_rng(seed)
    count = len(survey.quadrupoles)
    spoilt = generator.choice(count, round(share * count), replace=False)
    sizes = np.exp(generator.uniform(np.log(2), np.log(100), len(spoilt)))
    factors = np.ones(count)
    factors[spoilt] = sizes ** generator.choice([-1, 1], len(spoilt))
    factors[spoilt[::4]] *= -1
    if survey.resistances is not None:
        return replace(survey, resistances=factors * survey.resistances)
    return replace(survey, apparent_resistivities=factors * survey.apparent_resistivities)


def _numbers(line: str) -> list[float]:
    return [float(number) for number in re.findall(r"\d+(?:\.\d+)?", line)]
