"""The parts from which the schemas of problem files and device files are built, in pydantic.

A schema is a `Table` whose fields are the legal keys, each with its type, its description and its
default. It judges a file, and leaves the file's values as they are: results and checkpoints record
what the user wrote. `Settings` reads the values.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    TypeAdapter,
    ValidationError,
    WrapValidator,
    create_model,
    model_validator,
)
from pydantic.fields import FieldInfo
from pydantic_core import CoreSchema, core_schema

from inverse_fem.io.units import SI_UNITS, is_quantity
from inverse_fem.io.values import (
    NoNumberError,
    as_boolean,
    as_integer,
    as_number,
    as_path,
    as_text,
    as_word,
    shown,
)

type Schema = Any
"""A type that pydantic can check: a `Table`, a ``dict`` of named entries, or a single value."""


def _for_editors(table: dict[str, Any]) -> None:
    """Drop what would mislead an editor. TOML has no null, and a ``base`` can supply any key."""
    table.pop("required", None)
    for entry in table.get("properties", {}).values():
        if entry.get("default") is None:
            entry.pop("default", None)


class Table(BaseModel):
    """A TOML table with fixed keys."""

    model_config = ConfigDict(extra="forbid", defer_build=True, json_schema_extra=_for_editors)

    @model_validator(mode="before")
    @classmethod
    def _skip_none(cls, values: Any) -> Any:
        """An override from Python may set a key to None, to take it out."""
        if not isinstance(values, Mapping):
            return values
        return {
            name: value
            for name, value in values.items()
            if value is not None or name not in cls.model_fields
        }


def key(description: str, default: Any = None) -> Any:
    """Declare a key. One without a default is optional, or its description says who needs it."""
    return Field(default, description=description)


def required(description: str) -> Any:
    """Declare a key that its table must have."""
    return Field(description=description)


def checked_by(convert: Callable[[Any], object]) -> WrapValidator:
    """Return an annotation that leaves the check to a function, which raises `ValueError`."""
    return WrapValidator(lambda value, _: convert(value))


def expecting(what: str) -> WrapValidator:
    """Return an annotation that says "must be ``what``" of any value of another type."""

    def check(value: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(f"must be {what}, not {shown(value)}") from None

    return WrapValidator(check)


@dataclass(frozen=True)
class OneOf:
    """An annotation for text that must be one of some words, as `as_word` compares them."""

    words: tuple[str, ...]

    def __get_pydantic_core_schema__(self, source: Any, _: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_wrap_validator_function(
            lambda value, _: as_word(value, self.words),
            core_schema.literal_schema(list(self.words)),
        )


def one_of(words: Iterable[str]) -> OneOf:
    """Return the annotation for text that must be one of these words."""
    return OneOf(tuple(words))


@dataclass(frozen=True)
class ChosenBy:
    """An annotation for a union, whose member is chosen by looking at the value.

    A complaint is then about the member that the user meant, and not about all of them.
    """

    choose: Callable[[Any], Schema]

    def __get_pydantic_core_schema__(self, union: Any, build: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_wrap_validator_function(
            lambda value, _: validate(self.choose(value), value), build(union)
        )


def table_or(table: Schema, other: Schema) -> ChosenBy:
    """Return the annotation for a key that holds either a table or something else."""
    return ChosenBy(lambda value: table if isinstance(value, Mapping) else other)


def _number_or_quantity(value: object) -> object:
    return value if is_quantity(value) else as_number(value)


def _numbers_or_quantities(value: object) -> object:
    items = value if isinstance(value, list) else [value]
    try:
        return [_number_or_quantity(item) for item in items]
    except ValueError:
        raise NoNumberError(f"must be a number or a list of numbers, not {shown(value)}") from None


Integer = Annotated[int, checked_by(as_integer)]
Boolean = Annotated[bool, checked_by(as_boolean)]
Text = Annotated[str, checked_by(as_text)]
File = Annotated[str, checked_by(as_path)]

Number = Annotated[float | str, checked_by(_number_or_quantity)]
"""A number, or a quantity such as ``"2 mm"``."""

Numbers = Annotated[float | str | list[float | str], checked_by(_numbers_or_quantities)]
"""A `Number`, or a list of them."""

_UNIT_KEYS: dict[str, Any] = {
    dimension: (Text, key(f"The unit of {dimension}; in SI it is `{unit}`."))
    for dimension, unit in SI_UNITS.items()
}
UnitsTable = create_model(
    "Units", __base__=Table, __doc__="The units that the file is written in.", **_UNIT_KEYS
)


def validate(schema: Schema, value: object) -> object:
    """Check a value. Raises pydantic's `ValidationError`."""
    return _adapter(schema).validate_python(value)


@cache
def _adapter(schema: Schema) -> TypeAdapter[Any]:
    return TypeAdapter(schema)


def declared_keys(schema: Schema) -> dict[str, FieldInfo] | None:
    """Return a table's fixed keys, or None if the user chooses the names in it."""
    is_table = isinstance(schema, type) and issubclass(schema, Table)
    if not is_table or schema.model_config["extra"] == "allow":
        return None
    return dict(schema.model_fields)


def words_of(field: FieldInfo) -> tuple[str, ...]:
    """Return the words that a key may hold; none if it is no choice."""
    for annotation in field.metadata:
        if isinstance(annotation, OneOf):
            return annotation.words
    return ()


def schema_below(schema: Schema, name: str, value: object) -> Schema:
    """Return the schema of the table that stands under a key, or None if it has none."""
    if _origin(schema) is dict:
        return _resolved(get_args(schema)[1], value)
    field = (declared_keys(schema) or {}).get(name)
    return None if field is None else _resolved(field.rebuild_annotation(), value)


def _resolved(schema: Schema, value: object) -> Schema:
    """Strip a type of its annotations, and choose the member of a union that fits the value."""
    if _origin(schema) is Annotated:
        inner, *annotations = get_args(schema)
        for annotation in annotations:
            if isinstance(annotation, ChosenBy):
                return _resolved(annotation.choose(value), value)
        return _resolved(inner, value)
    return None if _origin(schema) in (Union, UnionType) else schema


def _origin(schema: Schema) -> object:
    """Return the generic type that a schema is made from, such as ``dict``, or else None."""
    return get_origin(schema)
