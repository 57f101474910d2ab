"""A jump that moves with the unknown is reported, and a kink is not."""

import inverse_fem as ifem  # isort: skip
import warnings
from types import SimpleNamespace

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import conditional, dx, grad, inner, max_value, sign

from inverse_fem.fem.forms.discontinuities import has_moving_jump
from inverse_fem.fem.forms.scalars import Leaf, Operation, ScalarGraph, evaluate
from tests.problems import COMM, dirichlet

pytestmark = pytest.mark.ranks


@pytest.fixture(scope="module", params=[0.0, 1e-6, 1.0, 1e7])
def symbols(request):
    """Functions of a given size. ``u``, ``a`` and ``w`` are the variables."""
    size = request.param
    mesh = ifem.box_mesh(COMM, [3, 3]).mesh
    scalars = fem.functionspace(mesh, ("Lagrange", 1))
    u, a, known = (fem.Function(scalars) for _ in range(3))
    w = fem.Function(fem.functionspace(mesh, ("Lagrange", 1, (2,))))
    cellwise = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    for function in (u, a, w):
        function.x.array[:] = size
    known.interpolate(lambda x: 1.0 + (x[0] > 0.9))
    return SimpleNamespace(
        mesh=mesh,
        u=u,
        a=a,
        w=w,
        known=known,
        cellwise=cellwise,
        x=ufl.SpatialCoordinate(mesh),
        n=ufl.FacetNormal(mesh),
        v=ufl.TestFunction(scalars),
        c=fem.Constant(mesh, 0.3 * (size or 1)),
        same=fem.Constant(mesh, 0.3 * (size or 1)),
        zero=fem.Constant(mesh, 0.0),
        size=size or 1.0,
    )


def step(condition):
    return conditional(condition, 1.0, 0.0)


def plastic_stress(s, offset=0.0):
    trial = 2e11 * ufl.dev(ufl.sym(grad(s.w)))
    norm = ufl.sqrt(inner(trial, trial))
    limit = 1e9 * s.size
    return conditional(norm > limit, (1 - offset) * limit / norm * trial, trial)[0, 1]


def upwind(s, speed):
    flow = ufl.dot(s.w, s.n)
    test = ufl.TestFunction(s.cellwise.function_space)
    return speed * conditional(flow("+") > 0, s.cellwise("+") + 1, 3.0) * ufl.jump(test)


JUMPS = {
    "an interface": lambda s: conditional(s.x[0] < s.a / s.size, 5.0, 1.0),
    "a level set": lambda s: conditional(s.a > 0, 5.0, 1.0) * s.u.dx(0),
    "a sign": lambda s: sign(s.u - s.c),
    "a sign as a quotient": lambda s: s.u / abs(s.u),
    "a shifted sign as a quotient": lambda s: 3 + abs(s.u - s.c) * s.a / (s.u - s.c),
    "a sign as a negative power": lambda s: s.u * abs(s.u) ** -1,
    "a step as a quotient": lambda s: max_value(s.u, 0) / s.u,
    "a threshold on the state": lambda s: conditional(s.u >= s.c, s.u, 0),
    "a step as a factor": lambda s: s.u * step(s.u > s.c),
    "a small jump": lambda s: conditional(s.u > s.c, 1.01 * s.u, s.u),
    "a jump beside a large term": lambda s: 1e20 * s.u + step(s.u <= s.c),
    "a disc": lambda s: step((s.x[0] - s.a / s.size) ** 2 + (s.x[1] - 0.5) ** 2 < 0.2),
    "a window": lambda s: step(ufl.And(s.x[0] > s.a / s.size, s.x[0] < s.a / s.size + 0.01)),
    "a negation": lambda s: step(ufl.Not(ufl.Or(s.u < s.c, s.x[0] < 0.5))),
    "a jump in one region": lambda s: conditional(ufl.eq(s.known, 2), sign(s.u), 0),
    "a jump in one range": lambda s: conditional(s.a > s.c, sign(s.u) * (s.a - s.c), 0),
    "a source that is off": lambda s: s.zero * step(s.u > s.c),
    "a branch that is off": lambda s: conditional(s.u > s.c, s.zero, 0),
    "a jump inside a function": lambda s: 1 / ufl.exp(step(s.u > s.c)),
    "the gradient of a kink": lambda s: grad(max_value(s.u, 0))[0],
    "softening": lambda s: plastic_stress(s, offset=0.1),
    "two steps": lambda s: step(s.u > s.c) + 2 * step(s.u <= s.c),
    "two steps as factors": lambda s: (1 + step(s.u > s.c)) * (1 + step(s.u > s.c) * 2),
}

