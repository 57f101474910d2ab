"""``check.until_fine``: refine the mesh or the steps, and fit again, until they do not matter."""

import warnings
from typing import TYPE_CHECKING, Any

from inverse_fem.core.errors import InputError, ModelErrorWarning, SolveError
from inverse_fem.core.interruption import InterruptedWorkError
from inverse_fem.core.result import Result, interrupted
from inverse_fem.core.status import Status
from inverse_fem.uncertainty.budget.mesh import mesh_check_of

if TYPE_CHECKING:
    from inverse_fem.study.load import Problem


def solve_until_fine(problem: "Problem", changes: dict[str, Any]) -> tuple["Problem", Result]:
    """Solve a problem, and refit it ever finer if its file asks for that. Collective.

    Returns:
        The problem of the fit that is kept, and its result.
    """
    if not problem.refinements.request.until_fine:
        return problem, problem.solve_on_its_mesh(**changes)

    with warnings.catch_warnings(action="ignore", category=ModelErrorWarning):
        result = problem.solve_on_its_mesh(**changes)
        problem, result, obstacle = _refitted(problem, result, changes)
    for doubt in result.doubts:
        warnings.warn(doubt, ModelErrorWarning, stacklevel=3)

    remarks = problem.refinements.describe()
    if obstacle:
        remarks.append(f"the run refines no further, since {obstacle}")
    return problem, result.replacing(remarks=(*result.remarks, *remarks))


def _refitted(
    problem: "Problem", result: Result, changes: dict[str, Any]
) -> tuple["Problem", Result, str]:
    """Return the last good fit with its problem, and what kept it from being fine enough."""
    # The callback and the checkpoint belong to the file's own mesh.
    changes = changes | {"callback": None, "resume": None}
    while (check := mesh_check_of(result)) is not None and check.too_coarse:
        refinement = problem.refinements.next_refinement(check.too_coarse)
        if refinement is None:
            return problem, result, "the model would be too large"
        try:
            finer = problem.remake(refinement)
            refit = finer.solve_on_its_mesh(**changes)
        except (InputError, SolveError) as error:
            return problem, result, f"the finer fit failed: {error}"
        except InterruptedWorkError:
            return problem, interrupted(result), "it was interrupted"
        if refit.status is Status.INTERRUPTED:
            return problem, interrupted(result), "it was interrupted"
        if not refit.converged:
            return problem, result, f"the finer fit did not converge: {refit.reason}"
        problem = finer
        result = refit
    return problem, result, ""
