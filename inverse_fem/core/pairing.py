"""Which mode each measured frequency belongs to, and what is left over on either side."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from inverse_fem.core.measure import with_unit

_MULTIPLES = ((1e10, 1e9, "GHz"), (1e7, 1e6, "MHz"), (1e4, 1e3, "kHz"))
"""From each of these many hertz on, a frequency is shown in this multiple, with this name."""


@dataclass(frozen=True, kw_only=True)
class Pairing:
    """A pairing says which mode each reading is. Modes count from 1, without rigid motions.

    Attributes:
        modes: The mode of each reading in the user's order, or None for a stray or a blank.
        missing: The computed frequency of each mode that lies among the readings and has none.
        marked: Those of the missing modes whose gaps the user has marked.
        merged: The modes that have the frequency of a neighbour, and share its reading.
        strays: The readings that fit no mode, and are left out of the fit.
        misfit: The root mean square of measured minus fitted frequency, without the strays.
        relative_misfit: The same, with each difference as a share of its reading.
        is_certain: Whether this pairing fits better than chance, and better than all others.
    """

    modes: tuple[int | None, ...]
    missing: Mapping[int, float]
    marked: tuple[int, ...]
    merged: tuple[int, ...]
    strays: tuple[float, ...]
    misfit: float
    relative_misfit: float
    is_certain: bool


def pairing_summary(pairing: Pairing) -> dict[str, Any]:
    """Return the entries of ``result.json``."""
    entries = asdict(pairing)
    entries["missing"] = [
        {"mode": mode, "frequency": frequency} for mode, frequency in pairing.missing.items()
    ]
    return {
        "rms_misfit": entries.pop("misfit"),
        "relative_rms_misfit": entries.pop("relative_misfit"),
        "pairing": entries,
    }


def shown_unit(frequency: float, unit: str) -> tuple[float, str]:
    """Return the size and the name of the unit in which frequencies of this size are shown."""
    if unit == "Hz":
        for least, size, name in _MULTIPLES:
            if frequency >= least:
                return size, name
    return 1.0, unit


def frequency_in_words(frequency: float, unit: str) -> str:
    """Return a text such as "184.6 kHz". The unit is that of the number, or "" if not known."""
    size, name = shown_unit(frequency, unit)
    rounded = float(f"{frequency / size:.4g}")
    return with_unit(f"{rounded:.10g}", name)
