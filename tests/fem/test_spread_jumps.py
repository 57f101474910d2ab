"""A jump at an unknown place or time is spread over a cell or a step, and can be fitted."""

import inverse_fem as ifem  # isort: skip

import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import conditional, dx, grad, inner

from inverse_fem.fem.forms import compile_form
from inverse_fem.fem.forms.spreading import Spreading
from inverse_fem.fem.unknowns.binding import Unknowns
from tests.problems import COMM

pytestmark = [pytest.mark.ranks, pytest.mark.filterwarnings("error::UserWarning")]

UNEVEN = np.array([0.0, 0.1, 0.3, 0.35, 0.6, 0.7, 1.0, 1.2])


def step(condition):
    return conditional(condition, 1.0, 0.0)


def slope(model, at):
    space = model.parameter_space
    return model.linearize(space.vector(at)).apply(space.vector(1.0))


def dofs_on(domain, space, side):
    facets = domain.facets(side)
    return fem.locate_dofs_topological(space, domain.mesh.topology.dim - 1, facets)


def wall(cells, length=1.0, grading=1.0, cell="simplex"):
    """A unit flux through k = 50 up to the unknown place, and through k = 1 beyond it."""
    domain = ifem.box_mesh(COMM, cells, [length] * len(cells), cell, grading=grading)
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    x = ufl.SpatialCoordinate(domain.mesh)[0]

    def residual(u, place, v):
        conductivity = 50 * step(x < place) + step(x >= place)
        return conductivity * inner(grad(u), grad(v)) * dx - v * domain.ds(1)

    return ifem.StationaryModel(
        residual,
        space,
        ifem.ScalarSpace(domain.mesh),
        bcs=[fem.dirichletbc(0.0, dofs_on(domain, space, "right"), space)],
        observe=ifem.PointSensors([[0.0] + [length / 2] * (len(cells) - 1)]),
    )


@pytest.mark.parametrize("length", [1e-9, 1.0, 1e6])
def test_layers_act_in_series_wherever_the_interface_lies(length):
    model = wall([10], length)
    for place in length * np.array([0.3, 0.325, 0.35, 0.68]):
        assert model(place) == pytest.approx([place / 50 + length - place], rel=1e-10, abs=0)
        assert slope(model, place) == pytest.approx([1 / 50 - 1], rel=1e-9)


def test_the_error_on_a_graded_mesh_falls_with_the_square_of_the_cell_size():
    places = np.linspace(0.3, 0.7, 9)
    errors = []
    for cells in (10, 40):
        model = wall([cells], grading=4.0)
        errors.append(max(abs(model(place)[0] - (1 - 0.98 * place)) for place in places))
    assert errors[1] < errors[0] / 10 < 5e-4


def test_an_interface_is_fitted_from_far_away_and_the_result_has_a_note():
    result = ifem.solve(wall([40]), [1 - 0.98 * 0.8], noise_std=1e-3, initial=0.1, budget=False)
    assert result.converged
    assert result.estimates.values == pytest.approx([0.8])
    assert result.estimates.std == pytest.approx([1e-3 / 0.98])
    assert not result.doubts
    assert any("residual moves with the unknown" in note for note in result.notes)


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "cell"), [([12, 3], "simplex"), ([12, 2, 2], "tensor")])
def test_layers_act_in_series_in_long_cells(cells, cell):
    model = wall(cells, cell=cell)
    for place in (0.5, 0.52, 0.55):
        assert model(place) == pytest.approx([1 - 0.98 * place], abs=0.02)
    assert ifem.taylor_test(model, 0.52).passed


def spread_integral(mesh, integrand, measure=dx):
    """Return the integral as a function of the unknown."""
    unknowns = Unknowns(ifem.ScalarSpace(mesh), mesh)
    unknowns.seal()
    spreading = Spreading(mesh, None, 4)
    form = integrand(ufl.SpatialCoordinate(mesh), unknowns.symbol) * measure
    compiled = compile_form(spreading.form(form, "a test"))

    def integral(value):
        unknowns.assign(unknowns.space.vector(value))
        return COMM.allreduce(fem.assemble_scalar(compiled))

    return integral


