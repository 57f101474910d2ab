"""Text and TOML files, in whichever encoding an editor or a spreadsheet saved them."""

import codecs
import re
import tomllib
from typing import Any

import charset_normalizer

from inverse_fem.core.errors import InputError
from inverse_fem.io.files import MEGABYTE, PathLike, checked_file, excerpt, reading

MAX_TEXT_BYTES = 100 * MEGABYTE
"""A larger text file is refused, unless the caller allows more."""

MAX_TOML_BYTES = 1 * MEGABYTE
"""A larger TOML file is refused."""

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
"""Each byte-order mark stands for an encoding."""

_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
"""Text that is not Unicode is taken to be in one of these code pages."""


def read_text(path: PathLike, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Return the text of a file, without a byte-order mark and with ``\\n`` ending its lines."""
    file = checked_file(path, max_bytes)
    with reading(file, "text"):
        text = decode(file.read_bytes())
    if "\0" in text:
        raise InputError(f"{file}: is a binary file, not text")
    return text


def decode(raw: bytes) -> str:
    """Return bytes as text with ``\\n`` line ends; see `read_text`."""
    encoding = marked_encoding(raw)
    text = raw.decode(encoding) if encoding else _decode_unmarked(raw)
    text = text.replace("\ufeff", "").removesuffix("\x1a")  # DOS ends a file with Ctrl-Z
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def marked_encoding(raw: bytes) -> str:
    """Return the encoding that a byte-order mark or UTF-16's zero bytes reveal, else ``""``."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Most characters of a table in UTF-16 have one zero byte, always on the same side.
    even = raw[0:4096:2]
    odd = raw[1:4096:2]
    if odd.count(0) > len(odd) / 2 > 4 * even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > 4 * odd.count(0):
        return "utf-16-be"
    return ""


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read a TOML file as nested dictionaries."""
    text = read_text(path, MAX_TOML_BYTES)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}{_explain(str(error), text)}") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: a value is too long or too deeply nested") from error


def _decode_unmarked(raw: bytes) -> str:
    """Decode UTF-8, or else a legacy code page. All agree on numbers and delimiters."""
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        pass
    damaged = raw.decode("utf-8", errors="replace")
    valid_beyond_ascii = len(re.findall(r"[^\0-\x7f\ufffd]", damaged))
    if valid_beyond_ascii > 2 * damaged.count("\ufffd"):
        return damaged
    # Detection is unreliable on a stray ° or ü, and needed for whole words in other scripts.
    if re.search(rb"[\x80-\xff]{3}", raw):
        match = charset_normalizer.from_bytes(raw, cp_isolation=_CODE_PAGES).best()
        if match is not None:
            return str(match)
    return raw.decode("cp1252", errors="replace")


_TOML_HINTS = {
    r"[“”‘’„]": "use straight quotes",
    r'=\s*"[^"]*\\': "write a path with / or in single quotes",
    r"=\s*[-+]?\d+,\d": "use a decimal point, not a comma",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))": "a decimal point needs a digit on each side",
    r"=\s*(?!true|false|inf|nan)[A-Za-z]": "text needs quotes",
    r"^\s*[\w.]+\s*:": "write key = value",
    r"[\u00a0\u2212]": "retype its spaces and minus signs, which are not the plain ones",
}
"""Each pattern finds a common slip in a line of TOML, and leads to its cure."""


def _explain(complaint: str, text: str) -> str:
    """Return the parser's complaint with the offending line and the usual cure."""
    parts = re.fullmatch(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", complaint)
    if parts is None:
        return f": {complaint}"
    cause, stated_number = parts.groups()
    lines = text.rstrip("\n").split("\n")
    number = min(int(stated_number or len(lines)), len(lines))
    line = lines[number - 1].strip()

    message = f", line {number}: {cause[0].lower()}{cause[1:]} in {excerpt(line, 60)}"
    for slip, cure in _TOML_HINTS.items():
        if re.search(slip, line):
            return f"{message}; {cure}"
    return message
