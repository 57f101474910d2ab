"""Collective helpers, on ranks that are threads, so that three of them cost no processes."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.core import parallel, slabs

RANKS = 3


class ThreadRank:
    """The collective calls of an MPI communicator, among threads that share a list."""

    size = RANKS

    def __init__(self, rank, board, barrier):
        self.rank = rank
        self.board = board
        self.barrier = barrier

    def allgather(self, item):
        self.board[self.rank] = item
        self.barrier.wait()
        items = list(self.board)
        self.barrier.wait()
        return items

    def bcast(self, item):
        return self.allgather(item)[0]

    def alltoall(self, items):
        return [sent[self.rank] for sent in self.allgather(items)]

    def Allreduce(self, _, array, operation=MPI.SUM):
        reduce = np.max if operation == MPI.MAX else np.sum
        array[...] = reduce(self.allgather(array.copy()), axis=0)

    def Alltoallv(self, sent, received):
        pieces = self.alltoall(np.split(sent[0], np.cumsum(sent[1])[:-1]))
        assert [len(piece) for piece in pieces] == received[1]
        received[0][:] = np.concatenate(pieces)


def on_ranks(task):
    """What ``task(comm)`` returns or raises on each rank."""
    board = [None] * RANKS
    barrier = threading.Barrier(RANKS, timeout=60)
    with ThreadPoolExecutor(RANKS) as pool:
        runs = [pool.submit(task, ThreadRank(rank, board, barrier)) for rank in range(RANKS)]
    return [run.exception() or run.result() for run in runs]


def test_sums_maxima_and_conditions_span_the_ranks():
    def task(comm):
        return (
            parallel.total(comm, [comm.rank, 2]).tolist(),
            parallel.largest(comm, [-comm.rank, np.nan if comm.rank == 1 else 5]).tolist(),
            parallel.anywhere(comm, comm.rank == 2),
            parallel.anywhere(comm, False),
        )

    assert on_ranks(task) == [([3, 6], [0, np.inf], True, False)] * RANKS


@pytest.mark.parametrize(
    ("raised", "elsewhere"),
    [
        (ifem.InputError, ifem.InputError),
        (OSError, ifem.InputError),
        (ifem.SolveError, ifem.SolveError),
        (TypeError, RuntimeError),
    ],
)
def test_a_failure_on_one_rank_is_raised_on_all(raised, elsewhere):
    def task(comm):
        with parallel.together(comm):
            if comm.rank == 1:
                raise raised("broken")

    errors = on_ranks(task)
    assert [type(error) for error in errors] == [elsewhere, raised, elsewhere]
    assert {str(error) for error in errors} == {"broken"}


def test_each_job_is_done_once_and_known_everywhere():
    def task(comm):
        jobs = "abcdefg" if comm.rank == 0 else "unread"
        dealt = parallel.deal_out(comm, jobs, lambda job: f"{job}{comm.rank}")
        return " ".join(dealt), parallel.on_root(comm, lambda: f"from {comm.rank}")

    assert on_ranks(task) == [("a0 b0 c1 d1 e2 f2 g2", "from 0")] * RANKS


def test_arrays_of_any_shape_are_exchanged():
    def block(sender, receiver):
        return np.full((sender + 1, receiver + 2), 10.0 * sender + receiver)

    def task(comm):
        sent = [block(comm.rank, other) for other in range(RANKS)]
        shapes = [block(other, comm.rank).shape for other in range(RANKS)]
        return parallel.exchange(comm, sent, shapes)

    for receiver, received in enumerate(on_ranks(task)):
        for sender, array in enumerate(received):
            np.testing.assert_array_equal(array, block(sender, receiver), strict=True)


def test_answers_come_back_in_the_order_of_the_questions():
    asked = [np.array([9, 0, 4, 3]), np.zeros(0, dtype=int), np.array([4, 8, 1])]

    def task(comm):
        bounds = slabs.starts(comm, [4, 1, 5][comm.rank])
        delivery = slabs.Delivery.to_holders(comm, bounds, asked[comm.rank])
        answers = delivery.answer(10 * delivery.send(asked[comm.rank]) + comm.rank)
        return answers.tolist(), slabs.distinct(comm, asked[comm.rank]).tolist()

    answers, distinct = zip(*on_ranks(task), strict=True)
    assert answers == ([92, 0, 41, 30], [], [41, 82, 10])
    assert distinct == ([0, 1, 3, 4, 8, 9],) * RANKS


def test_joined_arrays_follow_one_another_in_even_stretches():
    first = np.split(np.arange(5), [1, 1])
    second = np.split(np.arange(5, 12), [4, 6])
    joined = on_ranks(lambda comm: slabs.joined(comm, [first[comm.rank], second[comm.rank]]))
    np.testing.assert_array_equal(joined, np.arange(12).reshape(3, 4))


def test_sorted_places_are_those_of_one_sort_of_all_rows():
    keys = np.random.default_rng(0).integers(0, 12, (400, 2))
    pieces = np.split(keys, [250, 250])
    places = np.concatenate(on_ranks(lambda comm: slabs.sorted_places(comm, pieces[comm.rank])))
    np.testing.assert_array_equal(places, np.argsort(np.lexsort(keys.T)))
    np.testing.assert_array_equal(slabs.sorted_places(MPI.COMM_SELF, keys), places)
