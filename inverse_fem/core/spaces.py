"""Hilbert spaces.

A vector is a flat float64 array of the entries that this rank owns; its space knows the rest.
A dual vector has the same layout and pairs with a vector by the plain sum over all entries.
"""

from collections import namedtuple
from collections.abc import Callable, Mapping
from functools import cached_property
from numbers import Number
from typing import Any

import numpy as np
import scipy
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.errors import InputError, require_count, suggestion
from inverse_fem.core.measure import Measure
from inverse_fem.core.parallel import together, total
from inverse_fem.core.values import Values

type Vector = NDArray[np.float64]
type Operator = Callable[[Vector], Vector]

type VectorLike = ArrayLike | Callable[..., Any] | Mapping[str, Any] | tuple[Any, ...]
"""A user may give a vector as a number or an array; for a field also as a function of the
coordinates or a DOLFINx function; and for several unknowns as a mapping from their names."""


class Space:
    """This is a Hilbert space with the inner product xᵀGy. G is the identity in the base class.

    Attributes:
        comm: The ranks that share the entries; ``COMM_SELF`` if every rank holds them all.
        shape: How this rank's entries are arranged for the user.
        size: The number of this rank's entries.
        samples_a_function: Whether the entries are values of one field or curve. If not, each
            is a number in its own right, which a fit reports by name.
        smoothing: The penalty of the default method, if steps in the space's norm are too rough.
        logarithmic: Whether the entries are the logarithms of the values that they stand for.
        measures: The unit of each unknown by its name, which a problem file gives to its model's
            parameter space.
        units: The units of "time", "length" and "value", for messages, as far as a problem file
            gives them to its model's data space.
        name_of: The function by which a problem file names, for messages, the "sensor" or the
            "experiment" of a reading with some labels. It returns "" if there is no name.
    """

    samples_a_function: bool = False
    smoothing: Any = None
    logarithmic: bool = False
    measures: Mapping[str, Measure] = {}
    units: Mapping[str, str] = {}
    name_of: Callable[[str, Mapping[str, float]], str] | None = None

    def __init__(self, shape: tuple[int, ...], comm: MPI.Comm = MPI.COMM_SELF) -> None:
        self.shape = shape
        self.size = int(np.prod(shape))
        self.comm = comm

    @cached_property
    def keys(self) -> NDArray[np.int64]:
        """Return a distinct label for each entry, which is the same for any number of ranks."""
        return np.arange(self.offset, self.offset + self.size, dtype=np.int64)

    @cached_property
    def declared_places(self) -> NDArray[np.intp]:
        """Return where this rank's entries stand in the order in which results list all entries.

        It is collective on first use.
        """
        all_keys = np.concatenate(self.comm.allgather(self.keys))
        return np.searchsorted(np.sort(all_keys), self.keys)

    @cached_property
    def offset(self) -> int:
        """Return the number of entries on lower ranks. It is collective on first use."""
        return int(sum(self.comm.allgather(self.size)[: self.comm.rank]))

    @cached_property
    def dimension(self) -> int:
        """Return the number of entries on all ranks together. It is collective on first use."""
        return int(total(self.comm, self.size))

    def gram(self, x: Vector) -> Vector:
        """Return the dual vector that represents a vector. Collective.

        Args:
            x: A vector.

        Returns:
            Gx, which may be ``x`` itself and not a copy.
        """
        return x

    def riesz(self, dual: Vector) -> Vector:
        """Return the vector that represents a dual vector. Collective.

        Args:
            dual: A dual vector d.

        Returns:
            G⁻¹d, which may be ``dual`` itself and not a copy.
        """
        return dual

    def rough_riesz(self, dual: Vector, accuracy: float = 1e-7) -> Vector:
        """Approximate `riesz`, which may be cheaper. Collective.

        Args:
            dual: A dual vector d.
            accuracy: The relative error that is allowed.

        Returns:
            G⁻¹d, to that accuracy.
        """
        return self.riesz(dual)

    def diagonal(self) -> Vector:
        """Return the diagonal of G."""
        return np.ones(self.size)

    def pair(self, dual: Vector, x: Vector) -> float:
        """Apply a dual vector to a vector. Collective.

        Args:
            dual: A dual vector d.
            x: A vector.

        Returns:
            dᵀx, summed over all ranks.
        """
        return float(total(self.comm, dual @ x))

    def inner(self, x: Vector, y: Vector) -> float:
        """Return the inner product xᵀGy. Collective.

        Args:
            x: The first vector.
            y: The second vector.
        """
        return self.pair(self.gram(x), y)

    def norm(self, x: Vector) -> float:
        """Return the norm √(xᵀGx). Collective.

        Args:
            x: A vector.
        """
        return float(np.sqrt(np.maximum(self.inner(x, x), 0.0)))

    def uniform(self, seed: int) -> Vector:
        """Return independent entries, uniform on (0, 1), the same for any number of ranks.

        Args:
            seed: A whole number of at least 0.
        """
        require_count("the seed", seed, 0)
        # SplitMix64 at position `key`: NumPy's generators cannot skip to many places at once.
        bits = self.keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        bits += np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
        bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> 31
        top_52_bits = bits >> 12
        return np.asarray((top_52_bits + 0.5) * 2.0**-52, dtype=np.float64)

    def random(self, seed: int) -> Vector:
        """Return independent standard normal entries, the same for any number of ranks.

        Args:
            seed: A whole number of at least 0.
        """
        return np.asarray(scipy.special.ndtri(self.uniform(seed)))

    def vector(self, value: VectorLike, name: str = "the value") -> Vector:
        """Return a new vector from what a user has. Collective.

        Args:
            value: A number, an array or whatever else `entries` takes. A plain NumPy array is
                taken for a vector already, so it holds logarithms where the space does. The
                arrays of a result's estimates are known to hold values.
            name: What an error message calls the value.
        """
        if isinstance(value, Values):
            values = np.asarray(value)
            if values.shape == (self.dimension,):
                values = values[self.declared_places]
            return self.from_values(values, name)
        if isinstance(value, np.ndarray) and value.ndim:
            return self.entries(value, name)
        return self.from_values(value, name)

    def from_values(self, value: Any, name: str = "the value") -> Vector:
        """Return the vector that stands for values, with logarithms where needed. Collective.

        Args:
            value: The unknown's values, in any form that `entries` takes.
            name: What an error message calls the value.
        """
        values = self.entries(value, name)
        if not self.logarithmic:
            return values
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0.0))

    def entries(self, value: Any, name: str) -> Vector:
        """Return this rank's entries of what a user has, without converting them. Collective.

        Args:
            value: A number or an array. A subclass may take more, such as functions.
            name: What an error message calls the value.
        """
        with together(self.comm):
            array = _real_array(value, name)
            squeezed_shape = tuple(length for length in self.shape if length != 1)
            if array.ndim and array.squeeze().shape not in (squeezed_shape, (self.size,)):
                raise InputError(f"{name} has shape {array.shape}; the model needs {self.shape}")
        return array.ravel() if array.ndim else np.full(self.size, float(array))

    def entry_names(self) -> list[str] | None:
        """Return a name for each of this rank's entries, or None if they are only numbered."""
        return None

    def physical(self, x: Vector) -> Vector:
        """Return the values that the entries stand for: exp(x) where they are logarithms.

        Args:
            x: A vector.
        """
        return np.exp(x) if self.logarithmic else x

    def physical_slope(self, x: Vector) -> Vector:
        """Return the derivative of `physical`, entry by entry.

        Args:
            x: The vector at which it is taken.
        """
        return np.exp(x) if self.logarithmic else np.ones(self.size)

    def holds_logarithms(self) -> NDArray[np.bool_]:
        """Return a mask of the entries that are logarithms."""
        return np.asarray(self.physical(np.zeros(self.size)) == 1)

    def imaginary_entries(self) -> NDArray[np.bool_]:
        """Return a mask of the entries that are imaginary parts. Each follows its real part."""
        return np.zeros(self.size, dtype=bool)

    def array(self, x: Vector) -> NDArray[Any]:
        """Return a vector as the array that a user sees, which is complex if all its values are.

        Args:
            x: A vector.
        """
        return x.reshape(self.shape)

    def wrap(self, x: Vector) -> Any:
        """Return what a vector stands for, in the form that `present` gives. Collective.

        Args:
            x: A vector, which holds logarithms where the space does.
        """
        presented = self.present(self.physical(x))
        if self.logarithmic and isinstance(presented, np.ndarray):
            return presented.view(Values)
        return presented

    def present(self, values: Vector) -> Any:
        """Return values as a user wants them: as an array, or a subclass's function or curve.

        Args:
            values: One value for each of this rank's entries.
        """
        return values.reshape(self.shape).copy()


