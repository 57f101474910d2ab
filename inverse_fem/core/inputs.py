"""The protocol of an uncertain input: something that a model reads, and that is not fitted.

An input has independent causes of error, such as the gain and the offset of a logger. Its effect
is half the difference of the readings at one deviation above and below, as in the GUM (JCGM
100:2008, 5.1.4). A step of that size is not lost in a solver's tolerance, and spans the kinks and
steps that a mesh puts into the readings.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from inverse_fem.core.errors import SolveError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Vector

type Effects = Vector | scipy.sparse.csr_array
"""Effects have a row for each cause, with the change of each of this rank's readings."""

FAILURES = (SolveError, ValueError, ArithmeticError)
"""A model raises these if it cannot be made or solved for some value of an input."""


class UncertainInput(ABC):
    """An uncertain input gives the change of any model's readings, for each of its causes.

    The model may be the fitted one, or one that forecasts from the same unknowns. The causes come
    in the same order for both, so that an input's direct effect on a forecast can be added to its
    effect through the fit. An input from Python changes an object of the user's, and so serves
    every model that reads that object. An input of a problem file builds the file's model anew,
    and serves that model and all that its ``observing`` has made.
    """

    @property
    @abstractmethod
    def detail(self) -> str:
        """Return the size of the error, in a few words."""

    @property
    def acts_on_forecasts(self) -> bool:
        """Return whether the input is part of the physics, and not of the measurement."""
        return True

    @abstractmethod
    def effects(self, model: ForwardModel, x: Vector, branch: Any = None) -> Effects:
        """Return the change of F(x) if a cause is one deviation higher, for each. Collective.

        Args:
            model: F. It is left as it was.
            x: A vector of that model's parameter space.
            branch: The ``Linearization.branch`` that each solve follows.

        Raises:
            SolveError: The model fails on both sides of the stated value.
        """


def central_change(model: ForwardModel, readings_at: Callable[[float], Vector]) -> Vector:
    """Return the change of the readings for one deviation of a cause. Collective.

    If the model fails on one side, the difference is taken on the other side alone.

    Args:
        model: The model whose readings these are.
        readings_at: Returns the readings when the cause is off by so many deviations.
    """
    found = {}
    reason = "its readings are not finite"
    for side in (1.0, -1.0):
        try:
            with np.errstate(all="ignore"):
                readings = readings_at(side)
        except FAILURES as error:
            reason = str(error)
            continue
        if not anywhere(model.comm, not np.isfinite(readings).all()):
            found[side] = readings

    if not found:
        raise SolveError(f"the model fails at one deviation above and below: {reason}")
    if len(found) == 2:
        return (found[1.0] - found[-1.0]) / 2
    ((side, readings),) = found.items()
    return side * (readings - readings_at(0.0))
