"""These are the keys with which a problem file says how a table is to be read."""

from dataclasses import dataclass

from inverse_fem.io.settings import Settings

type ColumnName = str | int
"""A column is named by its heading, or by its number from 1."""


@dataclass(frozen=True)
class Options:
    """The options are what one table of the problem file says about reading its files.

    Attributes:
        settings: That table.
        sheet: The sheet of a workbook.
        columns: The column of each role or sensor.
        units: The unit of "time", "length", "value" or a heading. It replaces what the file says.
        codes: The numbers that mean no reading, or None for the usual ones.
        marks: The texts that mean no reading, beside the usual ones.
        where: The cell, or the list of cells, that a row must have under each of these headings.
        quantity: What the values are readings of, unless their sensor says so itself.
    """

    settings: Settings
    sheet: str | None
    columns: dict[str, ColumnName]
    units: dict[str, str]
    codes: list[float] | None
    marks: tuple[str, ...]
    where: dict[str, object]
    quantity: str = ""

    @classmethod
    def read(cls, settings: Settings) -> "Options":
        """Read the keys ``sheet``, ``columns``, ``units``, ``missing`` and ``where``."""
        columns = settings.table("columns")
        units = settings.table("units")
        where = settings.table("where")
        codes, marks = _read_missing(settings)
        return cls(
            settings=settings,
            sheet=settings.text("sheet", None),
            columns={key: column_key(columns, key) for key in columns.keys()},  # noqa: SIM118
            units={key: units.text(key) for key in units.keys()},  # noqa: SIM118
            codes=codes,
            marks=marks,
            where={key: where.value(key) for key in where.keys()},  # noqa: SIM118
        )

    def key(self, name: str) -> str:
        """Return the dotted name of a key, for a message."""
        return f"{self.settings.prefix}.{name}"


def column_key(settings: Settings, key: str) -> ColumnName:
    """Return the column that a key names."""
    value = settings.value(key)
    if isinstance(value, str) or (type(value) is int and value >= 1):
        return value
    raise settings.error(key, f"must be a heading, or a column's number from 1, not {value!r}")


def _read_missing(settings: Settings) -> tuple[list[float] | None, tuple[str, ...]]:
    """Return the numbers and the texts under ``missing``. An empty list turns off the codes."""
    missing = settings.value("missing", None)
    if missing is None:
        return None, ()
    if missing == []:
        return [], ()
    entries = missing if isinstance(missing, list) else [missing]
    if not all(type(entry) in (int, float, str) for entry in entries):
        raise settings.error("missing", "must list numbers or texts, such as [-9999, 'ERR']")
    codes = [entry for entry in entries if not isinstance(entry, str)]
    marks = tuple(entry for entry in entries if isinstance(entry, str))
    return codes or None, marks
