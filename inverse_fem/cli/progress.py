"""What a command prints while it iterates."""

import time
from collections.abc import Sequence

from inverse_fem.cli.console import say
from inverse_fem.core.result import Result, State
from inverse_fem.methods.least_squares.region import UNDAMPED

_ALWAYS_PRINTED = 50
"""Every iteration up to this one gets a row."""

_SECONDS_BETWEEN_ROWS = 1.0
"""A later iteration gets a row only if this much time has passed since the last row."""


class MethodTable:
    """This callback prints a row for each method of a comparison, under a heading."""

    def __init__(self, entries: Sequence[str]) -> None:
        self._width = max(map(len, ["singular-scaling", *entries]))
        self._headed = False

    def __call__(self, entry: str, result: Result) -> None:
        if not self._headed:
            say(
                f"{'method':<{self._width}}   steps   residual      error  solves  seconds  outcome"
            )
            self._headed = True

        error = "–" if result.relative_error is None else f"{result.relative_error:.3e}"
        outcome = "converged" if result.converged else result.reason.partition(":")[0]
        say(
            f"{entry:<{self._width}}{result.iterations:8d}{result.residual:11.3e}{error:>11}"
            f"{result.counts.pde_solves:8d}{result.seconds:9.2f}  {outcome}"
        )


class ProgressTable:
    """This callback prints a row for each of the first iterations, and then one every second."""

    def __init__(self) -> None:
        self._last_row_time: float | None = None

    def __call__(self, state: State) -> None:
        record = state.history[-1]
        if self._last_row_time is None:
            error_heading = "" if record.error is None else "      error"
            say(f" step   residual    damping{error_heading}  krylov  solves  seconds")
        elif record.iteration > _ALWAYS_PRINTED:
            waited = time.monotonic() - self._last_row_time
            if waited < _SECONDS_BETWEEN_ROWS:
                return

        self._last_row_time = time.monotonic()
        damping = " " * 11 if record.damping is None else f"{record.damping:11.3e}"
        if record.damping == UNDAMPED:
            damping = f"{0:11d}"
        error = "" if record.error is None else f"{record.error:11.3e}"
        work = f"{record.krylov_iterations:8d}{record.pde_solves:8d}{record.seconds:9.2f}"
        say(f"{record.iteration:5d}{record.residual:11.3e}{damping}{error}{work}")