def _real_array(value: Any, name: str) -> Vector:
    """Return a new array of floats, with NaN for the entries that a masked array hides."""
    try:
        if np.iscomplexobj(value):
            if np.nan_to_num(np.imag(value)).any():
                raise TypeError("complex values")
            value = np.real(value)
        masked = np.ma.asarray(value, dtype=np.float64)
        return np.array(np.ma.filled(masked, np.nan))
    except (TypeError, ValueError):
        kind = type(value).__name__
        raise InputError(f"{name} must be real numbers; this {kind} is not") from None


class ArraySpace(Space):
    """This space has arrays that every rank holds whole, and the inner product Σ wᵢxᵢyᵢ.

    Args:
        shape: The length or the shape of the arrays.
        weights: The positive weights w, as a number or an array. By default they are 1.

    Example:
        ```python
        space = ifem.ArraySpace(2, weights=[9.0, 4.0])
        assert space.norm(np.array([1.0, 2.0])) == 5.0
        ```
    """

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
    """This space has a copy of another for each experiment, each time, or each pair of the two.

    Its vectors are shown as arrays: a DOLFINx function for each copy would hold a communicator,
    and MPI has only about 2,000.
    """

    def __init__(self, base: Space, *counts: int) -> None:
        super().__init__((*counts, *base.shape), base.comm)
        self.base = base
        self.count = int(np.prod(counts))

    @cached_property
    def keys(self) -> NDArray[np.int64]:
        copy_numbers = np.arange(self.count)[:, None]
        return (self.base.keys * self.count + copy_numbers).ravel()

    def rows(self, x: Vector) -> Vector:
        """Return a view of x with one row for each copy."""
        return x.reshape(self.count, self.base.size)

    def gram(self, x: Vector) -> Vector:
        if type(self.base).gram is Space.gram:  # G is the identity
            return x
        return np.concatenate([self.base.gram(row) for row in self.rows(x)])

    def riesz(self, dual: Vector) -> Vector:
        if type(self.base).riesz is Space.riesz:  # G is the identity
            return dual
        return np.concatenate([self.base.riesz(row) for row in self.rows(dual)])

    def diagonal(self) -> Vector:
        return np.tile(self.base.diagonal(), self.count)

    def entries(self, value: Any, name: str) -> Vector:
        if isinstance(value, list | tuple) and len(value) == self.count:
            return np.concatenate([self.base.vector(row, name) for row in value])
        return super().entries(value, name)


