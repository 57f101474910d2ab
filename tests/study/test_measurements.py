"""Data files, as people save them, reach the right entries of a model's data."""

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import inverse_fem as ifem
from inverse_fem.report.data_labels import outliers

PROBLEM = """
model = { kind = "heat", unknown = "conductivity", source = "x + 2 * y" }
mesh.cells = 3
time = { end = 1, steps = 4, observe = 2 }
"""
SENSORS = [("North", 0.5, 0.1), ("East", 0.9, 0.4), ("Süd", 0.25, 0.75)]
VALUES = np.array([[1.5, 2.5, 3.5], [4.25, 5.25, 6.25]])
ROWS = [
    (t, x, y, VALUES[i, j]) for i, t in enumerate((0.5, 1)) for j, (_, x, y) in enumerate(SENSORS)
]
HEADER = "time,x,y,value"


def lines(rows, header=HEADER):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


@pytest.fixture
def load(tmp_path):
    (tmp_path / "p.toml").write_text(PROBLEM)
    (tmp_path / "sensors.csv").write_text(lines(SENSORS, "name,x,y"), "utf-8")

    def load(content=None, name="d.csv", sensors=False, **changes):
        if content is not None:
            (tmp_path / name).write_bytes(
                content if isinstance(content, bytes) else content.encode()
            )
        changes |= {"observe.sensors": tmp_path / "sensors.csv"} if sensors else {}
        return ifem.load_problem(tmp_path / "p.toml", {"data.file": tmp_path / name, **changes})

    return load


@pytest.mark.parametrize(
    "content",
    [
        lines(ROWS),
        lines(ROWS).encode("utf-8-sig"),
        lines(ROWS).replace("\n", "\r\n").encode("utf-16"),
        lines(ROWS, "Time (s), X [m] ,Y [m],Temperature (°C)").encode("cp1252"),
        lines(ROWS).replace(",", ";").replace(".", ","),
        lines(ROWS).replace(",", "\t"),
        "Rig 4, second run\n\n" + lines(ROWS).replace("\n", "\n\n"),
        lines([ROWS[i] for i in (4, 0, 5, 2, 1, 3)]),
        lines(ROWS, "time_s,x_m,y_m,T"),
        lines([(*row, "ok") for row in ROWS], HEADER + ",notes"),
        lines([*ROWS[:-1], (1 + 2e-16, 0.25, 0.750001, 6.25)]),
        lines([row[::-1] for row in ROWS], "value,y,x,t"),
    ],
)
def test_long_tables(load, content):
    problem = load(content)
    np.testing.assert_array_equal(problem.data, VALUES.ravel())
    assert list(problem.model.labels()["x"][:3]) == [0.5, 0.9, 0.25]
    assert problem.noise_level is None


def test_tables_that_name_their_sensors(load):
    wide = lines([(1, 6.25, 4.25, 5.25), (0.5, 3.5, 1.5, 2.5)], "time,süd,NORTH,East")
    np.testing.assert_array_equal(load(wide, sensors=True).data, VALUES.ravel())
    named = [(SENSORS[i % 3][0], row[0], row[3]) for i, row in enumerate(ROWS)]
    problem = load(lines(named[::-1], "Sensor ID,time,value"), sensors=True)
    np.testing.assert_array_equal(problem.data, VALUES.ravel())


def test_values_without_positions_follow_the_sensor_file(load, tmp_path):
    (tmp_path / "turned.csv").write_text(lines(SENSORS[::-1], "probe,x,y"), "utf-8")
    turned = {"observe.sensors": tmp_path / "turned.csv", "time.observe": 1}
    assert list(load("value\n1\n2\n3\n", **turned).data) == [1, 2, 3]
    assert list(load("north,süd,east\n3,1,2\n", **turned).data) == [1, 2, 3]


def test_arrays_bring_their_times_and_positions(load, tmp_path):
    savemat(tmp_path / "d.mat", {"T": VALUES, "time": [60.0, 120.0]})
    assert list(load(name="d.mat", sensors=True).model.labels()["time"][::3]) == [60, 120]
    np.savez(tmp_path / "d.npz", **dict(zip(HEADER.split(","), np.transpose(ROWS), strict=True)))
    np.testing.assert_array_equal(load(name="d.npz").data, VALUES.ravel())


@pytest.mark.parametrize(
    "array", [VALUES, VALUES.T, VALUES.ravel()], ids=["plain", "turned", "flat"]
)
def test_arrays(load, tmp_path, array):
    np.save(tmp_path / "d.npy", array)
    savemat(tmp_path / "d.mat", {"u": array})
    np.savetxt(tmp_path / "d.txt", array)
    for name in ("d.npy", "d.mat", "d.txt"):
        np.testing.assert_array_equal(load(name=name, sensors=True).data, VALUES.ravel())


def test_a_spreadsheet_with_deviations_and_gaps(load, tmp_path):
    book = openpyxl.Workbook()
    book.active.append([*HEADER.split(","), "std"])
    for number, row in enumerate(ROWS[:-1], start=1):
        book.active.append([*row[:3], None if number == 2 else row[3], 0.1 * number])
    book.save(tmp_path / "d.xlsx")
    problem = load(name="d.xlsx", **{"noise.level": 0.1})
    np.testing.assert_array_equal(problem.data, [1.5, np.nan, 3.5, 4.25, 5.25, np.nan])
    assert problem.noise_std[[0, 2, 4]] == pytest.approx([0.1, 0.3, 0.5])
    assert problem.solve(stop=ifem.FixedSteps(0)).noise_level == 2


