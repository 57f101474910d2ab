"""The Dirichlet conditions and the null space of a complex state."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from dolfinx import fem

from inverse_fem.core.complex import PARTS, parts_of, side_by_side
from inverse_fem.fem.boundary import MovingValues, WrittenConditions, WrittenValue, bind_conditions
from inverse_fem.fem.complex.pairs import PairSpace
from inverse_fem.fem.complex.splitting import Splitting
from inverse_fem.fem.complex.values import ComplexValues
from inverse_fem.fem.forms import values_of
from inverse_fem.fem.forms.spreading import Spreading
from inverse_fem.fem.solvers.matrices import assign, owned_size
from inverse_fem.fem.spaces import FieldSpace


def paired_conditions(
    conditions: WrittenConditions, space: PairSpace, splitting: Splitting, spreading: Spreading
) -> tuple[list[fem.DirichletBC], list[MovingValues]]:
    """Do for both parts of a complex state what ``bind_conditions`` does. Collective."""
    moving = []
    for part, entries in zip(PARTS, space.places.T, strict=True):
        of_part = [
            bc._replace(expression=getattr(splitting.parts(bc.expression), part))
            if isinstance(bc, WrittenValue)
            else bc
            for bc in conditions
        ]
        bcs, values_of_part = bind_conditions(of_part, space.base, spreading)
        for values in values_of_part:
            values.dofs = entries[values.dofs].astype(np.intp)
            values.size = owned_size(space)
        moving += values_of_part

    for bc in bcs:
        if bc not in splitting.conditions:
            splitting.conditions[bc] = _paired(bc, space, splitting)
    return [splitting.conditions[bc] for bc in bcs], moving


def _paired(condition: fem.DirichletBC, space: PairSpace, splitting: Splitting) -> fem.DirichletBC:
    """Return the condition on both parts that follows a real or complex one."""
    dofs = np.array(condition.dof_indices()[0])
    places = space.places[dofs]
    pair = fem.Function(space)

    def fill() -> None:
        values = np.zeros(len(space.places), dtype=values_of(condition.g).dtype)
        condition.set(values)
        pair.x.array[places[:, 0]] = values[dofs].real
        pair.x.array[places[:, 1]] = values[dofs].imag

    entries = np.sort(places.ravel())
    paired = fem.dirichletbc(pair, [entries, entries], space)
    splitting.follow(condition.g, [paired.g], fill)
    return paired


def paired_null_space(stated: Any, space: PairSpace) -> Any:
    """Return z and iz in the space of pairs, for each listed function z. Collective."""
    if isinstance(stated, str) or not isinstance(stated, Sequence):
        return stated
    values = ComplexValues(FieldSpace(space.base))
    functions = []
    for source in stated:
        real, imag = parts_of(values.entries(source, "a function of null_space"))
        for x in (side_by_side(real, imag), side_by_side(-imag, real)):
            function = fem.Function(space)
            assign(function, x[np.argsort(space.places.ravel()[: len(x)])])
            functions.append(function)
    return functions
