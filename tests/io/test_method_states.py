"""A checkpoint stores a method's own state, with its vectors, for any number of ranks."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.core.method_state import MethodState
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.result import Record, State
from inverse_fem.core.spaces import Vector
from inverse_fem.io.checkpoint import Checkpoint

pytestmark = pytest.mark.ranks

WORLD = MPI.COMM_WORLD
KEYS = np.array([30, 10, 50, 20, 40])
OWN_KEYS = KEYS[WORLD.rank :: WORLD.size]


@dataclass(frozen=True)
class Momentum(MethodState):
    weight: float = 0.0
    velocity: Vector | None = None
    earlier: tuple[Vector, ...] = ()


def model_with(keys, comm):
    space = SimpleNamespace(comm=comm, keys=keys, dimension=len(KEYS))
    return SimpleNamespace(comm=comm, copies=MPI.COMM_SELF, parameter_space=space)


def save(path, memory):
    x = 0.5 * OWN_KEYS
    state = State(x, x, x, (Record(0, 1.0),), SolveCounts(), memory=memory)
    Checkpoint(path, model_with(OWN_KEYS, WORLD))(state)


def test_the_vectors_of_a_state_come_back_on_another_partition(tmp_path):
    path = WORLD.bcast(tmp_path / "run.npz")
    save(path, Momentum(0.3, 2.0 * OWN_KEYS, (OWN_KEYS + 1.0, -1.0 * OWN_KEYS)))
    keys = np.sort(KEYS)
    loaded = Checkpoint(path, model_with(keys, MPI.COMM_SELF)).load()
    state = Momentum().restored_from(loaded.memory)
    assert state.weight == 0.3
    np.testing.assert_array_equal(state.velocity, 2 * keys)
    np.testing.assert_array_equal(state.earlier, [keys + 1, -keys])


def test_an_array_that_is_no_parameter_vector_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"'velocity' .* no parameter vector"):
        save(WORLD.bcast(tmp_path / "run.npz"), Momentum(velocity=np.zeros(3 + WORLD.size % 2)))
