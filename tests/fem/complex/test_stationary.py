"""Complex stationary models, against closed forms."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem

AT = np.array([0.0, 0.3, 0.8])
SENSORS = ifem.PointSensors(AT[:, None])


@pytest.fixture(scope="module")
def rod():
    return ifem.box_mesh(MPI.COMM_WORLD, [40])


@pytest.fixture(scope="module")
def space(rod):
    return fem.functionspace(rod.mesh, ("Lagrange", 2))


def thermal_wave(factor, flux=1.0, x=AT):
    """Solve −u″ + factor·u = 0, with a flux into the left end and none through the right."""
    q = np.sqrt(factor)
    return flux * np.cosh(q * (1 - x)) / (q * np.sinh(q))


def heated(rod, space, factor, flux=1.0, unknown=None, **arguments):
    """Return the model of that wave, whose factor is multiplied by the unknown."""
    factor = fem.Constant(rod.mesh, complex(factor)) if np.isscalar(factor) else factor
    flux = fem.Constant(rod.mesh, complex(flux))

    def residual(u, m, v):
        inside = ufl.inner(ufl.grad(u), ufl.grad(v)) + factor * m * ufl.inner(u, v)
        return inside * ufl.dx - ufl.inner(flux, v) * rod.ds(1)

    arguments.setdefault("observe", SENSORS)
    return ifem.StationaryModel(residual, space, unknown or ifem.ScalarSpace(rod.mesh), **arguments)


def left_end(space):
    return fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))


@pytest.mark.ranks
def test_a_thermal_wave_has_its_closed_form_and_a_symmetric_matrix(rod, space):
    model = heated(rod, space, 2j, flux=3 - 1j)
    assert model(2.5) == pytest.approx(thermal_wave(5j, 3 - 1j), rel=1e-6)
    assert model.equations[0].solver.matrix.mat.isSymmetric(1e-10)
    assert model.labels()["part"].tolist() == [1, 2] * 3
    assert model.labels()["x"].tolist() == AT.repeat(2).tolist()

    state = model.state(2.5)
    x = space.tabulate_dof_coordinates()[:, 0]
    assert state.function_space is space
    assert state.x.array == pytest.approx(thermal_wave(5j, 3 - 1j, x), rel=1e-6)


@pytest.mark.ranks
def test_experiments_with_equal_constants_share_factors_and_keep_their_labels(rod, space):
    unit = fem.Constant(rod.mesh, 1j)

    def residual(u, m, v, experiment):
        factor = fem.Constant(rod.mesh, experiment["frequency"] + 0j)
        flux = fem.Constant(rod.mesh, experiment["flux"])
        inside = ufl.inner(ufl.grad(u), ufl.grad(v)) + factor * unit * m * ufl.inner(u, v)
        return inside * ufl.dx - ufl.inner(flux, v) * rod.ds(1)

    cases = [(2.0, 1j), (3.0, 2 + 0j), (2.0, 4 - 1j), (3.0, 1j)]
    experiments = [{"frequency": frequency, "flux": flux} for frequency, flux in cases]
    model = ifem.StationaryModel(
        residual, space, ifem.ScalarSpace(rod.mesh), observe=SENSORS, experiments=experiments
    )
    expected = np.array([thermal_wave(1.5j * frequency, flux) for frequency, flux in cases])
    assert model(1.5) == pytest.approx(expected, rel=1e-6)
    assert model.counts.factorizations == 2
    assert model.labels()["frequency"].tolist() == np.repeat([2, 3, 2, 3], 6).tolist()
    assert "source_x" not in model.labels()


@pytest.mark.ranks
def test_a_plane_wave_follows_a_complex_dirichlet_value_as_it_changes(rod, space):
    def residual(u, k, v):
        inside = ufl.inner(ufl.grad(u), ufl.grad(v)) - k**2 * ufl.inner(u, v)
        return inside * ufl.dx - 1j * k * ufl.inner(u, v) * rod.ds(2)

    amplitude = fem.Constant(rod.mesh, 2 + 1j)
    bcs = [fem.dirichletbc(amplitude, left_end(space), space)]
    unknown = ifem.Complex(ifem.ScalarSpace(rod.mesh))
    model = ifem.StationaryModel(residual, space, unknown, bcs=bcs, observe=SENSORS)
    k = 4 + 0.5j
    assert model(k) == pytest.approx((2 + 1j) * np.exp(1j * k * AT), rel=1e-5)
    amplitude.value = -3j
    assert model(k) == pytest.approx(-3j * np.exp(1j * k * AT), rel=1e-5)

    result = ifem.solve(model, -3j * np.exp(1j * k * AT), initial=3.5)
    assert result.parameter == pytest.approx(k, rel=1e-5)


@pytest.mark.ranks
def test_a_real_form_takes_a_complex_unknown_as_its_boundary_value(rod, space):
    def residual(u, m, v):
        return (u.dx(0) * v.dx(0) + 4 * u * v) * ufl.dx

    bcs = [ifem.BoundaryValue(lambda m: m**2, left_end(space), space)]
    unknown = ifem.Complex(ifem.ScalarSpace(rod.mesh))
    model = ifem.StationaryModel(residual, space, unknown, bcs=bcs, observe=SENSORS)
    shape = np.cosh(2 * (1 - AT)) / np.cosh(2)
    assert model(1 + 2j) == pytest.approx((1 + 2j) ** 2 * shape, rel=1e-6)

    linearization = model.linearize(np.array(model.parameter_space.vector(1 + 2j)))
    tangent = linearization.apply(model.parameter_space.vector(3 - 1j))
    assert tangent.view(complex) == pytest.approx(2 * (1 + 2j) * (3 - 1j) * shape, rel=1e-6)
    assert ifem.adjoint_test(model, 1 + 2j).passed


def test_derivatives_keep_the_inputs_of_their_own_solve(rod, space):
    factor = fem.Constant(rod.mesh, 2j)
    model = heated(rod, space, factor)
    x = model.parameter_space.vector(2.5)
    first = model.linearize(x)
    factor.value = 1 + 3j
    assert model(2.5) == pytest.approx(thermal_wave(2.5 + 7.5j), rel=1e-6)
    slope = (thermal_wave(2j * 2.5001) - thermal_wave(2j * 2.4999)) / 2e-4
    assert first.apply(x / 2.5).view(complex) == pytest.approx(slope, rel=1e-5)
    assert factor.value == 1 + 3j


@pytest.mark.ranks
def test_each_observation_reads_complex_or_real_data_as_its_formula_says(rod, space):
    observe = {
        "field": ifem.WholeField(),
        "end": ifem.Boundary(rod.ds(2)),
        "electrodes": ifem.Electrodes([rod.ds(1), rod.ds(2)], [[1], [-2]]),
        "flux": ifem.PointSensors([[0.0]], expression=lambda u: -u.dx(0)),
        "power": ifem.PointSensors(AT[:, None], expression=lambda u, m: m * u * ufl.conj(u)),
        "total": ifem.Integrals(lambda u, m: 2j * m * u * ufl.dx),
    }
    model = heated(rod, space, 2j, flux=3 - 1j, observe=observe)
    data = model.data_space.wrap(model(2.5))

    def wave(x):
        return thermal_wave(5j, 3 - 1j, x)

    x = space.tabulate_dof_coordinates()[:, 0]
    assert data.field.x.array == pytest.approx(wave(x), rel=1e-6)
    assert data.end.x.array == pytest.approx(wave(x) * np.isclose(x, 1), rel=1e-6)
    assert data.electrodes == pytest.approx([wave(0) - 2 * wave(1)], rel=1e-6)
    assert data.flux == pytest.approx([3 - 1j], rel=1e-3)
    assert data.power.dtype == float
    assert data.power == pytest.approx(2.5 * abs(wave(AT)) ** 2, rel=1e-6)
    assert data.total == pytest.approx([3 - 1j], rel=1e-9)
    assert model.data_space.vector(data) == pytest.approx(model(2.5))
    assert ifem.taylor_test(model, 2.5).passed
    assert ifem.adjoint_test(model, 2.5).passed


def test_real_and_complex_readings_cannot_share_one_array(rod, space):
    mixed = ifem.Integrals(lambda u: [u * ufl.dx, abs(u) ** 2 * ufl.dx])
    with pytest.raises(ifem.InputError, match="separate kinds"):
        heated(rod, space, 2j, observe=mixed)


def test_complex_data_fit_a_real_equation(rod, space):
    def residual(u, m, v):
        return (u.dx(0) * v.dx(0) + m * u * v) * ufl.dx - v * rod.ds(1)

    real = ifem.StationaryModel(residual, space, ifem.ScalarSpace(rod.mesh), observe=SENSORS)
    data = thermal_wave(4.0) + 1e-3j * np.array([1, -2, 2])
    result = ifem.solve(real, data, initial=3.0, budget=False)
    assert result.parameter == pytest.approx(4.0, rel=1e-5)
    assert result.history[-1].residual == pytest.approx(3e-3)
    assert ifem.solve(real, data.real + 0j, initial=3.0, budget=False).model is real


@pytest.mark.ranks
@pytest.mark.parametrize("null_space", ["constant", [lambda x: np.ones(x.shape[1])]])
@pytest.mark.slow
def test_a_complex_constant_is_left_free_and_the_mean_is_zero(rod, space, null_space):
    def residual(u, m, v):
        return m * ufl.inner(u.dx(0), v.dx(0)) * ufl.dx - v * rod.ds(2) + v * rod.ds(1)

    unknown = ifem.Complex(ifem.ScalarSpace(rod.mesh))
    model = ifem.StationaryModel(residual, space, unknown, observe=SENSORS, null_space=null_space)
    assert model(1 + 2j) == pytest.approx((AT - 0.5) / (1 + 2j))
    assert ifem.adjoint_test(model, 1 + 2j).passed


@pytest.mark.slow
@pytest.mark.ranks
def test_a_free_viscoelastic_plate_stretches_without_a_rigid_motion():
    mesh = ifem.box_mesh(MPI.COMM_WORLD, [3, 2]).mesh
    vectors = fem.functionspace(mesh, ("Lagrange", 1, (2,)))
    stress = np.array([[1.0, 0.5], [0.5, -2.0]])

    def residual(u, modulus, v):
        traction = ufl.dot(ufl.as_matrix(stress.tolist()), ufl.FacetNormal(mesh))
        work = modulus * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) * ufl.dx
        return work - ufl.inner(traction, v) * ufl.ds

    places = np.array([[0.1, 0.2], [0.9, 0.6]])
    unknown = ifem.Complex(ifem.ScalarSpace(mesh))
    sensors = ifem.PointSensors(places)
    model = ifem.StationaryModel(residual, vectors, unknown, observe=sensors, null_space="rigid")
    assert model(3 + 1j) == pytest.approx((places - 0.5) @ stress / (3 + 1j))


@pytest.mark.ranks
def test_a_prediction_and_a_finer_mesh_and_an_uncertain_input_serve_complex_readings(rod, space):
    factor = fem.Constant(rod.mesh, 2j)
    model = heated(rod, space, factor)
    fine_rod = ifem.box_mesh(MPI.COMM_WORLD, [80])
    finer = heated(fine_rod, fem.functionspace(fine_rod.mesh, ("Lagrange", 2)), 2j)
    inputs = {"factor": ifem.Uncertain(factor, relative=0.01)}
    data = thermal_wave(5j) + 1e-4 * np.array([1j, -1, 1 - 1j])
    result = ifem.solve(model, data, noise_std=1e-4, initial=2.0, finer=finer, inputs=inputs)
    assert result.estimates.budget["factor"].std == pytest.approx([0.025], rel=0.01)
    assert result.estimates.budget["mesh"].checked

    prediction = ifem.predict(result, ifem.PointSensors([[0.6]]))
    expected = thermal_wave(5j, x=0.6)
    assert prediction.low.real < expected.real < prediction.high.real
    assert prediction.low.imag < expected.imag < prediction.high.imag
    assert abs(prediction.high - prediction.low) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1.0, 1j])
def test_a_state_may_be_a_symmetric_tensor_or_one_number(unit):
    mesh = ifem.box_mesh(MPI.COMM_SELF, [2, 2], cell_type="tensor").mesh
    tensors = basix.ufl.element("Lagrange", mesh.basix_cell(), 1, shape=(2, 2), symmetry=True)
    numbers = basix.ufl.real_element(mesh.basix_cell(), ())
    tensor = [[1, 2 * unit], [2 * unit, 3]]
    for element, symbol, value in [(tensors, ufl.as_matrix(tensor), tensor), (numbers, unit, unit)]:

        def residual(u, m, v, symbol=symbol):
            return ufl.inner(u - m * symbol, v) * ufl.dx

        space = fem.functionspace(mesh, element)
        sensor = ifem.PointSensors([[0.3, 0.4]])
        model = ifem.StationaryModel(residual, space, ifem.ScalarSpace(mesh), observe=sensor)
        assert model(2.0).ravel() == pytest.approx(2 * np.ravel(value))


@pytest.mark.ranks
@pytest.mark.slow
def test_a_real_state_has_complex_readings_through_an_unknown_gain(rod, space):
    unknowns = {"a": ifem.ScalarSpace(rod.mesh), "gain": ifem.Complex(ifem.ScalarSpace(rod.mesh))}
    sensor = ifem.PointSensors([[0.2]], expression=lambda u, m: m.gain * u)
    model = ifem.StationaryModel(
        lambda u, m, v: (u - m.a) * v * ufl.dx, space, unknowns, observe=sensor
    )
    point = {"a": 2.0, "gain": 1 + 3j}
    assert model(point) == pytest.approx([2 + 6j])
    assert model.state(point).dtype == float
    assert ifem.adjoint_test(model, point).passed


def test_the_best_sensor_for_a_thermal_wave_is_where_it_changes_most(rod, space):
    result = ifem.solve(heated(rod, space, 2j), thermal_wave(5j), noise_std=1e-3, initial=2.0)
    places = np.array([0.9, 0.1, 0.5])
    slopes = abs(thermal_wave(5.001j, x=places) - thermal_wave(5j, x=places))
    design = ifem.choose_sensors(result, ifem.PointSensors(places[:, None]), 1, noise_std=1e-3)
    assert list(design.indices) == [slopes.argmax()]


@pytest.mark.slow
def test_a_waveguide_is_fitted_on_both_sides_of_its_cutoff(rod, space):
    """The field is exp(i·β·x) with β² = k² − m, which decays where k² is below m."""
    squares = np.array([2.0, 5.0, 30.0])

    def residual(u, m, v, square):
        beta_squared = fem.Constant(rod.mesh, square) - m
        inside = ufl.inner(ufl.grad(u), ufl.grad(v)) - beta_squared * ufl.inner(u, v)
        return inside * ufl.dx - 1j * ufl.sqrt(beta_squared) * ufl.inner(u, v) * rod.ds(2)

    model = ifem.StationaryModel(
        residual,
        space,
        ifem.ScalarSpace(rod.mesh),
        bcs=[fem.dirichletbc(1.0, left_end(space), space)],
        observe=SENSORS,
        experiments=list(squares),
    )
    data = np.exp(1j * np.outer(np.sqrt(squares - 9.0 + 0j), AT))
    assert model(9.0) == pytest.approx(data, abs=1e-5)
    result = ifem.solve(model, data, initial=6.0, budget=False)
    assert result.parameter == pytest.approx(9.0, rel=1e-5)
