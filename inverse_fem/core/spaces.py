"""Hilbert spaces.

A vector is a flat float64 array of the entries that this rank owns; its space knows the rest.
A dual vector has the same layout and pairs with a vector by the plain sum over all entries.
"""

from collections import namedtuple
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.errors import InputError, require_count, suggestion
from inverse_fem.core.parallel import together, total
from inverse_fem.core.values import Values

if TYPE_CHECKING:
    from dolfinx.fem import Function

type Vector = NDArray[np.float64]
type Operator = Callable[[Vector], Vector]

type VectorLike = (
    ArrayLike | Callable[..., ArrayLike] | Mapping[str, Any] | tuple[Any, ...] | Function
)
"""A user may give a vector as a number or an array; for a field also as a function of the
coordinates or a DOLFINx function; and for several unknowns as a mapping from their names."""


class Space:
    """A Hilbert space with inner product xᵀGy; G is the identity unless a subclass says more.

    Attributes:
        comm: The ranks that share the entries; ``COMM_SELF`` if every rank holds them all.
        shape: How this rank's entries are arranged for the user.
        samples_a_function: Whether the entries are values of one field or curve. If not, each
            is a number in its own right, which a fit reports by name.
        logarithmic: Whether the entries are the logarithms of the values that they stand for.
    """

    samples_a_function: bool = False
    logarithmic: bool = False

    def __init__(self, shape: tuple[int, ...], comm: MPI.Comm = MPI.COMM_SELF) -> None:
        self.shape = shape
        self.size = int(np.prod(shape))
        self.comm = comm

    @cached_property
    def keys(self) -> NDArray[np.int64]:
        """A distinct label for each entry that is the same for any number of ranks."""
        return np.arange(self.offset, self.offset + self.size, dtype=np.int64)

    @cached_property
    def declared_places(self) -> NDArray[np.intp]:
        """Where this rank's entries stand among all, in the order that results list them in.

        Collective on first use.
        """
        return np.searchsorted(np.sort(np.concatenate(self.comm.allgather(self.keys))), self.keys)

    @cached_property
    def offset(self) -> int:
        """The number of entries on lower ranks. Collective on first use."""
        return int(sum(self.comm.allgather(self.size)[: self.comm.rank]))

    @cached_property
    def dimension(self) -> int:
        """The number of entries on all ranks together. Collective on first use."""
        return int(total(self.comm, self.size))

    def gram(self, x: Vector) -> Vector:
        """Gx, the dual vector that represents x. Collective."""
        return x

    def riesz(self, dual: Vector) -> Vector:
        """G⁻¹d, the vector that represents a dual vector. Collective."""
        return dual

    def rough_riesz(self, dual: Vector, accuracy: float = 1e-7) -> Vector:
        """``riesz`` with a relative error that a step can bear. Collective."""
        return self.riesz(dual)

    def diagonal(self) -> Vector:
        """The diagonal of G."""
        return np.ones(self.size)

    def pair(self, dual: Vector, x: Vector) -> float:
        """dᵀx over all ranks. Collective."""
        return float(total(self.comm, dual @ x))

    def inner(self, x: Vector, y: Vector) -> float:
        """xᵀGy. Collective."""
        return self.pair(self.gram(x), y)

    def norm(self, x: Vector) -> float:
        """The norm of x. Collective."""
        return float(np.sqrt(np.maximum(self.inner(x, x), 0.0)))

    def uniform(self, seed: int) -> Vector:
        """Independent entries, uniform on (0, 1), the same for any number of ranks."""
        require_count("the seed", seed, 0)
        # SplitMix64 at position `key`: NumPy's generators cannot skip to many places at once.
        bits = self.keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        bits += np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
        bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
        return np.asarray((((bits ^ (bits >> 31)) >> 12) + 0.5) * 2.0**-52, dtype=np.float64)

    def random(self, seed: int) -> Vector:
        """Independent standard normal entries, the same for any number of ranks."""
        return np.asarray(scipy.special.ndtri(self.uniform(seed)))

    def vector(self, value: Any, name: str = "the value") -> Vector:
        """A new vector from what a user has. Collective.

        A plain NumPy array is taken for a vector already, so it holds logarithms where the space
        does. The arrays of ``Estimates`` are known to hold values.
        """
        if isinstance(value, Values):
            whole = np.asarray(value)
            is_whole = whole.shape == (self.dimension,)
            return self.from_values(whole[self.declared_places] if is_whole else whole, name)
        if isinstance(value, np.ndarray) and value.ndim:
            return self.entries(value, name)
        return self.from_values(value, name)

    def from_values(self, value: Any, name: str = "the value") -> Vector:
        """The vector that stands for these values. Collective."""
        values = self.entries(value, name)
        if not self.logarithmic:
            return values
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0.0))

    def entries(self, value: Any, name: str) -> Vector:
        """This rank's entries of what a user has: here a number or an array. Collective."""
        with together(self.comm):
            try:
                if np.iscomplexobj(value):
                    raise TypeError("complex values")
                array = np.array(np.ma.filled(np.ma.asarray(value, dtype=np.float64), np.nan))
            except (TypeError, ValueError):
                kind = type(value).__name__
                raise InputError(f"{name} must be real numbers; this {kind} is not") from None
            fitting = (tuple(n for n in self.shape if n != 1), (self.size,))
            if array.ndim and array.squeeze().shape not in fitting:
                raise InputError(f"{name} has shape {array.shape}; the model needs {self.shape}")
        return array.ravel() if array.ndim else np.full(self.size, float(array))

    def entry_names(self) -> list[str] | None:
        """A name for each of this rank's entries, such as its region; None to number them."""
        return None

    def physical(self, x: Vector) -> Vector:
        """The values that the entries stand for: exp(x) if the space holds logarithms."""
        return np.exp(x) if self.logarithmic else x

    def physical_slope(self, x: Vector) -> Vector:
        """The derivative of ``physical``, entry by entry."""
        return np.exp(x) if self.logarithmic else np.ones(self.size)

    def holds_logarithms(self) -> NDArray[np.bool_]:
        """Which entries are logarithms."""
        return np.asarray(self.physical(np.zeros(self.size)) == 1)

    def wrap(self, x: Vector) -> Any:
        """What a vector stands for, as a user wants it. Collective."""
        presented = self.present(self.physical(x))
        if self.logarithmic and isinstance(presented, np.ndarray):
            return presented.view(Values)
        return presented

    def present(self, values: Vector) -> Any:
        """One value for each entry, as a user wants them: here an array of the space's shape."""
        return values.reshape(self.shape).copy()


