"""Dimensions, and the record of which must be equal."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.settings import Settings
from inverse_fem.io.units.sizes import BASE, size_of
from inverse_fem.io.units.spelling import Unit

_ROUNDING = 1e-6
"""An exponent below this is zero."""

_MOST_NAMED = 5
"""A message names at most this many quantities."""


@dataclass(frozen=True, eq=False)
class Dimension:
    """A dimension is a product of powers of the base dimensions, and of some that are sought.

    Attributes:
        exponents: The exponent of each base dimension. NaN stands for any.
        symbols: The exponent of each sought dimension, such as a state's.
        evidence: The stated units from which it follows, in words.
        is_loose: Whether a formula may have left out a factor of 1 with a unit, as in ``q * t``.
    """

    exponents: Vector = field(default_factory=lambda: np.zeros(len(BASE)))
    symbols: Mapping[str, float] = field(default_factory=dict)
    evidence: tuple[str, ...] = ()
    is_loose: bool = False

    @classmethod
    def of(cls, unit: Unit, what: str) -> "Dimension":
        """Return the dimension of the unit in which something is stated."""
        return cls(size_of(unit).exponents, evidence=(f"{what} in {unit.text}",))

    @classmethod
    def base(cls, name: str, exponent: float = 1.0) -> "Dimension":
        """Return a power of a base dimension."""
        return cls(np.where(np.array(BASE) == name, exponent, 0.0))

    @classmethod
    def sought(cls, name: str) -> "Dimension":
        """Return a dimension that is to follow from its uses."""
        return cls(symbols={name: 1.0})

    def __mul__(self, other: "Dimension") -> "Dimension":
        sums = {
            name: self.symbols.get(name, 0.0) + other.symbols.get(name, 0.0)
            for name in {**self.symbols, **other.symbols}
        }
        return Dimension(
            exponents=self.exponents + other.exponents,
            symbols={name: power for name, power in sums.items() if abs(power) > _ROUNDING},
            evidence=tuple(dict.fromkeys(self.evidence + other.evidence)),
            is_loose=self.is_loose or other.is_loose,
        )

    def __pow__(self, power: float) -> "Dimension":
        symbols = {name: power * exponent for name, exponent in self.symbols.items()}
        return replace(self, exponents=power * self.exponents, symbols=symbols)

    def __truediv__(self, other: "Dimension") -> "Dimension":
        return self * other**-1


PURE = Dimension()
"""This is the dimension of a ratio."""

LENGTH = Dimension.base("length")
"""This is the dimension of a coordinate."""

TIME = Dimension.base("time")
"""This is the dimension of t."""

ANY_LENGTHS = Dimension.base("length", np.nan)
"""This is a power of length that is not known, such as that of a thickness which is left out."""


class Ledger:
    """A ledger finds the sought dimensions by elimination, and objects to a contradiction."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._found: dict[str, Dimension] = {}
        self._vague: list[tuple[str, Dimension]] = []

    def equate(self, key: str, stated: Dimension | None, wanted: Dimension | None) -> None:
        """Require that a key's dimension is the one that its use asks for. None suits any."""
        if stated is None or wanted is None:
            return
        ratio = stated / wanted
        if ratio.is_loose or np.isnan(ratio.exponents).any():
            self._vague.append((key, ratio))  # What is certain must be known first.
        else:
            self._require_pure(key, ratio)

    def finish(self) -> None:
        """Check the uses that leave something open."""
        for key, ratio in sorted(self._vague, key=lambda use: use[1].is_loose):
            self._require_pure(key, ratio)

    def _require_pure(self, key: str, ratio: Dimension) -> None:
        for name, found in self._found.items():  # None holds a symbol that was found before it.
            if name in ratio.symbols:
                ratio *= (found / Dimension.sought(name)) ** ratio.symbols[name]
        if ratio.symbols:
            name, power = next(iter(ratio.symbols.items()))
            self._found[name] = Dimension.sought(name) / ratio ** (1 / power)
        elif ratio.evidence and np.abs(np.nan_to_num(ratio.exponents)).max() > _ROUNDING:
            self._object(key, ratio)

    def _object(self, key: str, ratio: Dimension) -> None:
        units = self._settings.units
        excess = units.product(np.nan_to_num(ratio.exponents))
        evidence = "; ".join(ratio.evidence[:_MOST_NAMED])
        why = f"has a dimension that does not suit its use, by a factor of {excess}: {evidence}"
        error: InputError = self._settings.error(key, why)
        if not ratio.is_loose:
            raise error
        units.warn_once(str(error))
