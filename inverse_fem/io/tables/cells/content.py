"""These functions tell what one cell holds: a number, a missing value or text."""

import re

from inverse_fem.io.units.spelling import usual_unit

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
"""A number may have either decimal mark, and Fortran's D before its exponent."""

_GROUPED_NUMBER = re.compile(r"[-+]?\d{1,3}([ ,.'’]\d{3})+([.,]\d+)?", re.ASCII)
"""This matches a number with thousands separators."""

_MISSING = {
    *("", "-", "--", "---", "----", "—", "?", "***", "****", "*****"),
    *("na", "n/a", "#n/a", "n.a.", "#nv", "<na>", "nan", "-nan", "+nan", "nat", "null", "none"),
    # Loggers write these for a channel that is open or out of range.
    *("missing", "nodata", "no data", "open", "open tc", "burnout", "burn out", "overload"),
    *("over", "+over", "-over", "ovld", "overrange", "underrange", "+++++++", "-------"),
}
"""These cells, in lower case, stand for no value."""

_PLAIN_CHARACTERS = {
    "−": "-",
    "–": "-",
    "\u00a0": " ",
    "\u202f": " ",
    "\u2009": " ",
    "\u200b": "",
    **dict(zip("０１２３４５６７８９．－", "0123456789.-", strict=True)),
}
"""Each typeset character is replaced by the plain one that it looks like."""

_COMMENT_MARKS = ("#", "%", "//", "```")
"""A line that starts with one of these is a comment."""

_NO_COMMENT = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?])|#[,;] *[^,;\s]")
"""A spreadsheet's error such as ``#N/A`` starts no comment, nor does the heading ``#``."""


def is_number(cell: str) -> bool:
    """Return whether a cell is a number with a decimal point, a decimal comma or neither."""
    return _NUMBER.fullmatch(cell) is not None


def is_numeral(cell: str) -> bool:
    """Return whether a cell is a number, or would be one without its thousands separators."""
    return is_number(cell) or _GROUPED_NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Return whether a cell is blank, or one of the usual marks for no value."""
    return cell.lower() in _MISSING


def is_text(cell: str) -> bool:
    """Return whether a cell is neither a number nor missing."""
    return not is_number(cell) and not is_missing(cell)


def unit_after_number(cell: str) -> str | None:
    """Return the ``°C`` of a cell such as ``20.1 °C``, or None for any other kind of cell."""
    number = _NUMBER.match(cell)
    if number is None:
        return None
    rest = cell[number.end() :].strip()
    if not rest or rest.startswith("/") or usual_unit(rest) is None:
        return None
    return rest


def is_comment(line: str) -> bool:
    """Return whether a line is a comment."""
    start = line.lstrip()
    return start.startswith(_COMMENT_MARKS) and not _NO_COMMENT.match(start)


def plain_characters(text: str) -> str:
    """Return a text with plain minus signs, spaces and digits in place of typeset ones."""
    if not text.isascii():
        for typeset, plain in _PLAIN_CHARACTERS.items():
            text = text.replace(typeset, plain)
    return text