@pytest.mark.parametrize(("dimension", "cells"), [(2, 31), (3, 15)])
def test_a_ball_has_its_volume_and_its_surface(dimension, cells):
    mesh = ifem.box_mesh(COMM, [cells] * dimension).mesh
    centre = ufl.as_vector([0.5] * dimension)
    volume = spread_integral(mesh, lambda x, r: step(ufl.sqrt(inner(x - centre, x - centre)) < r))
    unit = {2: np.pi, 3: 4 * np.pi / 3}[dimension]
    for radius in (0.36, 0.38, 0.4):
        assert volume(radius) == pytest.approx(unit * radius**dimension, rel=0.02)
        surface = (volume(radius + 1e-6) - volume(radius - 1e-6)) / 2e-6
        assert surface == pytest.approx(dimension * unit * radius ** (dimension - 1), rel=0.02)


def test_a_part_of_the_boundary_has_its_length():
    mesh = ifem.box_mesh(COMM, [8, 3]).mesh
    length = spread_integral(mesh, lambda x, a: step(x[0] < a), ufl.ds)
    assert length(0.41) == pytest.approx(1 + 2 * 0.41)


SHAPES = {
    "a sign": (lambda x, a: ufl.sign(x[0] - a), lambda a: 1 - 2 * a),
    "a window": (lambda x, a: step(ufl.And(x[0] > a, x[0] < 2 * a)), lambda a: a),
    "its outside": (lambda x, a: step(ufl.Or(x[0] < a, ufl.Not(x[0] < 2 * a))), lambda a: 1 - a),
    "a thin layer": (lambda x, a: step(x[0] > a) * step(x[0] < 1.02 * a), lambda a: 0.02 * a),
    "an exponent": (lambda x, a: 10 ** step(x[0] < a), lambda a: 1 + 9 * a),
}


@pytest.mark.parametrize("name", SHAPES)
def test_each_side_gets_its_share(name):
    integrand, exact = SHAPES[name]
    integral = spread_integral(ifem.box_mesh(COMM, [10]).mesh, integrand)
    for place in (0.3, 0.35, 0.37):
        assert integral(place) == pytest.approx(exact(place))


UNTOUCHED = {
    "a kink": lambda x, a: conditional(x < a, a - x, 0),
    "a kink as a product": lambda x, a: step(x < a) * (a - x),
    "a maximum": lambda x, a: ufl.max_value(x - a, 0),
    "a fixed interface": lambda x, a: conditional(x < 0.4, a, 1),
    "a branch that ends": lambda x, a: conditional(x > a, 1 + ufl.sqrt(x - a), 0),
    "a condition without a place": lambda x, a: x * step(a > 1),
}


@pytest.mark.parametrize("length", [1e-9, 1.0, 1e6])
@pytest.mark.parametrize("name", UNTOUCHED)
def test_other_conditions_stay_as_they_are(name, length):
    mesh = ifem.box_mesh(COMM, [4], [length]).mesh
    unknown = Unknowns(ifem.ScalarSpace(mesh), mesh).symbol
    form = UNTOUCHED[name](ufl.SpatialCoordinate(mesh)[0], unknown) * dx
    spreading = Spreading(mesh, None, 4)
    assert spreading.form(form, "a test") is form
    assert not spreading.notes()


@pytest.mark.parametrize(("unit", "beside"), [(1e-13, 0.0), (1.0, 1e20)])
def test_neither_units_nor_a_large_term_hide_a_jump(unit, beside):
    mesh = ifem.box_mesh(COMM, [4]).mesh
    place = Unknowns(ifem.ScalarSpace(mesh), mesh).symbol / unit
    x = ufl.SpatialCoordinate(mesh)[0]
    jump = conditional(x < place, 2 * place, place)
    spreading = Spreading(mesh, None, 4)
    spreading.form((beside * (1 + x) + jump + 2 * jump) * dx, "a test")
    assert spreading.notes()


def tank(times, theta, source=None, held=None, start=None, **options):
    """A store without any flow in it, so that u is the integral of the source."""
    domain = ifem.box_mesh(COMM, [10])
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    x = ufl.SpatialCoordinate(domain.mesh)[0]
    if held is not None:
        options["bcs"] = [ifem.BoundaryValue(held, dofs_on(domain, space, "left"), space)]
    if start is not None:
        options["initial_state_from"] = lambda m: start(x, m)
    options.setdefault("observe", ifem.Integrals(lambda u: u * dx))
    inflow = source or (lambda x, t, m: 1.0)
    scheme = ifem.theta_scheme(lambda u, m, v, t: -inflow(x, t, m) * v * dx, theta)
    return ifem.TransientModel(scheme, space, ifem.ScalarSpace(domain.mesh), times=times, **options)


