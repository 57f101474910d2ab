"""``inverse-fem check``, ``list`` and ``simulate``."""

import shlex
from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from inverse_fem.cli.console import clear_folder, say
from inverse_fem.core.checks import adjoint_test, taylor_test
from inverse_fem.core.parallel import on_root
from inverse_fem.io.gas_sensors import write_gas_sensors
from inverse_fem.io.settings import Settings
from inverse_fem.io.text import read_toml
from inverse_fem.study.catalogue import shipped_problems
from inverse_fem.study.data.matching import write_readings
from inverse_fem.study.kinds.operators import stand_in
from inverse_fem.study.load import assemble, load_problem, read_problem_file
from inverse_fem.study.methods import METHODS
from inverse_fem.study.setup import Setup


def check(arguments: Namespace) -> int:
    """Test the derivative at the initial guess."""
    model = load_problem(arguments.problem, arguments.set).model
    tests = (taylor_test(model), adjoint_test(model))
    for test in tests:
        say(test)
    return 0 if all(test.passed for test in tests) else 1


def list_names(_: Namespace) -> int:
    """Print the shipped problems and the methods."""
    say("Problems")
    for name, path in shipped_problems().items():
        say(f"  {name:<21}{read_toml(path).get('description', '')}")
    say("\nMethods, for --set method.name=NAME")
    for name, constructor in METHODS.items():
        say(f"  {name:<21}{(constructor.__doc__ or '').splitlines()[0].replace('``', '')}")
    return 0


def simulate(arguments: Namespace) -> int:
    """Write noisy data as a user would bring it, and say how to use it."""
    comm = MPI.COMM_WORLD
    path, values = on_root(comm, lambda: read_problem_file(arguments.problem, arguments.set))
    problem = assemble(path, values, comm, simulated=True)
    folder = arguments.out or Path("results", f"{problem.name}-data")
    clear_folder(folder, arguments.overwrite, ("data.csv", "data.txt"))
    if values["model"].get("kind") == "sensor-network":
        file, setup = folder / "data.txt", Setup(Settings(values, path), comm)
        on_root(comm, lambda: write_gas_sensors(file, stand_in(setup)))
    else:
        file = folder / "data.csv"
        write_readings(file, problem.model, problem.data, comm)
    settings = [*arguments.set, f"data.file={file}"]
    if problem._observed_by_default:  # or the file's rows would be taken for point sensors
        settings.append("observe.kind=field")
    if problem._noise_norm is not None:
        settings = [s for s in settings if not s.startswith("noise.level")]
        settings.append(f"noise.norm={problem._noise_norm!r}")
    command = [
        "inverse-fem",
        "run",
        arguments.problem,
        *(w for s in settings for w in ("--set", s)),
    ]
    say(f"Wrote simulated data to {file}. Reconstruct from it with\n  {shlex.join(command)}")
    return 0
