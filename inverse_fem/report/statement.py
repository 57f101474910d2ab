"""A model in words and symbols, as plain data, and its section of the page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:  # A kind imports this module, and must not wait for Matplotlib.
    from inverse_fem.report.page import Page

_MOST_ROWS = 200
"""A table is cut off after this many rows."""

_MOST_UNFOLDED = 12
"""A table of inputs with more rows than this opens only on a click."""

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


class Symbol(NamedTuple):
    """This explains a symbol of the equations.

    Attributes:
        name: The symbol, such as ``k``.
        meaning: What it is, such as "conductivity".
        value: Its formula or value, as the user wrote it.
        unknowns: The unknowns that it depends on.
    """

    name: str
    meaning: str
    value: str = ""
    unknowns: Sequence[str] = ()


class Constraint(NamedTuple):
    """This is an initial or a boundary condition.

    Attributes:
        where: The place or the time at which it holds.
        equation: The condition in symbols.
        meaning: The condition in words.
    """

    where: str
    equation: str
    meaning: str


class Listing(NamedTuple):
    """This is a table of texts. Its first heading says what the rows are."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Statement:
    """A statement describes a model. All of it is plain text, with Unicode for the mathematics.

    Attributes:
        words: What the model is. A blank line parts two paragraphs.
        equations: The equations, such as ``−∇·(k∇u) = f``.
        conditions: The initial and the boundary conditions.
        symbols: The symbols of both.
        listings: Further tables, such as that of the constants.
        facts: Further things to know, by name.
        code: The program that defines the model, if the user wrote one.
    """

    words: str = ""
    equations: Sequence[str] = ()
    conditions: Sequence[Constraint] = ()
    symbols: Sequence[Symbol] = ()
    listings: Sequence[Listing] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    code: str = ""


def numbered(symbol: str, number: int) -> str:
    """Return a symbol with a subscript, such as ``g₂``."""
    return symbol + str(number).translate(_SUBSCRIPTS)


def add_statement(page: "Page", statement: Statement) -> None:
    """Add the section that states the model."""
    page.section("Model")
    for paragraph in filter(None, statement.words.split("\n\n")):
        page.text(paragraph)
    for equation in statement.equations:
        page.equation(equation)

    symbols = [
        (symbol.name, symbol.meaning, symbol.value, ", ".join(symbol.unknowns))
        for symbol in statement.symbols
    ]
    _add_listing(page, Listing(["Where", "Condition", "Meaning"], statement.conditions))
    _add_listing(
        page, Listing(["Symbol", "Meaning", "Formula or value", "Unknowns in it"], symbols)
    )
    for listing in statement.listings:
        _add_listing(page, listing, may_fold=True)
    page.facts(statement.facts)
    if statement.code:
        page.code(statement.code, folded="The model's code")


def _add_listing(page: "Page", listing: Listing, may_fold: bool = False) -> None:
    """Add a table without its empty columns."""
    rows = listing.rows[:_MOST_ROWS]
    filled = [index for index, column in enumerate(zip(*rows, strict=True)) if any(column)]
    is_folded = may_fold and len(rows) > _MOST_UNFOLDED
    page.table(
        [listing.headings[index] for index in filled],
        [[row[index] for index in filled] for row in rows],
        folded=f"{listing.headings[0]}: {len(listing.rows):,} rows" if is_folded else "",
    )
    if len(listing.rows) > len(rows):
        page.text(f"The table has the first {len(rows)} of {len(listing.rows):,} rows.")


def without_folders(value: Any) -> Any:
    """Return a setting, or a table or list of them, with only the name of each absolute path.

    A page is handed on, and the folders of this computer are nothing to its readers.
    """
    if isinstance(value, Mapping):
        return {key: without_folders(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_folders(item) for item in value]
    if isinstance(value, str | PurePath) and PurePath(value).is_absolute():
        return PurePath(value).name
    return value