@pytest.mark.parametrize("theta", [1.0, 0.5])
@pytest.mark.parametrize(("origin", "unit"), [(0.0, 1e-9), (1.7e9, 1e3)])
def test_a_heater_gives_its_energy_on_uneven_steps(theta, origin, unit):
    model = tank(origin + unit * UNEVEN, theta, source=lambda x, t, off: step(t < off))
    for duration in unit * np.array([0.3, 0.31, 0.34, 0.5, 0.72]):
        assert model(origin + duration)[-1] == pytest.approx([duration], rel=1e-8, abs=0)
        assert slope(model, origin + duration)[-1] == pytest.approx(1.0)
    assert model(origin + 0.5 * unit)[2] == pytest.approx([0.35 * unit], rel=1e-8, abs=0)


def test_a_pulse_that_is_shorter_than_a_step_gives_its_energy():
    model = tank(UNEVEN, 1.0, source=lambda x, t, on: step(ufl.And(on < t, t < on + 0.01)))
    for on in (0.3, 0.45, 0.595):
        assert model(on)[-1] == pytest.approx([0.01])
    assert ifem.taylor_test(model, 0.58).passed


def test_the_slope_is_continuous_where_a_switch_meets_the_end_of_a_step():
    model = tank(UNEVEN, 1.0, source=lambda x, t, off: step(t < off))
    for beside in (0.6 - 1e-9, 0.6 + 1e-9):
        assert slope(model, beside) == pytest.approx(slope(model, 0.6), abs=1e-6)
    assert ifem.taylor_test(model, 0.59).passed


@pytest.mark.parametrize("theta", [1.0, 0.5])
def test_a_boundary_value_lasts_as_long_as_the_scheme_sees_it(theta):
    model = tank(UNEVEN, theta, held=lambda on, t: step(t > on), observe=ifem.PointSensors([0.0]))
    for on in (0.35, 0.45, 0.62):
        values = np.append(0.0, model(on))
        area = np.diff(UNEVEN) @ (theta * values[1:] + (1 - theta) * values[:-1])
        assert area == pytest.approx(1.2 - on)
    assert ifem.taylor_test(model, 0.59).passed


def test_an_initial_state_holds_its_amount():
    model = tank([0.0, 1.0], 1.0, start=lambda x, m: 3 * step(x > m))
    assert model(0.43).ravel() == pytest.approx([1 + 3 * 0.57])
    assert slope(model, 0.43) == pytest.approx([-3.0])


def test_a_front_that_moves_sweeps_its_area():
    times = np.linspace(0, 1, 21)
    model = tank(times, 1.0, source=lambda x, t, speed: step(x < 0.2 + speed * t))
    assert model(0.5)[-1] == pytest.approx([0.2 + 0.5 / 2], rel=2e-3)
    assert slope(model, 0.5)[-1] == pytest.approx(0.5, rel=0.02)


def test_a_dirichlet_value_covers_its_length_of_the_boundary():
    domain = ifem.box_mesh(COMM, [8, 2])
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    x = ufl.SpatialCoordinate(domain.mesh)[0]
    model = ifem.StationaryModel(
        lambda u, m, v: inner(grad(u), grad(v)) * dx,
        space,
        ifem.ScalarSpace(domain.mesh),
        bcs=[ifem.BoundaryValue(lambda m: step(x < m), dofs_on(domain, space, "top"), space)],
        observe=ifem.Integrals(lambda u: u * domain.ds(4)),
    )
    assert model(0.41) == pytest.approx([0.41])
    assert slope(model, 0.41) == pytest.approx([1.0])


def test_a_fit_through_a_jump_on_the_state_has_a_doubt():
    domain = ifem.box_mesh(COMM, [4])
    model = ifem.StationaryModel(
        lambda u, m, v: (u - m) * v * dx,
        fem.functionspace(domain.mesh, ("Lagrange", 1)),
        ifem.ScalarSpace(domain.mesh),
        observe=ifem.PointSensors([0.2, 0.7], expression=lambda u: u + step(u > 5)),
    )
    with pytest.warns(UserWarning, match="jumps at a condition"):
        result = ifem.solve(model, [1.0, 1.1], budget=False)
    assert result.converged
    assert any("jumps at a condition" in doubt for doubt in result.doubts)
