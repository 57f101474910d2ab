"""Two ranks against one, as whole processes."""

import sys
from functools import partial
from pathlib import Path

from benchmarks.process import measure
from benchmarks.report import Table
from benchmarks.speed.runs import CUBE, ROUNDS, fastest, run

EXPERIMENTS = Path(__file__).with_name("experiments.toml")
SHIPPED = sorted(path.stem for path in Path(__file__).parents[2].glob("problems/*.toml"))
IN_TIME = ["model.kind=heat", "time.end=0.05", "time.steps=20", "time.observe=4"]
# The least speed-up that is aimed at, the problem and its settings.
LARGE = {
    "nonsmooth, 500²": (1.3, "nonsmooth", "mesh.cells=500"),
    "groundwater, 192²": (1.5, "groundwater", "mesh.cells=192"),
    "conductivity, 64³": (1.7, CUBE, "mesh.cells=64"),
    "eight experiments, 250²": (1.7, EXPERIMENTS, "mesh.cells=250"),
    "eight experiments in time, 66²": (1.7, EXPERIMENTS, *IN_TIME, "mesh.cells=66"),
    "four chains": (1.7, "aristoff-bangerth", "uncertainty.draws=200"),
}


def _both(problem, *settings):
    return fastest(*(partial(run, problem, *settings, ranks=ranks) for ranks in (1, 2)))


def _launcher() -> float:
    """What mpirun adds to a program that only starts MPI."""
    command = [sys.executable, "-c", "import inverse_fem, mpi4py.MPI"]
    one, two = (min(measure(command, ranks).seconds for _ in range(5)) for ranks in (1, 2))
    return max(two - one, 0.0)


def never_slower(title: str, problems: dict[str, list[str]]) -> Table:
    """Shipped problems, each with some settings, on which a second rank must cost no time."""
    launcher = _launcher()
    note = f"The best of {ROUNDS}. The ratio leaves out the launcher's {launcher:.2f} s."
    table = Table(title, note)
    for name, settings in problems.items():
        one, two = _both(name, *settings)
        row = {"problem": name} | ({"settings": " ".join(settings)} if settings else {})
        row |= {"seconds, one": one.seconds, "seconds, two": two.seconds}
        ratio = (two.seconds - launcher) / one.seconds
        table.add(row | {"two over one": ratio}, {"two over one": (0, 1.05)})
    return table


def tables() -> list[Table]:
    """Large problems, then every shipped one."""
    large = Table("Large problems", f"Whole processes, the best of {ROUNDS}.")
    for name, (aim, *problem) in LARGE.items():
        one, two = _both(*problem)
        row = {"problem": name, "seconds, one": one.seconds, "seconds, two": two.seconds}
        large.add(row | {"speed-up": one.seconds / two.seconds, "aim": aim}, {"speed-up": (aim, 9)})
    return [large, never_slower("As shipped", {name: [] for name in SHIPPED})]
