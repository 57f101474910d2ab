"""Steady diffusion against closed forms, for each condition, source and geometry."""

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest
from dolfinx import fem
from scipy.optimize import brentq

from tests.problems import COMM

SIGMA = 5.670374419e-8
K = 1.7
"""The conductivity, unless a test gives its own."""


def solved(domain, points, *, held=(), degree=2, axisymmetric=False, well=None, **given):
    """The state at some points, with an inflow on the left and an exchange on the right.

    Each number is a constant, even if it is zero, so that a geometry compiles one form.
    """

    def number(name, default=0.0):
        return fem.Constant(domain.mesh, np.array(given.pop(name, default), dtype=float))

    conductivity = number("conductivity", K)
    model = ifem.elliptic_model(
        domain,
        {"scale": ifem.ScalarSpace(domain.mesh)},
        conductivity=lambda m: m.scale * conductivity,
        reaction=number("reaction"),
        source=number("source"),
        thickness=None if axisymmetric or domain.dim == 3 else number("thickness", 1.0),
        boundary=[
            *held,
            ifem.Flux("left", number("flux")),
            ifem.Flux("left", number("inflow"), total=True),
            ifem.Robin("right", number("ambient"), number("transfer")),
        ],
        point_sources=[]
        if domain.dim == 3
        else [ifem.PointSource(well or points[0], number("rate"))],
        axisymmetric=axisymmetric,
        degree=degree,
        observe=ifem.PointSensors(points),
    )
    assert not given
    return model({"scale": 1.0})


X = np.array([0.0, 0.4, 1.3, 2.0])


def rod(cells=4, **terms):
    return solved(ifem.box_mesh(COMM, [cells], [2.0]), X, **terms)


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({}, 5 + 0 * X),
        ({"flux": 3}, 5 + 3 * (2 - X) / K),
        ({"flux": 3, "thickness": 0.25}, 5 + 3 * (2 - X) / K),
        ({"inflow": 3, "thickness": 0.25}, 5 + 12 * (2 - X) / K),
        ({"source": 6, "thickness": 0.25}, 5 + 3 * (4 - X**2) / K),
        ({"rate": -3, "well": [0.5], "thickness": 0.25}, 5 - 12 * (2 - np.maximum(X, 0.5)) / K),
    ],
    ids=["insulated", "flux", "flux-by-area", "total", "source", "point-source"],
)
def test_a_rod_that_is_held_at_one_end(terms, expected):
    assert rod(held=[ifem.Dirichlet("right", 5.0)], **terms) == pytest.approx(expected, rel=1e-9)


def test_a_rod_between_two_values():
    held = [ifem.Dirichlet("left", -1.0), ifem.Dirichlet("right", 5.0)]
    assert rod(held=held) == pytest.approx(3 * X - 1, rel=1e-9)


def test_a_rod_that_is_cooled_at_one_end():
    found = rod(flux=3, transfer=4, ambient=20, thickness=0.25)
    assert found == pytest.approx(20 + 3 / 4 + 3 * (2 - X) / K, rel=1e-9)


def test_a_fin_loses_heat_along_its_length():
    decay = np.sqrt(3 / K)
    found = rod(40, held=[ifem.Dirichlet("left", 5.0)], reaction=3)
    assert found == pytest.approx(5 * np.cosh(decay * (2 - X)) / np.cosh(2 * decay), rel=1e-5)


R = np.array([0.1, 0.5, 2.0, 10.0])


def rings(inner=0.1, points=R, **terms):
    domain = ifem.box_mesh(COMM, [60], [10 - inner], origin=inner, grading=100)
    return solved(domain, points, axisymmetric=True, **terms)


@pytest.mark.parametrize("terms", [{"inflow": -8}, {"flux": -8 / (0.2 * np.pi)}, {"rate": -8}])
def test_a_well_gives_thiems_drawdown(terms):
    found = 5 - rings(held=[ifem.Dirichlet("right", 5.0)], **terms)
    assert found == pytest.approx(8 * np.log(10 / R) / (2 * np.pi * K), rel=1e-5, abs=1e-9)


def test_a_heated_pipe_is_cooled_over_its_outer_area():
    found = rings(inflow=8, transfer=0.3, ambient=2)
    surface = 2 + 8 / (0.3 * 2 * np.pi * 10)
    assert found == pytest.approx(surface + 8 * np.log(10 / R) / (2 * np.pi * K), rel=1e-5)


