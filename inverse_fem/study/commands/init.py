"""``init``: write a commented problem to start from."""

import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from inverse_fem.core.atomic import naming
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


def init_problem(
    folder: str | Path, template: str = "python", *, comm: MPI.Comm = MPI.COMM_WORLD
) -> list[Path]:
    """Write a commented ``problem.toml``, simulated readings and perhaps a model. Collective.

    Args:
        folder: Where to write. No file in it is replaced.
        template: The kind of problem: "python", "elliptic" or "heat".
        comm: The ranks that simulate the readings.

    Returns:
        The files that were written.
    """
    folder = Path(folder)
    parts = (_TEMPLATES / template / "model.toml", _TEMPLATES / "common.toml")
    texts = {"problem.toml": "\n".join([_HEADER, *(part.read_text("utf-8") for part in parts)])}
    for path in (_TEMPLATES / template).glob("*.py"):
        texts[path.name] = path.read_text("utf-8")
    on_root(comm, lambda: _create(folder, texts | {"readings.csv": ""}))

    files = [folder / name for name in (*texts, "readings.csv")]
    settings = tomllib.loads(texts["problem.toml"]) | {"observe": {"grid": 9}}
    del settings["data"]
    with _removing_on_failure(files):
        problem = assemble(folder / "problem.toml", settings, comm, simulated=True)
        write_readings(folder / "readings.csv", problem.model, problem.data, comm)
    return files


@contextmanager
def _removing_on_failure(files: list[Path]) -> Iterator[None]:
    """Remove the new files if the block fails, since they would stop a second attempt."""
    try:
        yield
    except BaseException:
        for file in files:
            file.unlink(missing_ok=True)
        raise


def _create(folder: Path, texts: dict[str, str]) -> None:
    """Write new files, or none if one of the names is taken."""
    for name in texts:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} exists already; choose another folder")

    folder.mkdir(parents=True, exist_ok=True)
    created: list[Path] = []
    with _removing_on_failure(created):
        for name, text in texts.items():
            path = folder / name
            with naming(path), path.open("x", encoding="utf-8") as file:  # "x" stops a second init
                created.append(path)
                file.write(text)
