"""The arguments from which a model was made, kept so that a variant of it can be made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from inverse_fem.core.spaces import VectorLike
from inverse_fem.fem.boundary import Conditions
from inverse_fem.fem.observations import Observation
from inverse_fem.fem.solvers.linear import Options
from inverse_fem.fem.unknowns.binding import UnknownSpaces

type Observe = Observation | Mapping[str, Observation] | None
"""A model observes one kind of data, or several by name, or by default its whole state."""

type NullSpace = str | Sequence[VectorLike] | None
"""A null space is stated by its name, or by the functions that span it."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Specification:
    """These are the arguments that all models take; ``StationaryModel`` describes them.

    Lists, dicts and arrays are copied, so the caller may change the originals afterwards.
    """

    residual: Callable[..., ufl.Form]
    state_space: fem.FunctionSpace
    parameter_space: UnknownSpaces
    bcs: Conditions | Callable[[Any], Conditions]
    observe: Observe
    experiments: Sequence[Any] | None
    initial: VectorLike | None
    positive: bool | Mapping[str, bool]
    petsc_options: Options | None
    null_space: NullSpace

    def __post_init__(self) -> None:
        for name, value in self.arguments().items():
            if isinstance(value, list | dict | np.ndarray):
                object.__setattr__(self, name, value.copy())
        if self.experiments is not None:  # a generator can be read only once
            object.__setattr__(self, "experiments", list(self.experiments))

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments for the model's constructor."""
        return {field.name: getattr(self, field.name) for field in fields(self)}
