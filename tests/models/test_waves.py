"""Scattering by media, against the series for a cylinder and a sphere."""

import warnings

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.core.model import copied_over
from inverse_fem.fem.pointwise import Points
from tests.models.series import cylinder, ring, sphere
from tests.models.wave_meshes import check_derivative, disc, errors
from tests.test_docs import blocks

LIGHT = 299_792_458.0
CENTRE = np.array([0.011, -0.004])
RADIUS = 0.02
SOURCES = ring(3, 0.72, 0.2)
RECEIVERS = ring(7, 0.76)


def rod(scale=1.0, term="permittivity", comm=MPI.COMM_WORLD, **options):
    """Return the model of a cylinder whose one material is the unknown."""
    domain = disc(scale * RADIUS, scale * CENTRE, comm=comm)
    options = {
        "frequencies": 4e9,
        "sources": scale * SOURCES,
        "receivers": scale * RECEIVERS,
    } | options
    unknown = options.pop("unknown", ifem.ScalarSpace)(domain.mesh)
    return ifem.helmholtz_model(domain, unknown, **({term: lambda m: m} | options))


def exact(frequency, body, speed=LIGHT, receivers=RECEIVERS, **waves):
    k = 2 * np.pi * frequency / speed
    return cylinder(k, CENTRE, RADIUS, body, receivers, **(waves or {"sources": SOURCES}))


def complex_number(mesh):
    return ifem.Complex(ifem.ScalarSpace(mesh))


@pytest.mark.ranks
def test_a_dielectric_cylinder_follows_its_series_far_outside_the_mesh():
    frequencies = [6e9, 3e8, 2e9]
    readings = rod(frequencies=frequencies)(3.0)
    assert readings.shape == (3, 3, 7)
    assert errors(readings, [exact(frequency, 3.0) for frequency in frequencies]).max() < 0.004


def test_a_plane_wave_passes_an_empty_domain_and_is_scattered_by_a_cylinder():
    receivers = np.vstack([RECEIVERS, CENTRE + ring(3, 1.3 * RADIUS)])
    model = rod(sources=None, directions=[[3.0, 4.0]], receivers=receivers, total=True)
    k = 2 * np.pi * 4e9 / LIGHT
    wave = np.exp(1j * k * receivers @ [0.6, 0.8])
    assert np.allclose(model(1.0), wave, atol=1e-12)
    scattered = exact(4e9, 2.0, receivers=receivers, directions=[[0.6, 0.8]])
    assert errors(model(2.0) - wave, [scattered]) < 0.003

    field = model.state(1.0)
    nodes = field.function_space.tabulate_dof_coordinates()[:, :2]
    assert np.allclose(field.x.array, np.exp(1j * k * nodes @ [0.6, 0.8]), atol=1e-3)


@pytest.mark.slow
def test_antennas_inside_the_domain_read_the_scattered_and_the_total_field():
    """The domain is wider than the cylinder, whose edge is spread over a cell."""
    antennas = CENTRE + ring(5, 1.4 * RADIUS)
    domain = ifem.box_mesh(MPI.COMM_WORLD, [40, 40], [0.08, 0.08], origin=CENTRE - 0.04)
    edge = fem.Constant(domain.mesh, CENTRE)

    def permittivity(x, m):
        return ufl.conditional(ufl.lt(ufl.sqrt((x - edge) ** 2), m), 2.0, 1.0)

    options = {"frequencies": 3e9, "sources": antennas, "receivers": antennas}
    model = ifem.helmholtz_model(
        domain, ifem.ScalarSpace(domain.mesh), permittivity=permittivity, **options
    )
    assert errors(model(RADIUS), [exact(3e9, 2.0, receivers=antennas, sources=antennas)]) < 0.01
    assert "spread" in model.notes[0]
    with pytest.raises(ifem.InputError, match="finer must have more cells"):
        same_cells = model.observing(ifem.PointSensors(antennas), refinement=2)
        ifem.solve(model, model(RADIUS), finer=same_cells)
    check_derivative(model, RADIUS, tolerance=1e-4)


