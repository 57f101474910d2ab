"""The keys ``noise.amplitude`` and ``noise.phase``, and the columns that stand for them."""

import re

import numpy as np

from inverse_fem.core.model import ForwardModel
from inverse_fem.core.spaces import Vector
from inverse_fem.io.settings import Settings
from inverse_fem.io.units.spelling import NUMBER
from inverse_fem.noise.polar import PolarNoise

_UNITS = {
    "amplitude": {"%": 0.01},
    "phase": {"deg": 1.0, "°": 1.0, "rad": 180 / np.pi, "mrad": 0.18 / np.pi},
}
"""These units may follow each key's number, and multiply it by so much."""

_LARGEST = {"amplitude": 0.3, "phase": 20.0}
"""A larger share, or more degrees, is more likely a mistake of the unit."""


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


def with_errors(
    model: ForwardModel, exact: Vector, errors: Vector, sizes: dict[str, float]
) -> Vector:
    """Return data with errors of these sizes, from a draw of deviation 1 for each entry."""
    imag = np.flatnonzero(model.data_space.imaginary_entries())
    data = exact * (1 + sizes["amplitude"] * errors)
    factors = (1 + sizes["amplitude"] * errors[imag - 1]) * np.exp(
        1j * np.radians(sizes["phase"]) * errors[imag]
    )
    values = (exact[imag - 1] + 1j * exact[imag]) * factors
    data[imag - 1] = values.real
    data[imag] = values.imag
    return data