class ArraySpace(Space):
    """Arrays that every rank holds whole, with inner product Σ wᵢxᵢyᵢ."""

    def __init__(self, shape: int | tuple[int, ...], weights: ArrayLike | None = None) -> None:
        super().__init__(tuple(int(n) for n in np.atleast_1d(shape)))
        self._weights = None if weights is None else self.vector(weights, "weights")
        if self._weights is not None and not np.all(self._weights > 0):
            raise InputError("the weights of an inner product must be positive")

    def gram(self, x: Vector) -> Vector:
        return x if self._weights is None else self._weights * x

    def riesz(self, dual: Vector) -> Vector:
        return dual if self._weights is None else dual / self._weights

    def diagonal(self) -> Vector:
        return self.gram(np.ones(self.size))


class StackedSpace(Space):
    """One copy of a space for each experiment, each time, or each pair of the two.

    Its vectors are shown as arrays: a DOLFINx function for each copy would hold a communicator,
    and MPI has only about 2,000.
    """

    def __init__(self, base: Space, *counts: int) -> None:
        super().__init__((*counts, *base.shape), base.comm)
        self.base = base
        self.count = int(np.prod(counts))

    @cached_property
    def keys(self) -> NDArray[np.int64]:
        return (self.base.keys * self.count + np.arange(self.count)[:, None]).ravel()

    def rows(self, x: Vector) -> Vector:
        """A view of x with one row for each copy."""
        return x.reshape(self.count, self.base.size)

    def _each(self, name: str, x: Vector) -> Vector:
        if getattr(type(self.base), name) is getattr(Space, name):
            return x
        return np.concatenate([getattr(self.base, name)(row) for row in self.rows(x)])

    def gram(self, x: Vector) -> Vector:
        return self._each("gram", x)

    def riesz(self, dual: Vector) -> Vector:
        return self._each("riesz", dual)

    def diagonal(self) -> Vector:
        return np.tile(self.base.diagonal(), self.count)

    def entries(self, value: Any, name: str) -> Vector:
        if isinstance(value, list | tuple) and len(value) == self.count:
            return np.concatenate([self.base.vector(row, name) for row in value])
        return super().entries(value, name)


