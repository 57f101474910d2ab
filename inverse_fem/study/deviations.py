"""The deviations that a problem file states for its constants and series."""

import copy
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from inverse_fem.io.settings import Settings
from inverse_fem.io.units import have_same_dimension, is_quantity, unit_in
from inverse_fem.io.units.spelling import NUMBER
from inverse_fem.io.values import shown
from inverse_fem.study.schema.measurements import UncertainConstant

_PERCENTAGE = re.compile(rf"\s*({NUMBER})\s*%\s*")
"""This pattern matches text such as "3%"."""


@dataclass(frozen=True)
class Error:
    """One cause of error turns a value v into (1 + scale) · v + offset."""

    scale: float = 0.0
    offset: float = 0.0

    def times(self, factor: float) -> "Error":
        """Return an error that is so many times as large."""
        return Error(factor * self.scale, factor * self.offset)

    def applied_to(self, values: Any) -> Any:
        """Return a number or an array with this error."""
        return (1 + self.scale) * values + self.offset


def without_deviations(settings: Settings, values: dict[str, Any]) -> dict[str, Any]:
    """Return a file's content with its bare value in the place of each uncertain constant.

    So no reader of a constant needs to know that it may have a deviation.

    Args:
        settings: The content, ready for reading.
        values: The same content.
    """
    plain = copy.deepcopy(values)
    for name, experiment, table in uncertain_constants(settings):
        owner = plain["constants"] if experiment is None else plain["experiments"][experiment]
        owner[name] = table.value("value")
    return plain


def uncertain_constants(settings: Settings) -> Iterator[tuple[str, str | None, Settings]]:
    """Yield the name, the experiment and the checked table of each constant that has a table."""
    experiments = settings.table("experiments")
    owners: dict[str | None, Settings] = {None: settings.table("constants")}
    for name in experiments:
        if _is_table(experiments.value(name)):
            owners[name] = experiments.table(name)

    for experiment, owner in owners.items():
        for name in owner:
            entry = owner.value(name)
            if name != "file" and _is_table(entry):
                prefix = f"{owner.prefix}.{name}"
                table = Settings(entry, owner.source, prefix, owner, UncertainConstant)
                table.validate()
                yield name, experiment, table


def read_errors(table: Settings, value: object = None) -> tuple[list[Error], str]:
    """Return one deviation of each cause under the key ``deviation``, and all of them in words.

    Args:
        table: The table of a constant or a series.
        value: The constant as the file writes it, whose unit the deviation must suit.
    """
    stated = table.value("deviation", [])
    entries = stated if isinstance(stated, list) else [stated]
    errors = {str(entry): _error(table, entry, value) for entry in entries}
    words = ", ".join(f"±{text}" for text, error in errors.items() if error != Error())
    causes = [errors[str(entry)] for entry in entries]
    return [error for error in causes if error != Error()], words


def _error(table: Settings, entry: object, value: object) -> Error:
    percentage = _PERCENTAGE.fullmatch(entry) if isinstance(entry, str) else None
    if percentage is None:
        size = _absolute_size(table, entry, value)
    elif isinstance(value, str) and _PERCENTAGE.fullmatch(value):
        why = "is in percent, like the value, and so has two meanings; write the value as a number"
        raise table.error("deviation", why)
    else:
        size = float(percentage[1]) / 100
    if size < 0:
        raise table.error("deviation", f"must be at least 0, not {shown(entry)}")
    if percentage is not None and size >= 1:
        raise table.error("deviation", f"must be less than 100%, not {shown(entry)}")
    return Error(offset=size) if percentage is None else Error(scale=size)


def _absolute_size(table: Settings, entry: object, value: object) -> float:
    """Return a number, or a quantity in the problem's units."""
    if table.top.names_constant(entry):
        entry = table.top.table("constants").value(str(entry).strip())
    wanted = unit_in(value)
    try:
        if is_quantity(entry):
            size = table.units.quantity(str(entry), like="difference")
        else:
            size = table.as_number("deviation", entry, like="difference")
    except ValueError as error:
        why = str(error)
        if not is_quantity(entry):
            why = f'must be a number, a quantity or a share such as "3%", not {shown(entry)}'
        raise table.error("deviation", why) from None

    unit = unit_in(entry)
    is_formula = isinstance(entry, str) and not is_quantity(entry)
    if is_formula:
        return size
    if wanted is not None and size and (unit is None or not have_same_dimension(unit, wanted)):
        raise table.error("deviation", f"must be in percent, or have a unit like {wanted.text}")
    return size


def _is_table(entry: object) -> bool:
    return isinstance(entry, Mapping)
