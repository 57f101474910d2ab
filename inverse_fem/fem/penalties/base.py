"""What all penalties on fields share: finding the fields among the unknowns."""

from abc import ABC, abstractmethod

from inverse_fem.core.complex import PARTS, ComplexSpace
from inverse_fem.core.errors import InputError
from inverse_fem.core.metric import BlockMetric, DiagonalMetric, Metric
from inverse_fem.core.spaces import ProductSpace, Space
from inverse_fem.fem.spaces import FieldSpace


class FieldPenalty(ABC):
    """A field penalty acts on each field or curve, and on each number by its size alone."""

    def metric(self, space: Space) -> Metric:
        """Build the penalty for one run. Collective.

        Args:
            space: The space of the unknowns.

        Returns:
            The metric whose squared norm is the penalty.
        """
        if isinstance(space, ProductSpace):
            return BlockMetric(space, [self.metric(part) for part in space.parts.values()])
        if isinstance(space, ComplexSpace):
            return BlockMetric(space, [self._on_real(space.base) for _ in PARTS])
        return self._on_real(space)

    def _on_real(self, space: Space) -> Metric:
        """Build the penalty on one real unknown, or on one part of a complex one. Collective."""
        name = type(self).__name__
        if hasattr(space, "regions"):
            return self.on_numbers(space, space.field)  # type: ignore[attr-defined]
        if not isinstance(space, FieldSpace):
            raise InputError(f"{name} needs a finite element unknown; use L2 or MatrixPenalty")

        element = space.function_space.ufl_element()
        if element.is_real:
            return self.on_numbers(space, space)
        if element.is_quadrature:
            raise InputError(
                f"{name} needs a gradient, which a field in a quadrature space lacks; "
                "use L2, or a Lagrange or DG space for the unknown"
            )
        return self.on_field(space)

    @abstractmethod
    def on_field(self, space: FieldSpace) -> Metric:
        """Build the penalty on one field or curve. Collective.

        Args:
            space: The space of that field or curve.

        Returns:
            Its metric.
        """

    def on_numbers(self, space: Space, field: FieldSpace) -> Metric:
        """Build the penalty on numbers that are constant on a mesh, or on its regions.

        Args:
            space: The space of the numbers.
            field: A space of fields on that mesh.

        Returns:
            A diagonal metric.
        """
        return DiagonalMetric(space, self.weight_of_numbers(field) * space.diagonal())

    def weight_of_numbers(self, field: FieldSpace) -> float:
        """Weigh numbers against fields. Collective.

        Args:
            field: A space of fields on the mesh on which the numbers are constant.

        Returns:
            The factor that gives the L² norm of a number the units of this penalty.
        """
        return 1.0