class ProductSpace(Space):
    """Several named unknowns side by side. All parts must use the same ranks."""

    def __init__(self, parts: Mapping[str, Space]) -> None:
        if not parts:
            raise InputError("a model needs at least one unknown")
        self.parts = dict(parts)
        self.samples_a_function = any(part.samples_a_function for part in parts.values())
        try:
            self.named: Any = namedtuple("Unknowns", list(parts))  # type: ignore[misc]
        except ValueError:
            raise InputError(f"unknowns need Python names, no keywords: {list(parts)}") from None
        self._ends = np.cumsum([part.size for part in parts.values()])
        super().__init__((int(self._ends[-1]),), next(iter(parts.values())).comm)

    @cached_property
    def keys(self) -> NDArray[np.int64]:
        count = len(self.parts)
        return np.concatenate([p.keys * count + i for i, p in enumerate(self.parts.values())])

    @cached_property
    def declared_places(self) -> NDArray[np.intp]:
        places = []
        first = 0
        for part in self.parts.values():
            places.append(first + part.declared_places)
            first += part.dimension
        return np.concatenate(places)

    def split(self, x: Vector) -> list[tuple[Space, Vector]]:
        """Each part with a view of its entries in x."""
        return list(zip(self.parts.values(), np.split(x, self._ends[:-1]), strict=True))

    def gram(self, x: Vector) -> Vector:
        return np.concatenate([part.gram(piece) for part, piece in self.split(x)])

    def riesz(self, dual: Vector) -> Vector:
        return np.concatenate([part.riesz(piece) for part, piece in self.split(dual)])

    def rough_riesz(self, dual: Vector, accuracy: float = 1e-7) -> Vector:
        return np.concatenate(
            [part.rough_riesz(piece, accuracy) for part, piece in self.split(dual)]
        )

    def physical(self, x: Vector) -> Vector:
        return np.concatenate([part.physical(piece) for part, piece in self.split(x)])

    def physical_slope(self, x: Vector) -> Vector:
        return np.concatenate([part.physical_slope(piece) for part, piece in self.split(x)])

    def diagonal(self) -> Vector:
        return np.concatenate([part.diagonal() for part in self.parts.values()])

    def from_values(self, value: Any, name: str = "the value") -> Vector:
        if hasattr(value, "_asdict"):
            value = value._asdict()
        if not isinstance(value, Mapping):
            pieces = self.split(self.entries(value, name))
            return np.concatenate([part.from_values(piece, name) for part, piece in pieces])
        for key in value:
            if key not in self.parts:
                raise InputError(f"{name} names no unknown '{key}'; {suggestion(key, self.parts)}")
        if missing := [key for key in self.parts if key not in value]:
            raise InputError(f"{name} lacks the unknown '{missing[0]}'")
        return np.concatenate(
            [part.from_values(value[key], f"{name} of {key}") for key, part in self.parts.items()]
        )

    def present(self, values: Vector) -> Any:
        return self.named(*(part.present(piece) for part, piece in self.split(values)))


def part_masks(space: Space) -> dict[str, NDArray[np.bool_]]:
    """Which of this rank's entries belong to each unknown, or to each kind of data."""
    owners = np.zeros(space.size)
    parts = named_parts(space, owners)
    for index, (_, _, entries) in enumerate(parts):
        entries[:] = index
    return {name: owners == index for index, (name, _, _) in enumerate(parts)}


def named_parts(space: Space, x: Vector) -> list[tuple[str, Space, Vector]]:
    """The name, space and entries of each unknown in x. A lone one is called "parameter"."""
    if isinstance(space, ProductSpace):
        return [(name, *piece) for name, piece in zip(space.parts, space.split(x), strict=True)]
    return [("parameter", space, x)]
