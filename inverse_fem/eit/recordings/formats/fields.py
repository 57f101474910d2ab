"""Numbers in the text that instruments write."""

import re
from pathlib import Path

import numpy as np

from inverse_fem import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.files import excerpt
from inverse_fem.io.text import marked_encoding, read_text


def opening_text(start: bytes) -> str:
    """Return the first bytes of a file as text, good enough to know a format by."""
    text = start.decode(marked_encoding(start) or "latin-1", errors="ignore")
    return text.lstrip("\ufeff \t\r\n")


def numbered_lines(path: Path) -> list[tuple[int, str]]:
    """Return the lines that are not blank, stripped, with their numbers from 1."""
    lines = (line.strip() for line in read_text(path).split("\n"))
    return [(number, line) for number, line in enumerate(lines, 1) if line]


def numbers(path: Path, number: int, line: str) -> Vector:
    """Return the numbers of a line, between blanks or tabs, with a decimal point or comma."""
    try:
        return np.array(line.replace(",", ".").split(), dtype=np.float64)
    except ValueError:
        raise InputError(
            f"{path}, line {number}: {excerpt(line)} is not a row of numbers"
        ) from None


def setting(header: str, key: str) -> float | None:
    """Return the positive number after a key, as in ``Framerate [Hz]: 20`` or ``Rate = 13``."""
    found = re.search(rf"{re.escape(key)}[ \t]*[:=,][ \t]*(\d+(?:[.,]\d+)?)", header, re.IGNORECASE)
    if not found:
        return None
    value = float(found[1].replace(",", "."))
    return value if value > 0 else None
