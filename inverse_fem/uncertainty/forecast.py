"""The model that gives new readings for a fitted model's parameter."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.inputs import central_change
from inverse_fem.core.interruption import stop_if_asked
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.numbers import Numbers, are_few
from inverse_fem.core.parallel import anywhere, together, total
from inverse_fem.core.spaces import Space, Vector, named_parts, part_masks

if TYPE_CHECKING:
    from inverse_fem.uncertainty.laplace import Posterior

_SMALL_STEP = 0.1
"""Differences are taken over this many deviations."""

_GRADIENTS_AT_ONCE = 128
"""This many adjoint solves pass between two looks for a signal."""


def reader(model: ForwardModel, what: Any, changes: dict[str, Any]) -> ForwardModel:
    """Return the model that gives ``what`` for this model's parameter. Collective."""
    if isinstance(what, ForwardModel):
        if what.parameter_space.dimension != model.parameter_space.dimension:
            raise InputError("the two models must have the same parameter")
        if changes:
            raise InputError(f"a second model is used as it is; make it with its {min(changes)}")
        return what
    if not hasattr(model, "observing"):
        raise InputError("a model without a weak form needs a second model to predict with")
    other: ForwardModel = model.observing(what, **changes)
    return other


class Forecast:
    """A forecast evaluates a second model at a fitted one's vectors. Every method is collective.

    The second model gets the same values under the same names, whichever of the two holds
    logarithms, and in whatever order they declare their unknowns.

    Args:
        source: The parameter space of the fitted model.
        model: The second model.
        branch: The branch of the fitted solution, which each solve follows.
    """

    def __init__(self, source: Space, model: ForwardModel, branch: Any) -> None:
        self.model = model
        self._branch = branch
        target = model.parameter_space
        self._numbers = None
        if are_few(source) and are_few(target):
            source_numbers = Numbers(source)
            target_numbers = Numbers(target)
            self._numbers = (source_numbers, target_numbers)
            self._order = _matching(source_numbers.names, target_numbers.names)
        else:
            with together(source.comm):
                self._order = _matching_entries(source, target)

        were_logarithms = self._rearranged(source.holds_logarithms().astype(float)) > 0
        self._to_values = were_logarithms & ~target.holds_logarithms()
        self._to_logarithms = ~were_logarithms & target.holds_logarithms()

    def translated(self, x: Vector) -> Vector:
        """Return the second model's vector for a vector of the fitted one."""
        entries = self._rearranged(x)
        if anywhere(self.model.comm, np.any(entries[self._to_logarithms] <= 0)):
            raise SolveError("an unknown that the second model has in Log(...) is not positive")
        np.exp(entries, out=entries, where=self._to_values)
        np.log(entries, out=entries, where=self._to_logarithms)
        return entries

    def linearize(self, x: Vector) -> Linearization:
        """Return the second model at a vector of the fitted one."""
        stop_if_asked()
        model = self.model
        entries = self.translated(x)
        model.follow(self._branch)
        linearization = model.linearize(entries)
        if anywhere(model.comm, not np.isfinite(linearization.value).all()):
            raise SolveError("the model gave values that are not finite")
        return linearization

    def responses(self, posterior: "Posterior") -> tuple[Vector, Vector, Vector | None]:
        """Linearise the readings at the posterior's centre.

        Returns:
            This rank's readings; their change for each coordinate of the posterior, as rows; and
            for a field, the gradient of each of all ranks' readings, as rows.
        """
        centre = posterior.centre
        linearization = self.linearize(centre)

        # The slopes are the derivatives of the second model's entries by the prior's variables.
        entries = self._rearranged(centre)
        slopes = self._rearranged(posterior.prior.slopes(centre))
        slopes[self._to_values] *= np.exp(entries[self._to_values])
        slopes[self._to_logarithms] /= entries[self._to_logarithms]

        data = self.model.data_space
        modes = posterior.precision.all_modes()
        gradients = None
        if posterior.precision.field is not None:
            # Each row is this rank's part of the unit vector of one reading.
            units = np.eye(data.dimension, data.size, -data.offset)
            gradients = slopes * _gradients(linearization, units)
            gradients = gradients[:, np.argsort(self._order)]
            changes = total(posterior.precision.space.comm, modes @ gradients.T) @ units
        elif len(modes):
            changes = linearization.apply_many(slopes * [self._rearranged(mode) for mode in modes])
        else:
            changes = np.zeros((0, data.size))
        if anywhere(self.model.comm, not np.isfinite(changes).all()):
            raise SolveError("the derivative gave values that are not finite")
        return linearization.value, changes, gradients

    def differences(self, posterior: "Posterior") -> tuple[Vector, Vector]:
        """Return the first two of the ``responses`` of a few numbers, without a derivative."""
        prior = posterior.prior
        centre = prior.latent(posterior.centre)

        def readings_at(mode: Vector, side: float) -> Vector:
            return self.linearize(prior.parameter(centre + side * _SMALL_STEP * mode)).value

        value = self.linearize(posterior.centre).value
        modes = posterior.precision.modes
        changes = [central_change(self.model, partial(readings_at, mode)) for mode in modes]
        return value, np.reshape(changes, (len(modes), len(value))) / _SMALL_STEP

    def _rearranged(self, x: Vector) -> Vector:
        """Return a vector's entries in the places that they have in the second model."""
        if self._numbers is None:
            return x[self._order]
        source, target = self._numbers
        return target.scatter(source.gather(x)[self._order])


def _gradients(linearization: Linearization, duals: Vector) -> Vector:
    """Return Jᵀd for each row. Collective."""
    batches = []
    for start in range(0, len(duals), _GRADIENTS_AT_ONCE):
        stop_if_asked()
        batches.append(linearization.transpose_many(duals[start : start + _GRADIENTS_AT_ONCE]))
    return np.vstack(batches)


def _matching(source: list[str], target: list[str]) -> NDArray[np.intp]:
    """Return the place in ``source`` of each name in ``target``; other names match by place."""
    if sorted(source) == sorted(target):
        return np.array([source.index(name) for name in target], dtype=np.intp)
    for place, name in enumerate(target):
        if name in source and source.index(name) != place:
            raise InputError(f"the two models have other unknowns beside {name}; name them alike")
    return np.arange(len(target))


def _matching_entries(source: Space, target: Space) -> NDArray[np.intp]:
    """Return the place in ``source`` of each of this rank's entries of ``target``."""
    refusal = InputError("the two models must have the same parameter, on the same mesh")
    source_parts = named_parts(source, np.arange(source.size, dtype=float))
    target_parts = named_parts(target, np.zeros(target.size))
    if len(source_parts) != len(target_parts):
        if source.size != target.size:
            raise refusal
        return np.arange(source.size)

    places = []
    order = _matching(list(part_masks(source)), list(part_masks(target)))
    for index, (_, other, _) in zip(order, target_parts, strict=True):
        _, part, entries = source_parts[index]
        if part.size != other.size:
            raise refusal
        names = part.entry_names()
        other_names = other.entry_names()
        if names and other_names:
            entries = entries[_matching(names, other_names)]
        places.append(entries)
    return np.concatenate(places).astype(np.intp)
