"""Models from UFL residuals. ``test_parallel.py`` runs this file on several ranks too."""

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest
import ufl
from dolfinx import fem
from petsc4py import PETSc

from inverse_fem.core.parallel import total
from inverse_fem.fem.solvers import choice as solvers
from tests.problems import (
    COMM,
    assert_derivatives,
    bump,
    coefficient,
    dirichlet,
    grid,
    growth,
    laplace,
    square,
    taylor_hood,
)

dx = ufl.dx


def identity(space, observe):
    return ifem.StationaryModel(
        lambda u, m, v: ufl.inner(u - m, v) * dx, space, space, observe=observe
    )


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_nonsymmetric_nonlinear_model_with_inhomogeneous_dirichlet_data(dimension):
    domain = ifem.box_mesh(COMM, [4] * dimension)
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))

    def residual(u, m, v):
        return laplace(u, v, ufl.exp(m) * (1 + u**2)) + (3 * u.dx(0) - 5) * v * dx

    model = ifem.StationaryModel(residual, space, space, bcs=dirichlet(domain, space, "left", 2.0))
    assert_derivatives(model, lambda x: x[0])


def test_the_gradient_with_dirichlet_conditions_equals_the_closed_form():
    """−(eᵐu′)′ = 2 with u(0) = 1 and u(1) = 3 has u(½) = 2 + e⁻ᵐ/4."""
    domain = ifem.box_mesh(COMM, [8])
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    model = ifem.StationaryModel(
        lambda u, m, v: laplace(u, v, ufl.exp(m)) - 2 * v * dx,
        space,
        ifem.ScalarSpace(domain.mesh),
        bcs=dirichlet(domain, space, "left", 1.0) + dirichlet(domain, space, "right", 3.0),
        observe=ifem.PointSensors([0.5]),
    )
    linearization = model.linearize(model.parameter_space.vector(0.7))
    assert linearization.value == pytest.approx([2 + np.exp(-0.7) / 4])
    gradient = model.parameter_space.wrap(linearization.adjoint(np.ones(1)))
    assert gradient == pytest.approx(-np.exp(-0.7) / 4)


def test_a_mixed_state_stokes_with_unknown_viscosity():
    domain = ifem.box_mesh(COMM, [3, 3])
    space, bcs = taylor_hood(domain, np.union1d(domain.facets("top"), domain.facets("bottom")))

    def residual(state, m, test):
        (u, p), (v, q) = ufl.split(state), ufl.split(test)
        return laplace(u, v, ufl.exp(m)) - (p * ufl.div(v) + q * ufl.div(u) + 8 * v[0]) * dx

    viscosities = fem.functionspace(domain.mesh, ("Lagrange", 1))
    sensors = ifem.PointSensors([(0.3, 0.5), (0.6, 0.25)])
    for observe in (ifem.WholeField(1), ifem.Boundary(component=0), sensors):
        model = ifem.StationaryModel(residual, space, viscosities, bcs=bcs, observe=observe)
        assert_derivatives(model, bump)
    np.testing.assert_allclose(model(0), [[1, 0, 0], [0.75, 0, 0]], atol=1e-10)  # Poiseuille


