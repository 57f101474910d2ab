"""Taylor and adjoint tests of a model's derivative."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.spaces import Vector, VectorLike, named_parts, part_masks

_ROUNDING = 1e-10
"""A remainder below this share of the data is the error of the model's solvers."""

_STEPS = [0.02 / 4**k for k in range(7)]
"""The test takes these steps ε, each a quarter of the one before."""

_SECOND_ORDER = 1.85
"""The last rates must exceed this for the test to pass."""

_EXACT = 1e-6
"""A tangent that matches a difference quotient to this share is right, whatever the order."""

_BESIDE = 0.2
"""The test is repeated this far from a kink, as a share of each unknown's size."""

_NEAR_ORDER = 0.15
"""A rate within this distance of 1 or 2 shows that order."""

_LAST_DIGITS = 1e-14
"""A remainder above this share of the data can show an order, if the solvers are exact."""

_WEAK = 0.01
"""An unknown with less than this share of the tangent is tested alone too."""

_FEW_NUMBERS = 12
"""Each of up to this many numbers counts as an unknown."""

_HALVINGS = 14
"""An interval that may hold a jump is halved this often."""

_SMALLEST_JUMP = 1e-3
"""The search for a jump ends when what is unexplained has fallen to this share."""

_NOISE = 1e-4
"""A jump below this share of the change over the longest step is a loose solver's error."""

_LASTING = 0.8
"""Four halvings leave more than this share of a jump, and a sixteenth or so of a kink."""

_JUMPS = "the model's values jump as the parameter changes, and the derivative misses that"
"""This is the ``cause`` of a test that found a jump."""


@dataclass(frozen=True)
class TaylorTest:
    """This is the outcome of `taylor_test`. Printing it gives a one-line verdict.

    Attributes:
        remainders: The norm ‖F(x + εh) − F(x) − εJh‖ for each step, as ε is quartered.
        rates: The orders with which the remainders decay. Remainders that are lost in rounding
            are left out, so there are no rates if F is affine.
        passed: Whether the derivative is right.
        beside_a_kink: Whether the test passed only beside the point, and not at it.
        cause: Why the test failed, where the rates do not show it.
    """

    remainders: tuple[float, ...]
    rates: tuple[float, ...]
    passed: bool
    beside_a_kink: bool = False
    cause: str | None = None

    def __str__(self) -> str:
        if self.rates:
            detail = "rates " + " ".join(f"{rate:.2f}" for rate in self.rates)
        else:
            detail = f"remainder {self.remainders[-1]:.1e}, at rounding level"
        if self.beside_a_kink:
            detail += ", beside the point; at the point itself the model has a kink"
        if self.cause:
            detail += f"; {self.cause}"
        return f"Taylor test {'passed' if self.passed else 'FAILED'}: {detail}"


@dataclass(frozen=True)
class AdjointTest:
    """This is the outcome of `adjoint_test`. Printing it gives a one-line verdict.

    Attributes:
        mismatch: The gap between ⟨Jh, r⟩ and ⟨h, J*r⟩, relative to their size.
        passed: Whether the mismatch is within the tolerance.
    """

    mismatch: float
    passed: bool

    def __str__(self) -> str:
        return f"Adjoint test {'passed' if self.passed else 'FAILED'}: mismatch {self.mismatch:.1e}"


def taylor_test(model: ForwardModel, at: VectorLike | None = None, *, seed: int = 0) -> TaylorTest:
    """Check that the Taylor remainder falls with order 2, and that F has no jumps. Collective.

    Args:
        model: The model whose tangent is tested.
        at: The point x. By default it is the model's initial guess, or a point beside that if
            the model has no derivative just there. A point at which the model knows of a kink,
            such as a repeated eigenvalue that splits, is left in the same way.
        seed: The seed of the random direction h.

    Returns:
        The remainders, their rates of decay, and whether the test ``passed``.

    Example:
        ```python
        def slope(x, h):
            return np.cos(x) * h

        model = ifem.ArrayModel(np.sin, slope, slope, parameters=3, data=3)
        assert ifem.taylor_test(model, at=0.5).passed
        ```
    """
    x = _point(model, at)
    test = _taylor_test(model, x, seed)
    may_be_a_kink = not test.passed and test.cause != _JUMPS
    is_known_kink = may_be_a_kink and model.linearize(x).is_at_a_kink()
    # A start of zero is just where a model such as max(0, y) has its kink.
    if is_known_kink or (may_be_a_kink and at is None):
        distance = _STEPS[0] if is_known_kink else _BESIDE
        beside = _taylor_test(model, x + distance * _direction(model, x, seed + 1), seed)
        if beside.passed:
            test = replace(beside, beside_a_kink=True)
    if model.derivative_flaw:
        return replace(test, passed=False, beside_a_kink=False, cause=model.derivative_flaw)
    return test


