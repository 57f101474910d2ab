"""The complete electrode model against a series solution, and its derivatives."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from hypothesis import given, settings, strategies as st
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.linalg import splu

import inverse_fem as ifem
from inverse_fem.eit.bodies.raster import Raster, pixel_centres
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, Readout, pack
from inverse_fem.eit.forward.model import NodalModel
from inverse_fem.eit.imaging.inclusions.model import InclusionModel
from inverse_fem.eit.imaging.inclusions.shapes import Inclusions, ShapePrior
from inverse_fem.fem.domains.boxes import box_mesh

UNEVEN = ifem.Tank(1.0, (10, 55, 120, 170, 215, 300), (20, 12, 30, 16, 25, 18))
CONTACTS = np.array([0.3, 0.2, 0.5, 0.4, 0.25, 0.35])
CYLINDER = ifem.Tank.even(0.1, 4, 30, height=0.2, rings=(0.05, 0.15), electrode_height=0.04)


def series_resistance(tank, contacts, inner=1.0, core=0.5, modes=300):
    """R of the unit disk by Fourier series, with conductivity ``inner`` within radius ``core``."""
    orders, count = np.arange(1, modes + 1), tank.electrodes
    reflected = (inner - 1) / (inner + 1) * core ** (2 * orders)
    energies = np.pi * orders * (1 + reflected) / (1 - reflected)
    matrix = np.diag(np.concatenate([[0], energies, energies, np.zeros(count)]))
    nodes, weights = np.polynomial.legendre.leggauss(200)
    for index, (angle, width) in enumerate(np.radians([tank.angles, tank.widths]).T):
        phases = np.outer(angle + nodes * width / 2, orders)
        own = np.tile(-np.eye(count)[index], (len(nodes), 1))
        jump = np.column_stack([np.ones(len(nodes)), np.cos(phases), np.sin(phases), own])
        matrix += jump.T @ (jump * (weights * width / 2 / contacts[index])[:, None])
    centring = np.eye(count) - 1 / count
    return centring @ np.linalg.inv(matrix[1:, 1:])[-count:, -count:] @ centring


def bumpy(model, seed=0):
    return 1 + model.parameter_space.uniform(seed)


@pytest.fixture(scope="module")
def body():
    return UNEVEN.body(MPI.COMM_SELF, 0.15)


@pytest.fixture(scope="module")
def model(body):
    return ifem.ElectrodeModel(body, ifem.Protocol.named(6, "trigonometric", "skip-1"), CONTACTS)


def test_converges_to_the_series_solution():
    exact, errors = series_resistance(UNEVEN, CONTACTS), []
    for size in (0.08, 0.04, 0.02):
        body = UNEVEN.body(MPI.COMM_SELF, size)
        found = ElectrodeSolver(body, CONTACTS).solve(np.ones(body.cells.size)).resistance
        errors.append(np.linalg.norm(found - exact) / np.linalg.norm(exact))
    assert errors[-1] < 1e-3
    assert np.all(
        np.log2(np.divide(errors[:-1], errors[1:])) > 1.5
    )  # edges of electrodes keep it below 2


@pytest.mark.parametrize("inner", [0.1, 5.0])
def test_a_concentric_inclusion_changes_the_resistance_as_the_series_says(inner):
    body = UNEVEN.body(MPI.COMM_SELF, 0.02)
    solver, core = ElectrodeSolver(body, CONTACTS), np.hypot(*body.midpoints.T) < 0.5
    change = solver.solve(np.where(core, inner, 1.0)).resistance
    change = change - solver.solve(np.ones(len(core))).resistance
    radius = np.sqrt(body.volumes[core].sum() / np.pi)
    exact = series_resistance(UNEVEN, CONTACTS, inner, radius) - series_resistance(UNEVEN, CONTACTS)
    assert np.linalg.norm(change - exact) < 0.01 * np.linalg.norm(exact)


def test_a_bar_has_ohms_resistance_plus_its_contacts():
    bar = ifem.Body(box_mesh(MPI.COMM_SELF, [4, 2, 2], [2.0, 0.5, 0.2]), ["left", "right"])
    resistance = ElectrodeSolver(bar, [0.1, 0.3]).solve(np.full(bar.cells.size, 4.0)).resistance
    assert [1, -1] @ resistance @ [1, -1] == pytest.approx((2.0 / 4.0 + 0.1 + 0.3) / 0.1)


def derived(model, conductivity, direction):
    """F and Jh from the whole weak form, UFL's derivative, and a solve for each injection."""
    body, protocol = model.solver.body, model.protocol
    space, size = body.nodes.function_space, body.nodes.size
    sigma, change, state = (
        body.nodes.function(x) for x in (conductivity, direction, 0 * direction)
    )
    marker = fem.Function(body.cells.function_space)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    inside = sigma * ufl.inner(ufl.grad(state), ufl.grad(v)) * ufl.dx
    mass, load = fem.form(marker * u * v * body.surface), fem.form(marker * v * body.surface)
    matrix, coupling = fem.assemble_matrix(fem.form(ufl.derivative(inside, state))).to_scipy(), []
    for one in np.diag(1 / CONTACTS):
        marker.x.array[:] = body.spread(one)
        matrix = matrix + fem.assemble_matrix(mass).to_scipy()
        coupling.append(fem.assemble_vector(load).array.copy())
    coupling = np.array(coupling)
    corner = np.diag(coupling.sum(axis=1)) + 1  # the ones make the potentials sum to zero
    whole = splu(sparse.block_array([[matrix, -coupling.T], [-coupling, corner]], format="csc"))
    by_sigma, values, tangents = fem.form(ufl.derivative(inside, sigma, change)), [], []
    for currents in protocol.currents.T:
        solution = whole.solve(np.pad(currents, (size, 0)))
        state.x.array[:] = solution[:size]
        tangent = whole.solve(np.pad(-fem.assemble_vector(by_sigma).array, (0, len(currents))))
        values.append(solution[size:] @ protocol.measurements)
        tangents.append(tangent[size:] @ protocol.measurements)
    return np.ravel(values), np.ravel(tangents)


