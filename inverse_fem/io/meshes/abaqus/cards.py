"""The syntax of an Abaqus input file: keyword lines, their data lines, and included files."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from inverse_fem.core.errors import InputError
from inverse_fem.io.files import excerpt
from inverse_fem.io.meshes.blocks import MAX_MESH_BYTES
from inverse_fem.io.text import read_text

_MORE_PARAMETERS = re.compile(r"[a-z][a-z ]*=|(generate|internal|unsorted)\s*(,|$)", re.IGNORECASE)
"""A line that starts like this continues a keyword line that ends with a comma."""

_DATA_FROM_FILES = ("NODE", "ELEMENT")
"""These keywords may take their data lines from the file that INPUT names."""


@dataclass
class Card:
    """A card is a keyword line with its data lines.

    Attributes:
        place: The file, the line and the keyword as written, for messages.
        keyword: The keyword in capitals, without blanks.
        parameters: The value of each parameter, by its name in capitals. A flag has an empty one.
        lines: The data lines, without comments and empty lines.
    """

    place: str
    keyword: str
    parameters: dict[str, str]
    lines: list[str] = field(default_factory=list)

    def rows(self) -> Iterator[list[str]]:
        """Yield the entries of each data line."""
        return map(_entries, self.lines)

    def required(self, parameter: str) -> str:
        """Return the value of a parameter that the keyword needs."""
        if not self.parameters.get(parameter):
            raise ValueError(f"{parameter}= is missing")
        return self.parameters[parameter]

    def option(self, parameter: str, default: str) -> str:
        """Return the value of a parameter in capitals."""
        return self.parameters.get(parameter, default).upper()

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Report a `ValueError` of the block as a fault of this card."""
        try:
            yield
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{self.place}: {error}") from None


def read_cards(file: Path) -> list[Card]:
    """Return the cards of a file, with those of the files that it includes in their places."""
    cards: list[Card] = []
    _append_cards(cards, [file])
    return cards


def reals(entries: list[str], count: int) -> list[float]:
    """Return the first ``count`` numbers. One that is left out is zero, and D marks exponents."""
    numbers = [0.0] * count
    for index, entry in enumerate(entries[:count]):
        try:
            numbers[index] = float(entry.upper().replace("D", "E") or 0)
        except ValueError:
            raise ValueError(f"{excerpt(entry)} is not a number") from None
    return numbers


def integers(entries: list[str], count: int = 0) -> list[int]:
    """Return whole numbers, at least ``count`` of them. One that is left out is 1."""
    numbers = [1] * max(count, len(entries))
    for index, entry in enumerate(entries):
        try:
            numbers[index] = int(entry or 1)
        except ValueError:
            raise ValueError(f"{excerpt(entry)} is not a whole number") from None
    return numbers


def _append_cards(cards: list[Card], files: list[Path]) -> None:
    """Read the last of the files, each of which includes the next."""
    for number, line in _statements(files[-1]):
        if not line.startswith("*"):
            if cards:
                cards[-1].lines.append(line)
            continue
        card = _card(f"{files[-1]}, line {number}", line)
        if card.keyword != "INCLUDE":
            cards.append(card)
        has_data_file = card.keyword in _DATA_FROM_FILES and "INPUT" in card.parameters
        if card.keyword == "INCLUDE" or has_data_file:
            with card.blamed():
                included = _included(card.required("INPUT"), files)
            if included.stat().st_size:
                _append_cards(cards, [*files, included])


def _included(name: str, files: list[Path]) -> Path:
    """Find a file beside the main one, as Abaqus does, or else beside the one that names it."""
    name = name.replace("\\", "/")
    for folder in (files[0].parent, files[-1].parent, Path()):
        path = folder / name
        if path.is_file():
            if any(path.samefile(file) for file in files):
                raise ValueError(f"{name} includes itself")
            return path
    raise ValueError(f"there is no file {files[0].parent / name}")


def _statements(file: Path) -> Iterator[tuple[int, str]]:
    """Yield each line with its number. A continued keyword line is one, and comments are none."""
    keyword_line = ""
    start = 0
    for number, raw in enumerate(read_text(file, MAX_MESH_BYTES).split("\n"), 1):
        line = raw.strip()
        if not line or line.startswith("**"):
            continue
        if keyword_line.endswith(",") and _MORE_PARAMETERS.match(line):
            keyword_line += line
            continue
        if keyword_line:
            yield start, keyword_line
            keyword_line = ""
        if line.startswith("*"):
            keyword_line = line
            start = number
        else:
            yield number, line
    if keyword_line:
        yield start, keyword_line


def _card(place: str, line: str) -> Card:
    keyword, *entries = _entries(line)
    parameters = {}
    for entry in entries:
        name, _, value = entry.partition("=")
        parameters[_plain(name)] = value.strip()
    if any(name.startswith("GEN") for name in parameters):  # a parameter may be cut short
        parameters["GENERATE"] = ""
    return Card(f"{place}, {keyword}", _plain(keyword[1:]), parameters)


def _plain(word: str) -> str:
    return "".join(word.split()).upper()


def _entries(line: str) -> list[str]:
    """Split a line at the commas outside quotes. Quotes and empty entries at the end go."""
    if '"' in line:
        pieces = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line)
        entries = [piece.replace('"', "").strip() for piece in pieces]
    else:
        entries = [piece.strip() for piece in line.split(",")]
    while entries and not entries[-1]:
        entries.pop()
    return entries