class _Sample(NamedTuple):
    """A sample has the model's value and its slope at one step ε along a line."""

    step: float
    value: Vector
    slope: Vector


class _Line:
    """This follows the model along x + εh, and keeps its remainder at each step. Collective."""

    def __init__(self, base: Linearization, x: Vector, direction: Vector, tangent: Vector) -> None:
        self._model = base.model
        self._x = x
        self._direction = direction
        self._value = base.value
        self._tangent = tangent
        self._errors = [self._at(step).value - base.value - step * tangent for step in _STEPS]

    def judge(self) -> TaylorTest:
        """Judge the remainders of all readings together."""
        norm = self._model.data_space.norm
        remainders = [norm(error) for error in self._errors]
        floor = _ROUNDING * (norm(self._value) + _STEPS[0] * norm(self._tangent))
        rates = _rates(remainders, floor)
        # The smallest steps decide: large ones see higher orders, and kinks of a non-smooth model.
        second_order = not len(rates) or rates[-2:].min() > _SECOND_ORDER
        passed = second_order or _is_exact(remainders, norm(self._tangent))
        passed = passed and np.all(np.isfinite(remainders))
        test = TaylorTest(tuple(remainders), tuple(map(float, rates)), bool(passed))

        # Between the steps of a staircase the derivative is right, and only small ε stay there.
        is_smooth = len(rates) > 1 and np.all(np.abs(rates - 2) < 2 * _NEAR_ORDER)
        floor = max(floor, _NOISE * _STEPS[0] * norm(self._tangent))
        if not is_smooth and max(remainders) > floor and self._has_a_jump(floor):
            return replace(test, passed=False, cause=_JUMPS)
        return test

    def wrong_readings(self) -> str | None:
        """Name a kind of data whose remainder falls with order 1, however small that is."""
        space = self._model.data_space
        vectors = (self._value, self._tangent, *self._errors)
        pieces = [named_parts(space, vector) for vector in vectors]
        for parts in zip(*pieces, strict=True):
            name, part, _ = parts[0]
            value, tangent, *remainders = (part.norm(piece) for _, _, piece in parts)
            rates = _rates(remainders, _LAST_DIGITS * value)[-3:]
            first_order = len(rates) > 1 and np.all(np.abs(rates - 1) < _NEAR_ORDER)
            if first_order and not _is_exact(remainders, tangent):
                return f"the data '{name}'" if len(pieces[0]) > 1 else "the data"
        return None

    def _at(self, step: float) -> Linearization:
        return self._model.linearize(self._x + step * self._direction)

    def _has_a_jump(self, floor: float) -> bool:
        """Halve the longest step again and again, and follow the change that J does not explain."""
        left = _Sample(0.0, self._value, self._tangent)
        right = self._sample(_STEPS[0])
        sizes = [self._unexplained(left, right)]
        for _ in range(_HALVINGS):
            if not sizes[-1] > max(floor, _SMALLEST_JUMP * sizes[0]):
                return False
            middle = self._sample((left.step + right.step) / 2)
            if self._unexplained(middle, right) > self._unexplained(left, middle):
                left = middle
            else:
                right = middle
            sizes.append(self._unexplained(left, right))
        last_sizes = sizes[-5:]
        return min(last_sizes) > max(floor, _LASTING * max(last_sizes))

    def _sample(self, step: float) -> _Sample:
        there = self._at(step)
        return _Sample(step, there.value, there.apply(self._direction))

    def _unexplained(self, left: _Sample, right: _Sample) -> float:
        """Return the part of the change in F that the trapezoidal rule on its slopes misses."""
        trapezoid = (right.step - left.step) * (left.slope + right.slope) / 2
        return self._model.data_space.norm(right.value - left.value - trapezoid)


