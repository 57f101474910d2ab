"""Stage 1 splits a file into a `Sheet`: rows of strings. Each file format has a reader here."""

import codecs
from collections.abc import Callable
from pathlib import Path

from inverse_fem.core.errors import InputError
from inverse_fem.io.files import first_bytes
from inverse_fem.io.tables.cells.delimited import read_delimited
from inverse_fem.io.tables.cells.sheet import Sheet
from inverse_fem.io.tables.cells.xle import read_xle
from inverse_fem.io.tables.cells.xlsx import read_xlsx

type SheetReader = Callable[[Path, str | None], Sheet]
"""A reader takes a file, and the name of a sheet in it or None."""

FORMATS: dict[bytes, tuple[str, SheetReader]] = {
    b"PK\x03\x04": ("an XLSX workbook", read_xlsx),
    b"<?xml": ("an XLE file", read_xle),
    b"<html": ("a table", read_xle),
    b"<!DOCTYPE": ("a table", read_xle),
    b"": ("a table", read_delimited),
}
"""The first bytes of a file give its format's description and reader. The first match wins."""

_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"
"""An XLS workbook starts with these bytes, and so does an XLSX workbook with a password."""

_OPEN_DOCUMENT_MARK = b"mimetypeapplication"
"""An ODS workbook has these bytes near its start."""


def format_of(file: Path) -> tuple[str, SheetReader]:
    """Return the description of a file's format, and the function that reads it."""
    start = first_bytes(file, 64)
    if start.startswith(_OLE_SIGNATURE) or _OPEN_DOCUMENT_MARK in start:
        raise InputError(f"{file}: save this workbook as XLSX, without a password, or as CSV")
    unmarked = start.removeprefix(codecs.BOM_UTF8)
    signature = next(signature for signature in FORMATS if unmarked.startswith(signature))
    return FORMATS[signature]
