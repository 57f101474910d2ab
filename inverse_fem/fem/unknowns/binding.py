"""All unknowns of one model, and the chain rule from them to the coefficients."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.spaces import ProductSpace, Space, Vector
from inverse_fem.fem.forms import Input, involves
from inverse_fem.fem.solvers.matrices import assign, owned_size
from inverse_fem.fem.unknowns.coefficients import Coefficient, Follower
from inverse_fem.fem.unknowns.kinds import as_unknown, bind

type UnknownSpace = fem.FunctionSpace | Space
type UnknownSpaces = UnknownSpace | Mapping[str, UnknownSpace]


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
        self._bindings = {name: bind(part, mesh) for name, part in parts.items()}
        symbols = [binding.symbol for binding in self._bindings.values()]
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

    def seal(self, used: list[Input] | None = None) -> None:
        """List the coefficients, and refuse an unknown that has none among those ``used``."""
        self.coefficients = []
        self._unknown_of = []
        for index, (name, binding) in enumerate(self._bindings.items()):
            if used is not None and not involves(binding.coefficients, used):
                raise InputError(f"the residual does not depend on the unknown '{name}'")
            self.coefficients += binding.coefficients
            self._unknown_of += [index] * len(binding.coefficients)
        followers = {id(item): item for item in used or () if isinstance(item, Follower)}
        self.followers = list(followers.values())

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
        bindings = self._bindings.values()
        pieces = [binding.unshare(by_unknown[index]) for index, binding in enumerate(bindings)]
        duals = pieces[0] if len(pieces) == 1 else np.hstack(pieces)
        return self._times_slope(x, duals)

    def _times_slope(self, x: Vector, rows: Vector) -> Vector:
        """Apply the chain rule for the unknowns that are found by their logarithms."""
        return rows * self.space.physical_slope(x) if self._has_logarithms else rows

    def _shared(self, rows: Vector) -> list[Vector]:
        """Return what each coefficient takes. Those of one unknown get the same array."""
        bindings = list(self._bindings.values())
        borders = np.cumsum([binding.space.size for binding in bindings])[:-1]
        pieces = np.hsplit(rows, borders)
        shared = [
            np.ascontiguousarray(binding.share(piece))
            for binding, piece in zip(bindings, pieces, strict=True)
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
