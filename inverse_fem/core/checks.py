"""Taylor and adjoint tests of a model's derivative."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inverse_fem.core.model import ForwardModel
from inverse_fem.core.spaces import Vector, named_parts

_ROUNDING = 1e-10
"""A remainder below this share of the data is the error of the model's solvers."""

_STEPS = [0.02 / 4**k for k in range(7)]
_SECOND_ORDER = 1.85
_EXACT = 1e-6
"""A tangent that matches a difference quotient to this share is right, whatever the order."""

_BESIDE = 0.2
"""How far from a kink the test is repeated, as a share of each unknown's size."""


@dataclass(frozen=True)
class TaylorTest:
    """The remainders ‖F(x + εh) − F(x) − εJh‖ as ε is quartered, and their orders of decay.

    ``rates`` leaves out remainders that are lost in rounding; it is empty if F is affine.
    """

    remainders: tuple[float, ...]
    rates: tuple[float, ...]
    passed: bool
    beside_a_kink: bool = False

    def __str__(self) -> str:
        rates = "rates " + " ".join(f"{rate:.2f}" for rate in self.rates)
        detail = rates if self.rates else f"remainder {self.remainders[-1]:.1e}, at rounding level"
        if self.beside_a_kink:
            detail += ", beside the initial guess; at the guess itself the model has a kink"
        return f"Taylor test {'passed' if self.passed else 'FAILED'}: {detail}"


@dataclass(frozen=True)
class AdjointTest:
    """The gap between ⟨Jh, r⟩ and ⟨h, J*r⟩, relative to their size."""

    mismatch: float
    passed: bool

    def __str__(self) -> str:
        return f"Adjoint test {'passed' if self.passed else 'FAILED'}: mismatch {self.mismatch:.1e}"


def taylor_test(model: ForwardModel, at: Any = None, *, seed: int = 0) -> TaylorTest:
    """Check that the Taylor remainder falls with order 2. Collective.

    ``at`` is the point x, by default the model's initial guess, or a point beside that if the
    model has no derivative just there.
    """
    x = _point(model, at)
    test = _taylor_test(model, x, seed)
    if test.passed or at is not None:
        return test
    # A start of zero is just where a model such as max(0, y) has its kink.
    beside = _taylor_test(model, x + _BESIDE * _direction(model, x, seed + 1), seed)
    return replace(beside, beside_a_kink=True) if beside.passed else test


def _taylor_test(model: ForwardModel, x: Vector, seed: int) -> TaylorTest:
    direction = _direction(model, x, seed)
    norm = model.data_space.norm
    base = model.linearize(x)
    tangent = base.apply(direction)
    steps = _STEPS
    values = (model.linearize(x + step * direction).value for step in steps)
    remainders = [norm(v - base.value - e * tangent) for e, v in zip(steps, values, strict=True)]
    floor = _ROUNDING * (norm(base.value) + steps[0] * norm(tangent))
    rates = -np.diff(np.log2([remainder for remainder in remainders if remainder > floor])) / 2
    # The smallest steps decide: large ones see higher orders, and kinks of a non-smooth model.
    second_order = not len(rates) or rates[-2:].min() > _SECOND_ORDER
    exact = min(r / e for r, e in zip(remainders, steps, strict=True)) <= _EXACT * norm(tangent)
    passed = (second_order or exact) and np.all(np.isfinite(remainders))
    return TaylorTest(tuple(remainders), tuple(map(float, rates)), bool(passed))


def adjoint_test(
    model: ForwardModel, at: Any = None, *, seed: int = 0, tolerance: float = 1e-9
) -> AdjointTest:
    """Check that ⟨Jh, r⟩ = ⟨h, J*r⟩ for a random h and r. Collective."""
    x = _point(model, at)
    parameters, data = model.parameter_space, model.data_space
    linearization = model.linearize(x)
    direction = _direction(model, x, seed)
    tangent = linearization.apply(direction)
    # Leaning r towards Jh keeps the two products from being small by chance.
    noise = data.random(seed + 1)
    residual = tangent + noise * (0.5 * (data.norm(tangent) or 1.0) / data.norm(noise))
    left = data.inner(tangent, residual)
    right = parameters.inner(direction, linearization.adjoint(residual))
    mismatch = abs(left - right) / (max(abs(left), abs(right)) or 1.0)
    return AdjointTest(mismatch, mismatch <= tolerance)


def _point(model: ForwardModel, at: Any) -> Vector:
    return model.initial if at is None else model.parameter_space.vector(at, "the point")


def _direction(model: ForwardModel, x: Vector, seed: int) -> Vector:
    """Random entries with a non-zero mean, of the size of each unknown."""
    sizes = [
        np.full(part.size, np.sqrt(part.pair(piece, piece) / part.dimension) or 1.0)
        for _, part, piece in named_parts(model.parameter_space, x)
    ]
    size = np.where(model.positive, x, np.concatenate(sizes))
    return size * (2 * model.parameter_space.uniform(seed) - 0.5)