def test_a_total_over_the_axis_is_refused():
    with pytest.raises(ifem.InputError, match="no area"):
        rings(inner=0.0)


PLANE = np.array([[0.3, 0.1], [1.1, 0.45], [1.9, 0.3]])


def plate(cells=(3, 2), size=(2.0, 0.5), points=PLANE, origin=0.0, **terms):
    return solved(ifem.box_mesh(COMM, cells, size, origin=origin), points, **terms)


@pytest.mark.ranks
def test_a_total_spreads_over_the_side_and_the_thickness_of_a_plate():
    found = plate(conductivity=[2, 7], inflow=3, thickness=0.2, transfer=4, ambient=1)
    flux = 3 / (0.5 * 0.2)
    assert found == pytest.approx(1 + flux / 4 + flux * (2 - PLANE[:, 0]) / 2, rel=1e-9)


def test_each_axis_of_a_plate_has_its_conductivity():
    held = [ifem.Dirichlet("top", 1.0)]
    found = plate(conductivity=[2, 7], source=6, held=held)
    assert found == pytest.approx(1 + 3 * (0.25 - PLANE[:, 1] ** 2) / 7, rel=1e-9)


@pytest.mark.slow
def test_a_well_in_an_anisotropic_aquifer_has_elliptic_contours():
    """The series is Green's function of a rectangle that is held at zero."""
    points = np.array([[0.4, 0.3], [1.6, 0.7], [1.5, 0.2]])
    well = (0.9, 0.55)
    found = plate(
        (32, 16),
        (2.0, 1.0),
        points,
        conductivity=[5, 2],
        thickness=3,
        rate=-8,
        well=well,
        held=[ifem.Dirichlet("all")],
    )
    x, y = points.T
    waves = np.pi * np.arange(1, 40)[:, None]
    decay = waves * np.sqrt(2 / 5)
    along = np.sinh(decay * np.minimum(x, well[0])) * np.sinh(decay * (2 - np.maximum(x, well[0])))
    across = 2 * np.sin(waves * y) * np.sin(waves * well[1])
    green = np.sum(across * along / (5 * decay * np.sinh(2 * decay)), axis=0)
    assert found == pytest.approx(-8 / 3 * green, rel=1e-3)


@pytest.mark.slow
def test_a_tube_conducts_along_its_radius_and_its_axis():
    points = PLANE + np.array([0.5, 0.0])
    tube = {"points": points, "origin": [0.5, 0.0], "axisymmetric": True, "conductivity": [2, 7]}
    radial = plate((30, 1), inflow=3, held=[ifem.Dirichlet("right")], **tube)
    assert radial == pytest.approx(3 * np.log(2.5 / points[:, 0]) / (2 * np.pi), rel=1e-3)
    axial = plate(source=6, held=[ifem.Dirichlet("top")], **tube)
    assert axial == pytest.approx(3 * (0.25 - points[:, 1] ** 2) / 7, rel=1e-9)


@pytest.mark.ranks
def test_a_block_conducts_along_each_axis():
    domain = ifem.box_mesh(COMM, [2, 2, 2], [2.0, 0.5, 3.0])
    points = np.array([[0.3, 0.1, 2.0], [1.9, 0.4, 0.7]])
    found = solved(domain, points, conductivity=[2, 7, 11], inflow=3, transfer=4, ambient=1)
    assert found == pytest.approx(1 + 2 / 4 + 2 * (2 - points[:, 0]) / 2, rel=1e-9)

    held = [ifem.Dirichlet("back")]
    found = solved(domain, points, conductivity=[2, 7, 11], source=6, held=held)
    assert found == pytest.approx(3 * (9 - points[:, 2] ** 2) / 11, rel=1e-9)