@pytest.mark.slow
def test_a_source_inside_the_cylinder_is_reciprocal_to_the_state_there():
    inside = CENTRE + np.array([0.003, 0.005])
    model = rod(sources=SOURCES[:1], receivers=[inside], total=True, comm=MPI.COMM_SELF)
    field = model.state(3.0)
    sensor = Points(model.mesh, inside[None], 0.0).values(field.function_space)
    at_the_place = (sensor.matrix @ field.x.array)[0]
    from_inside = rod(sources=[inside], receivers=SOURCES[:1], total=True)(3.0)
    assert from_inside.item() == pytest.approx(at_the_place, rel=0.02)
    assert model(3.0).item() == pytest.approx(from_inside.item(), rel=1e-6)


@pytest.mark.ranks
@pytest.mark.slow
def test_a_lossy_cylinder_in_a_lossy_background():
    background = 10 + 0.4j
    near = {"sources": SOURCES / 8, "receivers": RECEIVERS / 8}
    model = rod(unknown=complex_number, frequencies=1e9, background=background, **near)
    series = exact(1e9, (25 + 9j) / background, LIGHT / np.sqrt(background), **near)
    assert errors(model(25 + 9j), [series]) < 0.003
    check_derivative(model, 25 + 9j)


@pytest.mark.slow
def test_a_permittivity_may_depend_on_the_frequency():
    model = rod(frequencies=[2e9, 4e9], permittivity=lambda m, frequency: 2 + 1j * m / frequency)
    assert errors(model(2e9), [exact(2e9, 2 + 1j), exact(4e9, 2 + 0.5j)]).max() < 0.003
    check_derivative(model, 2e9)


@pytest.mark.slow
def test_millimetres_and_sound_in_seawater_give_the_same_readings():
    in_metres = rod()(2.25)
    in_millimetres = rod(1e3, frequencies=4.0, light_speed=LIGHT * 1e-6)(2.25)
    assert np.allclose(in_millimetres, in_metres, rtol=1e-7, atol=0)
    sonar = rod(500.0, "speed", frequencies=4e9 / 500 * 1500 / LIGHT, background=1500.0)
    assert np.allclose(sonar(1000.0), in_metres, rtol=1e-7, atol=0)


@pytest.mark.slow
def test_a_finer_model_is_closer_to_the_series():
    coarse = rod(degree=2, densest=2.0)
    fine = rod(degree=2, densest=2.0, refinement=2)
    assert fine.fineness()["mesh"] == 2 * coarse.fineness()["mesh"]
    series = [exact(4e9, 2.0)]
    assert errors(fine(2.0), series) < errors(coarse(2.0), series) / 2


@pytest.mark.ranks
@pytest.mark.slow
def test_the_domains_cells_only_describe_the_medium():
    def square(cells):
        domain = ifem.box_mesh(MPI.COMM_WORLD, [cells] * 2, [0.01] * 2, "tensor")
        return ifem.helmholtz_model(domain, frequencies=2e9, sources=SOURCES, receivers=RECEIVERS)

    fine = square(12)
    assert errors(square(3)(30.0), fine(30.0)) < 0.001
    fine.mesh.geometry.x[:] *= 2
    with pytest.raises(ifem.InputError, match="has moved"):
        fine(30.0)


def image(comm=MPI.COMM_WORLD, **options):
    """Return a model of a field with so many antennas that their fields are compressed."""
    antennas = {"sources": ring(40, 0.7), "receivers": ring(90, 0.9, 0.1)}
    options = {"frequencies": [1e9, 2e9, 3e9]} | antennas | options
    model = ifem.helmholtz_model(0.02, cell_size=0.005, comm=comm, **options)
    return model, model.parameter_space.vector(lambda x: 2 + 30 * x[0] + np.sin(200 * x[1]))


@pytest.mark.ranks
def test_the_derivative_by_a_field_is_right_with_and_without_shortcuts():
    model, x = image()
    direction = model.parameter_space.random(1)
    dual = model.data_space.random(2)
    check_derivative(model, x)
    fast = model.linearize(x)
    assert model.scene.background(2).receivers.fields.shape[1] < 30
    with ifem.no_shortcuts():
        plain = model.linearize(x)
        assert model.scene.background(2).receivers.fields.shape[1] == 90
        expected = [plain.value, plain.apply(direction), plain.transpose(dual)]
    model.linearize(2 * x).apply(direction)
    for fast.accuracy, tolerance in [(1e-12, 1e-7), (1e-5, 1e-5)]:
        found = [fast.value, fast.apply(direction), fast.transpose(dual)]
        for first, second in zip(found, expected, strict=True):
            assert np.linalg.norm(first - second) <= tolerance * np.linalg.norm(second)