KINKS = {
    "a maximum": lambda s: max_value(0, s.u) + ufl.min_value(s.a, s.c) + abs(s.u - s.a),
    "a positive part": lambda s: conditional(s.u > 0, s.u, 0),
    "equal constants": lambda s: conditional(s.u > s.c, s.u - s.same, s.zero),
    "a step as a factor": lambda s: s.a * step(s.u > s.c) * (s.u - s.c),
    "a step as the last factor": lambda s: (s.u - s.c) * s.a * step(s.u > s.c),
    "two steps": lambda s: s.u * step(s.u > s.c) + s.c * step(s.u <= s.c),
    "a signed root": lambda s: sign(s.u) * ufl.sqrt(abs(s.u)),
    "a signed root as a quotient": lambda s: s.u / ufl.sqrt(abs(s.u)),
    "a power law": lambda s: s.u * abs(s.u) ** -0.9,
    "a square over its root": lambda s: s.u**2 / abs(s.u),
    "a quotient times its zero": lambda s: s.u / abs(s.u) * s.u,
    "a smoothed sign": lambda s: s.u / (abs(s.u) + 1e-6 * s.size),
    "a pole": lambda s: abs(s.u) + 1 / s.u,
    "a removable gap": lambda s: abs(s.u) + (ufl.exp(s.u / s.size) - 1) / s.u,
    "a squared sign": lambda s: sign(s.u) ** 2,
    "a soft threshold": lambda s: conditional(abs(s.u) > s.c, s.u - s.c * sign(s.u), 0),
    "a dead zone": lambda s: max_value(abs(s.u) - s.c, 0) * sign(s.u),
    "a ramp": lambda s: conditional(s.u < s.c, 1, conditional(s.u < 2 * s.c, s.u / s.c, 2)),
    "a kink on a large level": lambda s: conditional(s.u > s.c, 1e9 + (s.u - s.c) * 1e-6, 1e9),
    "a moving kink": lambda s: conditional(s.x[0] < s.a, s.a - s.x[0], 0),
    "a guard": lambda s: conditional(s.u > 1e-12 * s.size, s.u * ufl.ln(s.u / s.size), 0),
    "a fixed interface": lambda s: conditional(s.x[0] < 0.5, s.a, s.u) + step(s.known > 1.5),
    "an equality": lambda s: conditional(ufl.eq(s.u, 0), 1, ufl.sin(s.u) / s.u),
    "a curve": lambda s: ifem.Curve([0, 1, 3], [2, 5, 1])(s.u),
    "the gradient of a square": lambda s: grad(max_value(s.u, 0) ** 2)[0],
    "plasticity": plastic_stress,
}


def jumps(s, form):
    return has_moving_jump(form, [s.u, s.a, s.w], s.mesh)


@pytest.mark.parametrize("name", JUMPS)
def test_a_jump_is_found_in_any_units(symbols, name):
    assert jumps(symbols, JUMPS[name](symbols) * symbols.v * dx)


@pytest.mark.parametrize("name", KINKS)
def test_a_kink_is_no_jump_in_any_units(symbols, name):
    assert not jumps(symbols, KINKS[name](symbols) * symbols.v * dx)


def test_an_upwind_flux_is_continuous_in_the_velocity(symbols):
    s = symbols
    flow = ufl.dot(s.w, s.n)
    assert not jumps(s, upwind(s, flow("+")) * ufl.dS)
    assert not jumps(s, upwind(s, flow("+") - flow("-")) * ufl.dS)
    assert jumps(s, upwind(s, 1.0) * ufl.dS)
    assert not jumps(s, (step(flow("+") > 0) + step(flow("-") > 0)) * s.v("+") * ufl.dS)


