"""The values of a problem file, as text for a reader."""

from collections.abc import Mapping

from inverse_fem.report.statement import without_folders

_MOST_ITEMS = 24
"""A list is cut off after this many items."""

_ROUNDING = 1e-14
"""An end of an interval that is below this share of its length is shown as 0."""


def as_written(value: object) -> str:
    """Return a value as the file has it, without quotes. None gives an empty text."""
    if value is None:
        return ""
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {_nested(item)}" for key, item in value.items())
    if isinstance(value, list):
        items = [_nested(item) for item in value[:_MOST_ITEMS]]
        if len(value) > _MOST_ITEMS:
            items.append(f"and {len(value) - _MOST_ITEMS:,} more")
        return f"({', '.join(items)})"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.12g}" if isinstance(value, float) else str(without_folders(value))


def interval(low: float, high: float, unit: str = "") -> str:
    """Return text such as ``0.2 to 50 m``, or a single number if both ends look the same."""
    rounding = _ROUNDING * (high - low)
    ends = dict.fromkeys(f"{end:.6g}" if abs(end) > rounding else "0" for end in (low, high))
    return f"{' to '.join(ends)} {unit}".strip()


def _nested(value: object) -> str:
    return f"({as_written(value)})" if isinstance(value, Mapping) else as_written(value)
