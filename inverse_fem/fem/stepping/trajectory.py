"""A time series of states in bounded memory: keep some, and recompute the rest."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from inverse_fem.core.spaces import Vector

type Transition = tuple[int, Vector, Vector]
"""Step n, the state before it, and the state after it."""


class Trajectory:
    """States u₀ … u_N, where ``advance(n, u)`` makes uₙ from uₙ₋₁.

    About ``capacity`` states are held at any time. Half of them mark the whole series; going
    backwards, the other half holds the stretch between two marks, or marks it in turn.
    """

    def __init__(
        self, advance: Callable[[int, Vector], Vector], first: Vector, steps: int, capacity: int
    ) -> None:
        self._advance, self._steps, self._capacity = advance, steps, capacity
        self._marks = _marks(0, steps, capacity)
        self._kept = {0: first}

    def forwards(self, with_start: bool = False) -> Iterator[Transition]:
        """Every step in order, perhaps after a step 0 that stays at the start."""
        marks, state = set(self._marks), self._kept[0]
        if with_start:
            yield 0, state, state
        for n in range(1, self._steps + 1):
            before, state = state, self._kept[n] if n in self._kept else self._advance(n, state)
            if n in marks:
                self._kept[n] = state
            yield n, before, state

    def backwards(self, with_start: bool = False) -> Iterator[Transition]:
        """The same from the last to the first. ``forwards`` must have run to its end."""
        yield from self._reverse(self._kept, self._capacity - len(self._marks))
        if with_start:
            yield 0, self._kept[0], self._kept[0]

    def _reverse(self, kept: dict[int, Vector], room: int) -> Iterator[Transition]:
        for start, end in reversed(list(pairwise(sorted(kept)))):
            if end - start == 1:
                yield end, kept[start], kept[end]
                continue
            marks = set(_marks(start, end, room))
            state, stretch = kept[start], {start: kept[start], end: kept[end]}
            for n in range(start + 1, max(marks - {end}) + 1):
                state = self._advance(n, state)
                if n in marks:
                    stretch[n] = state
            yield from self._reverse(stretch, room - len(marks) + 2)


def _marks(start: int, end: int, room: int) -> list[int]:
    """All steps from start to end if they fit; else evenly spread ones, in half the room."""
    if end - start < room:
        return list(range(start, end + 1))
    return np.unique(np.linspace(start, end, max(room // 2, 3)).round().astype(int)).tolist()
