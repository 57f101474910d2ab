"""This reads the table ``[noise]``, simulates data, and describes data that was read."""

from typing import Literal

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.io.settings import Settings
from inverse_fem.io.sources import describe_sources
from inverse_fem.io.tables.readings.readings import Readings
from inverse_fem.noise import Misfit
from inverse_fem.noise.robust import Huber, Robust, StudentT
from inverse_fem.noise.serial import along_series
from inverse_fem.noise.series import find_series
from inverse_fem.noise.sources import require_whole_readings
from inverse_fem.noise.synthetic import add_noise
from inverse_fem.report.data_labels import data_labels
from inverse_fem.study.data.components import lists_components, std_by_component
from inverse_fem.study.data.polar_noise import read_polar_sizes, with_errors
from inverse_fem.study.parameter import stated_value
from inverse_fem.study.refined import refined
from inverse_fem.study.setup import Case, Refinement, Setup
from inverse_fem.uncertainty.correlated import Correlation

_SIZE_KEYS = ("level", "norm", "std")
"""At most one of these keys states the size of the noise."""

_ROBUST: dict[str, type[Robust]] = {"huber": Huber, "student": StudentT}
"""The key ``robust`` names one of these losses, or is "none"."""


class Noise:
    """This holds the table ``[noise]``.

    Attributes:
        level: The noise's norm as a share of the data's, if it is stated so.
        norm: The noise's norm, if it is stated so.
        std: The standard deviation of all readings or of each, if it is stated so.
        polar: The deviations of the "amplitude" and the "phase", if it is stated so.
        correlation: Its correlation time or length, or "estimate", if either is stated.
        seed: The seed of simulated noise.
        known: Whether the method is told the size of the noise.
        distribution: The distribution of simulated noise.
        robust: The loss that gives outliers less weight, if there is one.
    """

    def __init__(self, table: Settings) -> None:
        sizes = _read_sizes(table)
        self._table = table
        self.level = sizes.get("level")
        self.norm = sizes.get("norm")
        self.std: float | Vector | None = sizes.get("std")
        self.polar = read_polar_sizes(table)
        self.correlation = _read_correlation(table)
        if self.polar and (sizes or self.correlation is not None):
            other = next(iter(sizes), "correlation")
            raise table.error("amplitude", f"and noise.{other} are both set; give one")
        self.seed = table.integer("seed", 0)
        self.known = table.boolean("known", True)
        if self.seed < 0:
            raise table.error("seed", f"must not be negative, not {self.seed}")
        is_uniform = table.choice("distribution", ("normal", "uniform"), "normal") == "uniform"
        self.distribution: Literal["normal", "uniform"] = "uniform" if is_uniform else "normal"
        robust = table.choice("robust", ("none", *_ROBUST), "none")
        self.robust = _ROBUST[robust]() if robust in _ROBUST else None

    def of_measured(self, model: ForwardModel, data: Vector) -> float | None:
        """Return the norm of the noise in measured data, if it is stated. This is collective."""
        if self.level is None:
            return self.norm
        return self.level * model.data_space.norm(np.nan_to_num(data))

    def by_sensor(self, setup: Setup, model: ForwardModel) -> Vector | None:
        """Return the deviation of each entry of the data, if ``[sensors]`` states any.

        A sensor that states none has ``std``. That may differ by component, without any sensors.
        This is collective.
        """
        stated = setup.files.deviations()
        if lists_components(self._table):
            if stated:
                raise self._table.error("std", "is a list, so no sensor can state its own std")
            labels = data_labels(model)
            most = labels.get("component", np.ones(1)).max(initial=1)
            count = int(max(model.data_space.comm.allgather(most)))
            return std_by_component(self._table, labels, count) * np.ones(model.data_space.size)
        if not stated:
            return None
        deviations = []
        for name in setup.legend.sensors:
            deviation = stated.get(name, self.std)
            if deviation is None:
                raise setup.settings.table("sensors").error(f"{name}.std", "is missing")
            deviations.append(deviation)
        sensor_of_entry = data_labels(model)["sensor"].astype(int) - 1
        return np.asarray(np.array(deviations)[sensor_of_entry])

    def add_to(self, model: ForwardModel, exact: Vector) -> tuple[Vector, float | None]:
        """Return noisy data, and the noise's norm unless ``std`` states it. This is collective."""
        if self.polar:
            return with_errors(model, exact, self._standard_errors(model), self.polar), None
        if self.std is not None:
            return exact + self.std * self._standard_errors(model), None
        is_noiseless = self.level is None and self.norm is None
        data, norm = add_noise(
            model,
            exact,
            relative=self.level,
            norm=0.0 if is_noiseless else self.norm,
            seed=self.seed,
            distribution=self.distribution,
        )
        data = model.data_space.vector(data)
        if isinstance(self.correlation, float):
            errors = self._standard_errors(model)
            data = exact + errors * (norm / model.data_space.norm(errors))
        return data, norm

    def _standard_errors(self, model: ForwardModel) -> Vector:
        """Draw errors of the stated distribution and correlation, with mean 0 and deviation 1."""
        space = model.data_space
        errors = space.random(self.seed)
        if self.distribution == "uniform":
            errors = np.sqrt(12) * (space.uniform(self.seed) - 0.5)
        if not isinstance(self.correlation, float):
            return errors
        require_whole_readings(space)
        series = find_series(model, np.ones(space.size, dtype=bool))
        noise = along_series(
            space, series, np.ones(space.size), np.full(space.size, self.correlation)
        )
        return Misfit(model, errors, noise).whitening.colour(errors)


