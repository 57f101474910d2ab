"""Complex values in real vectors, with each value's real and imaginary part side by side."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Operator, ProductSpace, Space, Vector, named_parts

PARTS = ("real", "imag")
"""These words name the two parts of a value, in the order of their entries."""


class ComplexSpace(Space):
    """This space has a complex value for each entry of a real space.

    A vector x is real, and ``x.view(complex)`` gives its values. The last axis of ``shape`` counts
    the two parts. The inner product is the real part of the complex one.

    Args:
        base: The space of either part.
    """

    def __init__(self, base: Space) -> None:
        super().__init__((*base.shape, 2), base.comm)
        self.base = base
        self.samples_a_function = base.samples_a_function
        self.logarithmic = base.logarithmic

    @cached_property
    def keys(self) -> NDArray[np.int64]:
        return side_by_side(2 * self.base.keys, 2 * self.base.keys + 1)

    def imaginary_entries(self) -> NDArray[np.bool_]:
        return np.arange(self.size) % 2 == 1

    def gram(self, x: Vector) -> Vector:
        return on_each_part(self.base.gram, x)

    def riesz(self, dual: Vector) -> Vector:
        return on_each_part(self.base.riesz, dual)

    def rough_riesz(self, dual: Vector, accuracy: float = 1e-7) -> Vector:
        return on_each_part(lambda part: self.base.rough_riesz(part, accuracy), dual)

    def diagonal(self) -> Vector:
        return self.base.diagonal().repeat(2)

    def entries(self, value: Any, name: str) -> Vector:
        """Return this rank's entries of complex or real values, or of a vector. Collective.

        A value with NaN in either part gets NaN in both, since NumPy's plain NaN has 0 beside it.

        Args:
            value: What the base space takes, real or complex; or a real array of both parts.
            name: What an error message calls the value.
        """
        vector_shapes = (self.shape, (self.size,), (2 * self.base.dimension,))
        is_real_array = isinstance(value, np.ndarray) and not np.iscomplexobj(value)
        is_vector = is_real_array and value.shape in vector_shapes
        parts = parts_of(value.ravel()) if is_vector else self.take_apart(value)
        x = side_by_side(*(self.base.entries(part, name) for part in parts))
        if not is_vector:
            x[np.isnan(x.view(complex)).repeat(2)] = np.nan
        return x

    def take_apart(self, value: Any) -> tuple[Any, Any]:
        """Return the real and the imaginary part of a user's value, each in the same form.

        Args:
            value: A number or an array, or a list or a mapping of such values.
        """
        if isinstance(value, Mapping):
            real, imag = self.take_apart(list(value.values()))
            return dict(zip(value, real, strict=True)), dict(zip(value, imag, strict=True))
        if isinstance(value, list | tuple):
            pairs = [self.take_apart(item) for item in value]
            return [real for real, _ in pairs], [imag for _, imag in pairs]
        return np.real(value), np.imag(value)

    def put_together(self, real: Any, imag: Any) -> Any:
        """Return the complex value with two parts, which the base space has presented.

        Args:
            real: The real part, as a number, an array or a mapping of numbers.
            imag: The imaginary part, in the same form.
        """
        if isinstance(real, Mapping):
            return {key: complex(real[key], imag[key]) for key in real}
        if isinstance(real, np.ndarray):
            return side_by_side(real, imag).view(complex)
        return complex(real, imag)

    def entry_names(self) -> list[str] | None:
        if self.samples_a_function:
            return None
        names = self.base.entry_names()
        if names is None and self.base.dimension == 1:
            return list(PARTS[: self.size])
        names = names or [str(key) for key in self.base.keys]
        return [f"{name}, {part}" for name in names for part in PARTS]

    def array(self, x: Vector) -> NDArray[Any]:
        return np.ascontiguousarray(x).reshape(-1).view(complex).reshape(self.base.shape)

    def present(self, values: Vector) -> Any:
        return self.put_together(*(self.base.present(part) for part in parts_of(values)))


def parts_of(x: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return copies of the real and the imaginary parts in a vector, or in each of some rows."""
    return x[..., 0::2].copy(), x[..., 1::2].copy()


def side_by_side(real: NDArray[Any], imag: NDArray[Any]) -> NDArray[Any]:
    """Return the vector or the rows with these parts. It is the inverse of ``parts_of``."""
    return np.stack([real, imag], axis=-1).reshape(*real.shape[:-1], 2 * real.shape[-1])


def on_each_part(operator: Operator, x: Vector) -> Vector:
    """Apply a real linear operator to complex values, in a vector or in each of some rows."""
    real, imag = parts_of(x)
    return side_by_side(operator(real), operator(imag))


def conjugated(space: Space, x: Vector) -> Vector:
    """Return the complex conjugate of a vector of any space."""
    return np.where(space.imaginary_entries(), -x, x)


def labels_of_parts(labels: Mapping[str, NDArray[Any]], space: Space) -> dict[str, NDArray[Any]]:
    """Return the labels of a complex space's entries, given those of its values."""
    repeated = {name: np.repeat(column, 2) for name, column in labels.items()}
    return repeated | {"part": 1 + space.imaginary_entries()}


def completed(space: Space, value: Any, name: str, imag: float | None = None) -> Vector:
    """Return ``space.vector(value)``, with another imaginary part for real values. Collective.

    Args:
        space: Any space.
        value: What the user has given.
        name: What an error message calls the value.
        imag: The entry for each imaginary part that the user has left out. By default it is that
            of the real part, as a deviation needs it.
    """
    x = space.vector(value, name)
    lacking = np.flatnonzero(lacking_parts(space, value, x))
    x[lacking] = x[lacking - 1] if imag is None else imag
    return x


def lacking_parts(space: Space, value: Any, x: Vector) -> NDArray[np.bool_]:
    """Return a mask of the imaginary parts in x that a user's value does not state. Collective."""
    by_name = value._asdict() if hasattr(value, "_asdict") else value
    is_named = isinstance(space, ProductSpace) and isinstance(by_name, Mapping)
    masks = []
    for name, part, piece in named_parts(space, x):
        mask = part.imaginary_entries()
        if isinstance(part, ComplexSpace):
            given = by_name[name] if is_named else value
            sizes = (part.size, part.dimension) if is_named else (space.size, space.dimension)
            is_vector = isinstance(given, np.ndarray) and given.size in sizes and given.size > 0
            has_parts = np.nan_to_num(part.physical(piece)[mask]).any()
            mask &= not anywhere(part.comm, is_vector or has_parts or holds_complex(given))
        masks.append(mask)
    return np.concatenate(masks)


def holds_complex(value: Any) -> bool:
    """Return whether a number, an array or a function is of a complex type, or holds such ones."""
    if isinstance(value, Mapping):
        return holds_complex(list(value.values()))
    if isinstance(value, list | tuple):
        return any(map(holds_complex, value))
    return isinstance(value, complex) or np.issubdtype(
        getattr(value, "dtype", float), np.complexfloating
    )
