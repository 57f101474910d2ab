"""Curves, values by region and logarithms reach a form with the values that they stand for."""

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest
import ufl
from dolfinx import fem

from inverse_fem.fem.unknowns.binding import Unknowns
from inverse_fem.fem.unknowns.curves import FEW_KNOTS, MOST_STATE_KNOTS
from inverse_fem.fem.unknowns.kinds import on_mesh
from tests.problems import COMM

pytestmark = pytest.mark.ranks

KNOTS = np.array([-1.0, 0.5, 1.0, 4.0])
VALUES = np.array([2.0, -3.0, 7.0, 5.0])
PLACES = [-9.0, -1.0, -0.2, 0.5, 0.9, 3.0, 4.0, 11.0]


@pytest.fixture(scope="module")
def rod():
    return ifem.box_mesh(COMM, [6], [6.0], layers={"sand": 1.0, "clay": 2.0, "rock": 3.0})


@pytest.mark.parametrize("place", PLACES)
def test_a_known_curve_in_a_form_is_straight_between_knots_and_level_beyond(rod, place):
    curve = ifem.Curve(KNOTS, VALUES)
    x = ufl.SpatialCoordinate(rod.mesh)[0]
    expected = np.interp(place, KNOTS, VALUES)
    assert curve(x)((place,)) == pytest.approx(expected)
    assert curve(ufl.as_ufl(place)) == pytest.approx(expected)


def test_an_unknown_curve_at_fixed_places_has_the_weights_of_interpolation(rod):
    unknowns = Unknowns(ifem.CurveSpace(rod.mesh, KNOTS), rod.mesh)
    functions = [unknowns.symbol(place) for place in PLACES]
    assert unknowns.symbol(PLACES[2]) is functions[2]
    unknowns.seal()
    x = unknowns.space.vector(list(VALUES))
    unknowns.assign(x)
    got = [ifem.ScalarSpace(rod.mesh).present(f.x.petsc_vec.array) for f in functions]
    np.testing.assert_allclose(got, np.interp(PLACES, KNOTS, VALUES))

    gradients = unknowns.gradients(1)
    for index, place in enumerate(PLACES):
        gradients.add(index, 0, np.full((1, functions[index].x.petsc_vec.local_size), place))
    pulled = unknowns.space.present(unknowns.pull_back(x, gradients)[0]).values
    hats = [np.interp(PLACES, KNOTS, unit) for unit in np.eye(4)]
    np.testing.assert_allclose(pulled, np.dot(hats, PLACES))


def test_a_curve_space_has_the_norm_of_its_line_and_the_order_of_its_knots(rod):
    space = ifem.CurveSpace(rod.mesh, KNOTS)
    x = space.vector(lambda knots: knots + 1)
    assert space.norm(x) == pytest.approx(np.sqrt(5**3 / 3))
    np.testing.assert_allclose(space.present(x).values, KNOTS + 1)
    np.testing.assert_allclose([float(name) + 1 for name in space.entry_names()], x)


def test_a_curve_with_few_knots_counts_as_numbers(rod):
    assert not ifem.CurveSpace(rod.mesh, np.arange(FEW_KNOTS)).samples_a_function
    assert ifem.CurveSpace(rod.mesh, np.arange(FEW_KNOTS + 1)).samples_a_function


def long_curve(mesh, count):
    return ifem.Curve(np.arange(count), np.arange(count))(ufl.SpatialCoordinate(mesh)[0])


