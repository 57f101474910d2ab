"""Reading the tables of a TOML file, with the file and the key named in every complaint."""

import difflib
import re
import tomllib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.io.files import PathLike
from inverse_fem.io.schema import Schema, declared_keys, schema_below, validate, words_of
from inverse_fem.io.units import SI_UNITS, Units, is_quantity
from inverse_fem.io.values import (
    NoNumberError,
    as_boolean,
    as_integer,
    as_number,
    as_path,
    as_text,
    as_word,
    plain_spelling,
    shown,
)


class Required(Enum):
    """The type of `REQUIRED`, which asks for a value: the file's, or else the schema's default."""

    REQUIRED = "required"


REQUIRED = Required.REQUIRED


class Settings:
    """One table of a file, read key by key. Keys may be dotted.

    A file is checked twice. `validate` asks the schema whether each key is legal and of the right
    type. Whether a legal key has an effect depends on the rest of the problem, such as the
    arguments of a user's model, so `finish` refuses the keys that no reader has used.

    A key that is absent gives the schema's default, and is an error if there is none. A default
    that the caller passes comes first, so ``None`` makes a key optional. Reading a key that the
    schema lacks is a bug, and raises `LookupError`.

    Args:
        values: The table.
        source: The file it came from, for messages and relative paths.
        prefix: The dotted name of the table within that file.
        parent: The table that holds this one, and whose units it shares.
        schema: The table's schema. Without one, any key may be read.
    """

    def __init__(
        self,
        values: Mapping[str, Any],
        source: PathLike | None = None,
        prefix: str = "",
        parent: "Settings | None" = None,
        schema: Schema = None,
    ) -> None:
        self.source = None if source is None else Path(source)
        self.prefix = prefix
        self._parent = parent
        self._values = values
        self._schema = schema
        self._declared = declared_keys(schema)
        self._used: set[str] = set()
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
            if key in stated:
                raise table.error(key, why) from None
            raise table.error("", str(error)) from None

    @property
    def top(self) -> "Settings":
        """The table that is the whole file."""
        return self if self._parent is None else self._parent.top

    def evaluate(self, text: str, like: str | None = None) -> float | None:
        """Return the number that a formula stands for, or None if this kind of file has none.

        Only the `top` is asked. It raises `InputError` for a formula that is wrong.
        """
        return None

    def names_constant(self, text: object) -> bool:
        """Return whether a value is the name of a constant. Only the `top` is asked."""
        return False

    def value(self, key: str, default: Any = REQUIRED) -> Any:
        """Return the value as it stands in the file."""
        return self._read(key, default, lambda value: value)

    def quantity(self, key: str, default: Any = REQUIRED, like: str | None = None) -> Any:
        """Return the value, with each quantity such as ``"2 mm"`` as a number in the `units`.

        Lists and tables are searched too. Formulas and other text stay as they are. ``like`` is
        the dimension that quantities must have, or ``"difference"``; see `Units.convert`.
        """
        units = self.units
        dotted = self._dotted(key)

        def converted(value: Any) -> Any:
            if isinstance(value, list):
                return [converted(item) for item in value]
            if isinstance(value, Mapping):
                return {name: converted(item) for name, item in value.items()}
            return as_number(units.quantity(value, like, dotted)) if is_quantity(value) else value

        return self._read(key, default, converted)

    def number[D](
        self, key: str, default: D | Required = REQUIRED, like: str | None = None
    ) -> float | D:
        """Return a finite number, from a number, a quantity or a formula of constants."""
        if is_quantity(self.value(key, None)):
            return float(self.quantity(key, like=like))
        return self._read(key, default, lambda value: as_number(self._numeric(key, value, like)))

    def numeric(self, key: str, default: Any = REQUIRED, like: str | None = None) -> Any:
        """Return the value as `quantity` does, with each formula of constants as a number too."""
        return self._read(key, default, lambda value: self._numeric(key, value, like))

    def as_number(self, key: str, entry: object, like: str | None = None) -> float:
        """Return one entry of the list under a key, as `number` reads it."""
        try:
            return as_number(self._numeric(key, entry, like))
        except ValueError as error:
            raise self.error(key, str(error)) from None

    def _numeric(self, key: str, value: Any, like: str | None) -> Any:
        if isinstance(value, list):
            return [self._numeric(key, item, like) for item in value]
        if isinstance(value, Mapping):
            return {name: self._numeric(key, item, like) for name, item in value.items()}
        if is_quantity(value):
            return as_number(self.units.quantity(value, like, self._dotted(key)))
        if not isinstance(value, str):
            return value
        try:
            number = self.top.evaluate(value, like)
        except InputError as error:
            raise ValueError(f"must be a number, not {shown(value)}; {error}") from None
        return value if number is None else number

    def _whole(self, value: Any) -> int:
        """Return a whole number. A formula such as 0.3 / 0.1 may miss one by rounding."""
        if isinstance(value, str) and not is_quantity(value):
            number = self._numeric("", value, None)
            value = number if isinstance(number, str) else float(f"{number:.14g}")
        return as_integer(value)

    def integer[D](self, key: str, default: D | Required = REQUIRED) -> int | D:
        """Return a whole number; ``1e3`` is one."""
        return self._read(key, default, self._whole)

    def boolean[D](self, key: str, default: D | Required = REQUIRED) -> bool | D:
        """Return true or false."""
        return self._read(key, default, as_boolean)

    def text[D](self, key: str, default: D | Required = REQUIRED) -> str | D:
        """Return a string."""
        return self._read(key, default, as_text)

    def choice[D](
        self, key: str, choices: Iterable[str] | None = None, default: D | Required = REQUIRED
    ) -> str | D:
        """Return one of the choices, by default the schema's, however the file spells it."""
        if choices is None:
            owner, name = self._owner(key)
            choices = words_of((owner._declared or {})[name])
        words = tuple(choices)
        return self._read(key, default, lambda value: as_word(value, words))

    def path[D](self, key: str, default: D | Required = REQUIRED) -> Path | D:
        """Return a path, relative to the folder of the settings file. It need not exist."""
        return self._read(key, default, self.locate)

    def locate(self, name: object) -> Path:
        """Return the path that a value names, as `path` does. Raises `ValueError` if it is none."""
        folder = self.source.parent if self.source else Path()
        return folder / as_path(name)

    def table(self, key: str) -> "Settings":
        """Return the table under a key; an empty one if the key is absent."""
        owner, name = self._owner(key)
        values = owner.value(name, {})
        if not isinstance(values, Mapping):
            raise self._no_table(key, values)
        if not owner._children.get(name):
            owner._children[name] = [owner.as_table(name, values)]
        return owner._children[name][0]

    def tables(self, key: str) -> list["Settings"]:
        """Return the tables of an array ``[[key]]``. A lone table counts as an array of one."""
        owner, name = self._owner(key)
        tables = owner.value(name, [])
        if isinstance(tables, Mapping):
            return [self.table(key)]
        if not isinstance(tables, list) or not all(isinstance(item, Mapping) for item in tables):
            raise self._no_tables(key, tables)
        if name not in owner._children:
            owner._children[name] = [
                owner.as_table(name, values, f"[{number}]")
                for number, values in enumerate(tables, start=1)
            ]
        return list(owner._children[name])

    def as_table(self, name: str, values: Mapping[str, Any], suffix: str = "") -> "Settings":
        """Return values as the table under a key, such as those that a short form stands for."""
        schema = schema_below(self._schema, name, values)
        return Settings(values, self.source, self._dotted(name) + suffix, self, schema)

    def __contains__(self, key: str) -> bool:
        owner, name = self._owner(key)
        if owner._declared is not None and name not in owner._declared:
            raise LookupError(f"{owner._dotted(name)} is read, but the schema lacks it")
        owner._used.add(name)
        return name in owner._values

    def keys(self) -> list[str]:
        """Return the keys that are present. Listing them does not count as using them."""
        return list(self._values)

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def tables_with(self, key: str) -> Iterator[Mapping[str, Any]]:
        """Yield every table, however deep, that has this key. No key counts as used by that."""
        pending: list[Any] = [self._values]
        while pending:
            value = pending.pop()
            if isinstance(value, Mapping):
                if key in value:
                    yield value
                pending += value.values()
            elif isinstance(value, list):
                pending += value

    def require(self, key: str) -> None:
        """Refuse a table that lacks a key which this problem needs."""
        if key not in self:
            raise self._missing(key)

    def tolerate(self, *keys: str) -> None:
        """Let these keys pass `finish`, although they have no effect here."""
        self._used.update(keys)

    def error(self, key: str, why: str) -> InputError:
        """Return an error to raise about a key: ``file: table.key why``."""
        origin = f"{self.source}: " if self.source else ""
        return InputError(f"{origin}{self._dotted(key)} {why}")

    def validate(self) -> None:
        """Refuse a key that the schema lacks or misses, and a value of the wrong type."""
        try:
            validate(self._schema, self._values)
        except ValidationError as error:
            faults = [fault for fault in error.errors() if not self._is_formula(fault)]
            # A misspelt key is both missing and unknown. The first complaint names both spellings.
            faults.sort(key=lambda fault: fault["type"] != "missing")
            if faults:
                raise self._explained(faults[0]) from None

    def _is_formula(self, fault: ErrorDetails) -> bool:
        """Return whether the schema has missed a number where the file has a formula.

        The key's reader works it out, and says what is wrong with it.
        """
        if not isinstance(fault.get("ctx", {}).get("error"), NoNumberError):
            return False
        value = fault["input"]
        entries = value if isinstance(value, list) else [value]
        texts = [entry for entry in entries if isinstance(entry, str) and not is_quantity(entry)]
        return bool(texts) and all(map(self.top.may_be_formula, texts))

    def may_be_formula(self, text: str) -> bool:
        """Return whether text in the place of a number is left to its reader to work out."""
        return False

    def finish(self) -> None:
        """Refuse any key, here or in the tables below, that no reader has used."""
        is_wholly_unused = self._schema is not None and not self._used
        for key in self._values:
            if key in self._used:
                for child in self._children.get(key, []):
                    child.finish()
            elif key in self._legal_keys() or is_wholly_unused:
                raise self.error(key, "has no effect with the other settings; take it out")
            else:
                raise self._unknown(key)

    def _read[T, D](self, key: str, default: D | Required, convert: Callable[[Any], T]) -> T | D:
        owner, name = self._owner(key)
        if name in owner:
            value = owner._values[name]
        elif not isinstance(default, Required):
            return default
        else:
            value = owner._default(name)
        try:
            return convert(value)
        except ValueError as error:
            raise self.error(key, str(error)) from None

    def _default(self, name: str) -> Any:
        field = (self._declared or {}).get(name)
        if field is None or field.is_required() or field.default is None:
            raise self._missing(name)
        return field.default

    def _owner(self, key: str) -> tuple["Settings", str]:
        """Return the table that holds the last part of a dotted key, and that part."""
        tables, _, name = key.rpartition(".")
        if tables and key not in self._values:
            return self.table(tables), name
        return self, key

    def _dotted(self, key: str) -> str:
        return ".".join(part for part in (self.prefix, key) if part).replace("\n", r"\n")

    def _legal_keys(self) -> Collection[str]:
        """Return the schema's keys. Where the user chooses the names, only the reader has them."""
        return self._used if self._declared is None else self._declared

    def _explained(self, fault: ErrorDetails) -> InputError:
        """Put one of pydantic's findings into the words of our other messages."""
        name, *below = fault["loc"]
        key = str(name)
        if below and isinstance(below[0], int):  # `tables` objects to an item that is no table.
            table = self.tables(key)[below[0]]
            return table._explained({**fault, "loc": tuple(below[1:])})
        if below:
            return self.table(key)._explained({**fault, "loc": tuple(below)})

        match fault["type"]:
            case "extra_forbidden":
                return self._unknown(key)
            case "missing":
                return self._missing(key)
            case "model_type" | "dict_type":
                return self._no_table(key, fault["input"])
            case "list_type":
                return self._no_tables(key, fault["input"])
        return self.error(key, fault["msg"].removeprefix("Value error, "))

    def _no_table(self, key: str, value: object) -> InputError:
        return self.error(key, f"must be a table, [{self._dotted(key)}], not {shown(value)}")

    def _no_tables(self, key: str, value: object) -> InputError:
        return self.error(key, f"must be tables, [[{self._dotted(key)}]], not {shown(value)}")

    def _missing(self, key: str) -> InputError:
        legal = self._legal_keys()
        strangers = {plain_spelling(name): name for name in self._values if name not in legal}
        nearest = difflib.get_close_matches(plain_spelling(key), strangers, n=1, cutoff=0.7)
        if not nearest:
            return self.error(key, "is missing")
        misspelt = self._dotted(strangers[nearest[0]])
        return self.error(key, f"is missing; is '{misspelt}' a misspelling of it?")

    def _unknown(self, key: str) -> InputError:
        """Point to the table below that has the key, or else to the nearest key of this one."""
        below = [children[0] for children in self._children.values() if children]
        below += [self.as_table(name, {}) for name in self._declared or ()]
        for table in below:
            if key in table._legal_keys():
                return self.error(key, f"is not a known key; did you mean '{table._dotted(key)}'?")
        return self.error(key, f"is not a known key; {suggestion(key, self._legal_keys())}")


def apply_override(values: dict[str, Any], assignment: str) -> None:
    """Carry out ``table.key=VALUE`` in place. VALUE is read as TOML, or else as a bare string."""
    key, equals, text = assignment.partition("=")
    parts = [part.strip() for part in key.split(".")]
    if not equals or not all(parts):
        raise InputError(f"--set needs KEY=VALUE, such as noise.level=0.01, not {assignment!r}")
    for table in parts[:-1]:
        values = values.setdefault(table, {})
        if not isinstance(values, dict):
            raise InputError(f"--set {assignment!r}: '{table}' is not a table")
    values[parts[-1]] = _parse_value(text.strip())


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
