"""Scattering by metal and hard bodies, and by bodies that a geometry moves."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.models.waves.domains import annulus
from tests.models.series import cylinder, ring, sphere
from tests.models.wave_meshes import check_derivative, errors, shell

FREQUENCIES = np.array([1500.0, 4000.0])
WAVENUMBERS = 2 * np.pi * FREQUENCIES / 343
SOURCES = ring(3, 0.72, 0.2)
RECEIVERS = np.vstack([ring(7, 0.76), [[0.035, 0.02]]])
ANTENNAS = {"frequencies": FREQUENCIES, "sources": SOURCES, "receivers": RECEIVERS}
WALLS = {"metal": ifem.Dirichlet("hole"), "hard": ifem.Flux("hole")}
MOVED = {"radius": 0.022, "a": 0.006, "b": -0.004}


def around_a_rod():
    return annulus(MPI.COMM_WORLD, 0.02, 0.07, 0.0063)


def series(body, radius=0.02, centre=(0.0, 0.0)):
    return [cylinder(k, centre, radius, body, RECEIVERS, SOURCES) for k in WAVENUMBERS]


def movable(body, domain=None, **options):
    """Return the model of a rod whose mesh grows and shifts with it."""
    domain = domain or around_a_rod()
    unknowns = {name: ifem.ScalarSpace(domain.mesh) for name in [*MOVED, *options.pop("more", [])]}

    def geometry(x, m):
        return m.radius / 0.02 * x + ufl.as_vector([m.a, m.b])

    options = {"boundary": [WALLS[body]], "speed": 343.0} | ANTENNAS | options
    return ifem.helmholtz_model(domain, unknowns, geometry=geometry, **options)


@pytest.mark.ranks
@pytest.mark.parametrize("body", list(WALLS))
def test_a_rod_that_the_geometry_moves_follows_its_series(body):
    model = movable(body)
    assert errors(model(MOVED), series(body, 0.022, (0.006, -0.004))).max() < 0.005
    check_derivative(model, MOVED)


@pytest.mark.ranks
@pytest.mark.slow
def test_the_layer_turns_and_shrinks_with_the_mesh():
    domain = around_a_rod()

    def geometry(x, m):
        return ufl.as_vector([m.cos * x[0] - m.sin * x[1], m.sin * x[0] + m.cos * x[1]])

    unknowns = {name: ifem.ScalarSpace(domain.mesh) for name in ("cos", "sin")}
    model = ifem.helmholtz_model(
        domain, unknowns, geometry=geometry, boundary=[WALLS["metal"]], speed=343.0, **ANTENNAS
    )
    turned = {"cos": -0.8, "sin": 0.6}
    assert errors(model(turned), series("metal")).max() < 0.005
    check_derivative(model, turned)
    with pytest.warns(UserWarning, match="too few nodes across it"):
        model({"cos": 0.005, "sin": 0.0})


@pytest.mark.ranks
@pytest.mark.slow
@pytest.mark.parametrize("body", list(WALLS))
def test_a_ball_with_a_wall_follows_its_series(body, monkeypatch):
    monkeypatch.setattr("inverse_fem.models.waves.factors.REAL_FROM", 0)
    domain = shell(1.0, 2.0, cells=4, steps=8)
    sources = [[9.0, 1.0, -2.0], [0.0, 0.5, 5.0]]
    receivers = 6 * np.random.default_rng(1).normal(size=(9, 3))
    model = ifem.helmholtz_model(
        domain,
        ifem.ScalarSpace(domain.mesh),
        geometry=lambda x, m: m * x,
        boundary=[WALLS[body]],
        speed=343.0,
        frequencies=40.0,
        sources=sources,
        receivers=receivers,
        layer=0.625,
        degree=2,
    )
    exact = sphere(2 * np.pi * 40 / 343, np.zeros(3), 1.1, body, receivers, sources)
    assert errors(model(1.1), [exact]) < 0.01


@pytest.mark.ranks
def test_the_total_field_vanishes_on_metal():
    model = movable("metal", total=True)
    field = model.state(MOVED, experiment=4)
    radii = np.linalg.norm(field.function_space.tabulate_dof_coordinates(), axis=1)
    sizes = np.abs(field.x.array)
    assert sizes[radii < 0.0202].max(initial=0) < 1e-3 * model.comm.allreduce(sizes.max(), MPI.MAX)


@pytest.mark.ranks
@pytest.mark.slow
def test_a_coated_rod_has_derivatives_by_its_medium_and_by_its_geometry():
    domain = around_a_rod().with_regions(2, {"coat": lambda x: np.hypot(*x[:2]) < 0.033})
    speed = {"all": 343.0, "coat": lambda m: m.speed}
    model = movable("metal", domain, more=["speed"], speed=speed, background=343.0)
    bare = model(MOVED | {"speed": 343.0})
    assert errors(bare, series("metal", 0.022, (0.006, -0.004))).max() < 0.005
    check_derivative(model, MOVED | {"speed": 250.0})


@pytest.mark.slow
def test_a_dielectric_on_the_users_mesh_equals_that_on_a_grid():
    """A geometry needs the waves on the domain's mesh, so the two models share no mesh."""
    wide = ifem.box_mesh(MPI.COMM_WORLD, [16, 16], [0.16, 0.16], "tensor", origin=-0.08)
    wide = wide.with_regions(2, {"block": lambda x: np.abs(x[:2]).max(axis=0) < 0.02})
    options = {"background": 343.0} | ANTENNAS
    moved = ifem.helmholtz_model(
        wide,
        ifem.ScalarSpace(wide.mesh),
        speed={"all": 343.0, "block": 250.0},
        geometry=lambda x, m: ufl.as_vector([m * x[0], x[1]]),
        layer=0.03,
        **options,
    )
    block = ifem.box_mesh(MPI.COMM_WORLD, [6, 6], [0.05, 0.04], "tensor", origin=[-0.025, -0.02])
    fixed = ifem.helmholtz_model(block, "speed", **options)
    assert errors(moved(1.25), fixed(250.0)).max() < 0.003
    check_derivative(moved, 1.25)


