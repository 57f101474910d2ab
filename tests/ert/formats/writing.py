"""Small files of each format, with the readings of uniform ground in closed form."""

import numpy as np

from inverse_fem.ert.formats import read_survey

RESISTIVITY = 37.0
X = 3.0 + 2.0 * np.arange(8)
WENNER = [(first, first + 3, first + 1, first + 2) for first in range(5)]
DIPOLES = [(first, first + 1, first + 2, first + 3) for first in range(5)]
POLE_DIPOLES = [(first, -1, first + 1, first + 2) for first in range(6)]
MIXED = WENNER + DIPOLES


def resistances(quadrupoles, points=X):
    """Return U/I over uniform ground, for electrodes at points or at values of x."""
    points = np.reshape(points, (len(points), -1))

    def potential(source, receiver):
        if min(source, receiver) < 0:
            return 0.0
        return RESISTIVITY / (2 * np.pi * np.linalg.norm(points[source] - points[receiver]))

    return np.array(
        [
            potential(a, m) - potential(a, n) - potential(b, m) + potential(b, n)
            for a, b, m, n in quadrupoles
        ]
    )


def row(*values, delimiter=" "):
    return delimiter.join(str(value) for value in values)


def unified(columns, quadrupoles=MIXED, axes="x z", points=None, end=()):
    points = [(x, 0) for x in X] if points is None else points
    lines = ["# A survey", f"{len(points)}# electrodes", f"# {axes}"]
    lines += [row(*point) for point in points]
    lines += [str(len(quadrupoles)), "#a b m n " + " ".join(columns)]
    for place, quadrupole in enumerate(quadrupoles):
        values = [np.broadcast_to(column, len(quadrupoles))[place] for column in columns.values()]
        lines.append(row(*np.add(quadrupole, 1), *values))
    return [*lines, *end]


def syscal(quadrupoles=MIXED, sign=1, delimiter=",", x=X):
    header = ["", "El-array", "Spa.1", "Spa.2", "Spa.3", "Spa.4", "Rho ", " M ", "Vp ", "In "]
    lines = [delimiter.join(header)]
    for quadrupole, value in zip(quadrupoles, resistances(quadrupoles, x), strict=True):
        places = np.append(x, 9999999)[list(quadrupole)]
        cells = ["", "Dipole Dipole", *places, RESISTIVITY, 4.5, sign * 250 * value, 250]
        lines.append(row(*cells, delimiter=delimiter))
    return lines


def supersting(points, quadrupoles, values, unit="meter"):
    lines = ["AGI SuperSting Type: 3D", f"Firmware: 1 Records: {len(values)}", f"Unit: {unit}"]
    for place, (quadrupole, value) in enumerate(zip(quadrupoles, values, strict=True)):
        start = [place + 1, "USER ", 20200101, "09:00:00", value, 0, 300, RESISTIVITY, "DD"]
        lines.append(row(*start, *points[list(quadrupole)].ravel(), "Cmd=1", delimiter=","))
    return lines


def terrameter():
    names = [f"{name}({axis})" for name in "ABMN" for axis in ("x", "y", "z", "adr")]
    header = row("Time", "MeasID", *names, "Note", "I(mA)", "U(V)", "R(Ohm)", delimiter="\t")
    lines = ["Project name: one", "", header]
    for quadrupole, value in zip(MIXED, resistances(MIXED), strict=True):
        places = [cell for number in quadrupole for cell in (X[number], 0, 12.5, 40 - number)]
        lines.append(
            row("2020-01-01 10:00", 1, *places, "", 200, value / 5, value, "", delimiter="\t")
        )
    return [*lines, "", "-" * 20, "Measurement log:", "Time\tMeasID\tDescription", "10:00\t1\tEnd"]


def r2():
    pairs = enumerate(zip(MIXED, resistances(MIXED), strict=True), start=1)
    return ["10 readings", *(row(place, *np.add(q, 1), value) for place, (q, value) in pairs)]


def wenner(end=("0", "0"), header=("5", "0", "0"), values="37"):
    return ["7", "2.0", "1", *header, *(row(x, 2, values) for x in X[:5]), *end]


def read(folder, lines, table=None, **options):
    """Write the lines to a file whose name says nothing, and read it."""
    path = folder / "survey.any"
    path.write_text("\r\n".join([*lines, ""]), "utf-8")
    if table is not None:
        options["electrodes"] = folder / "electrodes.csv"
        options["electrodes"].write_text("\n".join([*table, ""]), "utf-8")
    return read_survey(path, **options)


def notes(survey):
    return "\n".join(survey.notes + survey.doubts)
