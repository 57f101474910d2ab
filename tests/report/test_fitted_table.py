"""fitted.csv holds each reading with its place and its fit, and is safe in a spreadsheet."""

import csv

import numpy as np
import pytest
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.io.tables.clocks.calendar import Calendar
from inverse_fem.report import fitted_table
from inverse_fem.report.fit import Fit
from inverse_fem.report.fitted_table import fitted_columns, write_columns
from inverse_fem.report.legend import Legend
from tests.commands import run
from tests.problems import linear_model
from tests.report.test_fit_charts import fit_of


def read(path):
    with path.open(encoding="utf-8", newline="") as file:
        headings, *rows = csv.reader(file)
    return {heading: list(cells) for heading, *cells in zip(headings, *rows, strict=True)}


def written(columns, folder):
    write_columns(folder / "table.csv", columns, MPI.COMM_SELF, MPI.COMM_SELF)
    return read(folder / "table.csv")


def test_a_row_says_where_when_what_and_whether_it_was_used(tmp_path):
    noon_of_2_january_1970 = Calendar(origin=1.5 * 86_400, unit=3600)
    legend = Legend(sensors=["near", "far"], calendar=noon_of_2_january_1970)
    fit = fit_of(legend, aside=[1], time=[0, 6, 1 / 3], sensor=[2, 1, 2])
    assert written(fitted_columns(fit), tmp_path) == {
        "time": ["0", "6", "0.33333333333333"],
        "sensor": ["far", "near", "far"],
        "serial_date": ["25570.5", "25570.75", "25570.513888889"],
        "measured": ["10", "20", "30"],
        "fitted": ["9", "18", "27"],
        "residual": ["1", "2", "3"],
        "used": ["1", "0", "1"],
    }


def test_no_name_becomes_a_formula_or_breaks_its_row(tmp_path):
    shown = {
        "=1+1": "'=1+1",
        "\t@A1": "'@A1",
        "-a": "'-a",
        "a;+b": "a;'+b",
        'a,"b"\n=c': 'a,"b" =c',
        "100%s µ-1": "100%s µ-1",
    }
    table = written({"=name": np.array(list(shown)), "value": -np.arange(1.0, 7)}, tmp_path)
    assert table == {"'=name": list(shown.values()), "value": [f"-{n}" for n in range(1, 7)]}


@pytest.mark.ranks
@pytest.mark.parametrize("is_copied", [False, True])
def test_each_row_is_written_once_however_the_ranks_hold_them(tmp_path, monkeypatch, is_copied):
    monkeypatch.setattr(fitted_table, "_ROWS_AT_ONCE", 2)
    world = MPI.COMM_WORLD
    owners = MPI.COMM_SELF if is_copied else world
    path = world.bcast(tmp_path) / "table.csv"
    rows = np.array_split(np.arange(9), [2][: owners.size - 1])[min(owners.rank, 1)]
    write_columns(path, {"row": rows}, owners, world)
    assert sorted(map(int, read(path)["row"])) == list(range(9))

    with pytest.raises((OSError, ifem.InputError), match="absent"):
        write_columns(path.parent / "absent" / "table.csv", {"row": rows}, owners, world)


def test_a_run_writes_its_readings_with_their_sensitivities(tmp_path):
    """Theis's drawdown s has k ∂s/∂k + Ss ∂s/∂Ss = −s, and so has any mesh's."""
    data = tmp_path / "heads.csv"
    data.write_text("time,h90,h30\n0.01,-0.2,-0.55\n0.1,,-0.9\n0.5,-0.8,-1.1\n")
    summary = run("korendijk", tmp_path / "out", f"data.file={data}", "unknowns.k.log=true")
    table = read(tmp_path / "out" / "fitted.csv")
    rows = sorted(
        zip(table.pop("sensor"), table["x"], table["time"], table["measured"], strict=True)
    )
    assert rows[2:] == [
        ("h30", "30", "0.5", "-1.1"),
        ("h90", "90", "0.01", "-0.2"),
        ("h90", "90", "0.5", "-0.8"),
    ]

    numbers = {heading: np.array(cells, float) for heading, cells in table.items()}
    assert np.linalg.norm(numbers["residual"]) == pytest.approx(summary["residual"])
    scaled = [
        estimate["value"] * numbers[f"sensitivity_{name}"]
        for name, estimate in summary["estimates"].items()
    ]
    np.testing.assert_allclose(sum(scaled), -numbers["fitted"], rtol=1e-5)


def test_a_field_that_is_too_large_to_draw_is_still_written(tmp_path, monkeypatch):
    monkeypatch.setattr("inverse_fem.report.fit.MOST_OF_A_FIELD", 10)
    run("elliptic", tmp_path, "mesh.cells=4")
    assert not (tmp_path / "fit.png").exists()
    table = read(tmp_path / "fitted.csv")
    assert len(set(zip(table["x"], table["y"], strict=True))) == len(table["used"]) == 25


def test_sensitivities_are_not_weighted_by_the_noise_and_skip_gaps():
    model = linear_model(np.array([[1.0], [2.0], [3.0]]))
    data = np.array([7.1, np.nan, 20.9])
    fit = Fit.of(ifem.solve(model, data, noise_std=0.1), data, Legend())
    (derivative,) = fit.sensitivities.values()
    np.testing.assert_allclose(derivative, [1, 3])
