"""What the commands print, and how they react to signals."""

import os
import signal
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from mpi4py import MPI

from inverse_fem.core.parallel import anywhere
from inverse_fem.core.result import Result, State
from inverse_fem.methods.stopping import Progress, StoppingRule, Verdict


def say(*words: object) -> None:
    """Print once, however many ranks there are."""
    if MPI.COMM_WORLD.rank == 0:
        print(*words, flush=True)


def warn(message: str) -> None:
    """Print a warning once."""
    if MPI.COMM_WORLD.rank == 0:
        print(f"inverse-fem: warning: {message}", file=sys.stderr, flush=True)


class MethodTable:
    """Prints a row for each method of a comparison, under a heading."""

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
    """A callback that prints each iteration; after the first 50, one every second."""

    def __init__(self) -> None:
        self._printed: float | None = None

    def __call__(self, state: State) -> None:
        record = state.history[-1]
        if self._printed is None:
            error = "" if record.error is None else "      error"
            say(f" step   residual    damping{error}  krylov  solves  seconds")
        elif record.iteration > 50 and time.monotonic() - self._printed < 1:
            return
        self._printed = time.monotonic()
        damping = " " * 11 if record.damping is None else f"{record.damping:11.3e}"
        error = "" if record.error is None else f"{record.error:11.3e}"
        work = f"{record.krylov_iterations:8d}{record.pde_solves:8d}{record.seconds:9.2f}"
        say(f"{record.iteration:5d}{record.residual:11.3e}{damping}{error}{work}")


class _Interruption(StoppingRule):
    def __init__(self) -> None:
        self.since: float | None = None

    def check(self, progress: Progress) -> Verdict | None:
        if anywhere(MPI.COMM_WORLD, self.since is not None):
            return Verdict(False, "interrupted")
        return None


@contextmanager
def interruption() -> Iterator[StoppingRule]:
    """A rule that stops the run after the step in which Ctrl-C or SIGTERM came.

    A second signal, a second or more later, ends the run at once. Launchers repeat signals sooner.
    """
    rule = _Interruption()

    def note(*_: object) -> None:
        if rule.since is None:
            rule.since = time.monotonic()
            if MPI.COMM_WORLD.rank == 0:  # print is not safe inside a handler
                os.write(2, b"Stopping after this step; interrupt again to stop at once\n")
        elif time.monotonic() - rule.since > 1:
            raise KeyboardInterrupt

    earlier = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield rule
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
