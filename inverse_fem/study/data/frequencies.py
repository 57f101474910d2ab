"""The data of a model of natural frequencies, and its copies for other readings."""

from typing import Any

import numpy as np

from inverse_fem.core.model import ForwardModel
from inverse_fem.core.spaces import Vector
from inverse_fem.study.setup import Setup

_FAR_OFF = 15.0
"""Readings this many times off the start's frequencies show a wrong unit. g/cm³ makes it 32."""


def has_modes(model: ForwardModel) -> bool:
    """Return whether a model's data are natural frequencies."""
    return hasattr(model, "with_modes")


def with_modes_of(fitted: Any, other: Any) -> Any:
    """Return another build of a model, listing the modes that a fit has paired its data with."""
    return other.with_modes(fitted.modes) if has_modes(fitted) else other


def measured_frequencies(setup: Setup) -> Vector | None:
    """Return the list in ``data.file``, cut to its ``model.modes`` lowest readings. Collective."""
    setup.readings = None  # The reader of sensors' readings would not understand the list.
    setup.legend.units["value"] = setup.settings.units.unit_of("Hz") or ""
    count = setup.model.integer("modes", None)
    if count is not None and count < 1:
        raise setup.model.error("modes", f"must be at least 1, not {count}")
    listed = setup.files.frequencies()
    if listed is None:
        return None

    for source in setup.files.sources:
        setup.notes += source.describe()
    surplus = 0 if count is None else int(np.count_nonzero(listed > 0)) - count
    if surplus <= 0:
        return listed
    setup.notes.append(f"Only the lowest {count} readings are used, as model.modes asks")
    return _cut(listed, surplus)


def _cut(listed: Vector, surplus: int) -> Vector:
    """Return a list without its highest readings, and without the blanks beyond the others."""
    highest = np.argsort(np.nan_to_num(listed), kind="stable")[-surplus:]
    is_kept = ~np.isnan(listed)
    is_kept[highest] = False
    first, last = np.flatnonzero(is_kept)[[0, -1]]
    rows = np.arange(len(listed))
    is_ascending = listed[first] <= listed[last]
    is_kept |= np.isnan(listed) & (rows < last if is_ascending else rows > first)
    return listed[is_kept]


def require_like_the_start(setup: Setup, model: ForwardModel, listed: Vector) -> None:
    """Refuse readings that only a wrong unit can have put so far from the start's. Collective."""
    measured = np.nanmedian(listed)
    computed = np.median(model.linearize(model.initial).value)
    ratio = measured / computed
    if 1 / _FAR_OFF < ratio < _FAR_OFF:
        return
    unit = setup.legend.units["value"]
    factor = f"{max(ratio, 1 / ratio):,.0f} times {'higher' if ratio > 1 else 'lower'}"
    raise setup.settings.table("data").error(
        "file",
        f"has frequencies around {measured:.4g} {unit}, which is {factor} than the start gives "
        f"({computed:.4g} {unit}), so a unit is wrong. If it is the file's, state it in the "
        'heading or as data.units = { value = "kHz" }. Else check mesh.size, the density and the '
        'starts: a plain number is in the problem\'s units, and a quantity such as "170 GPa" or '
        '"7.75 mm" is converted',
    )
