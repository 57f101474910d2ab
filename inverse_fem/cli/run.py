"""``inverse-fem run``."""

import copy
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from inverse_fem.cli.console import ProgressTable, clear_folder, interruption, say
from inverse_fem.core.errors import ModelErrorWarning
from inverse_fem.core.parallel import together
from inverse_fem.core.result import Result, State
from inverse_fem.io.checkpoint import Checkpoint
from inverse_fem.methods.driver import default_stopping_rule
from inverse_fem.methods.misfit import Misfit
from inverse_fem.report.data_labels import outliers
from inverse_fem.report.figures import plot_convergence, plot_fit, plot_reconstruction, plot_vectors
from inverse_fem.report.folder import summarize, write_fields, write_json
from inverse_fem.study.load import Problem, load_problem


def run(arguments: Namespace) -> int:
    """Solve a problem, saving a checkpoint after each step."""
    problem = load_problem(arguments.problem, arguments.set)
    model = problem.model
    folder = arguments.out or Path("results", problem.name)
    checkpoint = Checkpoint(folder / "checkpoint.npz", model, _identity(problem), MPI.COMM_WORLD)
    resumed = checkpoint.load() if arguments.resume else None
    sizes = f"{model.parameter_space.dimension:,} unknowns, {model.data_space.dimension:,} readings"
    say(f"{problem.name}: {sizes}")
    for note in problem._notes:
        say(note)
    if arguments.resume:
        say(
            f"Resuming after step {resumed.iteration}"
            if resumed
            else "No checkpoint; starting anew"
        )
    table = ProgressTable()

    def after_step(state: State) -> None:
        if state.iteration == 0 and resumed is None:  # only now is all input known to be good
            clear_folder(folder, arguments.overwrite)
        checkpoint(state)
        if not arguments.quiet:
            table(state)

    weighted = problem.noise_level is None and problem.noise_std is not None
    level = Misfit(model, problem.data).unit_noise_level() if weighted else problem.noise_level
    stop = problem.stop or default_stopping_rule(problem.method, level)
    with interruption() as interrupted, warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelErrorWarning)  # the reason says the same
        result = problem.solve(stop=stop | interrupted, callback=after_step, resume=resumed)
        figures = _write(folder, problem, result)
    say(result)
    for name, value in figures.items():
        say(f"{name.replace('_', ' '):<14} {value:.4g}")
    if not result.converged and result.reason != "interrupted":
        for outlier in outliers(model, problem.data, result.vector, problem.noise_std):
            say(f"{'worst fit':<15}{outlier}")
    say(f"Results are in {folder}" + "; continue with --resume" * (result.reason == "interrupted"))
    return 0 if result.converged else 1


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


def _write(folder: Path, problem: Problem, result: Result) -> dict[str, float]:
    """All outputs, with ``result.json`` before the pictures. Returns the further figures."""
    comm, space = MPI.COMM_WORLD, problem.model.parameter_space
    vectors = {"": result.vector}
    if problem.truth is not None:
        vectors["true_"] = problem.truth
    write_fields(folder, space, vectors, comm)
    figures = problem.figures(result)
    extra: dict[str, Any] = {"problem": problem.name, **figures}
    if result.noise_level is None:
        extra["noise_norm"] = problem._noise_norm
    write_json(folder / "result.json", summarize(result, problem.settings, **extra), comm)
    pictures = {
        "reconstruction": plot_reconstruction(result, problem.truth),
        "convergence": plot_convergence(result),
        "fit": plot_fit(result, problem.data),
    }
    if problem._uncertainty is not None and result.reason != "interrupted":
        deviation = problem._uncertainty.standard_deviation(result, problem.data, problem.noise_std)
        write_fields(folder, space, vectors | {"std_": deviation}, comm)
        pictures["uncertainty"] = plot_vectors(space, {"standard deviation": deviation}, True)
    with together(comm):
        for name, figure in pictures.items():
            if figure is not None and comm.rank == 0:
                figure.savefig(folder / f"{name}.png")
    return figures
