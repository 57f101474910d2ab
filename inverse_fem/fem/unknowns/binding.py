"""All unknowns of one model, and the chain rule from them to the coefficients."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from inverse_fem.core.complex import ComplexSpace
from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.spaces import ProductSpace, Space, Vector
from inverse_fem.fem.forms import Input, involves
from inverse_fem.fem.solvers.matrices import assign, owned_size
from inverse_fem.fem.unknowns.coefficients import Binding, Coefficient, Follower
from inverse_fem.fem.unknowns.kinds import as_unknown, bind

type UnknownSpace = fem.FunctionSpace | Space
type UnknownSpaces = UnknownSpace | Mapping[str, UnknownSpace]


class _Bound(NamedTuple):
    """This is a real unknown, or one part of a complex one, with its entries in a parameter."""

    name: str
    binding: Binding
    entries: slice


class Unknowns:
    """Puts a parameter into a weak form, and applies the chain rule. Every method is collective.

    Attributes:
        space: The parameter space.
        symbol: The m that a residual receives: a function or a curve, or a named tuple of them.
        coefficients: The coefficients of all unknowns, once ``seal`` has been called.
        followers: The functions that are set anew for each parameter, likewise.
    """

    def __init__(self, spaces: UnknownSpaces, mesh: Mesh) -> None:
        named = spaces if isinstance(spaces, Mapping) else {"parameter": spaces}
        parts = {name: as_unknown(space) for name, space in named.items()}
        self._bound: list[_Bound] = []
        symbols = [self._bind(name, part, mesh) for name, part in parts.items()]
        self.space: Space
        if isinstance(spaces, Mapping):
            self.space = ProductSpace(parts)
            self.symbol = self.space.named(*symbols)
        else:
            self.space = parts["parameter"]
            self.symbol = symbols[0]
        self.coefficients: list[Coefficient] = []
        self.followers: list[Follower] = []
        self._unknown_of: list[int] = []
        self._values: list[Vector] = []
        self._has_logarithms = any(part.logarithmic for part in parts.values())

    def _bind(self, name: str, space: Space, mesh: Mesh) -> Any:
        """Tie the next unknown to the model, a complex one part by part, and return its symbol."""
        start = sum(bound.binding.space.size for bound in self._bound)
        end = start + space.size
        if not isinstance(space, ComplexSpace):
            binding = bind(space, mesh)
            self._bound.append(_Bound(name, binding, slice(start, end)))
            return binding.symbol
        real = bind(space.base, mesh)
        imag = bind(space.base, mesh)
        self._bound.append(_Bound(f"{name}[real]", real, slice(start, end, 2)))
        self._bound.append(_Bound(f"{name}[imag]", imag, slice(start + 1, end, 2)))
        return real.symbol + 1j * imag.symbol

    def seal(self, used: list[Input] | None = None) -> None:
        """List the coefficients, and refuse an unknown that has none among those ``used``."""
        self.coefficients = []
        self._unknown_of = []
        for index, (name, binding, _) in enumerate(self._bound):
            if used is not None and not involves(binding.coefficients, used):
                raise InputError(f"the model does not depend on the unknown '{name}'")
            self.coefficients += binding.coefficients
            self._unknown_of += [index] * len(binding.coefficients)
        followers = {id(item): item for item in used or () if isinstance(item, Follower)}
        self.followers = list(followers.values())

    def further_inputs(self) -> list[Input]:
        """List the functions and constants that the coefficients are computed from, if any."""
        return []

    def assign(self, x: Vector) -> None:
        """Put a parameter into the forms, as at the start."""
        with np.errstate(over="ignore"):
            self._values = self._shared(self.space.physical(x)[None])
        for coefficient, values in zip(self.coefficients, self._values, strict=True):
            assign(coefficient, coefficient.spread(values, 0)[0])
        self.follow()

    def follow(self) -> None:
        """Bring the followers that do not depend on the time up to date with their inputs."""
        for follower in self.followers:
            if not follower.timed:
                follower.follow()

    def go_to(self, step: int) -> None:
        """Move the curves in time to a step."""
        for coefficient, values in zip(self.coefficients, self._values, strict=True):
            if coefficient.timed:
                assign(coefficient, coefficient.spread(values, step)[0])
        # At the start, t − dt is a time that no step reads, so any place will do there.
        tolerated = [SolveError] if step == 0 else []
        for follower in self.followers:
            with suppress(*tolerated):
                follower.follow()

    def changes(self, x: Vector, directions: Vector) -> "Changes":
        """Return what some directions from x, given as rows, do to the coefficients."""
        return Changes(self.coefficients, self._shared(self._times_slope(x, directions)))

    def gradients(self, count: int) -> "Gradients":
        """Return so many sums of dual vectors, all zero."""
        sums = self._shared(np.zeros((count, self.space.size)))
        return Gradients(self.coefficients, sums)

    def pull_back(self, x: Vector, gradients: "Gradients") -> Vector:
        """Turn the sums for the coefficients into dual vectors of the parameter, as rows."""
        by_unknown = dict(zip(self._unknown_of, gradients.finish(), strict=True))
        duals = np.empty((gradients.count, self.space.size))
        for index, (_, binding, entries) in enumerate(self._bound):
            duals[:, entries] = binding.unshare(by_unknown[index])
        return self._times_slope(x, duals)

    def _times_slope(self, x: Vector, rows: Vector) -> Vector:
        """Apply the chain rule for the unknowns that are found by their logarithms."""
        return rows * self.space.physical_slope(x) if self._has_logarithms else rows

    def _shared(self, rows: Vector) -> list[Vector]:
        """Return what each coefficient takes. Those of one unknown get the same array."""
        shared = [
            np.ascontiguousarray(binding.share(rows[:, entries]))
            for _, binding, entries in self._bound
        ]
        return [shared[unknown] for unknown in self._unknown_of]


class Changes:
    """Holds the change of each coefficient, with a row for each direction.

    Attributes:
        shared: For each coefficient, the change of its unknown.
    """

    def __init__(self, coefficients: list[Coefficient], shared: list[Vector]) -> None:
        self.count = len(shared[0])
        self.shared = shared
        self._coefficients = coefficients
        self._at_start = [
            coefficient.spread(rows, 0)
            for coefficient, rows in zip(coefficients, shared, strict=True)
        ]

    def of(self, index: int, step: int) -> Vector:
        """Return the change of one coefficient in a step."""
        coefficient = self._coefficients[index]
        if coefficient.timed:
            return coefficient.spread(self.shared[index], step)
        return self._at_start[index]


class Gradients:
    """Adds up dual vectors of the coefficients, with a row for each direction.

    Attributes:
        shared: For each coefficient, the sum for its unknown.
    """

    def __init__(self, coefficients: list[Coefficient], shared: list[Vector]) -> None:
        self.count = len(shared[0])
        self.shared = shared
        self._coefficients = coefficients
        self._pending = [
            np.zeros((self.count, owned_size(coefficient.function_space)))
            for coefficient in coefficients
        ]

    def add(self, index: int, step: int, duals: Vector) -> None:
        """Add to the sum for one coefficient."""
        coefficient = self._coefficients[index]
        if coefficient.timed:
            coefficient.collect(duals, step, self.shared[index])
        else:
            self._pending[index] += duals

    def finish(self) -> list[Vector]:
        """Add what is still pending to ``shared``, and return that. Call it only once."""
        for index, coefficient in enumerate(self._coefficients):
            coefficient.collect(self._pending[index], 0, self.shared[index])
        return self.shared
