"""The tables [time], [mesh], [observe], [unknowns] and [parameter], before any form is compiled."""

import numpy as np
import pytest
from mpi4py import MPI

from inverse_fem import FixedSteps, InputError
from inverse_fem.study import geometry
from inverse_fem.study.observing import observation
from inverse_fem.study.setup import Setup
from inverse_fem.study.times import time_grid
from inverse_fem.study.unknown_units import measures_of_unknowns
from inverse_fem.study.unknowns import positive_unknowns, unknown_spaces
from inverse_fem.study.vocabulary import Vocabulary


@pytest.fixture
def setup(settings_of):
    def setup(keys, refinement=1, files=None):
        return Setup(settings_of(files or {}, keys), MPI.COMM_SELF, refinement)

    return setup


@pytest.mark.parametrize(
    ("keys", "refinement", "times", "observed"),
    [
        ("start = 1, end = 3, steps = 4, observe = 2", 1, [1, 1.5, 2, 2.5, 3], [2, 3]),
        ("end = 4, steps = 2", 2, [0, 1, 2, 3, 4], [2, 4]),
        ("steps = 2, observe = [4, 1]", 1, [0, 1, 2.5, 4], [1, 4]),
        ("steps = 2, observe = [4, 1], interpolate = true", 1, [0, 2, 4], [1, 4]),
        ("end = 7, steps = 3, grading = 8", 1, [0, 1, 3, 7], [1, 3, 7]),
        ("steps = 4, observe = [8], jumps = [-1, 2, 9]", 1, [0, 2, 4, 6, 8], [8]),
        ("steps = 2, observe = [9], jumps = 3, grading = 4", 1, [0, 1, 3, 5, 9], [9]),
        ('start = "1 min", end = "0.05 h", steps = 2', 1, [60, 120, 180], [120, 180]),
    ],
)
def test_the_time_steps(setup, keys, refinement, times, observed):
    grid = time_grid(setup(f'units.time = "s"|time = {{ {keys} }}', refinement))
    assert list(grid.times) == pytest.approx(times)
    assert list(grid.observed) == pytest.approx(observed)


@pytest.mark.parametrize(
    ("keys", "refinement", "message"),
    [
        ("start = 2, end = 1", 1, "later than the start"),
        ("steps = 3", 1, "end must be given"),
        ("start = 2, observe = [1, 3]", 1, "must lie before the observed times"),
        ("start = 2, observe = [2]", 1, "must lie before the observed times"),
        ("end = 1, steps = 0", 1, "between 1 and"),
        ("end = 1, grading = 0", 1, "must be positive"),
        ("end = 1, observe = 1.5", 1, "must be whole"),
        ("end = 1, observe = 0", 1, "must be whole"),
        ("end = 1, jumps = []", 1, "a list of numbers"),
        ("end = 1, jumps = [inf]", 1, "a list of numbers"),
        ("end = 1, steps = 1000", 1001, "refine makes 1,001,000 time steps"),
    ],
)
def test_bad_times_are_refused(setup, keys, refinement, message):
    with pytest.raises(InputError, match=message):
        time_grid(setup(f"time = {{ {keys} }}", refinement))


@pytest.mark.parametrize(
    ("keys", "refinement", "axes"),
    [
        ("cells = [1, 2], size = [3, 4], origin = 1, scale = 2", 1, [[2, 8], [2, 6, 10]]),
        ("dimension = 1, cells = 3, size = 7, grading = 8", 1, [[0, 1, 3, 7]]),
        ("dimension = 3, cells = 1", 2, [[0, 0.5, 1]] * 3),
        ("cells = 1, layers = { a = 1, b = 3 }, scale = 2", 1, [[0, 2], [0, 2, 8]]),
        ("dimension = 1, cells = 2, regions.a = 'x < 0.3'", 2, [[0, 0.25, 0.5, 0.75, 1]]),
    ],
)
def test_the_nodes_of_a_box(setup, keys, refinement, axes):
    mesh = geometry.domain(setup(f"mesh = {{ {keys} }}", refinement)).mesh
    assert mesh.geometry.dim == len(axes)
    for coordinates, expected in zip(mesh.geometry.x.T, axes, strict=False):
        assert list(np.unique(coordinates.round(12))) == pytest.approx(expected)


