"""What the user's ``on_step`` sets, in the order of time and then again in any order.

A function such as ``if t > 1: source.value = 0`` depends on the calls before it. But adjoints go
backwards, and experiments take turns. So each step is first reached from the one before, and its
outcome is noted: constants by value, and functions, which are large, by a checksum.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import values_of
from inverse_fem.fem.forms.snapshot import Snapshot


@dataclass(frozen=True)
class _Outcome:
    """Records what the inputs hold after the call for one step.

    Attributes:
        constants: The values of the constants.
        checksums: A checksum of each function.
        changed_in: The last step whose call changed a function, if any has.
    """

    constants: Snapshot
    checksums: list[int]
    changed_in: int | None


class Replay:
    """Makes and repeats the calls of ``on_step`` in one solve of one experiment.

    Args:
        on_step: The user's function, of the time alone.
        times: The start, and the end of each step.
        first: The first step for which it is called: 0 for the start, or 1.
        before: The values of the inputs before any call, which they must hold now.
    """

    def __init__(
        self,
        on_step: Callable[[float], object],
        times: Vector,
        first: int,
        before: Snapshot,
        comm: MPI.Comm,
    ) -> None:
        self._on_step = on_step
        self._times = times
        self._first = first
        self._before = before
        self._comm = comm
        self._functions = [item for item in before.inputs if hasattr(item, "x")]
        constants = [item for item in before.inputs if not hasattr(item, "x")]

        # The values before any call count as the outcome of the step before the first.
        self._reached = first - 1
        self._outcomes = {self._reached: _Outcome(Snapshot(constants), self._checksums(), None)}

    def go_to(self, step: int) -> None:
        """Give the inputs their values for a step. Collective."""
        self._recall(min(step, self._reached))
        while self._reached < step:
            self._reach_next_step()

    def _reach_next_step(self) -> None:
        """Call ``on_step`` for the first step that has not been reached, and note the outcome."""
        earlier = self._outcomes[self._reached]
        step = self._reached + 1
        self._call(step)
        checksums = self._checksums()
        function_changed = anywhere(self._comm, checksums != earlier.checksums)
        self._outcomes[step] = _Outcome(
            constants=Snapshot(earlier.constants.inputs, earlier.constants),
            checksums=checksums,
            changed_in=step if function_changed else earlier.changed_in,
        )
        self._reached = step

    def _recall(self, step: int) -> None:
        """Return to a step that has been reached, by as few calls as give its outcome."""
        outcome = self._outcomes[step]
        last_change = outcome.changed_in

        # Each attempt lists the steps whose calls are repeated, from the values before any call.
        attempts: list[Sequence[int]]
        if last_change is None:
            no_calls: list[int] = []
            attempts = [no_calls]
        else:
            last_call_alone = [last_change]  # enough if on_step sets each function outright
            all_calls_in_order = range(self._first, last_change + 1)
            attempts = [last_call_alone, all_calls_in_order]

        while anywhere(self._comm, self._checksums() != outcome.checksums):
            if not attempts:
                raise InputError(
                    f"on_step set other values for t = {self._times[step]:g} when the step was "
                    "repeated; it must not count its calls, draw random numbers, or change "
                    "between a solve and its derivatives"
                )
            self._before.restore()
            for repeated in attempts.pop(0):
                self._call(repeated)
        outcome.constants.restore()

    def _call(self, step: int) -> None:
        self._on_step(float(self._times[step]))

    def _checksums(self) -> list[int]:
        return [zlib.crc32(values_of(function)) for function in self._functions]