@pytest.mark.ranks
def test_copies_share_the_frequencies():
    model, x = image(MPI.COMM_SELF)
    alone = model(x)
    with copied_over(model, MPI.COMM_WORLD):
        assert np.allclose(model(x), alone, rtol=1e-12, atol=0)
        check_derivative(model, x)


def test_a_table_of_readings_picks_from_the_full_product():
    model, x = image()
    labels = {name: column[::2] for name, column in model.labels().items()}
    rows = np.random.default_rng(0).integers(3 * 40 * 90, size=200)
    rows[1] = rows[0]
    table = {
        "frequencies": labels["frequency"][rows],
        "sources": np.column_stack([labels["source_x"], labels["source_y"]])[rows],
        "receivers": np.column_stack([labels["x"], labels["y"]])[rows],
    }
    paired, _ = image(paired=True, **table)
    assert np.allclose(paired(x), model(x).ravel()[rows], rtol=1e-6, atol=0)
    assert paired.labels()["part"].tolist() == [1, 2] * 200
    assert np.array_equal(labels["experiment"], np.arange(1, 121).repeat(90))
    check_derivative(paired, x)


def test_frequencies_that_are_not_in_use_are_not_solved():
    model, x = image()
    readings = model.at_frequencies([2e9])(x)
    assert model.counts.factorizations == 1
    assert not readings[[0, 2]].any()
    assert np.array_equal(readings[1], model(x)[1])
    with pytest.raises(ifem.InputError, match="only the frequencies"):
        model.at_frequencies([2.5e9])


def test_a_fit_finds_a_permittivity_and_doubts_one_that_is_not_resolved():
    model = rod(initial=2.5)
    result = ifem.solve(model, exact(4e9, 3.0))
    assert result.parameter == pytest.approx(3.0, rel=0.002)
    assert model.doubts_at(result.vector) == ()
    with pytest.warns(UserWarning, match="raise densest"):
        model(40.0)
    assert errors(rod(densest=40)(40.0), [exact(4e9, 40.0)]) < 0.03


def test_the_default_method_makes_an_image_of_a_body_that_scatters_twice():
    """No real contrast near the truth fits the linearised readings."""
    model = ifem.helmholtz_model(
        0.02, cell_size=0.0025, frequencies=6e9, sources=ring(10, 0.1), receivers=ring(21, 0.12)
    )
    series = cylinder(
        2 * np.pi * 6e9 / LIGHT, (0.004, 0), 0.012, 1.5, ring(21, 0.12), ring(10, 0.1)
    )
    data, noise = ifem.add_noise(model, series[None], relative=0.03, seed=1)
    result = ifem.solve(model, data, noise_level=noise)
    space = model.parameter_space
    truth = space.vector(lambda x: 1 + 0.5 * (np.hypot(x[0] - 0.004, x[1]) < 0.012))
    assert result.converged
    assert space.norm(result.vector - truth) < 0.5 * space.norm(truth - 1)


@pytest.mark.ranks
@pytest.mark.parametrize("total", [False, True])
def test_a_fit_that_misses_most_of_the_scattered_field_is_doubted(total):
    model = rod(initial=2.0, total=total)
    clean = model(2.0)
    size = np.linalg.norm(clean - model(1.0))

    def doubts(noise, **stated):
        data, _ = ifem.add_noise(model, clean, norm=noise * size, seed=1)
        data[0, 0, 0] = np.nan
        with warnings.catch_warnings(action="ignore"):
            return " ".join(ifem.solve(model, data, budget=False, **stated).doubts)

    assert "false minimum" in doubts(0.8)
    assert "false minimum" not in doubts(0.4)
    assert "false minimum" not in doubts(0.8, noise_level=0.8 * size)


