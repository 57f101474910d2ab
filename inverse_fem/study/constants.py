"""The table ``[constants]`` outside a model's terms: wherever a number may stand, one may."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.io.settings import Settings
from inverse_fem.io.units import Units, is_quantity
from inverse_fem.io.values import plain_spelling
from inverse_fem.study.formulas import Formula

MAX_NESTING = 12
"""Constants may be made of constants this deeply. Each level can multiply a form's size."""

_KINDS_IN_SI = ("resonance",)
"""A problem of these kinds is in SI unless it says otherwise, since its data comes in hertz."""


class ProblemSettings(Settings):
    """This is the top of a problem file, in which a formula of constants is a number."""

    @cached_property
    def units(self) -> Units:
        kind = plain_spelling(str(self._entries("model").get("kind", "")))
        is_in_si = kind in _KINDS_IN_SI and "units" not in self._values
        return Units({}) if is_in_si else super().units

    def evaluate(self, text: str, like: str | None = None) -> float:
        return _Evaluation(self, like).of_text(text, "", depth=0)

    def names_constant(self, text: object) -> bool:
        return isinstance(text, str) and text.strip() in self.definitions

    def may_be_formula(self, text: str) -> bool:
        if self.definitions or self.unfixed_names:
            return True
        try:
            Formula(text, ())
        except InputError:
            return False
        return True

    @property
    def definitions(self) -> dict[str, Any]:
        """This has the value of each constant as the file writes it, without its deviation."""
        return {
            name: entry.get("value") if isinstance(entry, Mapping) else entry
            for name, entry in self._entries("constants").items()
        }

    @property
    def unfixed_names(self) -> dict[str, str]:
        """This says why each name that has no single value has none."""
        reasons = dict.fromkeys(self._entries("series"), "is a series")
        for experiment in self._entries("experiments").values():
            if isinstance(experiment, Mapping):
                reasons |= dict.fromkeys(experiment, "differs between experiments")
        return reasons | dict.fromkeys(self._entries("unknowns"), "is an unknown")

    def _entries(self, key: str) -> Mapping[str, Any]:
        """Return a table as it stands. The schema may not have accepted it yet."""
        entries = self._values.get(key)
        return entries if isinstance(entries, Mapping) else {}


class FormulaWithConstants(Formula):
    """This formula for NumPy may use the file's constants beside its variables.

    Args:
        table: Any table of the problem file.
        text: The formula, or a number.
        variables: The other names that it may use.
        source: The file and the key, to open each message.
    """

    def __init__(
        self, table: Settings, text: str | float, variables: Sequence[str], source: str
    ) -> None:
        top = table.top
        if not isinstance(top, ProblemSettings):
            top = ProblemSettings({})
        super().__init__(text, [*variables, *top.definitions], source)
        try:
            self._constants = {name: top.evaluate(name) for name in self.names - set(variables)}
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        self.names -= self._constants.keys()

    def numpy(self, /, **values: ArrayLike) -> NDArray[np.float64]:
        """Return the values, given those of the variables."""
        return super().numpy(**self._constants, **values)


class _Evaluation:
    """This works out one formula, and each constant that it reaches only once."""

    def __init__(self, settings: ProblemSettings, like: str | None) -> None:
        self._settings = settings
        self._like = like
        self._definitions = settings.definitions
        self._unfixed = settings.unfixed_names
        self._known: dict[str, float] = {}

    def of_text(self, text: Any, source: str, depth: int, is_whole: bool = True) -> float:
        """Return a value. Only a quantity that is the whole value must have the key's dimension."""
        if is_quantity(text):
            like = self._like if is_whole or self._like == "difference" else None
            return self._settings.units.quantity(text, like, source)
        parsed = Formula(text, [*self._definitions, *self._unfixed], source or "as a formula")
        is_whole = is_whole and self._settings.names_constant(text)
        values = {name: self._of_name(name, depth + 1, is_whole) for name in sorted(parsed.names)}
        return float(parsed.numpy(**values))

    def _of_name(self, name: str, depth: int, is_whole: bool) -> float:
        if name in self._unfixed:
            raise InputError(f"'{name}' {self._unfixed[name]}, and one fixed number is needed here")
        if depth > MAX_NESTING:
            why = f"are made of each other, or nest more than {MAX_NESTING} deep"
            raise InputError(f"constants such as '{name}' {why}")
        if name not in self._known:
            self._settings.table("constants").tolerate(name)
            definition = self._definitions[name]
            self._known[name] = self.of_text(definition, f"constants.{name}", depth, is_whole)
        return self._known[name]
