"""A typed view of a TOML file that names the key in every complaint and catches misspellings."""

import difflib
import math
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import Any

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.io.files import PathLike
from inverse_fem.io.units import SI_UNITS, Units, is_quantity


class Required(Enum):
    """The type of `REQUIRED`, the default of a key that must be given."""

    REQUIRED = "required"


REQUIRED = Required.REQUIRED


class Settings:
    """One table of a nested dictionary, read key by key.

    Every key that is asked for, present or not, counts as known. `finish` then refuses the
    others, so the code that uses the settings is their only schema. Keys may be dotted. A default
    is returned as it is, so ``None`` makes a key optional.

    Args:
        values: The table.
        source: The file it came from, for messages and relative paths.
        prefix: The dotted name of the table within that file.
        parent: The table that holds this one, and whose units it shares.
    """

    def __init__(
        self,
        values: Mapping[str, Any],
        source: PathLike | None = None,
        prefix: str = "",
        parent: "Settings | None" = None,
    ) -> None:
        self.source = None if source is None else Path(source)
        self.prefix = prefix
        self._parent = parent
        self._values = values
        self._known: set[str] = set()
        self._children: dict[str, list[Settings]] = {}

    @cached_property
    def units(self) -> Units:
        """The units that the file is written in, from its table ``[units]``."""
        if self._parent is not None:
            return self._parent.units
        if "units" not in self:
            return Units()
        table = self.table("units")
        stated = {key: table.text(key) for key in SI_UNITS if key in table}
        table.finish()
        try:
            return Units(stated)
        except InputError as error:
            key, _, why = str(error).partition(" ")
            raise (
                table.error(key, why) if key in stated else table.error("", str(error))
            ) from None

    def value(self, key: str, default: Any = REQUIRED) -> Any:
        """The value as it stands in the file."""
        return self._read(key, default, lambda value: value)

    def quantity(self, key: str, default: Any = REQUIRED, like: str | None = None) -> Any:
        """The value, with each quantity such as ``"2 mm"`` as a number in the file's `units`.

        Lists and tables are searched too. Formulas and other text stay as they are. ``like`` is
        the dimension that quantities must have, or ``"difference"``; see `Units.convert`.
        """
        units = self.units

        def converted(value: Any) -> Any:
            if isinstance(value, list):
                return [converted(each) for each in value]
            if isinstance(value, Mapping):
                return {name: converted(each) for name, each in value.items()}
            return _number(units.quantity(value, like)) if is_quantity(value) else value

        return self._read(key, default, converted)

    def number[D](
        self, key: str, default: D | Required = REQUIRED, like: str | None = None
    ) -> float | D:
        """A finite number, or a quantity as in `quantity`."""
        if is_quantity(self.value(key, None)):
            return float(self.quantity(key, like=like))
        return self._read(key, default, _number)

    def integer[D](self, key: str, default: D | Required = REQUIRED) -> int | D:
        """A whole number; ``1e3`` is one."""
        return self._read(key, default, _integer)

    def boolean[D](self, key: str, default: D | Required = REQUIRED) -> bool | D:
        """``true`` or ``false``."""
        return self._read(key, default, _boolean)

    def text[D](self, key: str, default: D | Required = REQUIRED) -> str | D:
        """A string."""
        return self._read(key, default, _text)

    def choice[D](
        self, key: str, choices: Iterable[str], default: D | Required = REQUIRED
    ) -> str | D:
        """One of the given words, whatever its case and whether joined by ``-`` or ``_``."""
        words = {_plain(word): word for word in choices}

        def chosen(value: object) -> str:
            word = _text(value)
            if _plain(word) not in words:
                raise ValueError(f"cannot be {word!r}; {suggestion(word, words.values())}")
            return words[_plain(word)]

        return self._read(key, default, chosen)

    def path[D](self, key: str, default: D | Required = REQUIRED) -> Path | D:
        """A path, relative to the folder of the settings file. It need not exist."""
        return self._read(key, default, self.locate)

    def locate(self, name: object) -> Path:
        """The path that a value names, as `path` gives it. Raises `ValueError` if it is none."""
        return (self.source.parent if self.source else Path()) / _path(name)

    def table(self, key: str) -> "Settings":
        """The table under a key; an empty one if the key is absent."""
        owner, name = self._owner(key)
        if not isinstance(table := owner.value(name, {}), Mapping):
            raise self.error(key, f"must be a table, [{self._dotted(key)}], not {_show(table)}")
        if not owner._children.get(name):
            owner._children[name] = [Settings(table, self.source, owner._dotted(name), owner)]
        return owner._children[name][0]

    def tables(self, key: str) -> list["Settings"]:
        """The tables of an array ``[[key]]``, counted from 1 in messages; a lone table is one."""
        owner, name = self._owner(key)
        tables = owner.value(name, [])
        if isinstance(tables, Mapping):
            return [self.table(key)]
        if not isinstance(tables, list) or not all(isinstance(each, Mapping) for each in tables):
            raise self.error(key, f"must be tables, [[{self._dotted(key)}]], not {_show(tables)}")
        if name not in owner._children:
            owner._children[name] = [
                Settings(table, self.source, f"{owner._dotted(name)}[{number}]", owner)
                for number, table in enumerate(tables, start=1)
            ]
        return list(owner._children[name])

    def __contains__(self, key: str) -> bool:
        owner, name = self._owner(key)
        owner._known.add(name)
        return name in owner._values

    def keys(self) -> list[str]:
        """The keys that are present. Listing them does not make them known."""
        return list(self._values)

    def tables_with(self, key: str) -> Iterator[Mapping[str, Any]]:
        """Every table, however deep, that has this key. Nothing becomes known by it."""
        pending: list[Any] = [self._values]
        while pending:
            value = pending.pop()
            if isinstance(value, Mapping):
                if key in value:
                    yield value
                pending += value.values()
            elif isinstance(value, list):
                pending += value

    def error(self, key: str, why: str) -> InputError:
        """An error to raise about a key: ``file: table.key why``."""
        origin = f"{self.source}: " if self.source else ""
        return InputError(f"{origin}{self._dotted(key)} {why}")

    def finish(self) -> None:
        """Refuse any key, here or in the tables below, that was never asked for."""
        for key in self._values:
            if key not in self._known:
                raise self.error(key, f"is not a known key; {self._advice(key)}")
            for child in self._children.get(key, []):
                child.finish()

    def _read[T, D](self, key: str, default: D | Required, convert: Callable[[Any], T]) -> T | D:
        owner, name = self._owner(key)
        if name not in owner:
            if isinstance(default, Required):
                raise self.error(key, f"is missing{owner._near_miss(name)}")
            return default
        try:
            return convert(owner._values[name])
        except ValueError as error:
            raise self.error(key, str(error)) from None

    def _owner(self, key: str) -> tuple["Settings", str]:
        """The table that holds the last part of a dotted key, and that part."""
        tables, _, name = key.rpartition(".")
        return (self.table(tables), name) if tables and key not in self._values else (self, key)

    def _dotted(self, key: str) -> str:
        return ".".join(part for part in (self.prefix, key) if part).replace("\n", r"\n")

    def _near_miss(self, missing: str) -> str:
        unused = {_plain(key): key for key in self._values if key not in self._known}
        nearest = difflib.get_close_matches(_plain(missing), unused, n=1, cutoff=0.7)
        return f"; is '{self._dotted(unused[nearest[0]])}' a misspelling of it?" if nearest else ""

    def _advice(self, unknown: str) -> str:
        """Where the key belongs if a table below knows it, else the nearest key known here."""
        for children in self._children.values():
            if children and unknown in children[0]._known:
                return f"did you mean '{children[0]._dotted(unknown)}'?"
        return suggestion(unknown, self._known)


