"""``check``: test a problem's tangent and adjoint."""

from pathlib import Path

from mpi4py import MPI

from inverse_fem.core.checks import AdjointTest, TaylorTest, adjoint_test, taylor_test
from inverse_fem.study.load import load_problem
from inverse_fem.study.overrides import Overrides


def check_problem(
    problem: str | Path,
    overrides: Overrides = (),
    *,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> list[TaylorTest | AdjointTest]:
    """Test the derivatives of a problem's model at its initial guess. Collective.

    Args:
        problem: The path of a problem file or of its folder, or the name of a shipped problem.
        overrides: Values that replace the file's, as for `load_problem`.
        comm: The ranks that work on the problem.

    Returns:
        The outcome of the Taylor test, and that of the adjoint test.

    Example:
        ```python
        taylor, adjoint = ifem.check_problem("diagonal")
        ```
    """
    model = load_problem(problem, overrides, comm, copies="auto").model
    return [taylor_test(model), adjoint_test(model)]
