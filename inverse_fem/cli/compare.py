"""``inverse-fem compare``."""

import warnings
from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from inverse_fem.cli.console import clear_folder, say
from inverse_fem.core.errors import ModelErrorWarning
from inverse_fem.core.parallel import on_root
from inverse_fem.io.settings import Settings
from inverse_fem.report.figures import plot_convergence
from inverse_fem.report.folder import summarize, write_json
from inverse_fem.study.load import load_problem, read_problem_file
from inverse_fem.study.methods import read_method


def compare(arguments: Namespace) -> int:
    """Run several methods on the same data; print a table, and plot their histories."""
    comm = MPI.COMM_WORLD
    problem = load_problem(arguments.problem, arguments.set)
    own = problem.settings.get("method", {}).get("name", "range-relaxed")
    entries = arguments.methods or [own, "range-relaxed", "geometric", "gauss-newton"]
    methods = {}
    for entry in (e for group in entries for e in ([group] if ":" in group else group.split(","))):
        name, _, options = entry.partition(":")
        changes = [f"method.{each}" for each in (f"name={name}", *options.split(",")) if each]
        path, values = read_problem_file(arguments.problem, [*arguments.set, *changes])
        table = Settings(values["method"], path, "method")
        methods[entry] = (read_method(table)[1], values)
        table.finish()
    folder = arguments.out or Path("results", f"{problem.name}-compare")
    clear_folder(folder, arguments.overwrite, ("compare.json", "compare.png"))
    width = max(map(len, ["method", *methods]))
    say(f"{'method':<{width}}   steps   residual      error  solves  seconds  outcome")
    results, summaries = {}, {}
    for entry, (method, values) in methods.items():
        with warnings.catch_warnings(action="ignore", category=ModelErrorWarning):
            results[entry] = result = problem.solve(method=method)
        summaries[entry] = summarize(result, values, **problem.figures(result))
        write_json(folder / "compare.json", summaries, comm)
        error = "–" if result.relative_error is None else f"{result.relative_error:.3e}"
        outcome = "converged" if result.converged else result.reason.partition(":")[0]
        say(
            f"{entry:<{width}}{result.iterations:8d}{result.residual:11.3e}{error:>11}"
            f"{result.counts.pde_solves:8d}{result.seconds:9.2f}  {outcome}"
        )
    figure = plot_convergence(results)
    on_root(comm, lambda: figure and figure.savefig(folder / "compare.png"))
    say(f"Results are in {folder}")
    return 0 if all(result.converged for result in results.values()) else 1
