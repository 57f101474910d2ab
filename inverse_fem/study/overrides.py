"""Reading a problem file, with the changes that ``--set`` or a caller makes to it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from inverse_fem.io.settings import apply_override
from inverse_fem.io.text import read_toml
from inverse_fem.study.catalogue import find_problem

type Overrides = Mapping[str, Any] | Sequence[str]
"""Values by their dotted keys, or a list of texts ``KEY=VALUE``."""

_ALTERNATIVES = {"noise": ("level", "norm", "std"), "observe": ("kind", "sensors", "grid")}
"""These keys are ways to say one thing. An override of one replaces all that the file has."""

PATH_KEYS = ("file", "sensors", "facets")
"""Keys of these names hold paths."""


def read_problem_file(
    problem: str | Path, overrides: Overrides, simulated: bool = False
) -> tuple[Path, dict[str, Any]]:
    """Return the file's path, and its content with the overrides applied.

    The table ``[without_data]`` joins the others if the data is simulated, and is else dropped.
    """
    path = find_problem(problem)
    values = read_toml(path)
    changes = _as_tables(overrides)
    scene = _descend(values, ["without_data"])
    _merge(_descend(changes, ["without_data"]), scene)
    del values["without_data"], changes["without_data"]
    if simulated or not (_names_data(values) or _names_data(changes)):
        _merge(scene, values, in_override=False)
    for table, keys in _ALTERNATIVES.items():
        changed = changes.get(table)
        if isinstance(changed, dict) and any(key in changed for key in keys):
            for key in keys:
                _descend(values, [table]).pop(key, None)
    _merge(changes, values)
    return path, values


def _names_data(values: dict[str, Any]) -> bool:
    """Return whether ``[data]``, a sensor or an experiment names a file of readings."""
    tables = [values.get("data")]
    for key in ("sensors", "experiments"):
        if isinstance(values.get(key), dict):
            tables += values[key].values()
    return any(isinstance(table, dict) and "file" in table for table in tables)


def _as_tables(overrides: Overrides) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    if isinstance(overrides, Mapping):
        for key, value in overrides.items():
            *tables, name = key.split(".")
            _descend(changes, tables)[name] = value
    else:
        for assignment in overrides:
            apply_override(changes, assignment)
    return changes


def _descend(values: dict[str, Any], tables: Sequence[str]) -> dict[str, Any]:
    """Return a nested table. Whatever stands in its way is replaced by an empty table."""
    for name in tables:
        if not isinstance(values.get(name), dict):
            values[name] = {}
        values = values[name]
    return values


def _merge(changes: dict[str, Any], values: dict[str, Any], in_override: bool = True) -> None:
    for key, value in changes.items():
        if isinstance(value, dict):
            _merge(value, _descend(values, [key]), in_override)
        elif not in_override:
            values[key] = value
        elif key in PATH_KEYS and isinstance(value, str | Path):
            values[key] = _from_working_folder(value)
        elif key == "file" and isinstance(value, list | tuple):
            values[key] = [_from_working_folder(name) for name in value]
        else:
            values[key] = value


def _from_working_folder(name: object) -> object:
    """A path in an override starts from the working folder, and not from the problem file's."""
    if isinstance(name, str | Path):
        return str(Path(name).expanduser().absolute())
    return name
