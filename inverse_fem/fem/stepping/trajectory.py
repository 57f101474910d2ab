"""A time series of states in bounded memory: keep some, and recompute the rest."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from inverse_fem.core.spaces import Vector

type Transition = tuple[int, Vector, Vector]
"""A transition is the number of a step, the state before it, and the state after it."""


class Trajectory:
    """Provides the states u₀ … u_N in either order, while it holds only some of them.

    If not all states fit, half the room goes to checkpoints that are spread over the series. On
    the way back, the states between two checkpoints are recomputed into the other half; if they
    do not fit either, they get checkpoints in turn.

    Args:
        advance: ``advance(n, u)`` makes uₙ from uₙ₋₁.
        first: The state u₀.
        steps: The number N.
        capacity: About this many states are held at any time.
    """

    def __init__(
        self, advance: Callable[[int, Vector], Vector], first: Vector, steps: int, capacity: int
    ) -> None:
        self._advance = advance
        self._steps = steps
        self._capacity = capacity
        self._checkpoints = _checkpoints(0, steps, capacity)
        self._kept = {0: first}

    def forwards(self, with_start: bool = False) -> Iterator[Transition]:
        """Yield every step in order, perhaps after a step 0 that stays at the start."""
        state = self._kept[0]
        if with_start:
            yield 0, state, state
        for step in range(1, self._steps + 1):
            before = state
            state = self._kept[step] if step in self._kept else self._advance(step, before)
            if step in self._checkpoints:
                self._kept[step] = state
            yield step, before, state

    def backwards(self, with_start: bool = False) -> Iterator[Transition]:
        """Yield every step from the last to the first. ``forwards`` must have run to its end."""
        yield from self._reverse(self._kept, self._capacity - len(self._checkpoints))
        if with_start:
            yield 0, self._kept[0], self._kept[0]

    def _reverse(self, kept: dict[int, Vector], room: int) -> Iterator[Transition]:
        """Yield the steps between some kept states backwards, with room for so many more."""
        intervals = list(pairwise(sorted(kept)))
        for start, end in reversed(intervals):
            if end - start == 1:
                yield end, kept[start], kept[end]
                continue
            inner_checkpoints = _checkpoints(start, end, room) - {start, end}
            recomputed = {start: kept[start], end: kept[end]}
            state = kept[start]
            for step in range(start + 1, max(inner_checkpoints) + 1):
                state = self._advance(step, state)
                if step in inner_checkpoints:
                    recomputed[step] = state
            yield from self._reverse(recomputed, room - len(inner_checkpoints))


def _checkpoints(start: int, end: int, room: int) -> set[int]:
    """Choose all steps from start to end if they fit; else spread some over half the room."""
    if end - start < room:
        return set(range(start, end + 1))
    count = max(room // 2, 3)  # the two ends, and at least one step between them
    return set(np.linspace(start, end, count).round().astype(int).tolist())
