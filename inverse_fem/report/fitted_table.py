"""The file ``fitted.csv``: where and when each reading was taken, and how it is fitted."""

import re
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.atomic import replacing
from inverse_fem.core.parallel import anywhere, together

if TYPE_CHECKING:  # A command that only writes columns need not load the readers of tables.
    from inverse_fem.report.fit import Fit

_ROWS_AT_ONCE = 50_000
"""A rank turns this many rows into text at a time, so that a long table takes little memory."""

_NUMBER = "%.14g"
"""Numbers get more digits than any instrument has. Further ones take twice as long to write."""

_DAYS_BEFORE_1970 = 25_569
"""Spreadsheets count dates in days, and this is their number for 1 January 1970."""

_SECONDS_PER_DAY = 86_400

_FORMULA = re.compile(r'[\s"]*[=+\-@]')
"""A spreadsheet takes a cell that starts so for a formula."""

type Columns = Mapping[str, NDArray[Any]]
"""Columns are arrays of equal length by their headings. They hold numbers, or else names."""


def fitted_columns(fit: "Fit") -> dict[str, NDArray[Any]]:
    """Return the columns of the table for a fit's readings. An application may add its own."""
    columns: dict[str, NDArray[Any]] = dict(fit.labels)
    calendar = fit.legend.calendar
    if calendar is not None and "time" in columns:
        days = calendar.seconds(columns["time"]) / _SECONDS_PER_DAY
        columns["serial_date"] = days + _DAYS_BEFORE_1970

    names = fit.legend.sensors
    numbers = fit.sensor_numbers
    if names and numbers is not None:
        unnamed = [str(number + 1) for number in range(len(names), numbers.max(initial=0) + 1)]
        columns["sensor"] = np.array([*names, *unnamed], dtype=object)[numbers]

    columns["measured"] = fit.measured
    columns["fitted"] = fit.fitted
    columns["residual"] = fit.residuals
    columns["used"] = fit.is_used
    return columns | {f"sensitivity_{name}": row for name, row in fit.sensitivities.items()}


def write_columns(path: Path, columns: Columns, owners: MPI.Comm, comm: MPI.Comm) -> None:
    """Write a table whose rows are spread over ranks, without gathering it. Collective.

    Args:
        path: The file, which is replaced atomically.
        columns: This rank's rows. Every rank has the same headings.
        owners: The ranks that hold one whole table between them.
        comm: All ranks of the run. Of several copies of the table, that on rank 0 is written.
    """
    failure = None
    if anywhere(owners, comm.rank == 0):
        pieces = _pieces(columns, owners)
        if owners.rank == 0:
            try:
                with replacing(path, sync=False) as scratch, scratch.open("wb") as file:
                    file.write(_encoded(",".join(map(_cell, columns)) + "\n"))
                    file.writelines(pieces)
            except OSError as error:
                failure = error
        for _ in pieces:  # The other ranks send their rows, even if the disk is full.
            pass
    with together(comm):
        if failure is not None:
            raise failure


def _pieces(columns: Columns, owners: MPI.Comm) -> Iterator[bytes]:
    """Yield the text of all ranks' rows on their rank 0, and nothing elsewhere. Collective."""
    count = len(next(iter(columns.values())))
    for start in range(0, owners.allreduce(count, MPI.MAX), _ROWS_AT_ONCE):
        text = _rows([column[start : start + _ROWS_AT_ONCE] for column in columns.values()])
        yield from owners.gather(_encoded(text)) or ()


def _rows(columns: list[NDArray[Any]]) -> str:
    """Return lines of text. One format for all cells is twice as fast as the module ``csv``."""
    formats = []
    cells = []
    for column in columns:
        values = column.tolist()
        if column.dtype.kind in "OU":
            safe = {name: _cell(name) for name in set(values)}
            formats.append("%s")
            cells.append([safe[name] for name in values])
        else:
            formats.append(_NUMBER if column.dtype.kind == "f" else "%d")
            cells.append(values)
    lines = (",".join(formats) + "\n") * len(columns[0])
    return lines % tuple(chain.from_iterable(zip(*cells, strict=True)))


def never_a_formula(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would take for a formula, and run.

    Some spreadsheets split a line at semicolons, so what follows one is guarded too.
    """
    return ";".join(f"'{part}" if _FORMULA.match(part) else part for part in name.split(";"))


def _cell(name: str) -> str:
    """Return a name as a cell on one line, which a spreadsheet shows as text."""
    text = never_a_formula(" ".join(name.split()))
    if any(mark in text for mark in ',;"'):
        return '"' + text.replace('"', '""') + '"'
    return text


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", errors="replace")