class ProductSpace(Space):
    """This space has several named unknowns side by side. All parts must use the same ranks."""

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
        first_part = next(iter(parts.values()))
        super().__init__((int(self._ends[-1]),), first_part.comm)

    @cached_property
    def keys(self) -> NDArray[np.int64]:
        count = len(self.parts)
        keys = [part.keys * count + index for index, part in enumerate(self.parts.values())]
        return np.concatenate(keys)

    @cached_property
    def declared_places(self) -> NDArray[np.intp]:
        places = []
        first = 0
        for part in self.parts.values():
            places.append(first + part.declared_places)
            first += part.dimension
        return np.concatenate(places)

    def split(self, x: Vector) -> list[tuple[Space, Vector]]:
        """Return each part with a view of its entries in x."""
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

    def imaginary_entries(self) -> NDArray[np.bool_]:
        return np.concatenate([part.imaginary_entries() for part in self.parts.values()])

    def array(self, x: Vector) -> NDArray[Any]:
        arrays = [part.array(piece).ravel() for part, piece in self.split(x)]
        return np.concatenate(arrays) if all(map(np.iscomplexobj, arrays)) else x

    def entries(self, value: Any, name: str) -> Vector:
        has_half_the_size = isinstance(value, np.ndarray) and 2 * value.size == self.size
        if has_half_the_size and np.iscomplexobj(self.array(np.zeros(self.size))):
            values = np.ma.filled(value, np.nan).astype(complex)
            value = np.where(np.isnan(values), complex(np.nan, np.nan), values).ravel().view(float)
        return super().entries(value, name)

    def from_values(self, value: Any, name: str = "the value") -> Vector:
        if hasattr(value, "_asdict"):
            value = value._asdict()
        if isinstance(value, Number | np.bool_):
            value = dict.fromkeys(self.parts, value)
        if not isinstance(value, Mapping):
            pieces = self.split(self.entries(value, name))
            return np.concatenate([part.from_values(piece, name) for part, piece in pieces])
        for key in value:
            if key not in self.parts:
                raise InputError(f"{name} names no unknown '{key}'; {suggestion(key, self.parts)}")
        for key in self.parts:
            if key not in value:
                raise InputError(f"{name} lacks the unknown '{key}'")
        return np.concatenate(
            [part.from_values(value[key], f"{name} of {key}") for key, part in self.parts.items()]
        )

    def present(self, values: Vector) -> Any:
        return self.named(*(part.present(piece) for part, piece in self.split(values)))


def part_masks(space: Space) -> dict[str, NDArray[np.bool_]]:
    """Return a mask of this rank's entries for each unknown, or for each kind of data."""
    owners = np.zeros(space.size)
    parts = named_parts(space, owners)
    for index, (_, _, entries) in enumerate(parts):
        entries[:] = index
    return {name: owners == index for index, (name, _, _) in enumerate(parts)}


def named_parts(space: Space, x: Vector) -> list[tuple[str, Space, Vector]]:
    """Return the name, space and entries of each unknown in x. A lone one is "parameter"."""
    if isinstance(space, ProductSpace):
        return [(name, *piece) for name, piece in zip(space.parts, space.split(x), strict=True)]
    return [("parameter", space, x)]
