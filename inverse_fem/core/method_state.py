"""What a method carries from one step to the next, and how a checkpoint stores it."""

from collections.abc import Iterator, Mapping
from dataclasses import Field, dataclass, field, fields, replace
from types import UnionType
from typing import Any, Self, get_args, get_origin, get_type_hints

import numpy as np

type StoredState = Mapping[str, list[Any]]
"""A state as a checkpoint holds it: a list of numbers or of parameter vectors for each field."""


@dataclass(frozen=True)
class MethodState(Mapping[str, list[Any]]):
    """This is the base of every method's state. A subclass is a frozen dataclass too.

    A field holds None, a number, a bool, a parameter vector, or a tuple of numbers or of parameter
    vectors. Numbers are the same on every rank, and a vector has the entries that the rank owns.
    Read as a mapping, the state gives each field as a list, which is what a checkpoint stores.

    Attributes:
        noise: The estimated deviation of each kind of data; None until it is estimated.
        sizes: The natural size of each unknown; None unless the method balances them.
    """

    noise: tuple[float, ...] | None = field(default=None, kw_only=True)
    sizes: tuple[float, ...] | None = field(default=None, kw_only=True)

    def __getitem__(self, key: str) -> list[Any]:
        return self._stored()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._stored())

    def __len__(self) -> int:
        return len(self._stored())

    def restored_from(self, stored: StoredState) -> Self:
        """Return this state with the stored values. Fields that were not stored keep theirs."""
        types = get_type_hints(type(self))
        values: dict[str, Any] = {}
        for entry in fields(self):
            if _key(entry) in stored:
                values[entry.name] = _from_list(stored[_key(entry)], types[entry.name])
            elif entry.default is None:
                values[entry.name] = None
        return replace(self, **values)

    def _stored(self) -> dict[str, list[Any]]:
        stored = {}
        for entry in fields(self):
            value = getattr(self, entry.name)
            if value is not None or entry.default is not None:
                stored[_key(entry)] = _to_list(value)
        return stored


def _key(entry: Field[Any]) -> str:
    """Return a field's name in checkpoints. ``stored_as`` keeps the name of earlier releases."""
    return str(entry.metadata.get("stored_as", entry.name))


def _to_list(value: Any) -> list[Any]:
    items = value if isinstance(value, tuple | list) else [value]
    return [item.item() if isinstance(item, np.generic) else item for item in items]


def _from_list(items: list[Any], annotation: Any) -> Any:
    """Return the value of the annotated type that ``_to_list`` turned into these items."""
    if len(items) == 1 and items[0] is None:
        return None
    is_union = isinstance(annotation, UnionType) or type(None) in get_args(annotation)
    for option in get_args(annotation) if is_union else [annotation]:
        kind = get_origin(option) or option
        if kind in (tuple, list):
            return kind(items)
        if kind is bool:  # earlier releases stored 0.0 and 1.0
            return bool(items[0])
    return items[0]