def _read_correlation(table: Settings) -> Correlation:
    value = table.value("correlation", None)
    if isinstance(value, str) and value.strip().isalpha() and not table.top.names_constant(value):
        table.choice("correlation", ("estimate",))
        return "estimate"
    length = table.number("correlation", None)
    if length is not None and length <= 0:
        raise table.error("correlation", f"must be positive, not {length:g}")
    return length


def _read_sizes(table: Settings) -> dict[str, float]:
    """Return the one key that states the size of the noise with its value, or no key."""
    sizes = {}
    for key in _SIZE_KEYS:
        if key == "std" and lists_components(table):
            sizes[key] = np.nan  # `Noise.by_sensor` gives the values, once there is a model.
            continue
        size = table.number(key, None, like="difference")
        if size is None:
            continue
        if size < 0 or (size == 0 and key == "std"):
            raise table.error(key, f"must be positive, not {size:g}")
        sizes[key] = size
    if sizes.get("level", 0) >= 1:
        raise table.error("level", "is a share of the data's norm: write 0.02 for 2%")
    if len(sizes) > 1:
        keys = list(sizes)
        raise table.error(keys[0], f"and noise.{keys[1]} are both set; give one")
    return sizes


def describe(readings: Readings, model: ForwardModel, data: Vector) -> list[str]:
    """Say what was made of the data files, so that a misreading shows. This is collective."""
    space = model.data_space
    is_imaginary = space.imaginary_entries()
    lacks_imaginary_part = np.roll(np.isnan(data) & is_imaginary, -1)
    is_gap = (np.isnan(data) | lacks_imaginary_part)[~is_imaginary]
    present, missing = total(space.comm, np.array([(~is_gap).sum(), is_gap.sum()])).astype(int)
    count = f"{present:,} {'complex ' if readings.is_complex else ''}readings, {missing:,} missing"
    notes = describe_sources(readings.sources, count)
    if readings.deviations is not None:
        notes.append("Its standard deviations state the noise, in place of the table [noise]")
    return notes


def exact_data(setup: Setup, case: Case, truth: Vector | None, refinement: int) -> Vector:
    """Return data without noise: from the exact solution, a finer model, or the model itself.

    This is collective.
    """
    if truth is None:
        raise InputError(
            f"{setup.settings.source}: simulating data needs a parameter.truth; "
            "measurements go in data.file"
        )
    if case.exact_data is not None:
        return case.exact_data()
    factors = Refinement(*(max(factor, refinement) for factor in setup.factors))
    if factors == setup.factors:
        return case.model.linearize(truth).value
    finer = refined(setup, case.model, factors, "simulation")
    finer_truth = stated_value(finer.setup, "truth", finer.model.parameter_space)
    if finer_truth is None:
        finer_truth = finer.parameter(case.model.parameter_space, truth)
    return finer.data(finer_truth)
