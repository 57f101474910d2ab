"""The lines of a survey's file, which keep their numbers for messages."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from inverse_fem.core.errors import InputError
from inverse_fem.io.files import excerpt

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
"""This matches a number as programs write it."""

_WORD = re.compile(r'[^\s,;"]+')
"""This matches what stands between blanks, commas, semicolons and quotes."""

_DECIMAL_COMMA = re.compile(r"\d,\d")
"""This matches a comma that may be a decimal mark."""


def is_number(word: str) -> bool:
    """Return whether a word is a number."""
    return _NUMBER.fullmatch(word) is not None


@dataclass(frozen=True)
class Line:
    """This is one line of a file, with its number from 1."""

    path: Path
    number: int
    text: str

    @property
    def words(self) -> list[str]:
        """These are the line's words and numbers, up to a ``#``."""
        return _WORD.findall(self.text.partition("#")[0])

    @property
    def number_count(self) -> int:
        """This is how many numbers stand before the line's first other word."""
        words = self.words
        return next((place for place, word in enumerate(words) if not is_number(word)), len(words))

    @property
    def has_decimal_commas(self) -> bool:
        """This is true if commas stand within numbers that something else parts."""
        text = self.text.partition("#")[0].strip()
        return bool(_DECIMAL_COMMA.search(text) and re.search(r'[\d"][\s;]+[-"\d]|",|,"', text))

    def starts_with(self, start: str) -> bool:
        """Return whether the line's words start with some text in lower case."""
        return " ".join(self.words).lower().startswith(start)

    def value(self, word: str) -> float:
        """Return one of the line's words as a number."""
        if not is_number(word):
            raise self.error(f"{excerpt(word)} is not a number")
        return float(word)

    def values(self, count: int, what: str) -> list[float]:
        """Return the line's numbers, which must be as many as ``what`` takes."""
        values = [self.value(word) for word in self.words]
        if len(values) == count:
            return values
        if len(values) > count and self.has_decimal_commas:
            raise self.error("has decimal commas; write decimal points")
        raise self.error(
            f"{what} takes {count} numbers, but {self.excerpt} has {len(values)}; "
            "the line is damaged or cut short, or a count above it is wrong"
        )

    def whole_number(self, what: str, allowed: Sequence[int] | None = None) -> int:
        """Return the count or flag that the line holds. Text may follow it."""
        value = float(self.words[0]) if self.number_count == 1 else -1.0
        if value < 0 or not value.is_integer():
            raise self.error(f"expected {what}, but found {self.excerpt}")
        if allowed is not None and value not in allowed:
            choices = ", ".join(map(str, allowed))
            raise self.error(f"{what} is {value:g}, but must be one of {choices}")
        return int(value)

    @property
    def excerpt(self) -> str:
        """This is the start of the line, in quotes."""
        return excerpt(" ".join(self.text.split()))

    def error(self, cause: str) -> InputError:
        """Return an error to raise about this line."""
        return InputError(f"{self.path}, line {self.number}: {cause}")


class Cursor:
    """A cursor hands out the lines that are neither blank nor comments, one after another."""

    def __init__(self, lines: Sequence[Line]) -> None:
        self._lines = [line for line in lines if line.words]
        self._place = 0

    def peek(self) -> Line | None:
        """Return the next line without taking it, or None at the end."""
        return self._lines[self._place] if self._place < len(self._lines) else None

    def take(self, what: str) -> Line:
        """Return the next line, which must be there to hold ``what``."""
        line = self.peek()
        if line is None:
            raise self._lines[-1].error(f"the file is cut short: it ends before {what}")
        self._place += 1
        return line

    def take_if(self, start: str) -> bool:
        """Take the next line if it starts with some text, and return whether it did."""
        line = self.peek()
        found = line is not None and line.starts_with(start)
        self._place += found
        return found

    def whole_number(self, what: str, allowed: Sequence[int] | None = None) -> int:
        """Take a line that holds a count or a flag."""
        return self.take(what).whole_number(what, allowed)

    def last_taken(self) -> Line:
        """Return the line that was taken last."""
        return self._lines[self._place - 1]

    def rest(self) -> list[Line]:
        """Return the lines that have not been taken."""
        return self._lines[self._place :]

    def rows(self, counter: Line, things: str) -> list[Line]:
        """Take as many rows of several numbers as the line ``counter`` announces."""
        count = counter.whole_number(f"the number of {things}")
        rest = self.rest()
        ends = (place for place, line in enumerate(rest) if not _is_row(line, place < count))
        found = next(ends, len(rest))
        stated = f"line {counter.number} announces {count} {things}"
        if found > count:
            raise rest[count].error(f"{stated}, but {found} rows follow; correct the count")
        if found < count and found == len(rest):
            raise self._lines[-1].error(f"{stated}, but the file ends after {found}: cut short?")
        if found < count:
            raise rest[found].error(
                f"{stated}, but {rest[found].excerpt} follows after {found}; "
                "the count is wrong, or this line is damaged"
            )
        self._place += count
        return rest[:count]


def _is_row(line: Line, is_expected: bool) -> bool:
    """Return whether a line is a row of numbers. Where one is expected, it may be damaged."""
    numbers = [float(word) for word in line.words if is_number(word)]
    if is_expected:
        return len(numbers) > 1
    return line.number_count > 1 and any(numbers)
