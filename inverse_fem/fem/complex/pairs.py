"""The real function space that holds both parts of a complex field."""

from collections.abc import Callable
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from inverse_fem.fem.complex.arithmetic import Parts
from inverse_fem.fem.forms import Expression, components, reshaped


class PairSpace(fem.FunctionSpace):  # type: ignore[misc]
    """This space has a real and an imaginary part for each degree of freedom of another.

    A Lagrange element gets a last axis of length 2, so that the parts lie side by side in a block.
    An element such as Nédélec's is taken twice. A mixed element has the pairs of its elements.
    Making the space is collective.

    Attributes:
        base: The space in which the user writes the field.
        places: A row for each of the base's entries, ghosts too, with the entries of its parts.
    """

    def __init__(self, base: fem.FunctionSpace) -> None:
        made = fem.functionspace(base.mesh, _paired(base.ufl_element()))
        super().__init__(base.mesh, made.ufl_element(), made._cpp_object)  # noqa: SLF001
        self.base = base
        self._components = _positions(base, lambda space: int(np.prod(space.value_shape)))

        in_a_cell = _positions(base, lambda space: space.element.space_dimension)
        nodes = base.dofmap.index_map
        count = (nodes.size_local + nodes.num_ghosts) * base.dofmap.index_map_bs
        self.places = np.zeros((count, 2), dtype=np.int32)
        self.places[_entries_by_cell(base)] = _entries_by_cell(self)[:, in_a_cell]

    def take_apart(self, pair: Expression) -> Parts:
        """Return the parts of a function or a test function of this space, in the base's shape."""
        scalars = components(pair)
        shape = tuple(self.base.value_shape)
        return Parts(*(reshaped([scalars[i] for i in part], shape) for part in self._components.T))

    def put_together(self, parts: Parts) -> Expression:
        """Return the expression in this space's shape that has these parts."""
        scalars = components(parts.real) + components(parts.imag)
        order = np.argsort(self._components.T.ravel())
        return reshaped([scalars[i] for i in order], tuple(self.value_shape))


def _is_blocked(element: Any) -> bool:
    """Return whether an element is made of copies of a scalar one, to which more can be added."""
    if element.is_real:
        return True
    scalar = element.sub_elements[0] if element.sub_elements else element
    return not (element.is_mixed or element.is_symmetric or scalar.reference_value_shape)


def _paired(element: Any) -> ufl.AbstractFiniteElement:
    if element.is_mixed:
        return basix.ufl.mixed_element([_paired(part) for part in element.sub_elements])
    if element.is_real:
        return basix.ufl.real_element(element.cell_type, (*element.reference_value_shape, 2))
    if not _is_blocked(element):
        return basix.ufl.mixed_element([element, element])
    scalar = element.sub_elements[0] if element.sub_elements else element
    return basix.ufl.blocked_element(scalar, (*element.reference_value_shape, 2))


def _positions(
    space: fem.FunctionSpace, count: Callable[[fem.FunctionSpace], int]
) -> NDArray[np.intp]:
    """Return where both parts of each item of an element stand in its pair, with a row for each.

    Args:
        space: The space of the element.
        count: Returns the number of a space's items: its components, or its entries in a cell.
    """
    element = space.ufl_element()
    if not element.is_mixed:
        positions = np.arange(2 * count(space))
        return positions.reshape(-1, 2) if _is_blocked(element) else positions.reshape(2, -1).T
    positions = np.zeros((0, 2), dtype=np.intp)
    for index in range(space.num_sub_spaces):
        positions = np.vstack([positions, positions.size + _positions(space.sub(index), count)])
    return positions


def _entries_by_cell(space: fem.FunctionSpace) -> NDArray[np.intp]:
    """Return a row for each cell, with the entries of a vector that belong to it."""
    nodes = space.dofmap.list
    block = space.dofmap.bs
    entries = nodes[:, :, None] * block + np.arange(block)
    return np.asarray(entries.reshape(len(nodes), nodes.shape[1] * block))
