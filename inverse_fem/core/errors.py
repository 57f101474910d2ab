"""What can go wrong, and helpers that say so in one line."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """An argument or a file is wrong. The message names the cause in one line."""


class SolveError(RuntimeError):
    """A forward, tangent or adjoint solve failed. It is raised on every rank."""


class ModelErrorWarning(UserWarning):
    """The residual levelled off above the stated noise."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the nearest known one, or all."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(choices)}" if choices else "there are none"


def require_range(
    name: str,
    value: object,
    low: float = 0.0,
    high: float = math.inf,
    *,
    closed: bool = False,
) -> None:
    """Refuse all but a number with ``low < value < high``; ``closed`` admits ``low`` too."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    if low < float(value) < high or (closed and value == low):
        return
    lower = f"at least {low:g}" if closed else f"greater than {low:g}"
    upper = f"less than {high:g}" if math.isfinite(high) else "finite"
    raise InputError(f"{name} must be {lower} and {upper}, not {value}")


def require_count(name: str, value: object, least: int = 1) -> None:
    """Refuse all but a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def require_kind(name: str, value: object, kind: Any, example: str) -> None:
    """Refuse a value of another type, such as a class where an instance was meant."""
    if not isinstance(value, kind):
        shown = getattr(value, "__name__", f"a {type(value).__name__}")
        raise InputError(f"{name} must be something like {example}, not {shown}")
