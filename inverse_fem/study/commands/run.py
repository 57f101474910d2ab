"""``run``: solve a problem, and fill its result folder."""

import copy
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import ModelErrorWarning
from inverse_fem.core.failures import ending_together
from inverse_fem.core.interruption import InterruptedWorkError, deferring_signals
from inverse_fem.core.parallel import total
from inverse_fem.core.result import Result, State
from inverse_fem.core.status import Status
from inverse_fem.io.checkpoint import Checkpoint
from inverse_fem.methods.stopping import OnSignal, StoppingRule
from inverse_fem.report.field_files import field_files
from inverse_fem.report.folder import ResultFolder
from inverse_fem.report.supplement import Supplement
from inverse_fem.study.catalogue import find_problem
from inverse_fem.study.commands.inputs import input_files
from inverse_fem.study.commands.outputs import Outputs
from inverse_fem.study.commands.preflight import require_possible_analyses
from inverse_fem.study.load import Problem, load_problem
from inverse_fem.study.mesh_check import check_mesh
from inverse_fem.study.overrides import PATH_KEYS, Overrides
from inverse_fem.study.posterior import analyse_posterior
from inverse_fem.study.refitting import solve_until_fine

_NOT_IDENTITY = ("description", "stop", "solver", "uncertainty", "predict", "check", "ranks")
"""A run may continue from a checkpoint although these keys and tables have changed."""


@dataclass(frozen=True)
class Run:
    """A finished run, with the further figures and analyses that its problem asks for.

    Attributes:
        problem: The problem that was solved.
        result: The result of `solve`.
        folder: The folder that holds the results.
        figures: The figures that the problem adds, such as the error of each unknown.
        supplements: The findings of the posterior and of the mesh check.
        lines: What the command prints of those.
    """

    problem: Problem
    result: Result
    folder: Path
    figures: dict[str, float]
    supplements: list[Supplement]
    lines: list[str]


def run_problem(
    problem: str | Path,
    overrides: Overrides = (),
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    resume: bool = False,
    also_stop: StoppingRule | None = None,
    callback: Callable[[State], object] | None = None,
    notify: Callable[[str], object] = lambda _: None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Run:
    """Solve a problem, and fill its folder, with a checkpoint after each step. Collective.

    Args:
        problem: The path of a problem file or of its folder, or the name of a shipped problem.
        overrides: Values that replace the file's, as for `load_problem`.
        out: The folder; by default ``results/NAME``.
        overwrite: Whether earlier results there are deleted, and not moved aside.
        resume: Whether to continue from the checkpoint in that folder, if there is one.
        also_stop: A rule that interrupts the run, as ``interrupt`` of `solve` does.
        callback: A function that gets the state after each step.
        notify: A function that gets each line that the command would print.
        comm: The ranks that work on the problem.

    Returns:
        The problem, its result and the further analyses.
    """
    with ending_together(comm):
        loaded = load_problem(problem, overrides, comm, copies="auto")
        require_possible_analyses(loaded)
        model = loaded.model
        path = Path("results", loaded.name) if out is None else Path(out)
        outputs = ["result.json", "report.html", "reconstruction.png", "convergence.png", "fit.png"]
        outputs += ["fitted.csv", "sensitivity.png", *field_files(model)]
        if not resume:
            outputs.append("checkpoint.npz")
        inputs = input_files(find_problem(problem), loaded.settings)
        folder = ResultFolder(path, comm, outputs=outputs, inputs=inputs)
        with deferring_signals(comm), folder, _advising_to_resume():
            checkpoint = Checkpoint(path / "checkpoint.npz", model, _identity(loaded), comm)
            resumed = checkpoint.load() if resume else None
            for line in _introduction(loaded):
                notify(line)
            if resumed:
                notify(f"Resuming after step {resumed.iteration}")
                folder.claim("checkpoint.npz")
            elif resume:
                notify("No checkpoint; starting anew")

            def after_step(state: State) -> None:
                if (
                    state.iteration == 0 and resumed is None
                ):  # only now is all input known to be good
                    aside = folder.clear(overwrite)
                    if aside:
                        notify(f"Moved the earlier results to {aside}")
                    folder.claim("checkpoint.npz")
                checkpoint(state)
                if callback is not None:
                    callback(state)

            with warnings.catch_warnings(action="ignore", category=ModelErrorWarning):
                interrupt = OnSignal() if also_stop is None else also_stop | OnSignal()
                changes = {
                    "interrupt": interrupt,
                    "callback": after_step,
                    "resume": resumed,
                    "notify": None if callback is None else notify,
                }
                loaded, result = solve_until_fine(loaded, changes)
            written, supplements, result = _write_and_analyse(loaded, result, folder)
        lines = written.lines() + [line for supplement in supplements for line in supplement.lines]
        return Run(loaded, result, path, written.figures, supplements, lines)


def _introduction(problem: Problem) -> list[str]:
    unknowns = problem.model.parameter_space.dimension
    space = problem.model.data_space
    readings = int(total(space.comm, np.count_nonzero(~space.imaginary_entries())))
    return [f"{problem.name}: {unknowns:,} unknowns, {readings:,} readings", *problem.notes]


@contextmanager
def _advising_to_resume() -> Iterator[None]:
    """Add to an interruption that leaves no result how to go on."""
    try:
        yield
    except (InterruptedWorkError, KeyboardInterrupt) as interruption:
        interruption.add_note("continue with --resume")
        raise


def _write_and_analyse(
    problem: Problem, result: Result, folder: ResultFolder
) -> tuple[Outputs, list[Supplement], Result]:
    """Write the fit, and add the analyses that the problem asks for, until a signal comes."""
    requests = {"posterior": problem.uncertainty, "mesh check": problem.check}
    pending = [name for name, request in requests.items() if request is not None]
    if result.status is Status.INTERRUPTED:
        pending = []
    written = Outputs(folder, problem, result, pending)

    supplements = []
    predictions = {}
    try:
        if "posterior" in pending:
            posterior = analyse_posterior(problem, result, folder)
            supplements.append(posterior)
            pending.remove("posterior")
            predictions = posterior.summary.get("predictions", {})
        if "mesh check" in pending:
            assert problem.check is not None
            supplements.append(check_mesh(problem, result, problem.check, predictions))
            pending.remove("mesh check")
    except InterruptedWorkError:
        pass  # The outputs say what is still pending.
    return written, supplements, written.finish(supplements, pending)


def _identity(problem: Problem) -> dict[str, Any]:
    """Return what must be the same for a run to continue.

    Files may move, so their paths are left out. The driver notices other data or another model.
    """
    settings = copy.deepcopy(problem.settings)
    for key in _NOT_IDENTITY:
        settings.pop(key, None)
    tables = [value for value in settings.values() if isinstance(value, dict)]
    subtables = [value for table in tables for value in table.values() if isinstance(value, dict)]
    for table in (*tables, *subtables):
        for key in ("max_iterations", *PATH_KEYS):
            table.pop(key, None)
    return {key: value for key, value in settings.items() if value}
