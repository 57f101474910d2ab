"""Elasticity against closed forms, in plane stress, plane strain, 3D and axisymmetry."""

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest
import ufl
from dolfinx import fem

from inverse_fem.models.solid import Solid
from inverse_fem.models.terms import Arguments, Body
from tests.problems import COMM

E = 70.0
NU = 0.2
SHEAR = E / (2 * (1 + NU))
GRADIENT = np.array([[0.3, -0.7, 0.2], [1.1, 0.5, -0.4], [0.6, 0.9, -1.3]])


def strain_under(stress):
    """Hooke's law as a compliance, which is not how the model states it."""
    return ((1 + NU) * stress - NU * np.trace(stress) * np.eye(3)) / E


def tensors(mode, displacement, point):
    """The strain and the stress of a displacement, which is a function of UFL's x."""
    body = Body(ifem.box_mesh(COMM, [2] * len(point)), axisymmetric=mode == "axisymmetric")
    solid = Solid(body, E, NU, "strain" if mode == "strain" else "stress")
    at = Arguments(u=displacement(body.x))
    return [
        np.array([[tensor[i, j](point) for j in range(3)] for i in range(3)], dtype=float)
        for tensor in (solid.strain(at), solid.stress(at))
    ]


@pytest.mark.filterwarnings("ignore:Couldn't map")
@pytest.mark.parametrize("mode", ["stress", "strain", "axisymmetric", "3D"])
def test_hookes_law(mode):
    dim = 3 if mode == "3D" else 2
    gradient = GRADIENT[:dim, :dim]
    point = (0.4, 0.9, 0.7)[:dim]
    strain, stress = tensors(mode, lambda x: ufl.as_matrix(gradient.tolist()) * x, point)

    assert strain == pytest.approx(strain_under(stress))
    assert strain[:dim, :dim] == pytest.approx((gradient + gradient.T) / 2)
    if mode == "stress":
        assert stress[2] == pytest.approx([0, 0, 0])
    if mode == "strain":
        assert strain[2] == pytest.approx([0, 0, 0])
    if mode == "axisymmetric":
        assert strain[2] == pytest.approx([0, 0, gradient[0] @ point / point[0]])


@pytest.mark.filterwarnings("ignore:Couldn't map")
def test_the_hoop_strain_on_the_axis_is_the_radial_strain():
    strain, _ = tensors("axisymmetric", lambda x: ufl.as_vector([0.3 * x[0], x[1]]), (0.0, 0.5))
    assert strain == pytest.approx(np.diag([0.3, 1.0, 0.3]))


def displaced(mode, points, supports, *, cells=2, size=(2.0, 0.5, 3.0), origin=0.0, **given):
    """The displacement at some points of a box with loads on three of its sides.

    Each number is a constant, even if it is zero, so that a mode compiles one form.
    """
    dim = 3 if mode == "3D" else 2
    domain = ifem.box_mesh(COMM, np.broadcast_to(cells, dim).tolist(), size[:dim], origin=origin)

    def number(name, shape=()):
        return fem.Constant(domain.mesh, given.pop(name, 0.0) + np.zeros(shape))

    model = ifem.elasticity_model(
        domain,
        {"E": ifem.ScalarSpace(domain.mesh)},
        young=lambda m: m.E,
        poisson=NU,
        body_force=number("weight", dim),
        boundary=[
            *supports,
            ifem.Traction("left", number("left")),
            ifem.Traction("right", number("right", dim)),
            ifem.Traction("top", number("force", dim), total=True),
        ],
        plane="strain" if mode == "strain" else "stress",
        thickness=0.1 if mode in ("stress", "strain") else None,
        axisymmetric=mode == "axisymmetric",
        degree=1 if mode == "3D" else 2,
        observe=ifem.PointSensors(points),
    )
    assert not given
    return model({"E": E}).reshape(len(points), dim)


