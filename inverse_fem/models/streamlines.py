"""Streamline upwinding (SUPG; Brooks and Hughes, 1982), which keeps a fast flow from oscillating.

The equation's whole residual in each cell, with the storage and the reactions, is tested with
τ v·∇w beside the test function w. The exact solution leaves no residual, so this adds no false
conductivity.

For linear elements on a line, τ = h/(2|v|) · (coth P − 1/P) with P = |v|h/(2k) is exact at the
nodes. We take τ = h²/(4k) / (a + √((3 − a)² + P²)). It has the same limits and is within 2% of
that, but is smooth where the velocity or the conductivity vanishes. It does not depend on the
time step, so it still acts as the steps get short.
"""

import ufl
from dolfinx.mesh import Mesh
from ufl.algorithms.analysis import extract_type

from inverse_fem.models.terms import Expression

_BLEND = 0.7
"""This is a in τ. It keeps τ just above the least value at which the nodes do not oscillate."""

_SLOW = 1e-3
"""Below about this Péclet number, a cell is measured in all directions and not along the flow."""

_FLOOR = 1e-100
"""This keeps τ finite where nothing flows or conducts. It is negligible in any units."""

_SWITCHES = (ufl.classes.Condition, ufl.classes.MinValue, ufl.classes.MaxValue, ufl.classes.Abs)
"""An expression that holds one of these may have a kink."""


def upwind_time(
    mesh: Mesh, degree: int, velocity: Expression, conductivity: Expression
) -> Expression:
    """Return τ for elements of a degree. The conductivity is a scalar or a matrix."""
    dimension = mesh.geometry.dim
    identity = ufl.Identity(dimension)
    tensor = conductivity if conductivity.ufl_shape else conductivity * identity
    metric = degree**2 * _metric(mesh)

    # The projection on the flow's direction picks k and h along it.
    projection = identity
    if dimension > 1:
        squared_size = ufl.inner(ufl.Jacobian(mesh), ufl.Jacobian(mesh))
        slow = (_SLOW * ufl.tr(tensor)) ** 2 / squared_size + _FLOOR
        directions = ufl.outer(velocity, velocity) + slow * identity
        projection = directions / ufl.tr(directions)

    conduction_rate = ufl.inner(projection, tensor) * ufl.inner(projection, metric)
    squared_flow_rate = ufl.dot(velocity, metric * velocity) / 4
    root = ufl.sqrt(((3 - _BLEND) * conduction_rate) ** 2 + squared_flow_rate + _FLOOR)
    return 1 / (4 * (_BLEND * conduction_rate + root))


def conduction_in_cells(weight: Expression, conductivity: Expression, u: Expression) -> Expression:
    """Return ∇·(weight k∇u) inside the cells.

    A factor that may have a kink counts as constant in each cell. Its slope would jump as the
    state or the unknown moves the kink, and the model would lose its derivative.
    """
    gradient = ufl.grad(u)
    if isinstance(conductivity, ufl.classes.Zero):
        return ufl.zero()
    if _is_smooth(conductivity):
        divergence = ufl.div(conductivity * gradient)
    else:
        divergence = ufl.tr(conductivity * ufl.grad(gradient))

    weight = ufl.as_ufl(weight)
    if isinstance(weight, ufl.classes.ConstantValue) or not _is_smooth(weight):
        return weight * divergence
    return weight * divergence + ufl.dot(ufl.grad(weight), conductivity * gradient)


def _is_smooth(expression: Expression) -> bool:
    return not any(extract_type(expression, switch) for switch in _SWITCHES)


def _metric(mesh: Mesh) -> Expression:
    """Return the matrix G for which e·Ge is 1/h², with h the cell's length along a unit vector e.

    It does not depend on the order of the cell's vertices.
    """
    inverse = ufl.JacobianInverse(mesh)
    metric = inverse.T * inverse
    if not mesh.ufl_cell().is_simplex:
        return metric
    # The rows of the inverse are the gradients of all barycentric coordinates but one.
    last_gradient = inverse.T * ufl.as_vector([1.0] * mesh.topology.dim)
    return (metric + ufl.outer(last_gradient, last_gradient)) / 2
