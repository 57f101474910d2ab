"""This finds the data files that a problem file names: by a name, a list, a pattern or a folder."""

import glob
import re
from dataclasses import dataclass, field
from pathlib import Path

from inverse_fem.io.settings import Settings
from inverse_fem.io.tables.roles.names import Names

MAX_FILES = 10_000
"""A key that names more files is refused."""

_DATA_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".asc", ".lvm", ".log", ".prn", ".xlsx", ".ods"}
"""In a folder, only files with these suffixes are data."""

_NO_DATA = re.compile(r"(?i)[.~]|readme|licen[cs]e|notes?\b")
"""In a folder, a file whose name starts so is hidden, a lock, or for people to read."""


@dataclass
class ReadingsFile:
    """This is a file of readings, with the sensors and the experiment that name it as theirs."""

    path: Path
    owners: list[str] = field(default_factory=list)
    experiment: int | None = None

    def experiment_among(self, experiments: Names) -> int | None:
        """Return its experiment from 1: the stated one, or that in its name or its folder's."""
        if self.experiment is not None:
            return self.experiment
        name = experiments.find(self.path.stem) or experiments.exact(self.path.parent.name)
        return experiments.names.index(name) + 1 if name else None


def files_of_readings(settings: Settings) -> list[ReadingsFile]:
    """Return the files in ``data.file``, and those of ``[sensors]`` and ``[experiments]``."""
    sensors_file = settings.table("observe").value("sensors", None)
    shared = data_paths(settings.table("data"))
    if len(shared) > 1 and isinstance(sensors_file, str):  # A folder may hold that file too.
        excluded = settings.locate(sensors_file).resolve()
        shared = [path for path in shared if path.resolve() != excluded]
    files = {path: ReadingsFile(path) for path in shared}

    for name, table in named_tables(settings, "sensors").items():
        for path in data_paths(table):
            if path not in shared:
                files.setdefault(path, ReadingsFile(path)).owners.append(name)
    for number, table in enumerate(named_tables(settings, "experiments").values(), start=1):
        for path in data_paths(table):
            file = files.setdefault(path, ReadingsFile(path))
            if file.experiment is not None:
                raise table.error("file", f"names {path.name}, as another experiment does")
            file.experiment = number
    return list(files.values())


def has_table(settings: Settings, key: str) -> bool:
    """Return whether the problem file has a key, without counting that key as read."""
    return key in settings.keys()  # noqa: SIM118


def named_tables(settings: Settings, key: str) -> dict[str, Settings]:
    """Return the tables in ``[sensors]`` or ``[experiments]``. Other values give empty ones."""
    if not has_table(settings, key):
        return {}
    outer = settings.table(key)
    tables = {}
    for name in outer.keys():  # noqa: SIM118
        is_table = isinstance(outer.value(name), dict)
        tables[name] = outer.table(name) if is_table else Settings({})
    return tables


def data_paths(table: Settings, key: str = "file") -> list[Path]:
    """Return the files under a key. A name that fits no file stays, for its reader to refuse."""
    value = table.value(key, None)
    if value is None:
        return []
    if value == []:
        raise table.error(key, "lists no file")
    names = value if isinstance(value, list) else [value]
    try:
        located = [table.locate(name) for name in names]
    except ValueError as error:
        raise table.error(key, str(error)) from None

    with_repeats = []
    for path in located:
        with_repeats += _expand(path) or [path]
    paths = list(dict.fromkeys(with_repeats))
    if len(paths) > MAX_FILES:
        raise table.error(key, f"names {len(paths):,} files; the limit is {MAX_FILES:,}")
    return paths


def _expand(path: Path) -> list[Path]:
    """Return the data files in a folder, the file itself, or the files that fit a pattern."""
    if path.is_dir():
        tables = (file for file in path.iterdir() if file.suffix.lower() in _DATA_SUFFIXES)
        return sorted(file for file in tables if file.is_file() and not _NO_DATA.match(file.name))
    if path.exists():
        return [path]

    # A folder that exists is taken literally, even if its name has brackets.
    folder = next((parent for parent in path.parents if parent.is_dir()), Path())
    pattern = str(path.relative_to(folder))
    matches = glob.glob(pattern, root_dir=folder)  # noqa: PTH207 (this one skips hidden files)
    found = (folder / match for match in matches)
    return sorted(file for file in found if file.is_file() and not file.name.startswith("~$"))