def test_the_stored_fields_give_the_derived_tangent_and_adjoint(model):
    space, x = model.parameter_space, bumpy(model)
    direction, dual = space.random(1), model.data_space.random(2)
    value, tangent = derived(model, x, direction)
    linear = model.linearize(x)
    np.testing.assert_allclose(linear.value, value, rtol=0, atol=1e-11)
    np.testing.assert_allclose(linear.apply(direction), tangent, rtol=0, atol=1e-12)
    assert linear.transpose(dual) @ direction == pytest.approx(dual @ tangent, rel=1e-9)


def test_reciprocity_holds_without_assuming_it(body):
    """``derived`` solves for each injection, and never uses the symmetry of R."""
    model = ifem.ElectrodeModel(body, ifem.Protocol.named(6), CONTACTS)
    table = derived(model, bumpy(model), bumpy(model))[0].reshape(6, 6)
    np.testing.assert_allclose(table, table.T, atol=1e-11)
    np.testing.assert_allclose(model(bumpy(model)).reshape(6, 6), table.T, atol=1e-11)


def test_a_linearisation_costs_one_factorisation_and_no_further_solve(model):
    before = model.counts - type(model.counts)()
    linear = model.linearize(bumpy(model, 7))
    linear.adjoint(linear.apply(bumpy(model)))
    work = model.counts - before
    assert (work.factorizations, work.pde_solves) == (1, 6)


@pytest.mark.parametrize("logarithmic", [False, True])
@pytest.mark.parametrize("tank", [UNEVEN, CYLINDER], ids=["disk", "cylinder"])
def test_taylor_and_adjoint(tank, logarithmic):
    protocol, body = ifem.Protocol.named(tank.electrodes), tank.body(MPI.COMM_SELF, 0.35)
    model = ifem.ElectrodeModel(body, protocol, 0.01, logarithmic=logarithmic)
    assert ifem.taylor_test(model, bumpy(model)).rates[-1] == pytest.approx(2, abs=0.03)
    assert ifem.adjoint_test(model, bumpy(model)).mismatch < 1e-11


def test_a_gauge_hides_a_common_factor_and_has_the_right_derivative(body):
    solver = ElectrodeSolver(body, 1e-7)
    readout = Readout(np.random.default_rng(0).normal(size=(9, 21)), pack(np.eye(6)))
    model = NodalModel(solver, readout)
    np.testing.assert_allclose(model(bumpy(model) + 1), model(bumpy(model)), atol=1e-5)
    solver.set_contact_impedance(CONTACTS)
    assert ifem.taylor_test(model, bumpy(model)).passed
    assert ifem.adjoint_test(model, bumpy(model)).passed


