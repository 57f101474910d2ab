"""The sections of measured surveys, with defaults, beside pyGIMLi's.

Run ``python -m benchmarks.ert.quality``. With ``--publish`` the tables go into ``docs/ert.md``.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np

from benchmarks.ert import measured
from benchmarks.report import DOCS, Table, publish
from inverse_fem.ert.inversion import Section, invert_series, invert_survey

JUDGED = [name for name in measured.FILES if not name.startswith("alert")]
"""The boxes of these surveys have tolerances. Those of the boreholes are only a guide."""

DRIED_TOP = (1.5, 2.3)
"""From May to September the top boxes of the hillslope grow this many times as resistive."""

LITTLE_BELOW = 1.15
"""The boxes below them change by at most this factor."""

_UPPER = "Upper boxes"
_LOWEST = "Lowest boxes"
_BOX_BANDS = {_UPPER: (1, measured.UPPER_TOLERANCE), _LOWEST: (1, measured.LOWEST_TOLERANCE)}


def boxes(folder: Path, names: list[str], outlier_seed: int | None = None) -> Table:
    """Return how far each survey's boxes are from pyGIMLi's, perhaps with outliers put in."""
    table = Table("As published", "The worst factor between a box's resistivity and pyGIMLi's.")
    if outlier_seed is not None:
        table = Table("With outliers", "3% of the readings are off by 2 to 100, some flipped.")
    for name in names:
        survey, reciprocal = measured.read(folder, name)
        if outlier_seed is not None:
            survey = measured.with_outliers(survey, outlier_seed)
        section = invert_survey(survey, reciprocal=reciprocal)
        reference = measured.reference_boxes(folder, name)
        means = reference.geometric_means(section.ground, section.resistivity)
        table.add(_row(name, section, reference.worst(means)), _BOX_BANDS if name in JUDGED else {})
        table.require(section.converged, f"{name}: {section.result.reason}")

        if name == "schleiz" and outlier_seed is None:
            reference = measured.reference_boxes(
                folder, f"{name}, chargeability in mV/V (plain mean)"
            )
            upper, lowest = reference.worst(reference.means(section.ground, section.chargeability))
            table.add({"Survey": f"{name}, chargeability", _UPPER: upper, _LOWEST: lowest})
    return table


def held_out(folder: Path, names: list[str]) -> Table:
    """Return the errors on the readings left out, for the surveys where pyGIMLi's is known."""
    table = Table("Held out", "The error of ln ρₐ on the fifth that `--hold-out 5` leaves out.")
    for name in names:
        reference = measured.reference_held_out(folder, name)
        if reference is None:
            continue
        survey, reciprocal = measured.read(folder, name)
        section = invert_survey(survey, reciprocal=reciprocal, hold_out=5)
        errors = 100 * np.abs(section.residuals[section.held_out])
        row = {
            "Survey": name,
            "Median, %": float(np.median(errors)),
            "RMS, %": float(np.sqrt(np.mean(errors**2))),
            "pyGIMLi's median, %": reference,
        }
        table.add(row, {"Median, %": (0, reference)})
    return table


def time_lapse(folder: Path) -> Table:
    """Return the change of the hillslope's boxes from May to September."""
    table = Table("Time-lapse", "The hillslope's resistivity in September over that in May.")
    names = ["hillslope, May", "hillslope, September"]
    _, later = invert_series([measured.read(folder, name)[0] for name in names])
    table.require(later.converged, later.result.reason)
    reference = measured.reference_boxes(folder, names[1])
    changes = reference.geometric_means(later.ground, later.change)
    for (top, bottom), change in zip(reference.depths, changes, strict=True):
        band = DRIED_TOP if top == 0 else (1 / LITTLE_BELOW, LITTLE_BELOW)
        row = {"Depth, m": f"{top:g}–{bottom:g}", "Least": change.min(), "Most": change.max()}
        table.add(row, {"Least": band, "Most": band})
    return table


def _row(name: str, section: Section, worst: tuple[float, float]) -> dict[str, object]:
    return {
        "Survey": name,
        _UPPER: worst[0],
        _LOWEST: worst[1],
        "Median misfit, %": 100 * float(np.median(np.abs(section.residuals[section.used]))),
        "Outliers": int(section.outliers.sum()),
        "Steps": section.result.iterations,
    }


def main() -> None:
    """Run all comparisons, and fail if a figure is outside its band."""
    data = Path(os.environ.get("INVERSE_FEM_DATA", DOCS.parent.parent / "shared" / "data"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=data / "ert", help="the surveys' folder")
    parser.add_argument("--publish", action="store_true", help="write the tables into the manual")
    arguments = parser.parse_args()
    if not arguments.data.is_dir():
        parser.error(f"there is no folder {arguments.data}")

    tables = [
        boxes(arguments.data, list(measured.FILES)),
        boxes(arguments.data, JUDGED, outlier_seed=0),
        held_out(arguments.data, JUDGED),
        time_lapse(arguments.data),
    ]
    if arguments.publish:
        publish("ert", "quality", tables)
    sys.exit(any(table.misses for table in tables))


if __name__ == "__main__":
    main()
