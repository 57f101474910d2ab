"""These functions tell what one cell holds: a number, a missing value or text."""

import cmath
import re

from inverse_fem.io.units.spelling import usual_unit

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
"""A number may have either decimal mark, and Fortran's D before its exponent."""

_GROUPED_NUMBER = re.compile(r"[-+]?\d{1,3}([ ,.'’]\d{3})+([.,]\d+)?", re.ASCII)
"""This matches a number with thousands separators."""

_UNSIGNED = r"(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?|(?i:nan))"
"""This matches a part of a complex number, without its sign."""

_COMPLEX = re.compile(
    rf"\(? *(?:(?P<real>[-+]?{_UNSIGNED}) *(?=[-+]))?"
    rf"(?P<sign>\+ *-|[-+]?) *(?P<imag>{_UNSIGNED})? *\*?(?:[ijIJ]|im) *\)?",
    re.ASCII,
)
"""This matches a complex number as NumPy, MATLAB, Julia and spreadsheets write it."""

TO_PYTHON = str.maketrans(",dD", ".ee")
"""This gives a number the decimal mark and the exponent that Python reads."""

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
    """Return whether a cell is a number, though perhaps complex or with thousands separators."""
    return is_number(cell) or _GROUPED_NUMBER.fullmatch(cell) is not None or is_complex(cell)


def is_complex(cell: str) -> bool:
    """Return whether a cell is a complex number with both parts. A cell ``2i`` may be a name."""
    parts = _COMPLEX.fullmatch(cell) if cell.endswith(tuple("ijIJm)")) else None
    return parts is not None and parts["real"] is not None


def as_complex(cell: str) -> complex | None:
    """Return the value of a cell that is a real or complex number or is missing, or else None."""
    if is_missing(cell):
        return complex("nan+nanj")
    if is_number(cell):
        return complex(float(cell.translate(TO_PYTHON)))
    parts = _COMPLEX.fullmatch(cell)
    if parts is None:
        return None
    real = float((parts["real"] or "0").translate(TO_PYTHON))
    imag = float((parts["imag"] or "1").translate(TO_PYTHON))
    value = complex(real, -imag if "-" in parts["sign"] else imag)
    return complex("nan+nanj") if cmath.isnan(value) else value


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
