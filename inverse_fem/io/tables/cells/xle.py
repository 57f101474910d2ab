"""This reads Solinst's XLE files, which are XML. Other XML, and HTML, is refused by name."""

from pathlib import Path
from xml.etree import ElementTree

from inverse_fem.core.errors import InputError
from inverse_fem.io.tables.cells.sheet import MAX_TABLE_BYTES, Row, Sheet, check_cell_count
from inverse_fem.io.text import read_text


def read_xle(file: Path, sheet: str | None = None) -> Sheet:
    """Return a header, and a row for each entry of the log."""
    text = read_text(file, MAX_TABLE_BYTES)
    if "<Body_xle" not in text or "<!DOCTYPE" in text:
        raise InputError(f"{file}: is XML or HTML, and no table; export it as CSV")
    check_cell_count(file, text.count("</"))
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{file}: this XLE file is damaged: {error}") from None

    entries = root.findall("Data/Log")
    tags = [cell.tag for cell in entries[0]] if entries else []
    channels = [f"{tag.capitalize()}_data_header" for tag in tags]
    names = [
        root.findtext(f"{channel}/Identification") or tag
        for channel, tag in zip(channels, tags, strict=True)
    ]
    units = [root.findtext(f"{channel}/Unit", "") for channel in channels]
    headings = [
        f"{name.strip()} ({unit.strip()})" if unit.strip() else name.strip()
        for name, unit in zip(names, units, strict=True)
    ]
    cells = [headings, *([entry.findtext(tag, "").strip() for tag in tags] for entry in entries)]
    rows = (Row(number, row) for number, row in enumerate(cells, start=1) if any(row))
    return Sheet(file, rows, {}, "\t")
