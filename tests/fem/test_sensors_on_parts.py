"""Sensors read the part of a state that they name, whatever the other parts are."""

import inverse_fem as ifem  # isort: skip
import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem

from inverse_fem.fem.observations import Symbols
from inverse_fem.fem.solvers.matrices import owned
from inverse_fem.fem.spaces import real_space
from tests.problems import COMM, dirichlet

pytestmark = pytest.mark.ranks

PLACES = np.array([[0.3, 0.4], [1.7, 0.1], [0.9, 0.8]])
X, Y = PLACES.T

SYMMETRIC = basix.ufl.element("DG", "triangle", 1, shape=(2, 2), symmetry=True)
VECTOR = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
SCALAR = basix.ufl.element("Lagrange", "triangle", 1)
QUADRATURE = basix.ufl.quadrature_element("triangle", (2,), degree=2)


def plane(number, x, y):
    return number + (number + 2) * x - 3 * y


def state_of(element):
    """A function whose scalar parts are the planes 1, 2 and so on, in the order of storage."""
    mesh = ifem.box_mesh(COMM, [3, 2], [2.0, 1.0]).mesh
    state = fem.Function(fem.functionspace(mesh, element))

    def fill(space, number):
        if space.ufl_element().is_mixed:
            for index in range(space.num_sub_spaces):
                number = fill(space.sub(index), number)
            return number
        part, dofs = space.collapse() if space.component() else (space, slice(None))
        x, y, _ = part.tabulate_dof_coordinates().T
        planes = [plane(number + offset, x, y) for offset in range(part.dofmap.bs)]
        where = dofs if isinstance(dofs, slice) else np.ravel(dofs)
        state.x.array[where] = np.column_stack(planes).ravel()
        return number + len(planes)

    fill(state.function_space, 1)
    return state


def read(state, **what):
    observer = ifem.PointSensors(PLACES, **what).bind(Symbols(state, None))
    return observer.read().reshape(len(PLACES), -1)


def planes(*numbers):
    return np.column_stack([plane(number, X, Y) for number in numbers])


@pytest.mark.parametrize(
    ("component", "numbers"),
    [(0, [1, 2, 2, 3]), (1, [4, 5]), (2, [6]), (None, [1, 2, 2, 3, 4, 5, 6])],
)
def test_parts_after_a_symmetric_tensor_keep_their_places(component, numbers):
    state = state_of(basix.ufl.mixed_element([SYMMETRIC, VECTOR, SCALAR]))
    np.testing.assert_allclose(read(state, component=component), planes(*numbers), atol=1e-12)


def test_a_component_of_a_symmetric_tensor_is_its_subspace():
    np.testing.assert_allclose(read(state_of(SYMMETRIC), component=2), planes(3), atol=1e-12)


def test_an_expression_reads_values_and_gradients_in_a_nested_state():
    inner = basix.ufl.mixed_element([QUADRATURE, SYMMETRIC])
    state = state_of(basix.ufl.mixed_element([SCALAR, inner, VECTOR]))

    def expression(w):  # w holds the planes 1; 2, 3; 4, 5, 5, 6; 7, 8
        return ufl.as_vector([w[5] * w[0], w[6], w[8].dx(0), w[7].dx(1)])

    expected = np.column_stack([planes(5) * planes(1), planes(6), [10] * 3, [-3] * 3])
    np.testing.assert_allclose(read(state, expression=expression), expected, atol=1e-11)


def test_only_the_part_at_quadrature_points_is_refused():
    state = state_of(basix.ufl.mixed_element([QUADRATURE, VECTOR]))
    np.testing.assert_allclose(read(state, component=1), planes(3, 4), atol=1e-12)
    for what in [{}, {"component": 0}, {"expression": lambda w: w[2] + w[1]}]:
        with pytest.raises(ifem.InputError, match="quadrature"):
            read(state, **what)


def test_an_array_of_numbers_works_in_boundary_values_and_sensors():
    domain = ifem.box_mesh(COMM, [4])
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    x = ufl.SpatialCoordinate(domain.mesh)[0]
    ends = fem.locate_dofs_topological(space, 0, domain.facets("all"))
    at = np.array([0.2, 0.9])
    model = ifem.StationaryModel(
        lambda u, m, v: u.dx(0) * v.dx(0) * ufl.dx,
        space,
        real_space(domain.mesh, (3,)),
        bcs=[*dirichlet(domain, space), ifem.BoundaryValue(lambda m: m[0] + m[1] * x, ends, space)],
        observe=ifem.PointSensors(at, expression=lambda u, m: m[2] * u),
    )
    parameters = model.parameter_space
    linearization = model.linearize(parameters.vector([2.0, 3.0, 5.0]))
    np.testing.assert_allclose(linearization.value, 5 * (2 + 3 * at))
    tangent = linearization.apply(parameters.vector([1.0, 10.0, 100.0]))
    np.testing.assert_allclose(tangent, 5 * (1 + 10 * at) + 100 * (2 + 3 * at))
    assert ifem.adjoint_test(model, [2.0, 3.0, 5.0]).passed


def test_the_derivative_of_a_reading_touches_only_its_part():
    state = state_of(basix.ufl.mixed_element([SYMMETRIC, VECTOR, SCALAR]))
    observer = ifem.PointSensors(PLACES, component=2).bind(Symbols(state, None))
    dual = observer.derivative(state).transposed(np.array([1.0, 0.0, -2.0]))
    assert COMM.allreduce(dual @ owned(state)) == pytest.approx(planes(6)[:, 0] @ [1, 0, -2])
