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
"""The functions of its rows and columns: 0 for the state, and the coefficients from 1."""


class Curvature:
    """The upper triangle of each experiment's Λ″, compiled on first use."""

    def __init__(self, equations: Sequence[Equation], coefficients: Sequence[Coefficient]) -> None:
        self._equations = equations
        self._functions = [equations[0].state, *coefficients]
        self._adjoint = fem.Function(equations[0].state.function_space)
        self._blocks: dict[int, list[Block]] = {}

    @staticmethod
    def covers(stage: Stage) -> bool:
        """Whether the equations have all the curvature, and observations and conditions none."""
        readers = [m for own in stage.experiments for s in own.sensitivities for m in s.maps()]
        fixed = not any(own.boundary for own in stage.experiments)
        return fixed and not any(
            isinstance(each, fem.Function) for reader in readers for each in reader.inputs
        )

    def at(
        self, states: Mapping[int, Vector], adjoints: Sequence[Vector]
    ) -> Callable[[list[Vector], Changes, Gradients], list[Vector]]:
        """The product with Λ″, for the parameter that the forms hold now. Collective.

        It adds to the gradients, and returns the load of each experiment.
        """
        assembled = []
        for (experiment, state), adjoint in zip(states.items(), adjoints, strict=True):
            assign(self._functions[0], state)
            assign(self._adjoint, adjoint[0])
            assembled.append([(i, j, each.copy()) for i, j, each in self._blocks_of(experiment)])
            for _, _, matrix in assembled[-1]:
                matrix.refresh()

        def product(tangents: list[Vector], changes: Changes, into: Gradients) -> list[Vector]:
            loads = []
            for blocks, tangent in zip(assembled, tangents, strict=True):
                moves = [tangent, *(changes.of(i, 0) for i in range(len(self._functions) - 1))]
                images = [np.zeros_like(move) for move in moves]
                for row, column, matrix in blocks:
                    images[row] += matrix @ moves[column]
                    if row != column:
                        images[column] += matrix.transposed(moves[row])
                for index, image in enumerate(images[1:]):
                    into.add(index, 0, image)
                loads.append(images[0])
            return loads

        return product

    def _blocks_of(self, experiment: int) -> list[Block]:
        if experiment not in self._blocks:
            lagrangian = ufl.action(self._equations[experiment].form, self._adjoint)
            slopes = [differentiate(lagrangian, function) for function in self._functions]
            self._blocks[experiment] = [
                (row, column, FormMatrix(form))
                for row, column in combinations_with_replacement(range(len(slopes)), 2)
                if (slope := slopes[row]) is not None
                if (form := differentiate(slope, self._functions[column])) is not None
            ]
        return self._blocks[experiment]
