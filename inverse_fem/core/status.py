"""Every way in which a run of ``solve`` can end."""

from enum import Enum

_NO_DESCENT = "no step along the search direction lowers the residual"


class Status(Enum):
    """A status tells a program how a run ended, as ``Result.reason`` tells a person.

    Attributes:
        converged: Whether a run that ends so has answered its question.
        message: The reason in words, with braces where a run fills in its figures.

    Example:
        ```python
        doubling = ifem.ArrayModel(lambda x: 2 * x, lambda x, h: 2 * h, lambda x, d: 2 * d, 1, 1)
        result = ifem.solve(doubling, [6.0], noise_std=0.1)
        assert result.status is ifem.Status.MINIMUM
        ```
    """

    MINIMUM = True, "the least-squares minimum was reached"
    MOST_PROBABLE = True, "the most probable parameter was reached"
    DISCREPANCY = True, "the residual is within {tau:.3g} times the noise"
    NESTEROV_DISCREPANCY = True, "the residual is within the growing bound for Nesterov's method"
    PLATEAU = True, "the residual levelled off; the noise norm is about {noise:.3g}"
    SLOWEST_FALL = (
        True,
        "the readings are too few for a plateau, so the residual's slowest fall marks the noise",
    )
    SMALL_GRADIENT = True, "the gradient is below {tolerance:g}"
    SMALL_STEP = True, "the relative change is below {tolerance:g}"
    SMALL_DECREASE = True, "the residual has stopped falling"
    STEPS_DONE = True, "the {steps} steps asked for are done"
    EXACT_FIT = True, "the model fits the data exactly"
    STALLED_AT_A_FIT = True, _NO_DESCENT

    INTERRUPTED = False, "interrupted"
    ITERATION_LIMIT = False, "the limit of {steps} iterations was reached"
    STEP_FAILED = False, "step {step} failed: {error}"
    STALLED = False, _NO_DESCENT
    STALLED_AT_THE_START = (
        False,
        f"at the initial guess, {_NO_DESCENT}; check the units of the data and its times, "
        "and the model",
    )
    STALLED_OFF_THE_MINIMUM = (
        False,
        f"{_NO_DESCENT}, yet this is no minimum; the model may have a kink or a jump here, or be "
        "solved too loosely; try another start",
    )
    WRONG_DERIVATIVE = (
        False,
        f"{_NO_DESCENT}, yet this is no minimum: the derivative by {{names}} disagrees with "
        "differences of the model's values; check it with taylor_test",
    )
    RAN_OFF = (
        False,
        "{names} ran off to {values}, where the readings no longer depend on it; the data may "
        "have no use for that part of the model, or else try other starts, bounds or a prior",
    )
    NOISE_OUT_OF_REACH = (
        False,
        "the residual levelled off at {residual:.3g}, {ratio:.3g} times the noise level: the "
        "discrepancy cannot be reached, because of model error (mesh, boundary conditions, units, "
        "bounds), a distant initial guess, or more noise than stated",
    )
    TOO_FEW_READINGS = (
        False,
        "the model can fit every reading, so there are too few readings to tell noise from "
        "signal; state the noise, or 0 for exact data",
    )
    ZERO_GRADIENT = (
        False,
        "the derivative sees nothing: the misfit's gradient is zero here, so no step can help; "
        "try another initial guess, and if the unknown is in a condition, write a smooth step in "
        "its place",
    )
    HELD_BY_BOUNDS = False, "the bounds keep the parameter from fitting the data any better"
    NEVER_MOVED = (
        False,
        "{name} never moved, though the fit would gain by it: the unknowns differ too much in "
        "size for this method; leave out the method, or give it balanced=True",
    )
    WITHOUT_EFFECT = False, "the readings do not depend on {names} here; try another start"
    DEGENERATE = (
        False,
        "the fit is stuck where the data cannot tell {names} apart; try another start",
    )

    def __init__(self, converged: bool, message: str) -> None:
        self.converged = converged
        self.message = message

    def __repr__(self) -> str:
        return f"Status.{self.name}"
