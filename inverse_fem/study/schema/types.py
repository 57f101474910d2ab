"""The kinds of value that several tables of a problem file hold."""

from pathlib import Path
from typing import Annotated, Any

from inverse_fem.io.schema import expecting

Formula = Annotated[float | str, expecting("a number or a formula")]
"""A number, a quantity, or text such as ``"1 + sin(pi * x)"``."""

Term = Annotated[
    float | str | list[Any] | dict[Any, Any],
    expecting("a number, a formula, or a list or a table of them"),
]
"""A `Formula`, a list of them by component, or a table of them by region or by unknown."""

Region = Annotated[int | str, expecting("a region's name or number")]

Files = Annotated[str | Path | list[str | Path], expecting("a file's name, or a list of them")]

Column = Annotated[int | str, expecting("a column's heading, or its number from 1")]
