"""``simulate``: write a problem's noisy data as a user would bring it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

from inverse_fem.core.complex import conjugated
from inverse_fem.core.parallel import on_root
from inverse_fem.io.gas_sensors import write_gas_sensors
from inverse_fem.report.folder import ResultFolder
from inverse_fem.study.commands.inputs import input_files
from inverse_fem.study.data.conventions import states_conjugate
from inverse_fem.study.data.matching import write_readings
from inverse_fem.study.kinds.operators import stand_in
from inverse_fem.study.load import Problem, assemble
from inverse_fem.study.overrides import read_problem_file
from inverse_fem.study.schema.problem import problem_settings
from inverse_fem.study.setup import Setup


class Simulation(NamedTuple):
    """The outcome of `simulate_problem`.

    Attributes:
        file: The file of readings.
        overrides: The overrides with which a run reconstructs from that file.
    """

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
    """Simulate a problem's noisy readings, and write them as a table. Collective.

    Args:
        problem: The path of a problem file or of its folder, or the name of a shipped problem.
        overrides: Changes to the file's values, as texts ``KEY=VALUE``.
        out: The folder to write to; by default ``results/NAME-data``.
        overwrite: Whether earlier results there are deleted, and not moved aside.
        notify: A function that gets each line that the command would print.
        comm: The ranks that work on the problem.

    Returns:
        The file, and how to run the problem on it.
    """
    source, settings = on_root(comm, lambda: read_problem_file(problem, overrides, simulated=True))
    simulated = assemble(source, settings, comm, simulated=True)
    is_gas_recording = settings["model"].get("kind") == "sensor-network"
    name = "data.txt" if is_gas_recording else "data.csv"

    path = Path("results", f"{simulated.name}-data") if out is None else Path(out)
    inputs = input_files(source, settings)
    with ResultFolder(path, comm, outputs=[name], inputs=inputs, command="simulate") as folder:
        aside = folder.clear(overwrite)
        if aside:
            notify(f"Moved the earlier results to {aside}")
        file = folder.claim(name)
        if is_gas_recording:
            setup = Setup(problem_settings(settings, source), comm)
            on_root(comm, lambda: write_gas_sensors(file, stand_in(setup)))
        else:
            model = simulated.model
            data = simulated.data
            if states_conjugate(simulated.setup, model):
                data = conjugated(model.data_space, data)
            write_readings(file, model, data, comm, simulated.legend.sensors)

    for line in _advice(settings, is_gas_recording):
        notify(line)
    return Simulation(file, _overrides_for(file, simulated, overrides))


def _advice(settings: dict[str, Any], is_gas_recording: bool) -> list[str]:
    """Name the settings that fit the user's files, and would misread the simulated one."""
    lines = []
    sensors = [entry for entry in settings.get("sensors", {}).values() if isinstance(entry, dict)]
    if any("file" in sensor for sensor in sensors):
        lines.append("Take the files out of [sensors] before you use the simulated one")
    for key in ("units", "start", "columns", "variable", "where"):
        if key in settings.get("data", {}) and not is_gas_recording:
            lines.append(f"Take data.{key} out of the problem before you use the simulated file")
    if any("unit" in sensor for sensor in sensors):
        lines.append("Take the units out of [sensors] before you use the simulated file")
    return lines


def _overrides_for(file: Path, simulated: Problem, overrides: Sequence[str]) -> list[str]:
    changes = [*overrides, f"data.file={file}"]
    if simulated.observed_by_default:  # The file's rows would else be taken for point sensors.
        changes.append("observe.kind=field")
    if simulated.noise_norm is not None:
        changes = [change for change in changes if not change.startswith("noise.level")]
        changes.append(f"noise.norm={simulated.noise_norm!r}")
    return changes