def test_jumps_cancel_only_over_the_same_region(symbols):
    s = symbols
    above, below = s.u * step(s.u > s.c) * s.v, s.c * step(s.u <= s.c) * s.v
    assert not jumps(s, above * dx + below * dx)
    assert jumps(s, above * dx + below * ufl.ds)


def test_a_large_component_does_not_hide_the_jump_of_a_small_one():
    mesh = ifem.box_mesh(COMM, [3]).mesh
    parts = [basix.ufl.element("P", "interval", degree) for degree in (2, 1)]
    state = fem.Function(fem.functionspace(mesh, basix.ufl.mixed_element(parts)))
    state.x.array[:] = 1e9
    state.x.array[state.function_space.sub(1).dofmap.list] = 0.4
    assert has_moving_jump(conditional(state[1] > 0.5, state[1], 0), [state], mesh)


def test_the_scalar_graph_evaluates_tensor_algebra():
    mesh = ifem.box_mesh(COMM, [2, 2]).mesh
    matrix = np.array([[2.0, -1.0], [0.5, 3.0]])
    given = fem.Constant(mesh, matrix)
    graph = ScalarGraph(ufl.inv(given).T * given + ufl.exp(given[0, 1]) * ufl.Identity(2))
    values = []
    for node in graph.nodes:
        if isinstance(node, Operation):
            values.append(evaluate(node, [values[each] for each in node.operands]))
        else:
            values.append(matrix[node.component] if isinstance(node, Leaf) else node)
    expected = np.linalg.inv(matrix).T @ matrix + np.exp(-1) * np.eye(2)
    np.testing.assert_allclose([values[root] for root in graph.roots], expected.ravel())


def rod(place, shape):
    """A rod in time, with ``shape`` of something that has no width in one place."""
    domain = ifem.box_mesh(COMM, [4])
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    left = fem.locate_dofs_topological(space, 0, domain.facets("left"))

    def term(where, value, m):
        return shape(value(m)) if where == place else m

    def reading(u, m):
        return u + term("an observation", lambda m: u - m, m)

    def residual(u, before, m, v, t, dt):
        source = m + shape(before - 0.2) if place == "the residual" else m
        return (u - before - source) * v * dx

    return ifem.TransientModel(
        residual,
        space,
        ifem.ScalarSpace(domain.mesh),
        times=[0, 1, 2],
        initial_state_from=lambda m: term("the initial state", lambda m: m - 0.1, m),
        bcs=[
            ifem.BoundaryValue(lambda m, t: term("a boundary value", lambda m: m, m), left, space)
        ],
        observe=ifem.PointSensors([0.3], expression=reading),
    )


@pytest.mark.parametrize(
    "place", ["the residual", "a boundary value", "the initial state", "an observation"]
)
def test_the_first_derivative_warns_and_names_the_place(place):
    model = rod(place, sign)
    with warnings.catch_warnings(action="error"):
        linearization = model.linearize(model.parameter_space.vector(0.4))
    with pytest.warns(UserWarning, match=f"^{place} jumps at a condition"):
        linearization.transpose(np.ones(2))
    with warnings.catch_warnings(action="error"):
        test = ifem.taylor_test(model, 0.4)
    assert not test.passed
    assert place in str(test)


def test_a_kink_in_a_model_is_quiet():
    model = rod("an observation", lambda value: conditional(value > 0, value, 0))
    with warnings.catch_warnings(action="error"):
        assert ifem.taylor_test(model, 0.4).passed


def test_a_level_set_ends_the_fit_at_once_and_the_result_says_why():
    domain = ifem.box_mesh(COMM, [8])
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    model = ifem.StationaryModel(
        lambda u, m, v: (conditional(m > 0, 5.0, 1.0) * u.dx(0) * v.dx(0) - v) * dx,
        space,
        space,
        bcs=dirichlet(domain, space),
    )
    with pytest.warns(UserWarning, match="condition"):
        result = ifem.solve(model, model(lambda x: x[0] - 0.3), noise_level=1e-6, initial=-1.0)
    assert not result.converged
    assert result.iterations <= 1
    assert "the derivative sees nothing" in result.reason
    assert any("jumps at a condition" in note for note in result.doubts)
