"""What an experiment tells of its readings: their frequency, and the place of their source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from inverse_fem.core.spaces import Vector

EXPERIMENT_LABELS = ("frequency", "source_x", "source_y", "source_z")
"""An experiment that has a number under one of these names gives it to its readings as a label."""


@dataclass(frozen=True)
class AtFrequency:
    """A built-in model runs a user's experiment at one of its frequencies.

    The user's functions get the experiment and the frequency as separate arguments.

    Attributes:
        frequency: The frequency, in cycles per unit of time.
        experiment: The user's experiment, or None if there are none.
        number: The place of that experiment in the user's list, from 1.
    """

    frequency: float
    experiment: Any = None
    number: int | None = None


def as_arguments(experiment: Any) -> dict[str, Any]:
    """Return the ``experiment`` and the ``frequency`` that a user's function may ask for."""
    frequency = _label_of(experiment, "frequency")
    stated = experiment.experiment if isinstance(experiment, AtFrequency) else experiment
    return {"experiment": stated, "frequency": None if np.isnan(frequency) else frequency}


def labels_of(experiments: Sequence[Any]) -> dict[str, Vector]:
    """Return the labels that any of the experiments has, with an entry for each of them."""
    numbers = [
        experiment.number if isinstance(experiment, AtFrequency) else number
        for number, experiment in enumerate(experiments, start=1)
    ]
    labels = {} if None in numbers else {"experiment": np.array(numbers)}
    for name in EXPERIMENT_LABELS:
        column = np.array([_label_of(experiment, name) for experiment in experiments])
        if np.isfinite(column).any():
            labels[name] = column
    return labels


def _label_of(experiment: Any, name: str) -> float:
    """Return the number that an experiment has as a key or an attribute, or else NaN."""
    if isinstance(experiment, AtFrequency) and name != "frequency":
        experiment = experiment.experiment
    is_mapping = isinstance(experiment, Mapping)
    value = experiment.get(name) if is_mapping else getattr(experiment, name, None)
    return float(value) if isinstance(value, Real) else np.nan
