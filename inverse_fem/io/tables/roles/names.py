"""This recognises the name of a sensor or an experiment in a heading, a cell or a file's name."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from inverse_fem.core.errors import suggestion
from inverse_fem.io.tables.typed.headings import column_name, words_of

MOST_SUGGESTED = 30
"""A message offers at most this many names to choose from."""

_TOO_COMMON = re.compile(r"[thpuvxyz]|temp|temperature|head|level|pressure|value|sensor")
"""A sensor may be called "T" or "head", but not every heading with that word belongs to it."""

_LONGEST_NAME = 8
"""A name of at most this many words is found within a longer text."""


def _in_words(text: str) -> str:
    """Spell ``TC-01`` as ``tc_01``. A number may have passed through a float, as ``3.0``."""
    return "_".join(words_of(text.removesuffix(".0")))


def _squeezed(text: str) -> str:
    """Spell ``TC 01`` as ``tc1.``. The point keeps two numbers apart."""
    pieces = re.findall(r"\d+|[^\W\d_]+", _in_words(text))
    return "".join(f"{piece.lstrip('0')}." if piece.isdecimal() else piece for piece in pieces)


_SPELLINGS: tuple[Callable[[str], str], ...] = (str, _in_words, column_name, _squeezed)
"""Names are compared in these spellings, from the strictest to the most lenient."""


class _Occurrence(NamedTuple):
    """A name occurs in ``words[start:end]``."""

    start: int
    end: int
    name: str


class Names:
    """In this list of names, case, spacing and leading zeros count only to tell two apart."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self._by_spelling = {spell: _index(self.names, spell) for spell in _SPELLINGS}

    def __len__(self) -> int:
        return len(self.names)

    def exact(self, text: str) -> str | None:
        """Return the one name that a text spells, or None."""
        for spell, index in self._by_spelling.items():
            key = spell(text)
            if key and key in index:
                return index[key]
        return None

    def within(self, words: Sequence[str]) -> str | None:
        """Return the one name that is among these words, or None. It may contain shorter ones."""
        occurrences = self._occurrences(words) if self.names else []
        if not occurrences:
            return None
        longest = max(occurrences, key=lambda found: found.end - found.start)
        for found in occurrences:
            is_outside = found.start < longest.start or found.end > longest.end
            if is_outside and found.name != longest.name:
                return None
        return longest.name

    def find(self, text: str) -> str | None:
        """Return the name that a text spells, or else holds, or None."""
        return self.exact(text) or self.within(words_of(text))

    def _occurrences(self, words: Sequence[str]) -> list[_Occurrence]:
        index = self._by_spelling[_squeezed]
        occurrences = []
        for start in range(len(words)):
            last_end = min(start + _LONGEST_NAME, len(words))
            for end in range(start + 1, last_end + 1):
                name = index.get(_squeezed(" ".join(words[start:end])))
                if name and not _TOO_COMMON.fullmatch(name.lower()):
                    occurrences.append(_Occurrence(start, end, name))
        return occurrences


def nearest_name(name: str, known: Sequence[str]) -> str:
    """Return the advice that ends a message about a name that is not known."""
    offered = known[:MOST_SUGGESTED]
    advice = suggestion(name, [candidate.lower() for candidate in offered])
    for candidate in known:
        if candidate and advice == f"did you mean '{candidate.lower()}'?":
            return f"did you mean {candidate!r}?"
    return f"choose from {', '.join(offered)}"


def _index(names: Sequence[str], spell: Callable[[str], str]) -> dict[str, str | None]:
    """Return the names by one spelling. A spelling that two names share gives None."""
    index: dict[str, str | None] = {}
    for name in names:
        key = spell(name)
        index[key] = None if key in index else name
    return index
