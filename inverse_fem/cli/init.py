"""``inverse-fem init``."""

import tomllib
from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from inverse_fem.cli.console import say
from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import on_root
from inverse_fem.study.data.matching import write_readings
from inverse_fem.study.load import assemble

_TEMPLATES = Path(__file__).parent / "templates"
_HEADER = """\
# Test the derivatives:  inverse-fem check problem.toml
# Reconstruct:           inverse-fem run problem.toml
format_version = 1
"""


def init(arguments: Namespace) -> int:
    """Write a problem file, simulated readings and, if wanted, a Python model."""
    folder, template, comm = arguments.folder, _TEMPLATES / arguments.template, MPI.COMM_WORLD
    parts = (
        path.read_text("utf-8") for path in (template / "model.toml", _TEMPLATES / "common.toml")
    )
    files = {"problem.toml": "\n".join([_HEADER, *parts])}
    files |= {path.name: path.read_text("utf-8") for path in template.glob("*.py")}

    def write() -> None:
        for name in (*files, "readings.csv"):
            if (folder / name).exists():
                raise InputError(f"{folder / name} exists already; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (folder / name).write_text(text, "utf-8")

    on_root(comm, write)
    values = tomllib.loads(files["problem.toml"]) | {"observe": {"grid": 9}}
    problem = assemble(folder / "problem.toml", values, comm, simulated=True)
    write_readings(folder / "readings.csv", problem.model, problem.data, comm)
    say(f"Wrote {', '.join(files)} and readings.csv. Next:")
    say(f"  inverse-fem run {folder / 'problem.toml'}")
    return 0
