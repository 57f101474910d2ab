"""This package reads tables from CSV, TSV, TXT and XLSX files, as people and loggers save them.

A file passes through four stages. Each has a folder, and hands one type on to the next.

1. `cells` splits the file into a `Sheet`: rows of strings.
2. `typed` finds the header and the data among the rows, and makes a `Table`: columns of numbers
   or text, each with a name and a unit.
3. `roles` decides which columns say when, where and what. That is the table's `Layout`.
4. `readings` makes `Readings`: one entry for each measured value, in the problem's units.

`read_table` runs the first two stages. The other two need to know a problem's sensors and units,
so `inverse_fem.study.data.files` runs them.

Two more folders serve the stages. `clocks` has all that concerns dates and times, and
`instruments` has one small file for the habits of each logger or program.

Whatever could be read in two ways is refused, with the file, the row and the cause.
"""

from collections.abc import Sequence

from inverse_fem.io.files import PathLike, checked_file, reading
from inverse_fem.io.tables.cells import FORMATS, format_of
from inverse_fem.io.tables.cells.sheet import MAX_TABLE_BYTES
from inverse_fem.io.tables.typed.body import Body, read_body
from inverse_fem.io.tables.typed.build import build_table, require_distinct_headings
from inverse_fem.io.tables.typed.headings import column_name
from inverse_fem.io.tables.typed.table import Table

__all__ = ["FORMATS", "Table", "column_name", "open_table", "read_table"]


def read_table(path: PathLike, sheet: str | None = None) -> Table:
    """Read a table, finding its encoding, delimiter, decimal mark and header.

    This is not collective: every rank that calls it reads the whole file.

    Args:
        path: A delimited text file or an XLSX workbook.
        sheet: The sheet of a workbook. By default it is the only one that holds numbers.

    Returns:
        The rows of data, with the names and units of the columns. No unit is converted.

    Raises:
        InputError: The file is damaged, too large, or could be read in two ways.

    Example:
        ```python
        from pathlib import Path
        from tempfile import TemporaryDirectory

        from inverse_fem.io.tables import read_table

        with TemporaryDirectory() as folder:
            path = Path(folder, "log.csv")
            np.savetxt(path, [[0, 1.5], [60, 1.25]], delimiter=",", header="Time (s),Level (m)")
            table = read_table(path)
        assert list(table.column("level")) == [1.5, 1.25]
        ```
    """
    body = _read_body(path, sheet)
    table = build_table(body)
    if body.header is not None:
        require_distinct_headings(table, body.header.number)
    table.require_no_stray_text()
    return table


def open_table(path: PathLike, sheet: str | None = None, missing: Sequence[str] = ()) -> Table:
    """Read a table for a caller that needs only some of its columns.

    Unlike `read_table`, this lets headings repeat, and turns stray text among numbers into
    infinity. `Table.quantities` refuses such text in the columns that are used.

    Args:
        path: A delimited text file or an XLSX workbook.
        sheet: The sheet of a workbook. By default it is the only one that holds numbers.
        missing: Texts that count as blank cells, beside the usual ones.

    Returns:
        The rows of data, with the names and units of the columns.
    """
    return build_table(_read_body(path, sheet), missing)


def _read_body(path: PathLike, sheet: str | None) -> Body:
    """Split a file into cells, and find the header and the data among them."""
    file = checked_file(path, MAX_TABLE_BYTES)
    description, read_sheet = format_of(file)
    with reading(file, description):
        return read_body(read_sheet(file, sheet))
