"""The keys ``noise.amplitude`` and ``noise.phase``, and the columns that stand for them."""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from inverse_fem.core.model import ForwardModel
from inverse_fem.core.numbers import are_few
from inverse_fem.core.spaces import Vector
from inverse_fem.io.settings import Settings
from inverse_fem.io.units.spelling import NUMBER
from inverse_fem.noise.polar import PolarNoise
from inverse_fem.uncertainty.solving import solve

_UNITS = {
    "amplitude": {"%": 0.01},
    "phase": {"deg": 1.0, "°": 1.0, "rad": 180 / np.pi, "mrad": 0.18 / np.pi},
}
"""These units may follow each key's number, and multiply it by so much."""

_LARGEST = {"amplitude": 0.3, "phase": 20.0}
"""Beyond this share and these degrees, the errors are not Gaussian in the two parts."""

_FOR_THE_LAST_FIT = ("callback", "resume", "notify", "finer", "inputs")
"""A trial fit goes without these arguments of ``solve``."""


def read_polar_sizes(table: Settings) -> dict[str, float]:
    """Return the deviations of the amplitude and of the phase, or nothing if neither is stated."""
    stated = [key for key in _UNITS if key in table]
    if len(stated) == 1:
        raise table.error(stated[0], "is not enough; give both noise.amplitude and noise.phase")
    return {key: _size(table, key) for key in stated}


def _size(table: Settings, key: str) -> float:
    parts = re.fullmatch(rf"\s*({NUMBER})\s*({'|'.join(_UNITS[key])})\s*", str(table.value(key)))
    size = float(parts[1]) * _UNITS[key][parts[2]] if parts else table.number(key)
    if not 0 < size <= _LARGEST[key]:
        what = 'a share such as 0.02 or "2%"' if key == "amplitude" else "in degrees"
        raise table.error(key, f"must be {what}, above 0 and at most {_LARGEST[key]:g}")
    return size


def from_deviations(model: ForwardModel, data: Vector, deviations: Vector) -> PolarNoise:
    """Return the noise of readings whose two entries have the deviations along and across them."""
    imag = np.flatnonzero(model.data_space.imaginary_entries())
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = deviations / np.abs(data)
        moduli = np.hypot(data[imag - 1], data[imag])
        shares[imag] = shares[imag - 1] = deviations[imag - 1] / moduli
        angles = np.ones(len(data))
        angles[imag] = angles[imag - 1] = np.degrees(deviations[imag] / moduli)
    return PolarNoise(data, shares, angles)


def as_trial(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of ``solve`` for a fit that leaves no trace and needs no limits."""
    kept = {key: value for key, value in arguments.items() if key not in _FOR_THE_LAST_FIT}
    return kept | {"budget": False}


def about_a_first_fit(model: ForwardModel, arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of ``solve``, with polar noise taken about fitted values. Collective.

    About the measured ones it would weigh low readings more, and bias a few numbers.
    """
    noise = arguments["noise_std"]
    if not (isinstance(noise, PolarNoise) and are_few(model.parameter_space)):
        return arguments
    with warnings.catch_warnings(action="ignore"):
        first = solve(model, **as_trial(arguments))
    if not first.converged:
        return arguments
    return arguments | {"noise_std": replace(noise, readings=first.fitted)}
