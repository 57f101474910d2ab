"""``run``: solve a problem, and fill its result folder."""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from inverse_fem.core.errors import ModelErrorWarning
from inverse_fem.core.result import Result, State
from inverse_fem.core.status import Status
from inverse_fem.io.checkpoint import Checkpoint
from inverse_fem.methods.stopping import StoppingRule
from inverse_fem.report.field_files import field_files
from inverse_fem.report.folder import ResultFolder
from inverse_fem.report.supplement import Supplement
from inverse_fem.study.catalogue import find_problem
from inverse_fem.study.commands.inputs import input_files
from inverse_fem.study.commands.outputs import Outputs
from inverse_fem.study.load import Problem, load_problem
from inverse_fem.study.mesh_check import check_mesh
from inverse_fem.study.posterior import analyse_posterior

_NOT_IDENTITY = ("description", "stop", "solver", "uncertainty", "predict", "check", "ranks")


@dataclass(frozen=True)
class Run:
    """A finished run, with the further figures and analyses that its problem asks for."""

    problem: Problem
    result: Result
    folder: Path
    figures: dict[str, float]
    supplements: list[Supplement]
    lines: list[str]
    """What the command prints of them."""


def run_problem(
    problem: str | Path,
    overrides: Mapping[str, Any] | Sequence[str] = (),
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
        out: The folder; by default ``results/NAME``.
        overwrite: Delete earlier results there, in place of moving them aside.
        also_stop: As ``interrupt`` of ``solve``.
        notify: Gets each line that the command would print.
    """
    loaded = load_problem(problem, overrides, comm, copies="auto")
    model = loaded.model
    path = Path("results", loaded.name) if out is None else Path(out)
    outputs = ["result.json", "report.html", "reconstruction.png", "convergence.png", "fit.png"]
    outputs += field_files(model) + ["checkpoint.npz"] * (not resume)
    inputs = input_files(find_problem(problem), loaded.settings)
    with ResultFolder(path, comm, outputs=outputs, inputs=inputs) as folder:
        checkpoint = Checkpoint(path / "checkpoint.npz", model, _identity(loaded), comm)
        resumed = checkpoint.load() if resume else None
        sizes = model.parameter_space.dimension, model.data_space.dimension
        notify(f"{loaded.name}: {sizes[0]:,} unknowns, {sizes[1]:,} readings")
        for note in loaded.notes:
            notify(note)
        if resumed:
            notify(f"Resuming after step {resumed.iteration}")
            folder.claim("checkpoint.npz")
        elif resume:
            notify("No checkpoint; starting anew")

        def after_step(state: State) -> None:
            if state.iteration == 0 and resumed is None:  # only now is all input known to be good
                if aside := folder.clear(overwrite):
                    notify(f"Moved the earlier results to {aside}")
                folder.claim("checkpoint.npz")
            checkpoint(state)
            if callback is not None:
                callback(state)

        with warnings.catch_warnings(action="ignore", category=ModelErrorWarning):
            result = loaded.solve(interrupt=also_stop, callback=after_step, resume=resumed)
        wishes = {"posterior": loaded.uncertainty, "mesh check": loaded.check}
        pending = [name for name, wish in wishes.items() if wish is not None]
        is_interrupted = result.status is Status.INTERRUPTED
        written = Outputs(folder, loaded, result, [] if is_interrupted else pending)

        supplements = []
        if not is_interrupted:
            if loaded.uncertainty is not None:
                supplements.append(analyse_posterior(loaded, result, folder))
            if loaded.check is not None:
                predictions = supplements[0].summary.get("predictions", {}) if supplements else {}
                supplements.append(check_mesh(loaded, result, loaded.check, predictions))
        written.finish(supplements)
    lines = written.lines() + [line for each in supplements for line in each.lines]
    return Run(loaded, result, path, written.figures, supplements, lines)


def _identity(problem: Problem) -> dict[str, Any]:
    """What must be the same for a run to continue. The driver notices other data or models."""
    settings = copy.deepcopy(problem.settings)
    for key in _NOT_IDENTITY:
        settings.pop(key, None)
    for table in settings.values():
        for each in (table, *table.values()) if isinstance(table, dict) else ():
            for key in (
                ("max_iterations", "file", "sensors", "facets") if isinstance(each, dict) else ()
            ):
                each.pop(key, None)
    return {key: value for key, value in settings.items() if value}
