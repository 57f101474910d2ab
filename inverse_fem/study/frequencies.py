"""The frequencies of a built-in model that oscillates: from ``[model]``, or from the readings."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from inverse_fem.io.settings import Settings
from inverse_fem.io.units import is_quantity, unit_in
from inverse_fem.io.units.sizes import registry
from inverse_fem.models.terms import needs
from inverse_fem.study.data.paths import has_table, named_tables
from inverse_fem.study.setup import Setup, origin
from inverse_fem.study.vocabulary import MAX_EXPERIMENTS, Vocabulary

_KEYS = ("frequency", "period")
"""Either of these keys says how fast a model oscillates."""

_FROM_DATA = "data"
"""This value of ``model.frequency`` asks for the frequencies that the readings have."""


def oscillates(setup: Setup, is_implied: bool) -> bool:
    """Return whether a file describes a steady oscillation. Collective.

    Args:
        setup: The problem file.
        is_implied: Whether the file would lack something if it did not. A constant ``frequency``
            of the experiments then says so too.
    """
    if any(key in setup.model for key in _KEYS) or (is_implied and _key_of_experiments(setup)):
        return True
    return setup.readings is not None and setup.readings.is_complex


def read_frequencies(setup: Setup, vocabulary: Vocabulary) -> dict[str | None, list[float]]:
    """Return each experiment's frequencies, in cycles per unit of time.

    Without ``[experiments]``, they stand under None.
    """
    model = setup.model
    stated = [key for key in _KEYS if key in model]
    if len(stated) > 1:
        raise model.error("period", "and model.frequency are both set; give one")
    key = stated[0] if stated else _key_of_experiments(setup)
    value = model.value(key) if stated else key or _FROM_DATA

    frequencies: dict[str | None, list[float]] = {}
    for number, name in enumerate(vocabulary.experiments or [None], start=1):
        if value == _FROM_DATA:
            frequencies[name] = _of_readings(setup, number, name)
        else:
            frequencies[name] = _stated(setup, vocabulary, key, value, name)
    if sum(map(len, frequencies.values())) > MAX_EXPERIMENTS:
        why = f"makes more than the limit of {MAX_EXPERIMENTS:,} solves; choose some by data.where"
        raise model.error(key or "frequency", why)
    return frequencies


def _key_of_experiments(setup: Setup) -> str:
    """Return "frequency" or "period" if an experiment has such a constant, and else nothing."""
    experiments = named_tables(setup.settings, "experiments").values()
    return next((key for key in _KEYS for table in experiments if has_table(table, key)), "")


def _of_readings(setup: Setup, number: int, name: str | None) -> list[float]:
    """Return the frequencies at which an experiment has readings."""
    readings = setup.readings
    if readings is None or "frequency" not in readings.labels:
        raise setup.model.error("frequency", "must be stated, or be a column of the readings")
    labels = readings.labels
    if name is not None and "experiment" in labels:
        of_experiment = labels["frequency"][labels["experiment"] == number]
        if len(of_experiment) == 0:
            raise setup.model.error("frequency", f"must be stated, as '{name}' has no readings")
        readings = replace(readings, labels={"frequency": of_experiment})
    return [float(frequency) for frequency in readings.frequencies()]


def _stated(
    setup: Setup, vocabulary: Vocabulary, key: str, value: Any, name: str | None
) -> list[float]:
    """Return an experiment's frequencies, from the value of the key "frequency" or "period"."""
    model = setup.model
    if isinstance(value, Mapping):
        if set(value) != set(vocabulary.experiments or ()):
            raise model.error(key, "is a table, so it needs the names of [experiments] as its keys")
        value = value[name]

    frequencies = []
    for entry in value if isinstance(value, list) else [value]:
        formula = model.as_number(key, entry) if is_quantity(entry) else entry
        term = vocabulary.parse(formula, origin(model, key))
        if isinstance(term, list) or needs(term) - {"experiment"}:
            raise model.error(key, "must be made of numbers and constants alone")
        number = term(experiment=name) if needs(term) else term
        if not isinstance(number, float) or number < 0 or (key == "period" and number == 0):
            raise model.error(key, f"must be positive, not {entry!r}")
        if key == "period":
            number = 1 / number
        elif _counts_radians(setup.settings, entry, name):
            number /= 2 * math.pi
        frequencies.append(number)
    if not frequencies or len(set(frequencies)) < len(frequencies):
        raise model.error(key, "must list at least one value, and none twice")
    return frequencies


def _counts_radians(settings: Settings, entry: object, experiment: str | None) -> bool:
    """Return whether a quantity, or the constant of that name, is in a unit like rad/s or rpm."""
    owners = [settings.table("constants")]
    if experiment is not None:
        owners.insert(0, settings.table("experiments").table(experiment))
    name = str(entry).strip()
    definitions = [owner.value(name) for owner in owners if has_table(owner, name)]
    unit = unit_in(definitions[0] if definitions else entry)
    if unit is None:
        return False
    return any("radian" in str(registry().get_root_units(part)[1]) for part, _ in unit.powers)
