"""This tree against the released commit, on one rank."""

from functools import partial

from benchmarks.released import RELEASED, released_tree
from benchmarks.report import Table
from benchmarks.speed.runs import CUBE, ROUNDS, Run, fastest, run

# The least speed-up that is aimed at, the problem and its settings.
LARGE = {
    "advection-diffusion, 192²": (4.0, "advection-diffusion", "mesh.cells=192"),
    "nonsmooth, 511²": (0.9, "nonsmooth", "mesh.cells=511"),
    "nonsmooth, 512²": (0.9, "nonsmooth"),
    "groundwater, 192²": (0.9, "groundwater", "mesh.cells=192"),
    "conductivity, 40³": (0.9, CUBE, "mesh.cells=40"),
}


def tables() -> list[Table]:
    """Large problems, and all small ones that both trees ship."""
    names = sorted(path.stem for path in released_tree().glob("problems/*.toml"))
    small = {name: (2.0, name) for name in names if name != "nonsmooth"}
    return [_compared("Large problems", LARGE, "mesh.cells=16"), _compared("As shipped", small)]


def _compared(title: str, cases: dict[str, tuple], *warm_up: str) -> Table:
    table = Table(title, f"Whole processes against commit {RELEASED}, the best of {ROUNDS}.")
    for name, (aim, *problem) in cases.items():
        tasks = partial(run, *problem, tree=released_tree()), partial(run, *problem)
        for task in tasks:
            task(*warm_up)  # compiles the forms
        old, new = fastest(*tasks)
        row = {
            "problem": name,
            "seconds, released": old.seconds,
            "seconds": new.seconds,
            "speed-up": old.seconds / new.seconds,
            "memory ratio": new.megabytes / old.megabytes,
            "error ratio": _error(new) / _error(old),
        }
        table.add(row, {"speed-up": (aim, 1e9), "memory ratio": (0, 1.2), "error ratio": (0, 1.01)})
    return table


def _error(done: Run) -> float:
    """Or the residual, for a problem without a truth."""
    return done.result.get("relative_error") or done.result["residual"]
