"""Recognising the name of a sensor or an experiment in a heading, a cell or a file's name."""

import re
from collections.abc import Callable, Sequence

from inverse_fem.io.tables.headings import column_name, words_of

# A sensor may be called "T" or "head", but not every heading with that word is its own.
_TOO_COMMON = re.compile(r"[thpuvxyz]|temp|temperature|head|level|pressure|value|sensor")
_LONGEST_NAME = 8  # words


def _in_words(text: str) -> str:
    return "_".join(words_of(text.removesuffix(".0")))


def _squeezed(text: str) -> str:
    """``TC 01`` as ``tc1``. Two numbers stay apart."""
    pieces = re.findall(r"\d+|[^\W\d_]+", _in_words(text))
    return "".join(f"{piece.lstrip('0')}." if piece.isdecimal() else piece for piece in pieces)


_SPELLINGS: tuple[Callable[[str], str], ...] = (str, _in_words, column_name, _squeezed)
"""From the strictest to the most lenient."""


class Names:
    """A list of names. Case, spacing and leading zeros count only where they tell two apart."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self._spelled: list[dict[str, str | None]] = []
        for spell in _SPELLINGS:
            spelled: dict[str, str | None] = {}
            for name in self.names:
                key = spell(name)
                spelled[key] = None if key in spelled else name
            self._spelled.append(spelled)

    def __len__(self) -> int:
        return len(self.names)

    def exact(self, text: str) -> str | None:
        """The name that a text is."""
        for spell, spelled in zip(_SPELLINGS, self._spelled, strict=True):
            if (key := spell(text)) and key in spelled:
                return spelled[key]
        return None

    def within(self, words: Sequence[str]) -> str | None:
        """The one name that is among these words. It may contain shorter ones."""
        found = [
            (start, end, name)
            for start in range(len(words) if self.names else 0)
            for end in range(start + 1, min(start + _LONGEST_NAME, len(words)) + 1)
            if (name := self._spelled[-1].get(_squeezed(" ".join(words[start:end]))))
            and not _TOO_COMMON.fullmatch(name.lower())
        ]
        if not found:
            return None
        first, last, longest = max(found, key=lambda each: each[1] - each[0])
        rivals = [name for start, end, name in found if start < first or end > last]
        return longest if set(rivals) <= {longest} else None

    def find(self, text: str) -> str | None:
        """The name that a text is, or else holds."""
        return self.exact(text) or self.within(words_of(text))
