"""Run by mpirun with a folder and seeds: stores each model's answers there, by way of sharing."""

import pickle
import sys
import traceback
from pathlib import Path

import inverse_fem  # noqa: F401  (starts MPI, which must precede any import of DOLFINx)

# isort: split
from mpi4py import MPI

from tests.generated.grammar import draw
from tests.generated.probe import Probe, surroundings


def on_a_split_mesh(description):
    return Probe(description, MPI.COMM_WORLD).answers()


def with_copies(description):
    probe = Probe(description)
    probe.model.copies = MPI.COMM_WORLD
    return probe.answers()


def answers_file(folder, seed, rank):
    return Path(folder) / f"{seed}-{rank}.pickle"


def main(folder, *seeds):
    for seed in seeds:
        description = draw(int(seed))
        with surroundings(description):
            answers = {
                "on a split mesh": on_a_split_mesh(description),
                "with copies": with_copies(description),
            }
        answers_file(folder, seed, MPI.COMM_WORLD.rank).write_bytes(pickle.dumps(answers))
        MPI.COMM_WORLD.Barrier()


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except Exception:
        traceback.print_exc()
        MPI.COMM_WORLD.Abort(1)  # or the other rank would wait for this one
