"""The built-in models at a frequency, against closed forms."""

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest
from dolfinx import fem
from mpi4py import MPI
from scipy import special

from inverse_fem.fem.pointwise import Points, PointValues
from inverse_fem.models.solid import Solid
from inverse_fem.models.terms import Arguments, Body
from tests.problems import COMM, assert_derivatives

pytestmark = pytest.mark.ranks

DEPTHS = np.array([0.0, 0.011, 0.023])
LENGTH = 0.04


def rod(**options):
    """Return a rod whose unknown is its conductivity, with sensors at ``DEPTHS``."""
    domain = ifem.box_mesh(COMM, [60], size=[LENGTH])
    options = {"observe": ifem.PointSensors(DEPTHS[:, None]), "capacity": 2.4e6} | options
    options.setdefault("conductivity", lambda m: m)
    return ifem.heat_model(domain, ifem.ScalarSpace(domain.mesh), degree=2, **options)


def thermal_wave(frequency, conductivity=17.0):
    """Return the wave of amplitude 1 at the surface, for an insulated far end, and its inflow."""
    decay = np.sqrt(2j * np.pi * frequency * 2.4e6 / conductivity)
    wave = np.cosh(decay * (LENGTH - DEPTHS)) / np.cosh(decay * LENGTH)
    return wave, conductivity * decay * np.tanh(decay * LENGTH)


def test_a_thermal_wave_lags_and_decays():
    frequencies = [0.02, 0.0, 0.003]
    model = rod(frequency=frequencies, boundary=[ifem.Dirichlet("left", 2 - 1j)])
    expected = [(2 - 1j) * thermal_wave(frequency)[0] for frequency in frequencies]
    np.testing.assert_allclose(model(17.0), expected, rtol=2e-5)
    np.testing.assert_array_equal(model.labels()["frequency"], np.repeat(frequencies, 6))
    assert "experiment" not in model.labels()


def test_a_flux_feeds_the_rod_a_transfer_and_a_capacity_on_the_boundary():
    boundary = [
        ifem.Flux("left", 0.7j, total=True),
        ifem.Robin("left", 0.5, transfer=900.0),
        ifem.LumpedCapacity("left", 3e4),
    ]
    model = rod(frequency=0.01, boundary=boundary, thickness=2e-4)
    wave, inflow = thermal_wave(0.01)
    surface = (0.7j / 2e-4 + 900 * 0.5) / (inflow + 900 + 2j * np.pi * 0.01 * 3e4)
    np.testing.assert_allclose(model(17.0), [surface * wave], rtol=2e-5)


@pytest.mark.slow
def test_terms_and_sensors_get_the_experiment_and_its_frequency():
    def speed(u, experiment, frequency):
        return 2j * np.pi * frequency * u / experiment["gain"]

    model = rod(
        experiments=[{"gain": 2.0, "at": [0.01, 0.02]}, {"gain": 5.0, "at": 0.01}],
        frequency=lambda experiment: experiment["at"],
        boundary=[ifem.Dirichlet("left", lambda experiment, frequency: experiment["gain"] ** 2)],
        conductivity=lambda m, frequency: m * (100 * frequency),
        observe=ifem.PointSensors(DEPTHS[:, None], expression=speed),
    )
    runs = [(2, 0.01), (2, 0.02), (5, 0.01)]
    expected = [2j * np.pi * f * gain * thermal_wave(f, 1700 * f)[0] for gain, f in runs]
    np.testing.assert_allclose(model(17.0), expected, rtol=2e-5)
    np.testing.assert_array_equal(model.labels()["experiment"], np.repeat([1, 1, 2], 6))
    assert model.counts.factorizations == 2


