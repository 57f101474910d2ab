"""``compare``: run several methods on the same data."""

import shlex
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

from inverse_fem.core.atomic import write_whole
from inverse_fem.core.errors import ModelErrorWarning
from inverse_fem.core.interruption import InterruptedWorkError, deferring_signals, stop_if_asked
from inverse_fem.core.parallel import on_root
from inverse_fem.core.result import Result
from inverse_fem.core.status import Status
from inverse_fem.methods.method import Method
from inverse_fem.methods.stopping import OnSignal
from inverse_fem.report.charts.figure import as_png
from inverse_fem.report.convergence import convergence_chart
from inverse_fem.report.folder import ResultFolder
from inverse_fem.report.summary import summarize, write_json
from inverse_fem.study.catalogue import find_problem
from inverse_fem.study.commands.inputs import input_files
from inverse_fem.study.load import load_problem
from inverse_fem.study.methods import read_method
from inverse_fem.study.overrides import read_problem_file
from inverse_fem.study.schema.problem import problem_settings
from inverse_fem.uncertainty.budget.finer import Finer, not_checked

_RIVALS = ("range-relaxed", "geometric", "gauss-newton")
"""Unless others are named, these methods are compared with the problem's."""


class Comparison(NamedTuple):
    """The outcome of `compare_methods`.

    Attributes:
        results: Each method's result, under the entry that named it.
        folder: The folder with their histories and a chart.
    """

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

    Args:
        problem: The path of a problem file or of its folder, or the name of a shipped problem.
        overrides: Changes to the file's values, as texts ``KEY=VALUE``.
        methods: Entries ``NAME[:KEY=VALUE,...]``. By default they are the problem's method,
            ``range-relaxed``, ``geometric`` and ``gauss-newton``.
        out: The folder to write to; by default ``results/NAME-compare``.
        overwrite: Whether earlier results there are deleted, and not moved aside.
        callback: A function that gets each entry with its result.
        notify: A function that gets each line that the command would print.
        comm: The ranks that work on the problem.

    Returns:
        The results, and their folder.
    """
    loaded = load_problem(problem, overrides, comm, copies="auto")
    entries = split_entries(methods or [_method_of(loaded.settings), *_RIVALS])
    rivals = {entry: _read_entry(problem, overrides, entry) for entry in entries}

    path = Path("results", f"{loaded.name}-compare") if out is None else Path(out)
    outputs = ["compare.json", "compare.png"]
    inputs = input_files(find_problem(problem), loaded.settings)
    folder = ResultFolder(path, comm, outputs=outputs, inputs=inputs, command="compare")
    with deferring_signals(comm), folder:
        aside = folder.clear(overwrite)
        if aside:
            notify(f"Moved the earlier results to {aside}")

        finer = Finer(unchecked=not_checked(list(loaded.model.fineness()), "use the command run"))
        results = {}
        summaries = {}
        for entry, (method, settings) in rivals.items():
            try:
                stop_if_asked()
                with warnings.catch_warnings(action="ignore", category=ModelErrorWarning):
                    result = loaded.solve_on_its_mesh(
                        method=method, starts=None, finer=finer, interrupt=OnSignal()
                    )
            except InterruptedWorkError:
                break
            results[entry] = result
            summaries[entry] = summarize(result, settings, **loaded.figures(result))
            write_json(folder.claim("compare.json"), summaries, comm)
            if callback is not None:
                callback(entry, result)

        if results:
            file = folder.claim("compare.png")
            on_root(comm, lambda: write_whole(file, as_png(convergence_chart(results))))

    done = [entry for entry, result in results.items() if result.status is not Status.INTERRUPTED]
    left = [entry for entry in rivals if entry not in done]
    if left:
        interruption = InterruptedWorkError("interrupted")
        if results:
            interruption.add_note(f"the results so far are in {path}")
        interruption.add_note(f"continue with --methods {shlex.join(left)}")
        raise interruption
    return Comparison(results, path)


def _method_of(settings: dict[str, Any]) -> str:
    """Return the name under which the problem's method takes part."""
    default = "auto" if "unknowns" in settings else _RIVALS[0]
    return str(settings.get("method", {}).get("name", default))


def split_entries(groups: Sequence[str]) -> list[str]:
    """Return one entry for each method. Commas separate names too, unless there are options."""
    entries = []
    for group in groups:
        entries += [group] if ":" in group else group.split(",")
    return entries


def _read_entry(
    problem: str | Path, overrides: Sequence[str], entry: str
) -> tuple[Method, dict[str, Any]]:
    """Return the method that an entry names, and the problem's settings with it."""
    name, _, options = entry.partition(":")
    changes = [f"method.{change}" for change in (f"name={name}", *options.split(",")) if change]
    source, settings = read_problem_file(problem, [*overrides, *changes])
    table = problem_settings(settings, source).table("method")
    _, method = read_method(table)
    table.finish()
    return method, settings
