"""Simulated surveys: layouts, protocols, exact readings over flat layers, and a file writer.

Nothing here uses the product's geometric factors or its forward model, so it can test them.
"""

from collections.abc import Callable
from itertools import combinations
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from inverse_fem.ert.survey import REMOTE, Survey

type Points = NDArray[np.float64]
type Quadrupoles = NDArray[np.int64]

_SERIES_ERROR = 1e-12
"""The series of images ends where its terms fall below this share of the first."""


def line(count: int, spacing: float = 1.0) -> Points:
    """Return electrodes along x on flat ground."""
    return grid(count, 1, spacing)


def grid(columns: int, rows: int, spacing: float = 1.0) -> Points:
    """Return electrodes on flat ground, numbered along x first."""
    y, x = np.divmod(np.arange(columns * rows), columns)
    return spacing * np.column_stack([x, y, np.zeros(len(x))])


def wenner(count: int) -> Quadrupoles:
    """Return the Wenner readings of a line of electrodes, at every separation."""
    return _shifted(count, [(0, 3 * gap, gap, 2 * gap) for gap in range(1, count)])


def dipole_dipole(count: int, levels: int = 6) -> Quadrupoles:
    """Return readings in the order A B M N, whose dipoles are 1 to ``levels`` gaps apart."""
    return _shifted(count, [(0, 1, level + 1, level + 2) for level in range(1, levels + 1)])


def pole_dipole(count: int, levels: int = 6) -> Quadrupoles:
    """Return readings with B remote, and a dipole 1 to ``levels`` gaps to the right of A."""
    return _shifted(count, [(0, REMOTE, level, level + 1) for level in range(1, levels + 1)])


def grid_dipole_dipole(columns: int, rows: int, levels: int = 6) -> Quadrupoles:
    """Return dipole-dipole readings along every row and every column of a ``grid``."""
    numbers = np.arange(columns * rows).reshape(rows, columns)
    cables = [*numbers, *numbers.T]
    return np.vstack([cable[dipole_dipole(len(cable), levels)] for cable in cables])


def boreholes(places: list[float], count: int, spacing: float = 1.0) -> Points:
    """Return ``count`` electrodes below each x in ``places``, from one spacing down."""
    return np.array([(x, 0.0, -spacing * (row + 1)) for x in places for row in range(count)])


def crosshole(holes: int, count: int) -> Quadrupoles:
    """Return readings with A and M in one of the ``boreholes``, and B and N in the next."""
    return np.array(
        [
            (first + source, first + count + source, first + receiver, first + count + receiver)
            for first in range(0, (holes - 1) * count, count)
            for source, receiver in combinations(range(count), 2)
        ]
    )


def half_space(electrodes: Points, quadrupoles: Quadrupoles, resistivity: float = 1.0) -> Survey:
    """Return the exact survey of uniform ground below z = 0. Electrodes may be buried."""

    def potential(sources: Points, receivers: Points) -> NDArray[np.float64]:
        direct = np.linalg.norm(receivers - sources, axis=1)
        mirrored = np.linalg.norm(receivers - sources * [1, 1, -1], axis=1)
        return resistivity / (4 * np.pi) * (1 / direct + 1 / mirrored)

    return _survey(electrodes, quadrupoles, potential)


def two_layers(
    electrodes: Points, quadrupoles: Quadrupoles, upper: float, lower: float, thickness: float
) -> Survey:
    """Return the exact survey of a layer over a half-space, for electrodes on a flat surface.

    Args:
        electrodes: A row of x, y and height for each electrode.
        quadrupoles: A row of A, B, M and N for each reading.
        upper: The resistivity of the layer, in Ω m.
        lower: The resistivity below it.
        thickness: The thickness of the layer, in m.
    """
    reflection = (lower - upper) / (lower + upper)
    terms = int(np.log(_SERIES_ERROR) / np.log(abs(reflection))) if reflection else 0

    def potential(sources: Points, receivers: Points) -> NDArray[np.float64]:
        distances = np.linalg.norm(receivers - sources, axis=1)
        total = 1 / distances
        for image in range(1, terms + 1):
            total += 2 * reflection**image / np.hypot(distances, 2 * image * thickness)
        return upper / (2 * np.pi) * total

    return _survey(electrodes, quadrupoles, potential)


def write_unified(path: Path, survey: Survey) -> Path:
    """Write a survey in the unified format of pyGIMLi and BERT, and return the path."""
    columns = {
        "r": survey.resistances,
        "rhoa": survey.apparent_resistivities,
        "err": survey.errors,
        "ip": survey.chargeabilities,
    }
    present = {name: values for name, values in columns.items() if values is not None}
    lines = [str(len(survey.electrodes)), "# x y z", *map(_row, survey.electrodes)]
    lines += [str(len(survey.quadrupoles)), " ".join(["# a b m n", *present])]
    lines += map(_row, np.column_stack([survey.quadrupoles + 1, *present.values()]))
    if survey.ground is None:
        lines.append("0")
    else:
        lines += [str(len(survey.ground)), "# x y z", *map(_row, survey.ground)]
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return path


def _row(numbers: NDArray[np.float64]) -> str:
    return "\t".join(f"{number:.12g}" for number in numbers)


def _shifted(count: int, patterns: list[tuple[int, int, int, int]]) -> Quadrupoles:
    """Return each pattern of electrodes at every place where it fits on the line."""
    rows = [
        [REMOTE if offset == REMOTE else first + offset for offset in pattern]
        for pattern in patterns
        for first in range(count - max(pattern))
    ]
    return np.array(rows, dtype=np.int64).reshape(-1, 4)


def _survey(
    electrodes: Points,
    quadrupoles: Quadrupoles,
    potential: Callable[[Points, Points], NDArray[np.float64]],
) -> Survey:
    """Return the survey whose resistances are sums of the potentials of unit currents."""
    a, b, m, n = np.asarray(quadrupoles).T
    resistances = np.zeros(len(a))
    for sources, receivers, sign in [(a, m, 1), (a, n, -1), (b, m, -1), (b, n, 1)]:
        near = (sources != REMOTE) & (receivers != REMOTE)
        values = potential(electrodes[sources[near]], electrodes[receivers[near]])
        resistances[near] += sign * values
    return Survey(electrodes, quadrupoles, resistances, name="simulated")