@pytest.mark.slow
def test_a_medium_in_the_layer_a_thin_layer_and_a_coarse_mesh_get_warnings():
    domain = around_a_rod()
    options = {"boundary": [WALLS["metal"]], "background": 343.0} | ANTENNAS
    model = ifem.helmholtz_model(domain, "speed", **options)
    assert errors(model(343.0), series("metal")).max() < 0.005
    with pytest.warns(UserWarning, match="in the absorbing layer"):
        model(330.0)
    with pytest.warns(UserWarning, match="nodes across it"):
        ifem.helmholtz_model(domain, "speed", layer=0.008, **options)(343.0)
    shrill = ifem.helmholtz_model(domain, "speed", degree=3, **(options | {"frequencies": 2e4}))
    with pytest.warns(UserWarning, match="refine the mesh, or raise degree"):
        shrill(343.0)


@pytest.mark.slow
def test_a_folded_mesh_is_a_failed_solve():
    domain = around_a_rod()
    model = ifem.helmholtz_model(
        domain,
        ifem.ScalarSpace(domain.mesh),
        boundary=[WALLS["metal"]],
        geometry=lambda x, m: ufl.as_vector([m * x[0], x[1]]),
        speed=343.0,
        **ANTENNAS,
    )
    with pytest.raises(ifem.SolveError):
        model(-1.0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"boundary": []}, "does a hole lack its condition"),
        ({"boundary": [ifem.Dirichlet("all")]}, "must be open"),
        ({"boundary": list(WALLS.values())}, "two conditions"),
        ({"layer": 0.06}, "has room for"),
        ({"layer": 0.045}, "reaches into the layer"),
        ({"refinement": 2}, "refine the domain's mesh"),
        ({"speed": None, "background": 343.0}, "say what the background is"),
    ],
)
def test_walls_and_layers_that_do_not_fit_are_refused(options, message):
    with pytest.raises(ifem.InputError, match=message):
        movable("metal", **options)


@pytest.mark.slow
def test_the_model_equals_a_users_weak_form_with_another_layer():
    """The user's form has the total field, a point source, and a layer along the axes."""
    domain = ifem.box_mesh(MPI.COMM_WORLD, [32, 32], [4.0, 4.0], "tensor", origin=-2.0)
    space = fem.functionspace(domain.mesh, ("Lagrange", 2))
    x = ufl.SpatialCoordinate(domain.mesh)
    source = [1.0, 0.75]
    receivers = ring(5, 1.1, 1.3)

    def permittivity(x, m):
        return 1 + m * ufl.exp(-10 * ((x[0] + 0.1) ** 2 + x[1] ** 2))

    def residual(u, m, v):
        first, second = (1 + 15j * ufl.max_value(abs(x[axis]) - 1.25, 0) for axis in (0, 1))
        along = second / first * ufl.inner(u.dx(0), v.dx(0))
        across = first / second * ufl.inner(u.dx(1), v.dx(1))
        mass = 16 * first * second * permittivity(x, m) * ufl.inner(u, v)
        return (along + across - mass - ufl.inner(ifem.dirac(space, source), v)) * ufl.dx(degree=6)

    number = ifem.ScalarSpace(domain.mesh)
    plain = ifem.StationaryModel(residual, space, number, observe=ifem.PointSensors(receivers))
    built_in = ifem.helmholtz_model(
        domain,
        number,
        permittivity=permittivity,
        frequencies=4 / (2 * np.pi),
        light_speed=1.0,
        sources=[source],
        receivers=receivers,
        total=True,
    )
    assert np.allclose(built_in(2.0)[0, 0], plain(2.0), rtol=0.01, atol=0)
    one = np.ones(number.size)
    tangents = [model.linearize(2 * one).apply(one) for model in (built_in, plain)]
    assert np.linalg.norm(tangents[0] - tangents[1]) < 0.01 * np.linalg.norm(tangents[1])