def test_a_field_a_scalar_and_a_robin_term_are_recovered_together():
    domain, space, _ = square(6)
    top = domain.ds(domain.tag("top", 1))
    x = ufl.SpatialCoordinate(domain.mesh)

    def residual(u, m, v, shape):
        return laplace(u, v, m.k) + m.transfer * u * v * top - m.power * shape * v * dx

    unknowns = {
        "k": ifem.ScalarSpace(domain.mesh),
        "transfer": ifem.FieldSpace(space, measure=top),
        "power": ifem.ScalarSpace(domain.mesh),
    }
    model = ifem.StationaryModel(
        residual,
        space,
        unknowns,
        bcs=lambda _: dirichlet(domain, space, "bottom", 1.0),
        experiments=[x[0], x[1] ** 2],
        positive=True,
    )
    assert model.parameter_space.dimension == 1 + 7 + 1
    assert_derivatives(model)
    truth = {"k": 1.0, "transfer": lambda x: 2 + x[0], "power": 3.0}
    method = ifem.RangeRelaxedLM(penalty={"transfer": ifem.H1()})
    bounds = {"k": (1, 1)}  # the data sees only ratios to k
    result = ifem.solve(
        model, model(truth), noise_level=1e-7, method=method, bounds=bounds, truth=truth
    )
    assert result.relative_error < 1e-3
    assert result.parameter.power == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize(
    "term",
    [
        lambda u: 20 * ufl.max_value(u - 0.2, 0),
        lambda u: ufl.conditional(ufl.gt(u, 0.2), 30 * (u - 0.2) ** 2, 0),
    ],
)
def test_kinks(term):
    _, space, bcs = square()
    model = ifem.StationaryModel(
        lambda u, m, v: laplace(u, v, ufl.exp(m)) + (term(u) - 10) * v * dx, space, space, bcs=bcs
    )
    assert_derivatives(model)
    smooth, _ = coefficient()
    assert model.data_space.norm(model(0)) < 0.9 * smooth.data_space.norm(smooth(0))


def test_experiments_share_one_factorisation_and_equal_separate_models():
    domain, space, bcs = square()
    x = ufl.SpatialCoordinate(domain.mesh)
    sources = [1.0, x[0], x[1], x[0] * x[1]]

    def residual(u, m, v, source):
        return laplace(u, v, ufl.exp(m)) - source * v * dx

    model = ifem.StationaryModel(residual, space, space, bcs=bcs, experiments=sources)
    linearization = model.linearize(model.parameter_space.vector(bump))
    linearization.adjoint(linearization.apply(model.parameter_space.random(0)))
    counts = model.counts
    assert (counts.factorizations, counts.forward, counts.tangent, counts.adjoint) == (1, 4, 4, 4)
    alone = ifem.StationaryModel(residual, space, space, bcs=bcs, experiments=sources[2:3])
    np.testing.assert_allclose(model(bump)[2], alone(bump)[0], atol=1e-14)
    assert_derivatives(model)


@pytest.mark.parametrize("make", [coefficient, growth])
def test_a_linearisation_outlives_later_ones(make):
    model, truth = make()
    direction = model.parameter_space.random(0)
    first = model.linearize(model.initial)
    expected = first.apply(direction)
    model.linearize(model.parameter_space.vector(truth)).apply(direction)
    np.testing.assert_allclose(first.apply(direction), expected, atol=1e-12)


def test_a_changed_constant_is_noticed():
    domain, space, bcs = square()
    diffusivity = fem.Constant(domain.mesh, 1.0)
    model = ifem.StationaryModel(
        lambda u, m, v: laplace(u, v, diffusivity) - m * v * dx, space, space, bcs=bcs
    )
    before = model(1.0)
    diffusivity.value = 4e-18
    np.testing.assert_allclose(4e-18 * model(1.0), before, atol=1e-13)


@pytest.mark.parametrize("cell_type", ["simplex", "tensor"])
def test_sensors_on_vertices_edges_and_partition_borders_count_once(cell_type):
    _, space, _ = square(4, degree=2, cell_type=cell_type)
    points = np.array([(x, y) for x in np.linspace(0, 1, 9) for y in np.linspace(0, 1, 9)])
    model = identity(space, ifem.PointSensors(points))

    def quadratic(x):
        return 1 + x[0] * x[1] - 2 * x[1] ** 2

    np.testing.assert_allclose(model(quadratic), quadratic(points.T), atol=1e-12)
    assert_derivatives(model, affine=True)


def test_a_mesh_so_small_that_ranks_own_no_sensor_or_cell():
    _, space, _ = square(1)
    model = identity(space, ifem.PointSensors([(0.9, 0.1)]))
    result = ifem.solve(model, [2.0], noise_level=1e-8)
    assert model(result.vector) == pytest.approx([2.0])


