"""What was read from which file, so that a misreading shows."""

import math
from dataclasses import dataclass, field
from pathlib import Path

_MOST_LISTED = 12
"""The terminal lists at most this many files, and this many columns of each."""


@dataclass(frozen=True)
class Column:
    """This records how a column of a file was used.

    Attributes:
        heading: The heading, as it was written.
        role: What it was taken for, such as "time", "x", "value" or "sensor TC1".
        unit: The unit that was stated for it, or "".
        converted_to: The problem's unit, if the numbers were converted; else "".
        low: The least value, after conversion. It is NaN for a column of names.
        high: The greatest value, likewise.
        missing: The number of gaps.
    """

    heading: str
    role: str
    unit: str = ""
    converted_to: str = ""
    low: float = math.nan
    high: float = math.nan
    missing: int = 0

    def describe(self) -> str:
        """Return a phrase such as ``time from 'Zeit (min)' 0 to 840 s``."""
        is_plain = self.heading.casefold() == self.role.removeprefix("sensor ").casefold()
        name = self.role if is_plain else f"{self.role} from {self.heading!r}"
        if math.isnan(self.low):
            return name
        return f"{name} {self.low:.4g} to {self.high:.4g} {self.converted_to or self.unit}".strip()


@dataclass
class Source:
    """This records how a file was read. All of its text is the user's.

    Attributes:
        path: The file.
        purpose: "readings", "sensors" or "series".
        rows: The number of rows of data.
        columns: The columns that were used.
        unused: The headings of the columns that play no part.
        notes: Sentences on what else was decided, such as which codes are gaps.
    """

    path: Path
    purpose: str
    rows: int
    columns: list[Column] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def describe(self, count: str = "") -> list[str]:
        """Return a few lines for the terminal. ``count`` replaces the number of rows."""
        facts = _listed([column.describe() for column in self.columns], "; ")
        count = count or f"{self.rows:,} rows"
        lines = [f"{self.path.name}: {count}; {facts}".removesuffix("; ")]
        if self.unused and self.purpose != "series":
            lines.append(f"Columns left unused: {_listed(self.unused, ', ')}")
        return lines + self.notes


def describe_sources(sources: list[Source], count: str) -> list[str]:
    """Describe the files of readings for the terminal. ``count`` says how many they hold."""
    if len(sources) == 1:
        return sources[0].describe(count)
    lines = [line for source in sources[:_MOST_LISTED] for line in source.describe()]
    further_notes = [note for source in sources[_MOST_LISTED:] for note in source.notes]
    distinct_lines = dict.fromkeys(lines + further_notes[:_MOST_LISTED])
    return [*distinct_lines, f"{len(sources):,} files: {count}"]


def _listed(items: list[str], separator: str) -> str:
    """Join the first items, and count the rest. Control characters are shown escaped."""
    shown = [item if item.isprintable() else repr(item) for item in items[:_MOST_LISTED]]
    if len(items) > _MOST_LISTED:
        shown.append(f"and {len(items) - _MOST_LISTED:,} more")
    return separator.join(shown)
