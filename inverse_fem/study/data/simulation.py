"""A problem's data: the table ``[noise]``, a word on what was read, and simulation."""

from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Space, Vector
from inverse_fem.io.settings import Settings
from inverse_fem.io.sources import describe_sources
from inverse_fem.io.tables.readings.readings import Readings
from inverse_fem.noise.robust import Huber, Robust, StudentT
from inverse_fem.noise.synthetic import add_noise
from inverse_fem.report.data_labels import data_labels
from inverse_fem.study.parameter import stated_value
from inverse_fem.study.refined import refined
from inverse_fem.study.setup import Case, Setup

NOISE_KEYS = ("level", "norm", "std")
_ROBUST: dict[str, type[Robust]] = {"huber": Huber, "student": StudentT}


class Noise:
    """The table ``[noise]``."""

    def __init__(self, table: Settings) -> None:
        stated = {key: table.number(key, None, like="difference") for key in NOISE_KEYS}
        self.given = [key for key, value in stated.items() if value is not None]
        for key, value in stated.items():
            if value is not None and (value < 0 or (value == 0 and key == "std")):
                raise table.error(key, f"must be positive, not {value:g}")
        if (stated["level"] or 0) >= 1:
            raise table.error("level", "is a share of the data's norm: write 0.02 for 2%")
        if len(self.given) > 1:
            raise table.error(self.given[0], f"and noise.{self.given[1]} are both set; give one")
        self.level, self.norm = stated["level"], stated["norm"]
        self.std: Any = stated["std"]
        self.seed, self.known = table.integer("seed", 0), table.boolean("known", True)
        if self.seed < 0:
            raise table.error("seed", f"must not be negative, not {self.seed}")
        self.distribution: Any = table.choice("distribution", ("normal", "uniform"), "normal")
        robust = table.choice("robust", ("none", *_ROBUST), "none")
        self.robust = _ROBUST[robust]() if robust in _ROBUST else None

    def of_measured(self, model: ForwardModel, data: Vector) -> float | None:
        if self.level is None:
            return self.norm
        return self.level * model.data_space.norm(np.nan_to_num(data))

    def by_sensor(self, setup: Setup, model: ForwardModel) -> Vector | None:
        """Return the deviation of each entry of the data, if ``[sensors]`` states any.

        A sensor that states none has ``std``.
        """
        if not (stated := setup.files.deviations()):
            return None
        each = np.array([stated.get(name, self.std or np.nan) for name in setup.legend.sensors])
        for name in np.array(setup.legend.sensors)[np.isnan(each)][:1]:
            raise setup.settings.table("sensors").error(f"{name}.std", "is missing")
        return np.asarray(each[data_labels(model)["sensor"].astype(int) - 1])

    def add_to(self, model: ForwardModel, exact: Vector) -> tuple[Vector, float | None]:
        if self.std is not None:
            return exact + self.std * self._standard_errors(model.data_space), None
        norm = self.norm if self.given else 0.0
        data, norm = add_noise(
            model,
            exact,
            relative=self.level,
            norm=norm,
            seed=self.seed,
            distribution=self.distribution,
        )
        return data.ravel(), norm

    def _standard_errors(self, space: Space) -> Vector:
        """Draw errors of the stated distribution, with mean 0 and deviation 1."""
        if self.distribution == "uniform":
            return np.asarray(np.sqrt(12) * (space.uniform(self.seed) - 0.5))
        return space.random(self.seed)


def describe(readings: Readings, model: ForwardModel, data: Vector) -> list[str]:
    """What was made of a data file, so that a misreading shows."""
    missing = int(total(model.data_space.comm, np.isnan(data).sum()))
    count = f"{model.data_space.dimension - missing:,} readings, {missing:,} missing"
    notes = describe_sources(readings.sources, count)
    if readings.deviations is not None:
        notes.append("Its standard deviations state the noise, in place of the table [noise]")
    return notes


def exact_data(setup: Setup, case: Case, truth: Vector | None, refinement: int) -> Vector:
    """From the exact solution, from a finer model, or else from the model itself."""
    if truth is None:
        raise InputError(
            f"{setup.settings.source}: simulating data needs a parameter.truth; "
            "measurements go in data.file"
        )
    if case.exact_data is not None:
        return case.exact_data()
    if refinement == 1:
        return case.model.linearize(truth).value
    finer = refined(setup, case.model, refinement, "simulation")
    space = finer.model.parameter_space
    stated = stated_value(finer.setup, "truth", space)
    return finer.data(
        finer.parameter(case.model.parameter_space, truth) if stated is None else stated
    )
