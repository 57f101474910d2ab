"""A decay in NumPy for problem files to name. It fails on one rank, where `FAULT` says."""

import os

import numpy as np
from mpi4py import MPI

import inverse_fem as ifem

TIMES = np.linspace(0.0, 2.0, 9)
PROBLEM = f"""
model.file = '{__file__}'
parameter.truth = [3.0, 1.5]
noise.std = 0.2
"""


def fail_in(place):
    """Fail if FAULT has this place and this rank, as in "build 1"."""
    if os.environ.get("FAULT") == f"{place} {MPI.COMM_WORLD.rank}":
        raise LookupError(f"no licence for {place}")


def decay(x):
    if x[1] != 1:
        fail_in("forward")
    if os.environ.get("FAULT") == f"solve {MPI.COMM_WORLD.rank}" and x[1] > 1.2 and x[1] != 1.5:
        raise ifem.SolveError("the rate is too high")
    return x[0] * np.exp(-x[1] * TIMES)


def jacobian(x):
    fail_in("derivative")
    return np.column_stack([np.ones(len(TIMES)), -x[0] * TIMES]) * np.exp(-x[1] * TIMES)[:, None]


def build():
    fail_in("build")
    return ifem.ArrayModel(
        decay, lambda x, h: jacobian(x) @ h, lambda x, d: d @ jacobian(x), 2, 9, initial=1.0
    )


fail_in("import")