def test_a_curve_in_a_form_may_have_the_most_knots(rod):
    assert long_curve(rod.mesh, MOST_STATE_KNOTS)((7.5,)) == pytest.approx(7.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda rod: ifem.Curve([0, 1], [1, 2, 3]), "2 knots, but 3 values"),
        (lambda rod: ifem.Curve([1, 0], [1, 2]), "increasing"),
        (lambda rod: ifem.Curve([0, np.inf], [1, 2]), "increasing"),
        (lambda rod: ifem.Curve([], []), "increasing"),
        (lambda rod: ifem.Curve(["a", "b"], [1, 2]), "numbers"),
        (lambda rod: ifem.CurveSpace(rod.mesh, [0, 1, 1]), "increasing"),
        (lambda rod: ifem.CurveSpace(rod.mesh, [0]), "two knots"),
        (lambda rod: long_curve(rod.mesh, MOST_STATE_KNOTS + 1), "at most"),
        (lambda rod: 2 * ifem.CurveSpace(rod.mesh, KNOTS).bind(rod.mesh).symbol, "its argument"),
        (lambda rod: ifem.RegionValues(rod, ["sand", 1]), "named once"),
        (lambda rod: ifem.RegionValues(rod, []), "needs regions"),
        (lambda rod: ifem.RegionValues(rod.mesh), "needs a domain"),
        (lambda rod: ifem.RegionValues(rod).vector({"sand": 1, "rock": 2}), "lacks.*clay"),
        (lambda rod: ifem.RegionValues(rod, [1]).vector({1: 1, 3: 2}), "not unknown"),
        (lambda rod: ifem.RegionValues(rod).bind(ifem.box_mesh(COMM, [2]).mesh), "same mesh"),
    ],
)
def test_impossible_unknowns(rod, make, message):
    with pytest.raises(ifem.InputError, match=message):
        make(rod)


def test_the_later_region_counts_and_cells_outside_all_are_zero(rod):
    domain = rod.with_regions(1, {"lens": lambda x: (x[0] > 2) & (x[0] < 4)})
    space = ifem.RegionValues(domain, ["rock", "lens", "sand"])
    x = space.vector({"sand": 2.0, "lens": 5.0, "rock": 7.0})
    assert space.present(x) == {"rock": 7.0, "lens": 5.0, "sand": 2.0}
    function = on_mesh(space, x, domain.mesh)
    cells = function.function_space.tabulate_dof_coordinates()[:, 0].astype(int)
    np.testing.assert_array_equal(function.x.array, np.array([2, 0, 5, 5, 7, 7])[cells])


def test_a_logarithm_scales_changes_and_gradients_by_the_value(rod):
    number = ifem.ScalarSpace(rod.mesh)
    unknowns = Unknowns({"plain": number, "rate": ifem.Log(number)}, rod.mesh)
    unknowns.seal()
    x = unknowns.space.vector({"plain": 3.0, "rate": 5.0})
    unknowns.assign(x)
    np.testing.assert_allclose(unknowns.symbol.rate.x.array, 5.0)
    changes = unknowns.changes(x, np.full((1, len(x)), 2.0))
    np.testing.assert_allclose(changes.of(0, 0), 2.0)
    np.testing.assert_allclose(changes.of(1, 0), 10.0)
    gradients = unknowns.gradients(1)
    for _ in range(2):
        gradients.add(1, 0, np.full((1, number.size), 7.0))
    np.testing.assert_allclose(unknowns.pull_back(x, gradients)[0], np.repeat([0, 70], number.size))


@pytest.mark.parametrize(("length", "fits"), [(5.9, True), (5.8, False)])
def test_a_coarse_mesh_may_fall_a_little_short(rod, length, fits):
    coarse = ifem.box_mesh(COMM, [2], [length]).mesh
    space = ifem.FieldSpace(fem.functionspace(coarse, ("Lagrange", 1)))
    values = space.vector(lambda x: 1 + 2 * x[0])
    if not fits:
        with pytest.raises(ifem.InputError, match="too small"):
            on_mesh(space, values, rod.mesh)
        return
    function = on_mesh(space, values, rod.mesh)
    nodes = function.function_space.tabulate_dof_coordinates()[:, 0]
    np.testing.assert_allclose(function.x.array, 1 + 2 * np.minimum(nodes, length))