POINTS = np.array([[0.3, 0.1, 2.0], [1.9, 0.4, 0.7], [1.0, 0.25, 3.0]])
PLANE = POINTS[:, :2]
ROLLERS = [ifem.Dirichlet("left", [0.0, None]), ifem.Dirichlet("bottom", [None, 0.0])]


def planar_strain(mode, along_x, along_y):
    across = NU * (along_x + along_y) if mode == "strain" else 0.0
    return np.diag(strain_under(np.diag([along_x, along_y, across])))[:2]


@pytest.mark.ranks
@pytest.mark.parametrize("mode", ["stress", "strain"])
def test_a_plate_under_a_traction_and_a_total_force(mode):
    found = displaced(mode, PLANE, ROLLERS, right=[3, 0], force=[0, -1])
    assert found == pytest.approx(PLANE * planar_strain(mode, 3, -1 / (2 * 0.1)), rel=1e-8)


@pytest.mark.parametrize("mode", ["stress", "strain"])
def test_a_plate_in_shear(mode):
    supports = [ifem.Dirichlet("bottom"), ifem.Dirichlet("left", [None, 0.0])]
    found = displaced(mode, PLANE, supports, right=[0, 3], force=[3 * 2 * 0.1, 0])
    assert found == pytest.approx(PLANE[:, ::-1] * [3 / SHEAR, 0], abs=1e-10)


@pytest.mark.parametrize("value", [[0.2, -0.5], np.array([0.2, -0.5])], ids=["list", "array"])
def test_a_support_that_moves_takes_the_body_along(value):
    found = displaced("stress", PLANE, [ifem.Dirichlet("left", value)])
    assert found == pytest.approx(np.tile(value, (3, 1)))


@pytest.mark.ranks
def test_a_free_plate_stretches_about_its_centre():
    """The number on the left acts along the outward normal, and so pulls."""
    found = displaced("stress", PLANE, [], left=3, right=[3, 0])
    assert found == pytest.approx((PLANE - [1, 0.25]) * planar_strain("stress", 3, 0), abs=1e-10)


@pytest.mark.parametrize(
    ("mode", "modulus"),
    [
        ("stress", E / (1 - NU**2)),
        ("strain", E * (1 - NU) / ((1 + NU) * (1 - 2 * NU))),
        ("axisymmetric", E * (1 - NU) / ((1 + NU) * (1 - 2 * NU))),
    ],
)
def test_a_confined_column_settles_under_its_weight(mode, modulus):
    supports = [*ROLLERS, ifem.Dirichlet("right", [0.0, None])]
    found = displaced(mode, PLANE, supports, weight=[0, -9])
    height = PLANE[:, 1]
    assert found[:, 1] == pytest.approx(-9 * (0.5 * height - height**2 / 2) / modulus, rel=1e-8)
    assert found[:, 0] == pytest.approx(0, abs=1e-12)


def test_a_round_bar_under_a_total_force():
    found = displaced("axisymmetric", PLANE, ROLLERS, force=[0, 5])
    assert found == pytest.approx(PLANE * [-NU, 1] * 5 / (np.pi * 2**2 * E), rel=1e-8)


@pytest.mark.ranks
@pytest.mark.parametrize("ends", ["open", "held"])
def test_lames_cylinder_under_inner_and_outer_pressure(ends):
    points = np.array([[1.0, 0.5], [1.7, 0.2], [3.0, 0.4]])
    sides = ["bottom"] if ends == "open" else ["bottom", "top"]
    supports = [ifem.Dirichlet(side, [None, 0.0]) for side in sides]
    found = displaced(
        "axisymmetric", points, supports, cells=[32, 4], origin=[1, 0], left=-5, right=[-2, 0]
    )

    mean = (5 * 1**2 - 2 * 3**2) / (3**2 - 1**2)
    for (radius, height), displacement in zip(points, found, strict=True):
        swing = (5 - 2) * 3**2 / (3**2 - 1**2) / radius**2
        axial = 0 if ends == "open" else 2 * NU * mean
        strain = strain_under(np.diag([mean - swing, axial, mean + swing]))
        expected = [radius * strain[2, 2], height * strain[1, 1]]
        assert displacement == pytest.approx(expected, abs=2e-5)