@pytest.mark.slow
def test_oscillatory_pumping_follows_the_kelvin_functions():
    domain = ifem.box_mesh(COMM, [150], size=[600.0], origin=[0.1], grading=3000)
    radii = np.array([2.0, 15.0])
    model = ifem.elliptic_model(
        domain,
        {"k": ifem.ScalarSpace(domain.mesh), "rate": ifem.Complex(ifem.ScalarSpace(domain.mesh))},
        frequency=1 / 300,
        conductivity=lambda m: m.k,
        capacity=2e-5,
        thickness=8.0,
        axisymmetric=True,
        boundary=[ifem.Flux("left", lambda m: m.rate, total=True)],
        degree=2,
        observe=ifem.PointSensors(radii[:, None]),
    )
    truth = {"k": 3e-4, "rate": 1e-3 - 4e-4j}
    scaled = radii * np.sqrt(2 * np.pi / 300 * 2e-5 / 3e-4)
    kelvin = special.ker(scaled) + 1j * special.kei(scaled)
    heads = truth["rate"] / (2 * np.pi * 3e-4 * 8) * kelvin
    np.testing.assert_allclose(model(truth), [heads], rtol=2e-4)
    assert_derivatives(model, truth)


@pytest.mark.slow
def test_a_flow_carries_a_wave_from_a_point_source_through_two_states():
    """The second state does not spread, and only exchanges with the first."""
    domain = ifem.box_mesh(COMM, [400], size=[20.0])
    states = {
        "mobile": ifem.Species(
            conductivity=0.3,
            capacity=0.8,
            velocity=0.5,
            source=lambda u, m: m * (u[1] - u[0]),
            point_sources=[ifem.PointSource([5.0], 2j)],
            boundary=[ifem.Inflow("left"), ifem.Outflow("right")],
        ),
        "still": ifem.Species(
            conductivity=0.0, capacity=1.7, source=lambda u, m: m * (u[0] - u[1])
        ),
    }
    sensor = ifem.PointSensors([[6.5]])
    unknown = ifem.ScalarSpace(domain.mesh)
    model = ifem.elliptic_model(domain, unknown, frequency=0.2, states=states, observe=sensor)
    i_omega = 0.4j * np.pi
    share = 0.9 / (0.9 + 1.7 * i_omega)
    root = np.sqrt(0.5**2 + 4 * 0.3 * i_omega * (0.8 + 1.7 * share))
    mobile = 2j / root * np.exp((0.5 - root) / 0.6 * 1.5)
    np.testing.assert_allclose(model(0.9).ravel(), [mobile, share * mobile], rtol=3e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conductivity": lambda u, m: m + u}, "linear in the state"),
        ({"capacity": lambda u: 1 + u}, "linear in the state"),
        ({"boundary": [ifem.Radiation("left", 300.0)]}, "4εσT³"),
        ({"source": lambda t: t}, "asks for 't'"),
        ({"boundary": [ifem.Dirichlet("left", lambda t: t)]}, "asks for 't'"),
        ({"initial_state": 20.0}, "no initial state"),
        ({"times": [0.0, 1.0]}, "either times or a frequency"),
        ({"frequency": [1.0, -2.0]}, "not negative"),
        ({"frequency": []}, "not negative"),
        ({"frequency": "1 Hz"}, "not negative"),
        ({"frequency": lambda experiment: 1.0}, "needs experiments"),
    ],
)
def test_what_cannot_oscillate_is_refused(options, message):
    with pytest.raises(ifem.InputError, match=message):
        rod(**({"frequency": 1.0} | options))


def strip(boundary, cells=(32, 8), **options):
    """Return a strip of length 0.06 with sensors along it. Its modulus is ``m``."""
    domain = ifem.box_mesh(COMM, cells, size=[0.06, 0.02])
    sensors = ifem.PointSensors([[0.017, 0.007], [0.06, 0.013]])
    options = {"density": 1050.0, "observe": sensors, "boundary": boundary} | options
    return ifem.elasticity_model(domain, ifem.ScalarSpace(domain.mesh), **options)


def standing_wave(modulus, frequency):
    """Return the wave at the strip's sensors, if one end moves by 1 and the other is free."""
    wavenumber = 2 * np.pi * frequency * np.sqrt(1050 / modulus)
    return np.cos(wavenumber * (0.06 - np.array([0.017, 0.06]))) / np.cos(wavenumber * 0.06)


