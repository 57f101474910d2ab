"""A method's typed state comes back from the lists that a checkpoint stores."""

import json
from dataclasses import dataclass, field

import numpy as np

from inverse_fem.core.method_state import MethodState
from inverse_fem.core.spaces import Vector


@dataclass(frozen=True)
class Example(MethodState):
    radius: float | None = None
    limit: float | None = 3.0
    count: int = 0
    scales: tuple[float, ...] | None = None
    is_linear: bool = field(default=False, metadata={"stored_as": "linear"})
    direction: Vector | None = None


def test_numbers_keep_their_types_through_json():
    state = Example(np.float64(2.5), None, np.int64(7), (4.0,), np.True_, noise=(1.0, 2.0))
    stored = json.loads(json.dumps(dict(state)))
    assert stored == {
        "noise": [1.0, 2.0],
        "radius": [2.5],
        "limit": [None],
        "count": [7],
        "scales": [4.0],
        "linear": [True],
    }
    assert len(state) == 6
    assert Example().restored_from(stored) == state


def test_a_vector_stays_a_vector():
    direction = np.array([3.0])
    assert Example().restored_from(Example(direction=direction)).direction is direction


def test_a_state_of_an_earlier_release_is_migrated():
    state = Example(radius=9.0, count=4).restored_from({"linear": [1.0], "unknown": [2.0]})
    assert state.is_linear is True
    assert (state.radius, state.limit, state.count) == (None, 3.0, 4)