def test_the_scale_multiplies_the_coordinates_of_a_mesh_file(setup):
    bar = (
        "$MeshFormat|2.2 0 8|$EndMeshFormat|$Nodes|2|1 1 0 0|2 4 0 0|$EndNodes|"
        "$Elements|1|1 1 2 5 1 1 2|$EndElements"
    )
    found = setup('mesh = { file = "bar.msh", scale = 0.25 }', files={"bar.msh": bar})
    assert sorted(geometry.domain(found).mesh.geometry.x[:, 0]) == [0.25, 1]


@pytest.mark.parametrize(("key", "count"), [("regions", 4), ("boundaries", 4)])
def test_a_finer_mesh_keeps_the_regions_of_the_coarse_one(setup, key, count):
    """The finer mesh has no midpoint of its own at x = 0.5."""
    keys = f"mesh = {{ cells = 1, cell_type = 'tensor', {key}.a = 'abs(x - 0.5) < 0.1' }}"
    domain = geometry.domain(setup(keys, 2))
    assert len(domain.cells("a") if key == "regions" else domain.facets("a")) == count


@pytest.mark.parametrize(
    ("keys", "refinement", "message"),
    [
        ("cells = [4000, 3000]", 1, r"cells makes 2.4e\+07 cells"),
        ("cells = 100", 40, r"refine makes 3.2e\+07 cells"),
        ("cells = [1, 2], size = [1, 2, 3]", 1, "fit the list mesh.cells"),
        ("scale = 0", 1, "must be positive"),
    ],
)
def test_bad_boxes_are_refused(setup, keys, refinement, message):
    with pytest.raises(InputError, match=message):
        geometry.domain(setup(f"mesh = {{ {keys} }}", refinement))


BOX = "mesh = { cells = 1, size = [3, 8], origin = [1, 0] }|"
SENSORS = 'observe.sensors = "s.csv"|'


@pytest.mark.parametrize(
    ("keys", "table", "points"),
    [
        ("observe.grid = [2, 1]", "", [[2, 4], [3, 4]]),
        ("observe.grid = 1", "", [[2.5, 4]]),
        ('observe.kind = "nodes"', "", [[1, 0], [4, 0], [1, 8], [4, 8]]),
        (SENSORS, "x,y,z|2,5,0", [[2, 5]]),
    ],
)
def test_where_the_sensors_are(setup, keys, table, points):
    found = setup(BOX + keys, files={"s.csv": table})
    assert np.array(observation(found, geometry.domain(found)).points).tolist() == points


@pytest.mark.parametrize(
    ("keys", "table", "message"),
    [
        (SENSORS, "x|2", "needs the coordinates x, y"),
        (SENSORS, "x,y,z|2,5,1", "needs the coordinates x, y"),
        ("sensors.A = 2", "", "needs 2 coordinate"),
        ("sensors.A = [0, 0]", "", "sensors.A .*outside"),
        ("observe.grid = [1, 2, 3]", "", "needs 1 or 2 numbers"),
        ("observe.grid = 400", "", "more than the limit"),
        ('observe.quantity = "flux"', "", "needs sensors"),
        ('observe = { grid = 2, region = "left" }', "", "needs observe.kind"),
    ],
)
def test_bad_sensors_are_refused(setup, keys, table, message):
    found = setup(BOX + keys, files={"s.csv": table})
    with pytest.raises(InputError, match=message):
        observation(found, geometry.domain(found))