@pytest.mark.parametrize(
    ("absolute_zero", "kelvins_in_a_degree"),
    [(0.0, 1.0), (-273.15, 1.0), (-459.67, 5 / 9)],
    ids=["kelvin", "celsius", "fahrenheit"],
)
@pytest.mark.parametrize(("wall", "surroundings"), [(900.0, 290.0), (280.0, 700.0)])
def test_a_wall_radiates_by_its_absolute_temperature(
    absolute_zero, kelvins_in_a_degree, wall, surroundings
):
    def degrees(kelvins):
        return kelvins / kelvins_in_a_degree + absolute_zero

    def imbalance(surface):
        return K * (wall - surface) / 0.05 - 0.8 * SIGMA * (surface**4 - surroundings**4)

    domain = ifem.box_mesh(COMM, [2], [0.05])
    in_degrees = (
        {"stefan_boltzmann": SIGMA * kelvins_in_a_degree**4} if absolute_zero < -300 else {}
    )
    radiation = ifem.Radiation("right", degrees(surroundings), 0.8, absolute_zero, **in_degrees)
    model = ifem.elliptic_model(
        domain,
        "conductivity",
        boundary=[ifem.Dirichlet("left", degrees(wall)), radiation],
        observe=ifem.PointSensors([0.05]),
    )
    expected = degrees(brentq(imbalance, 200, 1000))
    assert model(K * kelvins_in_a_degree) == pytest.approx([expected], rel=1e-8)


def test_layers_of_a_tapered_rod_whose_conductivity_grows_with_the_state():
    """With k = c(1 + u) and the section 1 + x, u + u²/2 rises by the integral of 3/(c(1 + x))."""
    domain = ifem.box_mesh(COMM, [40], layers={"steel": 0.5, "clay": 1.5})
    model = ifem.elliptic_model(
        domain,
        {"clay": ifem.ScalarSpace(domain.mesh)},
        conductivity={"all": lambda u: 4 * (1 + u), "clay": lambda u, m: m.clay * (1 + u)},
        thickness=lambda x: 1 + x[0],
        boundary=[ifem.Dirichlet("left"), ifem.Flux("right", 1.0)],
        degree=2,
        observe=ifem.PointSensors([0.5, 2.0]),
    )
    potential = 3 * np.cumsum([np.log(1.5) / 4, np.log(2) / 0.7])
    assert model({"clay": 0.7}) == pytest.approx(np.sqrt(1 + 2 * potential) - 1, rel=1e-6)


def test_a_manufactured_solution_is_exact_in_a_tapered_rod_with_a_total_flux():
    exact = ifem.Manufactured(lambda x: 1 + x[0] + x[0] ** 2, K)
    model = ifem.elliptic_model(
        ifem.box_mesh(COMM, [3], [2.0]),
        "conductivity",
        source=exact,
        thickness=lambda x: 2 + x[0],
        boundary=[ifem.Robin("left", exact, 3.0), ifem.Flux("right", exact, total=True)],
        degree=2,
        observe=ifem.PointSensors(X),
    )
    assert model(K) == pytest.approx(1 + X + X**2, rel=1e-9)


EXACT = ifem.Manufactured(lambda x: x[0], 1.0)


@pytest.mark.parametrize(
    ("mesh", "terms", "message"),
    [
        ({"origin": -0.01}, {"axisymmetric": True}, "needs x ≥ 0"),
        ({"size": [1e-6, 1], "origin": -1e-12}, {"axisymmetric": True}, "needs x ≥ 0"),
        ({"cells_per_side": [1, 1, 1]}, {"axisymmetric": True}, "1D or 2D mesh"),
        ({}, {"conductivity": [1, 2, 3]}, "one for each axis"),
        ({}, {"conductivity": lambda x, depth, width: 1}, "may take x, t, u, m, experiment"),
        ({}, {"conductivity": lambda experiment: 1}, "cannot depend on here"),
        ({"layers": {"a": 1, "b": 2}}, {"conductivity": {"a": 1}}, "leaves cells out"),
        ({"layers": {"a": 1, "b": 2}}, {"conductivity": {"a": 1, "b": [1, 2]}}, "as many"),
        ({}, {"boundary": [ifem.Traction("left")]}, "no boundary condition of a diffusion"),
        ({}, {"source": EXACT, "axisymmetric": True}, "needs a plane body"),
        ({}, {"boundary": [ifem.Radiation("left", EXACT)]}, "no value for a Radiation"),
    ],
)
def test_what_has_no_meaning_is_refused(mesh, terms, message):
    domain = ifem.box_mesh(COMM, **{"cells_per_side": [2, 2]} | mesh)
    with pytest.raises(ifem.InputError, match=message):
        ifem.elliptic_model(domain, **terms)
