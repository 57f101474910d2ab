"""The second derivatives of stationary equations, for Newton's method on the misfit.

With the adjoint λ, the Lagrangian Λ = R(u, m; λ) adds Λ_uu u̇ + Λ_um ṁ to the load of a second
adjoint, and Λ_mu u̇ + Λ_mm ṁ to the gradient.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np
import ufl
from dolfinx import fem

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.derivatives.stage import Stage
from inverse_fem.fem.equation import Equation
from inverse_fem.fem.forms import differentiate
from inverse_fem.fem.solvers.matrices import FormMatrix, assign
from inverse_fem.fem.unknowns.binding import Changes, Gradients
from inverse_fem.fem.unknowns.coefficients import Coefficient

type Block = tuple[int, int, FormMatrix]
"""A block has the functions of its rows and columns: 0 is the state, and 1 on are coefficients."""


class Curvature:
    """Holds the upper triangle of each experiment's Λ″, which is compiled on first use."""

    def __init__(self, equations: Sequence[Equation], coefficients: Sequence[Coefficient]) -> None:
        self._equations = equations
        self._functions = [equations[0].state, *coefficients]
        self._adjoint = fem.Function(equations[0].state.function_space)
        self._blocks: dict[int, list[Block]] = {}

    @staticmethod
    def covers(stage: Stage) -> bool:
        """Return whether only the equations have curvature, and no observation or condition."""
        for derivatives in stage.experiments:
            if derivatives.boundary:
                return False
            for sensitivity in derivatives.sensitivities:
                inputs = [item for linear_map in sensitivity.maps() for item in linear_map.inputs]
                if any(isinstance(item, fem.Function) for item in inputs):
                    return False
        return True

    def at(
        self, states: Mapping[int, Vector], adjoints: Sequence[Vector]
    ) -> Callable[[list[Vector], Changes, Gradients], list[Vector]]:
        """Assemble Λ″ for the parameter that the forms hold now. Collective.

        Returns:
            The product with Λ″. It adds to the gradients, and returns each experiment's load.
        """
        assembled = [
            self._assemble(experiment, state, adjoint[0])
            for (experiment, state), adjoint in zip(states.items(), adjoints, strict=True)
        ]
        coefficient_count = len(self._functions) - 1

        def product(tangents: list[Vector], changes: Changes, into: Gradients) -> list[Vector]:
            of_coefficients = [changes.of(index, 0) for index in range(coefficient_count)]
            loads = []
            for blocks, tangent in zip(assembled, tangents, strict=True):
                load, *gradients = _symmetric_product(blocks, [tangent, *of_coefficients])
                for index, gradient in enumerate(gradients):
                    into.add(index, 0, gradient)
                loads.append(load)
            return loads

        return product

    def _assemble(self, experiment: int, state: Vector, adjoint: Vector) -> list[Block]:
        assign(self._functions[0], state)
        assign(self._adjoint, adjoint)
        if experiment not in self._blocks:
            self._blocks[experiment] = self._compile(experiment)
        blocks = [(row, column, matrix.copy()) for row, column, matrix in self._blocks[experiment]]
        for _, _, matrix in blocks:
            matrix.refresh()
        return blocks

    def _compile(self, experiment: int) -> list[Block]:
        lagrangian = ufl.action(self._equations[experiment].form, self._adjoint)
        slopes = [differentiate(lagrangian, function) for function in self._functions]
        blocks = []
        for row, column in combinations_with_replacement(range(len(slopes)), 2):
            slope = slopes[row]
            form = None if slope is None else differentiate(slope, self._functions[column])
            if form is not None:
                blocks.append((row, column, FormMatrix(form)))
        return blocks


def _symmetric_product(blocks: list[Block], parts: list[Vector]) -> list[Vector]:
    """Multiply a vector, given in parts, by the symmetric matrix with this upper triangle."""
    images = [np.zeros_like(part) for part in parts]
    for row, column, matrix in blocks:
        images[row] += matrix @ parts[column]
        if row != column:
            images[column] += matrix.transposed(parts[row])
    return images