def test_boundary_and_electrode_observations_have_their_closed_forms():
    domain, space, _ = square(4)
    model = identity(space, ifem.Boundary(zero_mean=True))
    assert model.data_space.norm(model(lambda x: x[0] + 5)) == pytest.approx(
        (2 / 12 + 2 / 4) ** 0.5
    )
    sides = [domain.ds(domain.tag(side, 1)) for side in ("left", "right", "top")]
    model = identity(space, ifem.Electrodes(sides, [[1, 0], [-1, 1], [0, 1]]))
    assert model(lambda x: x[0] + 2 * x[1]) == pytest.approx([1 - 2, 2 + 2.5])
    assert_derivatives(model, affine=True)


def test_functions_have_current_ghost_values():
    model, truth = coefficient()
    function = model.parameter_space.wrap(model.parameter_space.vector(truth))
    nodes = function.function_space.tabulate_dof_coordinates()
    np.testing.assert_allclose(function.x.array, truth(nodes.T))


@pytest.mark.parametrize("max_states", [256, 9, 4])
def test_recomputed_states_give_the_same_derivatives(max_states):
    reference, truth = growth(steps=13)
    model, _ = growth(steps=13, max_states=max_states)
    assert_derivatives(model, truth)
    norms = []
    for each in (model, reference):
        linearization = each.linearize(each.parameter_space.vector(truth))
        norms.append(each.parameter_space.norm(linearization.adjoint(each.data_space.random(1))))
    assert norms[0] == pytest.approx(norms[1], rel=1e-9)


def test_an_unknown_initial_state_with_uneven_steps_and_moving_boundary_values():
    domain, space, _ = square(4)
    value = fem.Constant(domain.mesh, 0.0)
    model = ifem.TransientModel(
        ifem.theta_scheme(lambda u, m, v, t: laplace(u, v, m.k * (1 + t)) + u.dx(0) * v * dx, 0.7),
        space,
        {"start": space, "k": ifem.ScalarSpace(domain.mesh)},
        times=[0, 0.1, 0.15, 0.3, 0.5],
        observe_at=[0, 0.15, 0.3],
        observe=ifem.PointSensors([(0, 0.5), (0.5, 0.5)]),
        initial_state_from=lambda m: m.start**2,
        bcs=dirichlet(domain, space, "left", value),
        on_step=lambda t: setattr(value, "value", 10 * t),
        initial={"start": 2.0, "k": 0.1},
    )
    assert model(model.initial)[:, 0] == pytest.approx([4, 1.5, 3])
    assert_derivatives(model)


def test_a_linear_time_series_needs_one_factorisation():
    model = ifem.heat_model(ifem.box_mesh(COMM, [4, 4]), times=np.linspace(0, 1, 31), source=1.0)
    linearization = model.linearize(model.initial)
    linearization.adjoint(linearization.apply(model.initial))
    assert model.counts.factorizations == 1


def test_a_nonlinear_problem_without_a_solution_fails_loudly():
    _, space, bcs = square()
    bratu = ifem.StationaryModel(
        lambda u, m, v: laplace(u, v) - m * ufl.exp(u) * v * dx, space, space, bcs=bcs
    )
    with pytest.raises(ifem.SolveError, match="Newton"):
        bratu(50.0)
    assert bratu.data_space.norm(bratu(1.0)) > 0.03


def test_newton_does_not_stop_at_once_on_a_tiny_residual():
    _, space, _ = square(3)
    model = ifem.StationaryModel(lambda u, m, v: 1e-20 * (u + u**3 - m) * v * dx, space, space)
    np.testing.assert_allclose(model(10.0), 2.0, rtol=1e-10)


def test_a_singular_problem_says_so():
    _, space, _ = square()
    model = ifem.StationaryModel(lambda u, m, v: laplace(u, v) - m * v * dx, space, space)
    with pytest.raises(ifem.SolveError, match="singular"):
        model(1.0)