def test_the_knots_and_the_units_of_unknowns(setup):
    found = setup("""
        units = { time = "min", length = "m" }
        time = { start = 2, end = 8 }
        mesh.cells = 1
        [unknowns]
        whole = { over = "t", knots = 3 }
        early = { over = "t", knots = 2, range = ["120 s", 3] }
        state = { over = "u", knots = [300, 500], unit = "W" }
        speed = "2 cm/s"
    """)
    spaces = unknown_spaces(found, geometry.domain(found))
    for name, knots in {"whole": [2, 5, 8], "early": [2, 3], "state": [300, 500]}.items():
        assert list(spaces[name].knots) == pytest.approx(knots)
    measures = measures_of_unknowns(found.settings, spaces)
    assert [measure.unit for measure in measures.values()] == ["", "", "W", "m/min"]


def test_an_unknown_field_has_its_own_coarse_mesh_over_the_domain(setup):
    found = setup(BOX + "unknowns.f = { cells = [1, 2] }")
    points = unknown_spaces(found, geometry.domain(found))["f"].points
    assert sorted(points.round(12).tolist()) == [[x, y] for x in (1, 4) for y in (0, 4, 8)]


def test_which_unknowns_stay_positive(setup):
    found = setup(
        "unknowns = { a = 1, b = 1, c.log = true, d.positive = true, e.positive = false }"
    )
    expected = {"a": True, "b": False, "c": False, "d": True, "e": False}
    assert positive_unknowns(found, "ace") == expected


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('over = "u", knots = 3', "must give the first and the last knot"),
        ('over = "t", knots = 1', "must be from 2"),
        ('over = "cells", degree = 5', "from 0 to 4"),
        ('over = "boundary", cells = 2', "a mesh of its own, or a region"),
        ("cells = [1, 2, 3]", "needs 1 or 2 numbers"),
    ],
)
def test_bad_unknowns_are_refused(setup, entry, message):
    found = setup(BOX + f"unknowns.f = {{ {entry} }}")
    with pytest.raises(InputError, match=message):
        unknown_spaces(found, geometry.domain(found))


def vocabulary(setup, keys):
    found = setup(BOX + keys)
    return Vocabulary(found, geometry.domain(found), "t")


def test_constants_are_made_of_constants_and_an_experiment_replaces_them(setup):
    keys = 'constants = { a = 2, b = "a^2 + 1", c = 7 }|experiments = { one = {}, two.a = 3 }'
    names = vocabulary(setup, keys)
    assert names.parse("c / 2", "term") == 3.5
    term = names.parse("10 * b", "term")
    assert [term(experiment=name) for name in names.experiments] == [50, 100]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('constants = { a = "b", b = "a" }', "are made of each other"),
        ("experiments = { one.a = 1, two = {} }", "two.a is missing"),
        ("constants.t = 1", "has a meaning in formulas"),
        ("constants.if = 1", "has a meaning in formulas"),
        ("constants._a = 1", "must be a name"),
        ("constants.a-b = 1", "must be a name"),
        ("constants.a = 1|series.a = {}", "the name of a series too"),
        ("unknowns.a = 1|experiments.one.a = 2", "an unknown that all experiments share"),
    ],
)
def test_bad_names_are_refused(setup, keys, message):
    with pytest.raises(InputError, match=message):
        vocabulary(setup, keys).parse("a", "term")


def test_formulas_for_the_parameter_count_the_entries_of_an_array(problem):
    loaded = problem("""
        model = { kind = "diagonal", size = 4 }
        parameter = { truth = "n + x", initial = 2, lower = "-n", error_region = "n > 2" }
    """)
    assert list(loaded.truth) == [1, 2.25, 3.5, 4.75]
    assert list(loaded.model.initial) == [2] * 4
    assert [list(bound) for bound in loaded.bounds] == [[-1, -2, -3, -4], [np.inf] * 4]
    assert list(loaded.model.compared) == [False, False, True, True]
    result = loaded.solve(stop=FixedSteps(0))
    error = np.linalg.norm(loaded.truth - 2) / np.linalg.norm(loaded.truth)
    assert loaded.figures(result) == pytest.approx({"error_everywhere": error})
