"""A problem's data: the table ``[noise]``, a word on what was read, and simulation."""

from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.noise import add_noise
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.io.settings import Settings
from inverse_fem.io.sources import describe_sources
from inverse_fem.report.data_labels import data_labels
from inverse_fem.study.data.readings import Readings
from inverse_fem.study.kinds import build
from inverse_fem.study.parameter import parameter_value
from inverse_fem.study.setup import Case, Setup

NOISE_KEYS = ("level", "norm", "std")


class Noise:
    """The table ``[noise]``."""

    def __init__(self, table: Settings) -> None:
        stated = {key: table.number(key, None) for key in NOISE_KEYS}
        self.given = [key for key, value in stated.items() if value is not None]
        for key, value in stated.items():
            if value is not None and (value < 0 or (value == 0 and key == "std")):
                raise table.error(key, f"must be positive, not {value:g}")
        if (stated["level"] or 0) >= 1:
            raise table.error("level", "is a share of the data's norm: write 0.02 for 2%")
        if len(self.given) > 1:
            raise table.error(self.given[0], f"and noise.{self.given[1]} are both set; give one")
        self.level, self.norm, self.std = stated.values()
        self.seed, self.known = table.integer("seed", 0), table.boolean("known", True)
        if self.seed < 0:
            raise table.error("seed", f"must not be negative, not {self.seed}")
        self.distribution: Any = table.choice("distribution", ("normal", "uniform"), "normal")

    def of_measured(self, model: ForwardModel, data: Vector) -> float | None:
        if self.level is None:
            return self.norm
        return self.level * model.data_space.norm(np.nan_to_num(data))

    def add_to(self, model: ForwardModel, exact: Vector) -> tuple[Vector, float | None]:
        if self.std is not None:
            return exact + self.std * model.data_space.random(self.seed), None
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
    from inverse_fem.fem.observations import PointSensors

    labels, space = data_labels(case.model), case.model.data_space
    if "x" not in labels:
        raise setup.settings.table("simulation").error("refine", "needs data at points of a mesh")
    count = getattr(space, "count", 1)
    points = np.column_stack([labels[axis] for axis in "xyz" if axis in labels])
    points = points[: len(points) // count]
    components = max(space.comm.allgather(int(labels.get("component", np.ones(1)).max(initial=1))))
    everyone = space.comm.allgather(points[::components])
    table = setup.settings.table("observe")
    sensors = PointSensors(
        np.concatenate(everyone), table.integer("component", None), table.number("tolerance", 1e-4)
    )
    finer = Setup(setup.settings, setup.comm, refinement, sensors)
    finer.files = setup.files
    fine = build(finer).model
    fine_truth = parameter_value(setup.settings.table("parameter"), "truth", fine.parameter_space)
    if fine.data_space.size != total(space.comm, space.size):
        why = "needs a model that takes its observation from the argument 'observe'"
        raise setup.settings.table("simulation").error("refine", why)
    start = components * sum(map(len, everyone[: space.comm.rank]))
    return fine(fine_truth).reshape(count, -1)[:, start : start + len(points)].ravel()