@pytest.mark.parametrize(
    ("residual", "options", "message"),
    [
        (lambda u, m, v: u * m * v, {}, "is a measure such as ufl.dx missing"),
        (lambda u, m, v: u * v * dx - m * dx, {}, "needs the test function"),
        (lambda u, m, v: m * v * dx, {}, "does not depend on the state"),
        (lambda u, m, v: u * v * dx - m * v * ufl.ds(4), {}, "tag 4, which no exterior facet has"),
        (lambda u, m, v: u * v * dx, {}, "does not depend on the unknown"),
        (
            lambda u, m, v: (u - m) * v * dx,
            {"observe": ifem.PointSensors([(0.5, 0.5), (2, 0)])},
            r"sensor 2 at \(2, 0\) is outside",
        ),
        (
            lambda u, m, v: (u - m) * v * dx,
            {"observe": ifem.PointSensors([(0.5, 0.5, 0.5)])},
            r"expected \(n, 2\)",
        ),
    ],
)
def test_bad_models_are_refused(residual, options, message):
    _, space, _ = square(2)
    with pytest.raises(ifem.InputError, match=message):
        ifem.StationaryModel(residual, space, space, **options)


@pytest.mark.parametrize("path", ["multigrid", "options"])
def test_other_solvers_agree_with_the_plain_one(path, monkeypatch):
    plain, _ = coefficient(12)
    expected = plain(bump)
    if path == "multigrid":
        monkeypatch.setitem(solvers.DIRECT_LIMIT, 2, 10)
    options = {"ksp_type": "cg", "pc_type": "jacobi"} if path == "options" else None
    model, _ = coefficient(12, petsc_options=options)
    model(lambda x: 0.999 * bump(x))
    np.testing.assert_allclose(model(bump), expected, atol=1e-10)
    kind = type(model.equations[0].solver.method).__name__
    assert kind == "IterativeSolver"
    assert model.counts.factorizations == 2
    assert_derivatives(model)


def test_solver_options_from_petsc_and_their_failures():
    PETSc.Options()["ifem_state_pc_type"] = "none"
    try:
        model, _ = coefficient(12, petsc_options={"ksp_max_it": 2})
        with pytest.raises(ifem.SolveError, match="DIVERGED"):
            model(0)
    finally:
        del PETSc.Options()["ifem_state_pc_type"]
    with pytest.warns(UserWarning, match="did not use the options .'pc_typ'"):
        coefficient(petsc_options={"pc_typ": "lu", "ksp_type": "cg"})[0](0)
    with pytest.raises(ifem.InputError, match="PETSc refused"):
        coefficient(petsc_options={"pc_type": "no-such-thing"})[0](0)


@pytest.mark.parametrize("observe", [None, ifem.PointSensors(grid(3))])
def test_the_shell_matrix_is_the_linearisation(observe):
    model, _ = coefficient(observe=observe)
    linearization = model.linearize(model.initial)
    shell = ifem.as_petsc_matrix(linearization)
    (x, y), direction = shell.createVecs(), model.parameter_space.random(0)
    x.array[:] = direction
    shell.mult(x, y)
    shell.multTranspose(y, x)
    expected = linearization.transpose(linearization.apply(direction))
    np.testing.assert_allclose(x.array, expected, atol=1e-14)
    assert total(COMM, expected @ expected) > 0
    if COMM.size == 1:
        operator = ifem.as_linear_operator(linearization)
        np.testing.assert_allclose(operator.T @ (operator @ direction), expected, atol=1e-14)


def test_iteration_counts_do_not_grow_with_refinement():
    counts = []
    for cells in (12, 48):
        model, truth = coefficient(cells)
        method = ifem.GeometricLM(damping=1e-2)
        result = ifem.solve(model, model(truth), method=method, stop=ifem.FixedSteps(6))
        counts.append((result.counts.tangent, result.residual))
    assert counts[1] == pytest.approx(counts[0], rel=0.2)