@pytest.mark.ranks
def test_other_receivers_and_other_waves_are_predicted():
    sources = SOURCES[[2, 0, 2, 1]]
    model = rod(initial=2.5, paired=True, sources=sources, receivers=RECEIVERS[:4])
    data = exact(4e9, 3.0, sources=sources).diagonal()
    result = ifem.solve(model, data, noise_std=0.01 * np.abs(data).mean())
    places = ring(2, 0.1, 0.5)
    sensors = ifem.PointSensors(places)
    series = exact(4e9, 3.0, receivers=places, sources=SOURCES[[2, 0, 1]])
    assert np.allclose(ifem.predict(result, sensors).mean, series, rtol=0.01, atol=0)
    plane = ifem.predict(result, sensors, frequencies=2e9, directions=[[0, 1]])
    series = exact(2e9, 3.0, receivers=places, directions=[[0, 1]])
    assert np.allclose(plane.mean, series, rtol=0.01, atol=0)
    with pytest.raises(ifem.InputError, match="fixed places"):
        ifem.predict(result, ifem.PointSensors(places, expression=lambda u, m: abs(u)))


@pytest.mark.slow
def test_waves_that_run_along_a_long_domain_have_no_echo_from_its_layer():
    def strip(rows):
        size = np.array([10.0, 0.25 * rows])
        domain = ifem.box_mesh(MPI.COMM_WORLD, [40, rows], size, "tensor", origin=-size / 2)
        antennas = {"sources": ring(4, 40.0), "receivers": ring(9, 50.0)}
        model = ifem.helmholtz_model(domain, frequencies=1.0, light_speed=1.0, **antennas)
        return model(lambda x: 1.0 + (np.abs(x[1]) < 0.125))

    assert errors(strip(1), strip(17)) < 0.004


@pytest.mark.slow
def test_a_jump_that_a_field_moves_is_a_flaw():
    domain = ifem.box_mesh(MPI.COMM_WORLD, [2, 2], [0.01, 0.01])
    model = ifem.helmholtz_model(
        domain,
        fem.functionspace(domain.mesh, ("Lagrange", 1)),
        permittivity=lambda m: ufl.conditional(ufl.gt(m, 0), 2.0, 1.0),
        frequencies=4e9,
        sources=SOURCES,
        receivers=RECEIVERS,
    )
    with pytest.warns(UserWarning, match="the medium jumps"):
        model.linearize(model.initial).apply(model.initial)
    assert model.derivative_flaw


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequencies": [1e9, 0.0]}, "positive number"),
        ({"directions": [[1, 0]]}, "either the places"),
        ({"sources": None, "directions": [[0, 0]]}, "must not be zero"),
        ({"paired": True}, "have 3, 40 and 90"),
        ({"total": True, "receivers": ring(40, 0.7)}, "lies on its source"),
        ({"unknown": "permitivity"}, "permittivity"),
        ({"unknown": "speed"}, "background's speed"),
        ({"speed": 1500.0}, "not both"),
        ({"background": 2 - 1j}, "amplifies"),
        ({"layer": 0.01}, "lies outside the domain"),
        ({"boundary": [ifem.Dirichlet("all", 1.0)]}, "a wall is"),
        ({"light_speed": 1.0}, "too many wavelengths"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ifem.InputError, match=message):
        model, x = image(**options)
        model(x)


@pytest.mark.slow
def test_a_sphere_follows_its_series(monkeypatch):
    monkeypatch.setattr("inverse_fem.models.waves.factors.REAL_FROM", 0)
    centre = np.array([0.1, -0.2, 0.3])
    domain = disc(1.0, centre, cells=8, dimension=3)
    sources = [[9.0, 1.0, -2.0], [0.0, 0.5, 3.0]]
    receivers = 6 * np.random.default_rng(1).normal(size=(9, 3))
    model = ifem.helmholtz_model(
        domain,
        ifem.ScalarSpace(domain.mesh),
        speed=lambda m: m,
        background=1500.0,
        densest=2.0,
        frequencies=480.0,
        sources=sources,
        receivers=receivers,
    )
    series = sphere(2 * np.pi * 480 / 1500, centre, 1.0, (15 / 11) ** 2, receivers, sources)
    assert errors(model(1100.0), [series]) < 0.01


@pytest.mark.slow
def test_the_manuals_script_finds_its_permittivity():
    (script,) = blocks("docs/waves.md", "python")
    names = {}
    exec(script, names)
    assert names["result"].converged
