"""Complex readings, as one real observer for each part."""

import copy
from typing import Any, Self

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from inverse_fem.core.complex import labels_of_parts, parts_of, side_by_side
from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.complex.arithmetic import Parts, vanishes
from inverse_fem.fem.complex.splitting import Splitting
from inverse_fem.fem.complex.values import ComplexValues
from inverse_fem.fem.forms import Expression, components
from inverse_fem.fem.maps import LinearMap
from inverse_fem.fem.observations import Observation, Symbols
from inverse_fem.fem.observations.observers import Labels, LinearObserver, Observer
from inverse_fem.fem.solvers.matrices import owned_size

_REAL_AND_COMPLEX = (
    "some readings of one observation are real, and others complex; give them to observe as "
    "separate kinds of data in a dict, or write ufl.real and ufl.imag of the complex ones"
)


def bind_parts(
    observation: Observation, symbols: Symbols, state: fem.Function, splitting: Splitting
) -> Observer:
    """Return the observer of an observation whose readings may be complex. Collective.

    Args:
        observation: What is measured.
        symbols: The state and the unknown as the user's functions get them.
        state: The function that is solved for: ``symbols.u``, or the pair of its parts.
        splitting: What rewrites the model's formulas.
    """
    real_part = _OnePart(splitting, "real")
    real = observation.bind(symbols._replace(real_part=real_part))
    if isinstance(real, LinearObserver) and state is not symbols.u:
        matrix = real.derivative(symbols.u)
        assert matrix is not None
        places = state.function_space.places[: owned_size(symbols.u.function_space)]
        parts = [LinearObserver(state, _OfAPart(matrix, part), real.space) for part in places.T]
        return ComplexObserver(parts[0], parts[1], labelled=real)
    if True not in real_part.are_complex:
        return real
    if False in real_part.are_complex:
        raise InputError(_REAL_AND_COMPLEX)
    imag = observation.bind(symbols._replace(real_part=_OnePart(splitting, "imag")))
    return ComplexObserver(real, imag, labelled=real)


def require_one_type(observers: list[list[Observer]]) -> None:
    """Refuse a kind of data that is real in one experiment's row, and complex in another's."""
    for of_one_kind in zip(*observers, strict=True):
        if len({isinstance(observer, ComplexObserver) for observer in of_one_kind}) > 1:
            raise InputError(
                "an observation is complex in some experiments only; give each experiment's "
                "factor as a complex fem.Constant"
            )


class _OnePart:
    """Takes the "real" or the "imag" part of an observation's expression or forms.

    Attributes:
        are_complex: For each reading so far that is not plainly 0, whether it is complex.
    """

    def __init__(self, splitting: Splitting, part: str) -> None:
        self.are_complex: list[bool] = []
        self._splitting = splitting
        self._part = part

    def __call__(self, formula: Any) -> Any:
        if not self._splitting.applies_to(formula):
            self.are_complex.append(False)
            return formula
        return self._of_form(formula) if isinstance(formula, ufl.Form) else self._of(formula)

    def _of(self, expression: Expression) -> Expression:
        parts = self._splitting.parts_of_a_reading(expression)
        for real, imag in zip(components(parts.real), components(parts.imag), strict=True):
            if not vanishes(imag):
                self.are_complex.append(True)
            elif not vanishes(real):
                self.are_complex.append(False)
        return getattr(parts, self._part)

    def _of_form(self, form: ufl.Form) -> ufl.Form:
        """Return a form's part. A term that vanishes is kept, since its region counts in a mean."""
        terms: list[Parts] = []
        integrals = []
        for integral in form.integrals():
            terms.append(self._splitting.parts_of_a_reading(integral.integrand()).simplified())
            integrand = getattr(terms[-1], self._part)
            if isinstance(integrand, ufl.classes.Zero):
                integrand = fem.Constant(integral.ufl_domain(), 0.0)
            integrals.append(integral.reconstruct(integrand=integrand))
        self.are_complex.append(not all(term.is_real for term in terms))
        return ufl.Form(integrals)


class ComplexObserver(Observer):
    """Reads complex data.

    Args:
        real: The observer of the real parts.
        imag: The observer of the imaginary parts.
        labelled: An observer that says where the readings are taken.
    """

    def __init__(self, real: Observer, imag: Observer, labelled: Observer) -> None:
        self.space = ComplexValues(real.space)
        self.inputs = [*real.inputs, *imag.inputs]
        self.linear = real.linear and imag.linear
        self.numbers = None if labelled.numbers is None else np.repeat(labelled.numbers, 2)
        self._parts = (real, imag)
        self._labelled = labelled

    def read(self) -> Vector:
        return side_by_side(*(part.read() for part in self._parts))

    def derivative(self, function: fem.Function) -> LinearMap | None:
        maps = [part.derivative(function) for part in self._parts]
        if all(linear_map is None for linear_map in maps):
            return None
        return _BothParts(maps, self.space.size)

    def labels(self) -> Labels:
        return labels_of_parts(self._labelled.labels(), self.space)


class _OfAPart(LinearMap):
    """Applies a matrix that never changes to the entries of one part of a complex state."""

    def __init__(self, matrix: LinearMap, entries: NDArray[np.int32]) -> None:
        self._matrix = matrix
        self._entries = entries.astype(np.intp)

    def __matmul__(self, x: Vector) -> Vector:
        return self._matrix @ x.take(self._entries, axis=-1)

    def transposed(self, y: Vector) -> Vector:
        state = np.zeros((*y.shape[:-1], 2 * len(self._entries)))
        state[..., self._entries] = self._matrix.transposed(y)
        return state


class _BothParts(LinearMap):
    """Sets the images of two maps side by side. None stands for a map that vanishes."""

    def __init__(self, maps: list[LinearMap | None], size: int) -> None:
        self._maps = {part: item for part, item in enumerate(maps) if item is not None}
        self._size = size
        self.inputs = [item for linear_map in self._maps.values() for item in linear_map.inputs]

    def refresh(self) -> None:
        for linear_map in self._maps.values():
            linear_map.refresh()
        self.version = sum(linear_map.version for linear_map in self._maps.values())

    def copy(self) -> Self:
        other = copy.copy(self)
        other._maps = {part: item.copy() for part, item in self._maps.items()}  # noqa: SLF001
        return other

    def entries(self) -> float:
        return sum(linear_map.entries() for linear_map in self._maps.values())

    def __matmul__(self, x: Vector) -> Vector:
        image = np.zeros((*x.shape[:-1], self._size))
        for part, linear_map in self._maps.items():
            image[..., part::2] = linear_map @ x
        return image

    def transposed(self, y: Vector) -> Vector:
        duals = parts_of(y)
        images = [linear_map.transposed(duals[part]) for part, linear_map in self._maps.items()]
        return sum(images[1:], images[0])