def apply_override(values: dict[str, Any], assignment: str) -> None:
    """Carry out ``table.key=VALUE`` in place. VALUE is read as TOML, or else as a bare string."""
    key, equals, text = assignment.partition("=")
    *tables, name = parts = [part.strip() for part in key.split(".")]
    if not equals or not all(parts):
        raise InputError(f"--set needs KEY=VALUE, such as noise.level=0.01, not {assignment!r}")
    for table in tables:
        values = values.setdefault(table, {})
        if not isinstance(values, dict):
            raise InputError(f"--set {assignment!r}: '{table}' is not a table")
    values[name] = _parse_value(text.strip())


def _parse_value(text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if re.fullmatch(r"[-+]?(\d+\.\d*|\.\d+)([eE][-+]?\d+)?", text):  # TOML refuses .5 and 5.
        return float(text)
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return text
    return value


def _number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"must be a number, not {_show(value)}")
    if not abs(value) < 1e308:
        raise ValueError(f"must be a finite number, not {_show(value)}")
    return float(value)


def _integer(value: object) -> int:
    if isinstance(value, float) and math.isfinite(value) and value.is_integer():
        return int(value)
    if isinstance(value, bool) or not isinstance(value, int):
        raise ValueError(f"must be a whole number, not {_show(value)}")
    return value


def _boolean(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, not {_show(value)}")
    return value


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError(f"must be text in quotes, not {_show(value)}")
    return value


def _path(value: object) -> Path:
    name = _text(str(value) if isinstance(value, Path) else value).strip()
    if not name or not name.isprintable():
        raise ValueError(f"must name a file, with / between folders, not {_show(value)}")
    path = Path(name.replace("\\", "/"))
    return path.expanduser() if name.startswith("~/") else path


def _plain(word: str) -> str:
    return re.sub(r"[\s_-]+", "-", word.strip().casefold())


def _show(value: object) -> str:
    if isinstance(value, Mapping):
        return "a table"
    shown = str(value).lower() if isinstance(value, bool) else repr(value)
    return shown if len(shown) <= 40 else shown[:39] + "…"
