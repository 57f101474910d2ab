"""``compare``: run several methods on the same data."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

from inverse_fem.core.errors import ModelErrorWarning
from inverse_fem.core.parallel import on_root
from inverse_fem.core.result import Result
from inverse_fem.methods.method import Method
from inverse_fem.report.charts.figure import as_png
from inverse_fem.report.convergence import convergence_chart
from inverse_fem.report.folder import ResultFolder
from inverse_fem.report.summary import summarize, write_json
from inverse_fem.study.catalogue import find_problem
from inverse_fem.study.commands.inputs import input_files
from inverse_fem.study.load import load_problem, read_problem_file
from inverse_fem.study.methods import read_method
from inverse_fem.study.schema.problem import problem_settings

_RIVALS = ("range-relaxed", "geometric", "gauss-newton")


class Comparison(NamedTuple):
    """Each method's result under the words that named it, and where they are written."""

    results: dict[str, Result]
    folder: Path


def compare_methods(
    problem: str | Path,
    overrides: Sequence[str] = (),
    *,
    methods: Sequence[str] = (),
    out: str | Path | None = None,
    overwrite: bool = False,
    callback: Callable[[str, Result], object] | None = None,
    notify: Callable[[str], object] = lambda _: None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Comparison:
    """Solve a problem with each method, and write their histories. Collective.

    ``methods`` holds entries ``NAME[:KEY=VALUE,...]``, and ``callback`` gets each entry with its
    result. The other arguments are as for `run_problem`.
    """
    loaded = load_problem(problem, overrides, comm, copies="auto")
    own = loaded.settings.get("method", {}).get("name", _RIVALS[0])
    if "unknowns" in loaded.settings and "name" not in loaded.settings.get("method", {}):
        own = "auto"
    entries = split_entries(methods or [own, *_RIVALS])
    rivals = {entry: _read_entry(problem, overrides, entry) for entry in entries}

    path = Path("results", f"{loaded.name}-compare") if out is None else Path(out)
    outputs = ["compare.json", "compare.png"]
    inputs = input_files(find_problem(problem), loaded.settings)
    with ResultFolder(path, comm, outputs=outputs, inputs=inputs, command="compare") as folder:
        if aside := folder.clear(overwrite):
            notify(f"Moved the earlier results to {aside}")

        results, summaries = {}, {}
        for entry, (method, settings) in rivals.items():
            with warnings.catch_warnings(action="ignore", category=ModelErrorWarning):
                results[entry] = result = loaded.solve(method=method)
            summaries[entry] = summarize(result, settings, **loaded.figures(result))
            write_json(folder.claim("compare.json"), summaries, comm)
            if callback is not None:
                callback(entry, result)

        file = folder.claim("compare.png")
        on_root(comm, lambda: file.write_bytes(as_png(convergence_chart(results))))
    return Comparison(results, path)


def split_entries(groups: Sequence[str]) -> list[str]:
    """One entry for each method: commas separate names too, unless there are options."""
    return [entry for group in groups for entry in ([group] if ":" in group else group.split(","))]


def _read_entry(
    problem: str | Path, overrides: Sequence[str], entry: str
) -> tuple[Method, dict[str, Any]]:
    """The method that an entry names, and the problem's settings with it."""
    name, _, options = entry.partition(":")
    changes = [f"method.{change}" for change in (f"name={name}", *options.split(",")) if change]
    source, settings = read_problem_file(problem, [*overrides, *changes])
    table = problem_settings(settings, source).table("method")
    _, method = read_method(table)
    table.finish()
    return method, settings
