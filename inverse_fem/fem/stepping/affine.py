"""A shortcut for a step whose residual is Au + Pu_prev + f: products take the place of assembly."""

import numpy as np
import ufl

from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.equation import Equation
from inverse_fem.fem.forms import inputs_of
from inverse_fem.fem.solvers.matrices import FormMatrix, WatchedVector
from inverse_fem.fem.stepping.inputs import StepInputs


class AffineStep:
    """Poses Au = −Pu_prev − f. Only those terms of f are assembled again that change in time.

    Args:
        equation: The step's equation, which must be affine in the two states together.
        previous_matrix: The matrix P.
        inputs: Tells which terms change in time.
    """

    def __init__(self, equation: Equation, previous_matrix: FormMatrix, inputs: StepInputs) -> None:
        self._equation = equation
        self._previous_matrix = previous_matrix
        zero = ufl.zero(*inputs.previous.ufl_shape)
        load = ufl.replace(equation.form, {equation.state: zero, inputs.previous: zero})

        # The steady terms make one vector, and the varying terms another.
        groups: dict[bool, list[ufl.Integral]] = {}
        for integral in load.integrals():
            varies = inputs.vary(inputs_of(integral))
            groups.setdefault(varies, []).append(integral)
        self._loads = [WatchedVector(ufl.Form(integrals)) for integrals in groups.values()]

    def posed(self, before: Vector) -> tuple[Vector, Vector]:
        """Return a start that holds only the boundary values, and its residual. Collective."""
        equation = self._equation
        self._previous_matrix.refresh()
        residual = self._previous_matrix @ before
        for load in self._loads:
            residual += load()

        start = np.zeros(len(before))
        if equation.bcs:
            start = equation.start(start)
            if anywhere(equation.comm, start[equation.fixed].any()):
                equation.lifting.refresh()
                residual += equation.lifting @ start
        return start, equation.constrain(residual)