def test_the_steps_land_on_uneven_times(load):
    problem = load(lines([(0.13, 0.5, 0.5, 1), (0.9, 0.5, 0.5, 2)]))
    assert {0.13, 0.9} <= set(problem.model.times)
    assert np.diff(problem.model.times).max() <= 0.9 / 4


def test_a_field_as_an_array_runs_through_x_first(load, tmp_path):
    x, y = np.meshgrid(*[np.linspace(0, 1, 4)] * 2)
    np.save(tmp_path / "d.npy", [(x + 10 * y + 100 * t).ravel() for t in (0.5, 1)])
    problem = load(name="d.npy")
    labels = problem.model.labels()
    np.testing.assert_allclose(problem.data, labels["x"] + 10 * labels["y"] + 100 * labels["time"])


@pytest.mark.parametrize(
    ("content", "sensors", "message"),
    [
        (
            lines([*ROWS, (1, 1.5, 0.5, 1)]),
            False,
            r"d.csv, row 8: the sensor at \(1.5, 0.5\) is outside",
        ),
        (lines([*ROWS, ROWS[1]]), False, "d.csv, row 8: repeats the place and time of row 3"),
        (lines([*ROWS, (1, "", 0.5, 1)]), False, "row 8.*the column 'x' needs a number"),
        (lines([*ROWS, (-1, 0.5, 0.5, 1)]), False, "row 8: the time is before the start"),
        (lines([*ROWS, (1, 0.5, 0.5, 1)]), True, "row 8: the model measures nothing at"),
        (lines([row[1:] for row in ROWS[:3]], "x,y,value"), False, "needs a column 'time'"),
        (lines([(1, 2)], "time,Nort"), True, "no sensor 'Nort'; did you mean 'North'"),
        (lines([(*ROWS[0], 0)], HEADER + ",std"), False, "row 2.*deviation must be a positive"),
        (lines([(*ROWS[0], 1)], "time,x,y,a,b"), False, "call the readings' column 'value'"),
        (lines([("North", 1)], "where,value"), True, "needs a column 'time'"),
        (lines([(1, 2)], "time,North"), False, "'North' is taken for a sensor's name"),
        ("1 2\n3 4\n", True, "shape 2×2, but 2×3 is needed"),
    ],
)
def test_faults_are_named_with_file_and_row(load, content, sensors, message):
    with pytest.raises(ifem.InputError, match=message):
        load(content, sensors=sensors)


def test_a_users_gmsh_mesh_with_named_boundaries_needs_no_python(tmp_path, shared_data):
    (tmp_path / "p.toml").write_text(f"""
        mesh.file = "{shared_data / "meshes" / "KIT4_mesh_coarse.msh"}"
        parameter = {{ initial = 1, truth = 2 }}
        noise.level = 1e-4
        method.penalty = "seminorm"
        [model]
        kind = "elliptic"
        unknown = "conductivity"
        boundary = [
            {{ region = "Elektrode1", kind = "dirichlet", value = 1 }},
            {{ region = 9, kind = "flux", value = -1 }},
        ]
    """)
    assert ifem.load_problem(tmp_path / "p.toml").solve().relative_error < 0.01
    assert "no effect" in ifem.load_problem(tmp_path / "p.toml", ["mesh.cells=8"]).notes[0]


def test_an_outlier_is_named_and_the_picture_shows_the_sensors(load):
    problem = load(lines(ROWS), **{"noise.std": 1.0})
    model = problem.model
    data = model(model.initial).ravel() + 0.1
    assert not outliers(model, data, model(model.initial).ravel())
    data[problem.data == 5.25] = -999
    (found,) = outliers(model, data, model(model.initial).ravel())
    assert found.startswith("time 1, x 0.9, y 0.4, measured -999, fitted")
    (dots,) = ifem.plot_reconstruction(problem.solve(stop=ifem.FixedSteps(1))).axes[0].lines
    assert sorted(map(tuple, dots.get_xydata())) == sorted(each[1:] for each in SENSORS)


def test_known_terms_by_region(tmp_path):
    """Two layers in series: an inflow of 1 on the left rises by 1/k across each."""
    nodes = "".join(f"{i + 1} {i} 0 0\n" for i in range(3))
    (tmp_path / "bar.msh").write_text(
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n1 6 "clay"\n$EndPhysicalNames\n'
        f"$Nodes\n3\n{nodes}$EndNodes\n$Elements\n4\n"
        "1 15 2 1 1 1\n2 15 2 2 2 3\n3 1 2 5 1 1 2\n4 1 2 6 2 2 3\n$EndElements\n"
    )
    (tmp_path / "p.toml").write_text("""
        mesh.file = "bar.msh"
        observe.kind = "nodes"
        parameter.truth = 0
        [model]
        kind = "elliptic"
        unknown = "source"
        conductivity = { all = 2, clay = 0.1 }
        boundary = [{ region = 1, kind = "flux", value = 1 }, { region = 2, kind = "dirichlet" }]
    """)
    assert ifem.load_problem(tmp_path / "p.toml").data == pytest.approx([10.5, 10, 0])