@pytest.mark.slow
def test_a_block_under_a_traction_and_a_total_force():
    supports = [
        ifem.Dirichlet("left", [0.0, None, None]),
        ifem.Dirichlet("bottom", [None, 0.0, None]),
        ifem.Dirichlet("front", [None, None, 0.0]),
    ]
    found = displaced("3D", POINTS, supports, right=[3, 0, 0], force=[0, -30, 0])
    strain = strain_under(np.diag([3, -30 / (2 * 3), 0]))
    assert found == pytest.approx(POINTS @ strain, rel=1e-8)


@pytest.mark.slow
def test_a_free_block_stretches_about_its_centre():
    found = displaced("3D", POINTS, [], left=3, right=[3, 0, 0])
    expected = (POINTS - [1, 0.25, 1.5]) @ strain_under(np.diag([3, 0, 0]))
    assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("cells", "terms", "message"),
    [
        ([2], {}, "flat 2D mesh or a 3D one"),
        ([2, 2], {"poisson": 0.51}, "Poisson's ratio must lie between"),
        ([2, 2], {"poisson": -1}, "Poisson's ratio must lie between"),
        ([2, 2], {"poisson": 0.5, "plane": "strain"}, "below 0.5"),
        ([2, 2], {"poisson": 0.5, "axisymmetric": True}, "below 0.5"),
        ([2, 2, 2], {"poisson": 0.5}, "below 0.5"),
        ([2, 2], {"plane": "strian"}, "did you mean 'strain'"),
        ([2, 2], {"axisymmetric": True}, "must be held"),
        ([2, 2], {"body_force": [0, 0, 1]}, "needs 2 components"),
        ([2, 2], {"boundary": [ifem.Dirichlet("left", [0, 0, 0])]}, "needs 2 components"),
        ([2, 2], {"boundary": [ifem.Flux("left")]}, "no boundary condition of an elastic body"),
    ],
)
def test_what_has_no_meaning_is_refused(cells, terms, message):
    with pytest.raises(ifem.InputError, match=message):
        ifem.elasticity_model(ifem.box_mesh(COMM, cells), **terms)


def rubber(poisson, cells=8, degree=2, **options):
    """Return a long block that is held all round, and sheared by a force within."""
    domain = ifem.box_mesh(COMM, [cells, cells], size=[0.05, 0.05])
    return ifem.elasticity_model(
        domain,
        ifem.ScalarSpace(domain.mesh),
        **({"shear": lambda m: m} | options),
        poisson=poisson,
        plane="strain",
        body_force=lambda x: [0.0, 1e4 * x[0]],
        boundary=[ifem.Dirichlet("all")],
        degree=degree,
        observe=ifem.PointSensors([[0.012, 0.02], [0.03, 0.04], [0.04, 0.022]]),
    )


@pytest.mark.slow
def test_rubber_at_rest_does_not_lock():
    """Elements of degree 4 are known not to lock, and take Hooke's law as it stands."""
    exact = rubber(0.49999, degree=4)(3000.0)
    assert np.abs(rubber(0.49999)(3000.0) - exact).max() < 0.03 * np.abs(exact).max()


def test_linear_elements_for_rubber_get_a_warning(recwarn):
    rubber(0.45, cells=2, degree=1)
    assert not recwarn
    with pytest.warns(UserWarning, match="lock.*0.46"):
        rubber(0.46, cells=2, degree=1)


@pytest.mark.slow
@pytest.mark.ranks
def test_a_fit_that_ends_at_a_ratio_which_locks_is_doubted():
    model = rubber(lambda m: m, cells=3, shear=3000.0, initial=0.4)
    assert not ifem.solve(model, model(0.44), bounds=(0, 0.4999), budget=False).doubts
    with pytest.warns(ifem.ModelErrorWarning, match="lock.*0.47"):
        ifem.solve(model, model(0.4712), bounds=(0, 0.4999), budget=False)
