"""``check``: test a problem's tangent and adjoint."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from inverse_fem.core.checks import adjoint_test, taylor_test
from inverse_fem.study.load import load_problem


def check_problem(
    problem: str | Path,
    overrides: Mapping[str, Any] | Sequence[str] = (),
    *,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> list[Any]:
    """The outcomes of the Taylor test and the adjoint test at the initial guess. Collective."""
    model = load_problem(problem, overrides, comm, copies="auto").model
    return [taylor_test(model), adjoint_test(model)]