@pytest.mark.parametrize(
    "loss", [{"loss": 1800.0}, pytest.param({"loss_factor": 0.2}, marks=pytest.mark.slow)]
)
def test_a_viscoelastic_bar_vibrates_along_its_length(loss):
    held = [ifem.Dirichlet("left", [1e-4j, 0.0])]
    model = strip(held, young=lambda m: m, poisson=0.0, frequency=[20.0, 55.0], **loss)
    expected = [1e-4j * standing_wave(9000 + 1800j, frequency) for frequency in (20, 55)]
    np.testing.assert_allclose(model(9000.0)[:, :, 0], expected, rtol=1e-4)


@pytest.mark.slow
def test_a_free_body_is_shaken_by_an_unbalanced_force():
    pushed = [ifem.Traction("left", [3.0, 0.0])]
    model = strip(pushed, young=lambda m: m, poisson=0.0, frequency=20.0)
    wavenumber = 40 * np.pi * np.sqrt(1050 / 9000)
    at_the_end = -3 / (9000 * wavenumber * np.sin(wavenumber * 0.06))
    assert model(9000.0)[0, 1, 0] == pytest.approx(at_the_end, rel=1e-4)


def tissue(cells, poisson, axisymmetric=False, degree=2):
    """Return readings of a block that is held all round, and sheared by a force within."""
    domain = ifem.box_mesh(COMM, [cells, cells], size=[0.05, 0.05])
    model = ifem.elasticity_model(
        domain,
        ifem.ScalarSpace(domain.mesh),
        shear=lambda m: m,
        poisson=poisson,
        plane="strain",
        axisymmetric=axisymmetric,
        loss_factor=0.1,
        density=1000.0,
        frequency=30.0,
        body_force=lambda x: [0.0, 1e4 * x[0]],
        boundary=[ifem.Dirichlet(side) for side in ("top", "bottom", "right")]
        + [ifem.Dirichlet("left", [0.0, None])],
        degree=degree,
        observe=ifem.PointSensors([[0.012, 0.02], [0.03, 0.04], [0.04, 0.022]]),
    )
    return model(3000.0)


@pytest.mark.slow
@pytest.mark.parametrize("axisymmetric", [False, True])
def test_nearly_incompressible_tissue_does_not_lock(axisymmetric):
    """Elements of degree 4 are known not to lock, and take Hooke's law as it stands."""
    exact = tissue(8, 0.49999, axisymmetric, degree=4)
    error = np.abs(tissue(8, 0.49999, axisymmetric) - exact).max()
    assert error < 0.03 * np.abs(exact).max()


@pytest.mark.parametrize("axisymmetric", [False, True])
@pytest.mark.slow
def test_the_stress_in_tissue_takes_its_pressure_from_the_cells_centre(axisymmetric):
    """For u = (xy, y²) and μ = 2, λ is 18 at the point and 980 more at the centre (2/3, 1/3)."""
    domain = ifem.box_mesh(MPI.COMM_SELF, [1, 1])
    body = Body(domain, axisymmetric=axisymmetric)
    solid = Solid(body, 1.0, 0.499, "strain", shear=2.0)
    u = fem.Function(fem.functionspace(domain.mesh, ("P", 2, (2,))))
    u.interpolate(lambda x: [x[0] * x[1], x[1] ** 2])
    stress = PointValues(
        solid.stress(Arguments(u=u))[1, 1], Points(domain.mesh, np.array([[0.9, 0.2]]), 1e-9)
    )
    swelling_by_y = 4 if axisymmetric else 3
    assert stress()[0] == pytest.approx(4 * 0.4 + swelling_by_y * (18 * 0.2 + 980 / 3))


def test_elements_that_lock_get_a_warning(recwarn):
    options = {"shear": lambda m: m, "plane": "strain", "frequency": 9.0, "degree": 1}
    strip([], poisson=0.45, **options)
    assert not recwarn
    with pytest.warns(UserWarning, match="lock"):
        strip([], poisson=0.46, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequency": None}, "density has no effect"),
        ({"density": None}, "needs the body's density"),
        ({"loss": 1.0, "loss_factor": 0.1}, "not both"),
        ({"young": 2.0, "shear": 1.0}, "not both"),
    ],
)
def test_a_vibration_that_is_stated_wrongly_is_refused(options, message):
    with pytest.raises(ifem.InputError, match=message):
        strip([], **({"frequency": 1.0} | options))
