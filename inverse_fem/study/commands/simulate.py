"""``simulate``: write a problem's noisy data as a user would bring it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

from inverse_fem.core.parallel import on_root
from inverse_fem.io.gas_sensors import write_gas_sensors
from inverse_fem.report.folder import ResultFolder
from inverse_fem.study.commands.inputs import input_files
from inverse_fem.study.data.matching import write_readings
from inverse_fem.study.kinds.operators import stand_in
from inverse_fem.study.load import assemble, read_problem_file
from inverse_fem.study.schema.problem import problem_settings
from inverse_fem.study.setup import Setup


class Simulation(NamedTuple):
    """The file of readings, and the overrides with which a run reconstructs from it."""

    file: Path
    overrides: list[str]


def simulate_problem(
    problem: str | Path,
    overrides: Sequence[str] = (),
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    notify: Callable[[str], object] = lambda _: None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Simulation:
    """Simulate the readings, and write them. The arguments are as for `run_problem`. Collective."""
    source, settings = on_root(comm, lambda: read_problem_file(problem, overrides))
    simulated = assemble(source, settings, comm, simulated=True)
    gas_sensors = settings["model"].get("kind") == "sensor-network"
    name = "data.txt" if gas_sensors else "data.csv"

    path = Path("results", f"{simulated.name}-data") if out is None else Path(out)
    inputs = input_files(source, settings)
    with ResultFolder(path, comm, outputs=[name], inputs=inputs, command="simulate") as folder:
        if aside := folder.clear(overwrite):
            notify(f"Moved the earlier results to {aside}")
        file = folder.claim(name)
        if gas_sensors:
            setup = Setup(problem_settings(settings, source), comm)
            on_root(comm, lambda: write_gas_sensors(file, stand_in(setup)))
        else:
            write_readings(file, simulated.model, simulated.data, comm, simulated.legend.sensors)

    changes = [*overrides, f"data.file={file}"]
    sensors = [each for each in settings.get("sensors", {}).values() if isinstance(each, dict)]
    if any("file" in each for each in sensors):
        notify("Take the files out of [sensors] before you use the simulated one")
    for key in ("units", "start", "columns", "variable", "where"):
        if key in settings.get("data", {}) and not gas_sensors:
            notify(f"Take data.{key} out of the problem before you use the simulated file")
    if any("unit" in each for each in sensors):
        notify("Take the units out of [sensors] before you use the simulated file")
    if simulated.observed_by_default:  # or the file's rows would be taken for point sensors
        changes.append("observe.kind=field")
    if simulated.noise_norm is not None:
        changes = [change for change in changes if not change.startswith("noise.level")]
        changes.append(f"noise.norm={simulated.noise_norm!r}")
    return Simulation(file, changes)
