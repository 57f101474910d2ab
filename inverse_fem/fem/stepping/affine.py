"""A step whose residual is Au + Pu_prev + f, and so needs products and no assembly."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.equation import Equation, is_affine_in
from inverse_fem.fem.forms import inputs_of
from inverse_fem.fem.solvers.matrices import FormMatrix, WatchedVector


class AffineStep:
    """Poses Au = −Pu_prev − f. Only those terms of f are assembled that change in time.

    Args:
        memory: P.
        varies: Whether any of some functions and constants changes in time.
    """

    def __init__(
        self,
        equation: Equation,
        previous: fem.Function,
        memory: FormMatrix,
        varies: Callable[[Sequence[Any]], bool],
    ) -> None:
        self._equation, self._memory = equation, memory
        zero = ufl.zero(*previous.ufl_shape)
        load = ufl.replace(equation.form, {equation.state: zero, previous: zero})
        terms: dict[bool, list[ufl.Integral]] = {}
        for integral in load.integrals():
            terms.setdefault(varies(inputs_of(integral)), []).append(integral)
        self._loads = [WatchedVector(ufl.Form(integrals)) for integrals in terms.values()]

    @staticmethod
    def suits(equation: Equation, previous: fem.Function) -> bool:
        """Whether the residual is affine in the two states together."""
        return is_affine_in(equation.form, equation.state, previous)

    def posed(self, before: Vector) -> tuple[Vector, Vector]:
        """A start for the state after the step, and the residual there. Collective."""
        equation = self._equation
        self._memory.refresh()
        residual = self._memory @ before
        for load in self._loads:
            residual += load()

        start = np.zeros(len(before))
        if equation.bcs:
            start = equation.start(start)
            if anywhere(equation.comm, start[equation.fixed].any()):
                equation.lifting.refresh()
                residual += equation.lifting @ start
        return start, equation.constrain(residual)
