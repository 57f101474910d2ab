"""Writing a formula of the moved mesh on the mesh as it was given.

With the displacement d, a point X moves to X + d, and F = I + ∇d. A gradient becomes ∇(·)F⁻¹, and
a volume grows by det F. A facet with the normal N turns to face F⁻ᵀN, and grows by det F·|F⁻ᵀN|.
An element of H(div) or H(curl) takes its Piola map with F.
"""

from collections.abc import Callable

import basix
import numpy as np
import ufl
from ufl import classes, pullback
from ufl.algorithms import expand_derivatives
from ufl.algorithms.apply_geometry_lowering import apply_geometry_lowering
from ufl.corealg.traversal import unique_post_traversal
from ufl.finiteelement import AbstractFiniteElement

from inverse_fem.core.errors import InputError
from inverse_fem.fem.forms import Expression, SymmetryAxis, components, inputs_of, reshaped

_SIZES = (
    classes.FacetArea,
    classes.MinFacetEdgeLength,
    classes.MaxFacetEdgeLength,
    classes.CellVolume,
    classes.Circumradius,
    classes.CellDiameter,
    classes.MinCellEdgeLength,
    classes.MaxCellEdgeLength,
)
"""UFL writes these by the Jacobian, the edges and the vertices, in the cells for which it can."""

_UNMOVED = (
    classes.CellCoordinate,
    classes.CellFacetJacobian,
    classes.CellOrientation,
    classes.QuadratureWeight,
    classes.ReferenceCellVolume,
    classes.ReferenceFacetVolume,
    classes.ReferenceNormal,
)
"""These belong to the reference cell, which no map changes."""


class PullBack:
    """Rewrites integrals and expressions for one ``displacement`` of the mesh's nodes.

    Args:
        displacement: How far each node moves.
        vertex_moves: Returns the displacements of each cell's vertices. Few forms need them.
    """

    def __init__(
        self, displacement: ufl.Coefficient, vertex_moves: Callable[[], Expression]
    ) -> None:
        self._displacement = displacement
        self._vertex_moves = vertex_moves
        self._domain = displacement.ufl_function_space().ufl_domain()
        self.gradient = ufl.Identity(len(displacement)) + ufl.grad(displacement)
        self.inverse = ufl.inv(self.gradient)
        self.volume = ufl.det(self.gradient)

    def integral(self, integral: ufl.Integral) -> ufl.Integral:
        """Return the integral over the given mesh that equals this one over the moved mesh."""
        kind = integral.integral_type()
        area = self.volume * _length(self._turned_normal())
        weights = {
            "cell": self.volume,
            "exterior_facet": area,
            "interior_facet": area("+"),
            "vertex": 1,
        }
        if kind not in weights:
            raise InputError(f"a geometry cannot move an integral of the kind '{kind}'")
        return integral.reconstruct(integrand=weights[kind] * self.expression(integral.integrand()))

    def expression(self, expression: Expression) -> Expression:
        """Return the value of an expression of the moved mesh, where each point moves to."""
        expression = expand_derivatives(expression)
        moved: dict[Expression, Expression] = {}
        for term in unique_post_traversal(expression):
            operands = [moved[operand] for operand in term.ufl_operands]
            if isinstance(term, classes.Condition) and has_an_axis(term):
                moved[term] = term  # The points on the axis stay there, so this jump never moves.
            elif isinstance(term, classes.Grad):
                moved[term] = ufl.dot(ufl.grad(operands[0]), self.inverse)
            elif isinstance(term, classes.FormArgument):
                moved[term] = self._piola(term, term.ufl_element())
            elif isinstance(term, classes.GeometricQuantity):
                moved[term] = self._geometric(term)
            elif all(new is old for new, old in zip(operands, term.ufl_operands, strict=True)):
                moved[term] = term
            else:
                moved[term] = term._ufl_expr_reconstruct_(*operands)
        return moved[expression]

    def _geometric(self, quantity: Expression) -> Expression:
        """Return a geometric quantity of the moved mesh."""
        match quantity:
            case classes.SpatialCoordinate():
                return quantity + self._displacement
            case classes.CellVertices():
                return quantity + self._vertex_moves()
            case classes.FacetNormal():
                return self._turned_normal() / _length(self._turned_normal())
            case classes.Jacobian():
                return ufl.dot(self.gradient, quantity)
            case classes.JacobianInverse():
                return ufl.dot(quantity, self.inverse)
            case classes.JacobianDeterminant():
                return self.volume * quantity
        if isinstance(quantity, _UNMOVED):
            return quantity

        is_simplex = self._domain.is_piecewise_linear_simplex_domain()
        if is_simplex and isinstance(quantity, classes.CellEdgeVectors | classes.FacetEdgeVectors):
            return ufl.dot(quantity, self.gradient.T)
        if isinstance(quantity, classes.CellEdgeVectors):
            edges = basix.topology(self._domain.ufl_coordinate_element().cell_type)[1]
            vertices = self._geometric(classes.CellVertices(self._domain))
            return ufl.as_tensor([vertices[end, :] - vertices[start, :] for start, end in edges])
        if isinstance(quantity, _SIZES):
            kept = (classes.Jacobian, classes.JacobianDeterminant)
            lowered = apply_geometry_lowering(quantity, kept)
            if lowered is not quantity:
                return self.expression(lowered)
        raise InputError(
            f"a geometry cannot move {type(quantity).__name__} in these cells; take a cell's size "
            "from abs(ufl.JacobianDeterminant(mesh))"
        )

    def _turned_normal(self) -> Expression:
        return ufl.dot(ufl.FacetNormal(self._domain), self.inverse)

    def _piola(self, value: Expression, element: AbstractFiniteElement) -> Expression:
        """Return the function on the moved mesh that has the degrees of freedom of ``value``."""
        if not _has_a_piola_map(element):
            return value
        gradient = self.gradient
        inverse = self.inverse
        match element.pullback:
            case pullback.ContravariantPiola():
                return ufl.dot(value, gradient.T) / self.volume
            case pullback.CovariantPiola():
                return ufl.dot(value, inverse)
            case pullback.L2Piola():
                return value / self.volume
            case pullback.DoubleContravariantPiola():
                return gradient * value * gradient.T / self.volume**2
            case pullback.DoubleCovariantPiola():
                return inverse.T * value * inverse
            case pullback.MixedPullback():
                return self._piola_by_parts(value, element)
        raise InputError(f"a geometry cannot move a function of the element {element}")

    def _piola_by_parts(self, value: Expression, element: AbstractFiniteElement) -> Expression:
        mapped: list[Expression] = []
        for part in element.sub_elements:
            shape = part.pullback.physical_value_shape(part, self._domain)
            indices = range(len(mapped), len(mapped) + int(np.prod(shape)))
            piece = reshaped([value[index] for index in indices], shape)
            mapped += components(self._piola(piece, part))
        return ufl.as_vector(mapped)


def has_an_axis(item: ufl.Form | Expression) -> bool:
    """Return whether a formula holds the radius of an axisymmetric body."""
    return any(isinstance(source, SymmetryAxis) for source in inputs_of(item))


def _has_a_piola_map(element: AbstractFiniteElement) -> bool:
    if element.sub_elements:
        return any(map(_has_a_piola_map, element.sub_elements))
    return not element.pullback.is_identity


def _length(vector: Expression) -> Expression:
    return ufl.sqrt(ufl.dot(vector, vector))
