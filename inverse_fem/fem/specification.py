"""The arguments from which a model was made, kept so that a variant of it can be made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import VectorLike
from inverse_fem.fem.boundary import Conditions, WrittenConditions, WrittenValue, write_conditions
from inverse_fem.fem.forms import Expression, Input, inputs_of, required_names
from inverse_fem.fem.geometry.mapped import Geometry
from inverse_fem.fem.observations import Observation, Symbols, WholeField
from inverse_fem.fem.solvers.linear import Options
from inverse_fem.fem.unknowns.binding import UnknownSpaces

type Observe = Observation | Mapping[str, Observation] | None
"""A model observes one kind of data, or several by name, or by default its whole state."""

type NullSpace = str | Sequence[VectorLike] | None
"""A null space is stated by its name, or by the functions that span it."""

_MEAN_OVER_THE_GIVEN_MESH = (
    "the state's mean is zero over the mesh as it was given, and not over the moved mesh"
)


class Statement(NamedTuple):
    """This is one experiment's equation, as the user's functions have written it."""

    form: ufl.Form
    conditions: WrittenConditions

    def formulas(self) -> list[Any]:
        """List the form, and the expression, function or constant of each condition."""
        values = [
            condition.expression if isinstance(condition, WrittenValue) else condition.g
            for condition in self.conditions
        ]
        return [self.form, *values]

    def inputs(self) -> list[Input]:
        """List the functions and constants in the form and the conditions."""
        inputs = inputs_of(self.form)
        for condition in self.conditions:
            if isinstance(condition, WrittenValue):
                inputs += inputs_of(condition.expression)
            else:
                inputs.append(condition.g)
        return inputs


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
    geometry: Geometry

    def __post_init__(self) -> None:
        for name, value in self.arguments().items():
            if isinstance(value, list | dict | np.ndarray):
                object.__setattr__(self, name, value.copy())
        if self.experiments is not None:  # a generator can be read only once
            object.__setattr__(self, "experiments", list(self.experiments))

    def statement(
        self, arguments: tuple[Expression, ...], symbols: Symbols, case: tuple[Any, ...]
    ) -> Statement:
        """Return ``residual(*arguments, *case)`` with that experiment's conditions."""
        form = self.residual(*arguments, *case)
        if not isinstance(form, ufl.Form):
            raise InputError(
                f"the residual must return a UFL form, not a {type(form).__name__}; "
                "is a measure such as ufl.dx missing?"
            )
        conditions = self.bcs(*case) if callable(self.bcs) else self.bcs
        return Statement(form, write_conditions(conditions, self.state_space, symbols.m, symbols.t))

    def observations(self) -> list[Observation]:
        """Return the observation of each kind of data, and refuse anything else."""
        observe = self.observe
        if isinstance(observe, Mapping):
            observations = list(observe.values())
        else:
            observations = [observe or WholeField(riding=True)]
        if not observations:
            raise InputError(f"observe must be like PointSensors(points), not {observe!r}")
        for observation in observations:
            if not isinstance(observation, Observation):
                raise InputError(f"observe must be like PointSensors(points), not {observation!r}")
        return observations

    def notes_on_null_space(self) -> tuple[str, ...]:
        """Say what a geometry does to the null space, and refuse one that would turn with it."""
        null_space = self.null_space
        if self.geometry is None or null_space is None:
            return ()
        if not (isinstance(null_space, str) and null_space == "constant"):
            raise InputError(
                "with a geometry, the null space can only be 'constant'; hold the body by "
                "conditions, as on its planes of symmetry"
            )
        return (_MEAN_OVER_THE_GIVEN_MESH,)

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments for the model's constructor."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


def names_in(residual: Callable[..., ufl.Form], is_timed: bool) -> tuple[str, str]:
    """Return what a residual calls the state and the unknown."""
    if hasattr(residual, "spatial"):  # it was made by ``theta_scheme``
        return names_in(residual.spatial, is_timed=False)
    names = required_names(residual) if callable(residual) else []
    unknown_position = 2 if is_timed else 1  # u_prev stands between them in a step
    if len(names) <= unknown_position + 1:
        return "u", "m"
    return names[0], names[unknown_position]
