"""All unknowns of one model, and the chain rule from them to the coefficients."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import ProductSpace, Space, Vector
from inverse_fem.fem.forms import involves
from inverse_fem.fem.solvers.matrices import assign, owned_size
from inverse_fem.fem.unknowns.coefficients import Coefficient
from inverse_fem.fem.unknowns.kinds import as_unknown, bind

type UnknownSpace = fem.FunctionSpace | Space
type UnknownSpaces = UnknownSpace | Mapping[str, UnknownSpace]


class Unknowns:
    """The parameter of a weak form. Every method is collective.

    Attributes:
        space: The parameter space.
        symbol: The m that a residual receives: a function or a curve, or a named tuple of them.
        coefficients: Those of all unknowns, once the model's forms are made and ``seal`` is called.
    """

    def __init__(self, spaces: UnknownSpaces, mesh: Mesh) -> None:
        named = spaces if isinstance(spaces, Mapping) else {"parameter": spaces}
        parts = {name: as_unknown(space) for name, space in named.items()}
        self._bindings = {name: bind(part, mesh) for name, part in parts.items()}
        symbols = [binding.symbol for binding in self._bindings.values()]
        self.space: Space
        if isinstance(spaces, Mapping):
            self.space = ProductSpace(parts)
            self.symbol = self.space.named(*symbols)
        else:
            self.space, self.symbol = parts["parameter"], symbols[0]
        self.coefficients: list[Coefficient] = []
        self._owners: list[int] = []
        self._values: list[Vector] = []
        self._has_logarithms = any(part.logarithmic for part in parts.values())

    def seal(self, used: list[Any] | None = None) -> None:
        """List the coefficients, and refuse an unknown that has none among those ``used``."""
        self.coefficients, self._owners = [], []
        for index, (name, binding) in enumerate(self._bindings.items()):
            if used is not None and not involves(binding.coefficients, used):
                raise InputError(f"the residual does not depend on the unknown '{name}'")
            self.coefficients += binding.coefficients
            self._owners += [index] * len(binding.coefficients)

    def assign(self, x: Vector) -> None:
        """Put a parameter into the forms, as at the start."""
        with np.errstate(over="ignore"):
            self._values = self._shared(self.space.physical(x)[None])
        for coefficient, values in zip(self.coefficients, self._values, strict=True):
            assign(coefficient, coefficient.spread(values, 0)[0])

    def go_to(self, step: int) -> None:
        """Move the curves in time to a step."""
        for coefficient, values in zip(self.coefficients, self._values, strict=True):
            if coefficient.timed:
                assign(coefficient, coefficient.spread(values, step)[0])

    def changes(self, x: Vector, directions: Vector) -> "Changes":
        """What directions from x, as rows, do to the coefficients."""
        return Changes(self.coefficients, self._shared(self._times_slope(x, directions)))

    def gradients(self, count: int) -> "Gradients":
        """So many sums of dual vectors, all zero."""
        sums = self._shared(np.zeros((count, self.space.size)))
        return Gradients(self.coefficients, sums)

    def pull_back(self, x: Vector, gradients: "Gradients") -> Vector:
        """The dual parameter vectors of those sums, as rows."""
        sums = dict(zip(self._owners, gradients.finish(), strict=True))
        pieces = [b.unshare(sums[index]) for index, b in enumerate(self._bindings.values())]
        return self._times_slope(x, pieces[0] if len(pieces) == 1 else np.hstack(pieces))

    def _times_slope(self, x: Vector, rows: Vector) -> Vector:
        return rows * self.space.physical_slope(x) if self._has_logarithms else rows

    def _shared(self, rows: Vector) -> list[Vector]:
        """For each coefficient, what it takes. Those of one unknown get the same array."""
        bindings = list(self._bindings.values())
        pieces = np.hsplit(rows, np.cumsum([binding.space.size for binding in bindings])[:-1])
        shared = [
            np.ascontiguousarray(binding.share(piece))
            for binding, piece in zip(bindings, pieces, strict=True)
        ]
        return [shared[owner] for owner in self._owners]


class Changes:
    """The change of each coefficient, with a row for each direction.

    Attributes:
        shared: For each coefficient, the change of its unknown.
    """

    def __init__(self, coefficients: list[Coefficient], shared: list[Vector]) -> None:
        self.count, self.shared, self._coefficients = len(shared[0]), shared, coefficients
        self._first = [c.spread(rows, 0) for c, rows in zip(coefficients, shared, strict=True)]

    def of(self, index: int, step: int) -> Vector:
        """That of one coefficient in a step."""
        coefficient = self._coefficients[index]
        return (
            coefficient.spread(self.shared[index], step)
            if coefficient.timed
            else self._first[index]
        )


class Gradients:
    """Sums of dual vectors of the coefficients, with a row for each direction.

    Attributes:
        shared: For each coefficient, the sum for its unknown.
    """

    def __init__(self, coefficients: list[Coefficient], shared: list[Vector]) -> None:
        self.count, self.shared, self._coefficients = len(shared[0]), shared, coefficients
        self._pending = [np.zeros((self.count, owned_size(c.function_space))) for c in coefficients]

    def add(self, index: int, step: int, duals: Vector) -> None:
        """Add to the sum for one coefficient."""
        coefficient = self._coefficients[index]
        if coefficient.timed:
            coefficient.collect(duals, step, self.shared[index])
        else:
            self._pending[index] += duals

    def finish(self) -> Iterator[Vector]:
        """``shared``, complete once all are taken. Call it once."""
        for coefficient, duals, sums in zip(
            self._coefficients, self._pending, self.shared, strict=True
        ):
            coefficient.collect(duals, 0, sums)
            yield sums
