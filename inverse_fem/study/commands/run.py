"""``run``: solve a problem, and fill its result folder."""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from inverse_fem.core.errors import ModelErrorWarning
from inverse_fem.core.parallel import together
from inverse_fem.core.result import Result, State
from inverse_fem.core.spaces import named_parts
from inverse_fem.io.checkpoint import Checkpoint
from inverse_fem.methods.driver import default_stopping_rule
from inverse_fem.methods.misfit import Misfit
from inverse_fem.methods.stopping import StoppingRule
from inverse_fem.report.figures import plot_convergence, plot_fit, plot_reconstruction, plot_vectors
from inverse_fem.report.folder import ResultFolder
from inverse_fem.report.summary import summarize, write_fields, write_json
from inverse_fem.study.catalogue import find_problem
from inverse_fem.study.commands.inputs import input_files
from inverse_fem.study.load import Problem, load_problem


@dataclass(frozen=True)
class Run:
    """A finished run."""

    problem: Problem
    result: Result
    folder: Path
    figures: dict[str, float]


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
    """Solve a problem, saving a checkpoint after each step."""
    loaded = load_problem(problem, overrides, comm)
    model = loaded.model
    path = Path("results", loaded.name) if out is None else Path(out)
    parts = named_parts(model.parameter_space, model.initial)
    on_mesh = all(hasattr(part, "function_space") for _, part, _ in parts)
    outputs = ["result.json", "reconstruction.png", "convergence.png", "fit.png"]
    outputs += ["reconstruction.xdmf" if on_mesh else "reconstruction.npz"]
    outputs += ["checkpoint.npz"] * (not resume)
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

        weighted = loaded.noise_level is None and loaded.noise_std is not None
        level = Misfit(model, loaded.data).unit_noise_level() if weighted else loaded.noise_level
        stop = loaded.stop or default_stopping_rule(loaded.method, level)
        stop = stop if also_stop is None else stop | also_stop
        with warnings.catch_warnings(action="ignore", category=ModelErrorWarning):
            result = loaded.solve(stop=stop, callback=after_step, resume=resumed)
            figures = _write(folder, loaded, result, on_mesh)
    return Run(loaded, result, path, figures)


def _identity(problem: Problem) -> dict[str, Any]:
    """What must be the same for a run to continue. The driver notices other data or models."""
    settings = copy.deepcopy(problem.settings)
    for key in ("description", "stop", "solver", "uncertainty"):
        settings.pop(key, None)
    for table in settings.values():
        for each in (table, *table.values()) if isinstance(table, dict) else ():
            for key in (
                ("max_iterations", "file", "sensors", "facets") if isinstance(each, dict) else ()
            ):
                each.pop(key, None)
    return {key: value for key, value in settings.items() if value}


def _write(
    folder: ResultFolder, problem: Problem, result: Result, on_mesh: bool
) -> dict[str, float]:
    """All outputs, with ``result.json`` before the pictures. Returns the further figures."""
    comm, space = folder.comm, problem.model.parameter_space
    folder.claim("reconstruction.xdmf" if on_mesh else "reconstruction.npz")
    vectors = {"": result.vector}
    if problem.truth is not None:
        vectors["true_"] = problem.truth
    write_fields(folder.path, space, vectors, comm)
    figures = problem.figures(result)
    extra: dict[str, Any] = {"problem": problem.name, **figures}
    if result.noise_level is None:
        extra["noise_norm"] = problem.noise_norm
    write_json(folder.claim("result.json"), summarize(result, problem.settings, **extra), comm)
    pictures = {
        "reconstruction": plot_reconstruction(result, problem.truth),
        "convergence": plot_convergence(result),
        "fit": plot_fit(result, problem.data),
    }
    if problem.uncertainty is not None and result.reason != "interrupted":
        deviation = problem.uncertainty.standard_deviation(result, problem.data, problem.noise_std)
        write_fields(folder.path, space, vectors | {"std_": deviation}, comm)
        pictures["uncertainty"] = plot_vectors(space, {"standard deviation": deviation}, True)
    paths = {name: folder.claim(f"{name}.png") for name in pictures}
    with together(comm):
        for name, figure in pictures.items():
            if figure is not None and comm.rank == 0:
                figure.savefig(paths[name])
    return figures