def test_the_inclusion_models_derivative_also_at_a_collision_and_at_the_wall(body):
    prior, random = ShapePrior((2.0, 1.0)), np.random.default_rng(3)
    rows = np.array([prior.disk(centre, 0.3) for centre in ([0.3, 0.1], [-0.1, -0.2], [-0.5, 0.6])])
    start = Inclusions(rows + 0.02 * random.normal(size=rows.shape), np.array([1.0, -1.0, -1.0]))
    readout = Readout(100 * random.normal(size=(9, 21)))
    model = InclusionModel(ElectrodeSolver(body, CONTACTS), readout, prior, start)
    linear, step = model.linearize(model.initial), 1e-6 * random.normal(size=rows.size)
    assert np.count_nonzero(linear.intrusions) == 2
    central = (model(model.initial + step) - model(model.initial - step)) / 2
    np.testing.assert_allclose(linear.apply(step), central, rtol=1e-4, atol=1e-11)
    assert ifem.adjoint_test(model).passed


@pytest.mark.parametrize("precondition", [False, True])
@pytest.mark.parametrize("penalty", [ifem.H1(), ifem.SparseVariation()], ids=["H1", "sparse"])
def test_the_krylov_step_equals_a_dense_solve(model, penalty, precondition):
    space, data = model.parameter_space, model(1 + 0.2 * model.parameter_space.uniform(4))
    krylov = ifem.Krylov(tolerance=1e-9, precondition=precondition)
    method = ifem.GeometricLM(damping=1e-3, penalty=penalty, krylov=krylov)
    result = ifem.solve(model, data, method=method, stop=ifem.FixedSteps(1))
    linear, metric = model.linearize(model.initial), penalty.metric(space)
    jacobian, prior = (
        np.array([f(e) for e in np.eye(space.size)]) for f in (linear.apply, metric.apply)
    )
    step = np.linalg.solve(jacobian @ jacobian.T + 1e-3 * prior, jacobian @ (data - linear.value))
    np.testing.assert_allclose(result.vector - 1, step, atol=1e-6 * np.abs(step).max())
    assert not precondition or result.history[1].krylov_iterations <= 3


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.floats(1, 10), st.floats(1, 10)), min_size=3, max_size=12),
    st.floats(0, 720),
)
def test_any_layout_is_meshed_whole_with_electrodes_of_their_width(pieces, turn):
    arcs = 360 * np.array(pieces) / np.sum(pieces)
    angles = turn - np.cumsum(arcs.sum(axis=1)) + arcs[:, 0] / 2
    body = ifem.Tank(2.0, tuple(angles), tuple(arcs[:, 0])).body(MPI.COMM_SELF, 0.15)
    assert body.volumes.sum() == pytest.approx(4 * np.pi, rel=5e-3)
    assert body.volumes.min() > 1e-6
    np.testing.assert_allclose(body.areas, 2 * np.radians(arcs[:, 0]), rtol=1e-3)
    places = body.footprints @ body.nodes.points @ [1, 1j]
    np.testing.assert_allclose(places / np.abs(places), np.exp(1j * np.radians(angles)), atol=1e-9)


def test_a_cylinders_tetrahedra_fit_together():
    body = CYLINDER.body(MPI.COMM_SELF, 0.2)
    skin = fem.assemble_scalar(fem.form(1.0 * ufl.ds(body.mesh)))
    assert skin == pytest.approx(2 * np.pi * 0.1 * (0.1 + 0.2), rel=5e-3)
    heights = body.footprints @ body.nodes.points[:, 2] / body.areas
    np.testing.assert_allclose(heights, [0.05] * 4 + [0.15] * 4)


def test_images_have_row_zero_at_the_top_and_nan_outside(body):
    image = Raster(body)(body.scaled(body.nodes.points) @ [1, 10])
    inside = ~np.isnan(image)
    np.testing.assert_allclose(
        image[inside], (pixel_centres() @ [1, 10])[inside.ravel()], atol=1e-9
    )
    assert image[5, 128] > 9 and image[128, 5] < -0.9
    assert inside.mean() == pytest.approx(np.pi / 4, rel=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ifem.Tank(1, (0, 10, 180), (12, 12, 12)), "electrodes 1 and 2 touch"),
        (lambda: ifem.Tank.even(-1, 8, 5), "radius must be greater"),
        (
            lambda: ifem.Tank.even(1, 8, 5, height=1, rings=(0.9,), electrode_height=0.4),
            "reach out",
        ),
        (lambda: ifem.Body(box_mesh(MPI.COMM_SELF, [3, 3]), ["left", "top"]), "touch"),
        (lambda: ifem.Protocol.complete(np.eye(4), np.eye(4)), "pattern 1 sums to 1"),
        (lambda: ifem.Protocol.named(8, "adjacnet"), "did you mean 'adjacent'"),
        (lambda: ifem.Protocol.named(8, "skip-7"), "needs more than 8"),
    ],
)
def test_bad_set_ups_are_named(make, message):
    with pytest.raises(ifem.InputError, match=message):
        make()