def _taylor_test(model: ForwardModel, x: Vector, seed: int) -> TaylorTest:
    """Test a random direction, and then what the larger unknowns and readings hide in it."""
    direction = _direction(model, x, seed)
    base = model.linearize(x)
    tangent = base.apply(direction)
    whole = _Line(base, x, direction, tangent)
    test = whole.judge()
    if not test.passed:
        return test
    readings = whole.wrong_readings()
    if readings:
        return replace(test, passed=False, cause=f"the derivative of {readings} is wrong")

    norm = model.data_space.norm
    for name, entries in _unknowns(model).items():
        image = base.apply(entries * direction)
        if norm(image) >= _WEAK * norm(tangent):
            continue
        if _Line(base, x, entries * direction, image).wrong_readings():
            return replace(test, passed=False, cause=f"the derivative by {name} is wrong")
    return test


def _unknowns(model: ForwardModel) -> Mapping[str, Vector | NDArray[np.bool_]]:
    """Return a mask for each of several unknowns, or for each of a few numbers."""
    space = model.parameter_space
    if not space.samples_a_function and 1 < space.dimension <= _FEW_NUMBERS:
        numbers = Numbers(space)
        return dict(zip(numbers.names, numbers.scatter(np.eye(len(numbers))), strict=True))
    masks = part_masks(space)
    return masks if len(masks) > 1 else {}


def _rates(remainders: list[float], floor: float) -> Vector:
    """Return the orders of decay of the remainders that are above a floor."""
    significant = [remainder for remainder in remainders if remainder > floor]
    return -np.diff(np.log2(significant)) / 2  # each step is two halvings


def _is_exact(remainders: list[float], tangent: float) -> bool:
    """Return whether a difference quotient matches the tangent, whose norm is given."""
    return bool(np.min(np.divide(remainders, _STEPS)) <= _EXACT * tangent)


def adjoint_test(
    model: ForwardModel, at: VectorLike | None = None, *, seed: int = 0, tolerance: float = 1e-9
) -> AdjointTest:
    """Check that ⟨Jh, r⟩ = ⟨h, J*r⟩ for a random h and r. Collective.

    Args:
        model: The model whose adjoint is tested against its tangent.
        at: The point x. By default it is the model's initial guess.
        seed: The seed of h and r.
        tolerance: The largest relative gap between the two products that passes.

    Returns:
        The relative ``mismatch``, and whether the test ``passed``.

    Example:
        ```python
        def slope(x, h):
            return np.cos(x) * h

        model = ifem.ArrayModel(np.sin, slope, slope, parameters=3, data=3)
        assert ifem.adjoint_test(model, at=0.5).passed
        ```
    """
    x = _point(model, at)
    parameters = model.parameter_space
    data = model.data_space
    linearization = model.linearize(x)
    direction = _direction(model, x, seed)
    tangent = linearization.apply(direction)
    # Leaning r towards Jh keeps the two products from being small by chance.
    noise = data.random(seed + 1)
    scale = 0.5 * (data.norm(tangent) or 1.0) / data.norm(noise)
    residual = tangent + scale * noise
    left = data.inner(tangent, residual)
    right = parameters.inner(direction, linearization.adjoint(residual))
    mismatch = abs(left - right) / (max(abs(left), abs(right)) or 1.0)
    return AdjointTest(mismatch, mismatch <= tolerance)


def _point(model: ForwardModel, at: VectorLike | None) -> Vector:
    return model.initial if at is None else model.parameter_space.vector(at, "the point")


def _direction(model: ForwardModel, x: Vector, seed: int) -> Vector:
    """Return random entries with a non-zero mean, of the size of each unknown."""
    sizes = []
    for _, part, piece in named_parts(model.parameter_space, x):
        root_mean_square = np.sqrt(part.pair(piece, piece) / part.dimension)
        sizes.append(np.full(part.size, root_mean_square or 1.0))
    size = np.where(model.positive, x, np.concatenate(sizes))
    return size * (2 * model.parameter_space.uniform(seed) - 0.5)
