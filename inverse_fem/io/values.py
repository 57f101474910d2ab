"""Conversions of single values in a TOML file.

Each raises a `ValueError` whose text continues a sentence that starts with the key's name.
"""

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from inverse_fem.core.errors import suggestion

_LONGEST_SHOWN = 40
"""A message shows this many characters of a wrong value."""


class NoNumberError(ValueError):
    """A value is of another type than a number. If it is text, it may yet stand for one."""


def as_number(value: object) -> float:
    """Return a finite number."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise NoNumberError(f"must be a number, not {shown(value)}")
    if not abs(value) < 1e308:
        raise ValueError(f"must be a finite number, not {shown(value)}")
    return float(value)


def as_integer(value: object) -> int:
    """Return a whole number. A float such as ``1e3`` is one."""
    if isinstance(value, float) and math.isfinite(value) and value.is_integer():
        return int(value)
    if isinstance(value, bool) or not isinstance(value, int):
        raise NoNumberError(f"must be a whole number, not {shown(value)}")
    return value


def as_boolean(value: object) -> bool:
    """Return true or false. No number stands for them."""
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, not {shown(value)}")
    return value


def as_text(value: object) -> str:
    """Return a string."""
    if not isinstance(value, str):
        raise ValueError(f"must be text in quotes, not {shown(value)}")
    return value


def as_word(value: object, words: Iterable[str]) -> str:
    """Return the word that a value spells, in any case, and joined by ``-`` or ``_``."""
    text = as_text(value)
    by_spelling = {plain_spelling(word): word for word in words}
    if plain_spelling(text) not in by_spelling:
        raise ValueError(f"cannot be {text!r}; {suggestion(text, by_spelling.values())}")
    return by_spelling[plain_spelling(text)]


def as_path(value: object) -> Path:
    """Return a path. Windows separators and a leading ``~/`` are understood."""
    name = as_text(str(value) if isinstance(value, Path) else value).strip()
    if not name or not name.isprintable():
        raise ValueError(f"must name a file, with / between folders, not {shown(value)}")
    path = Path(name.replace("\\", "/"))
    return path.expanduser() if name.startswith("~/") else path


def plain_spelling(word: str) -> str:
    """Return a word in lower case, with ``-`` between its parts."""
    return re.sub(r"[\s_-]+", "-", word.strip().casefold())


def shown(value: object) -> str:
    """Return a value as a message quotes it."""
    if isinstance(value, Mapping):
        return "a table"
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= _LONGEST_SHOWN else text[: _LONGEST_SHOWN - 1] + "…"
