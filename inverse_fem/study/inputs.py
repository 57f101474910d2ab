"""The uncertain inputs of a problem file: its constants, its series and its sensors' positions.

A constant may stand anywhere in a model, so its effect comes from building the model anew with
another value. That compiles nothing, since numbers enter the forms as constants, and it keeps the
mesh unless ``[mesh]`` names a constant.
"""

import copy
import re
import warnings
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from inverse_fem.core.errors import InputError
from inverse_fem.core.inputs import Effects, UncertainInput, central_change
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.spaces import Vector
from inverse_fem.io.settings import Settings
from inverse_fem.report.data_labels import is_field
from inverse_fem.report.legend import Legend
from inverse_fem.study.data.frequencies import has_modes, with_modes_of
from inverse_fem.study.data.paths import named_tables
from inverse_fem.study.deviations import Error, read_errors, uncertain_constants
from inverse_fem.study.kinds import build
from inverse_fem.study.schema.problem import problem_settings
from inverse_fem.study.setup import Case, Setup, numbers
from inverse_fem.uncertainty.inputs import RESERVED_NAMES, Uncertain

_POSITIONS = "sensor positions"
"""This is the name of the budget's line for all sensors' positions."""


@dataclass(frozen=True, eq=False)
class Built:
    """This is a file's model, with all that is needed to build it again.

    Attributes:
        values: The file's content, without the deviations of its constants.
        setup: What the model was built from.
        case: The model.
        predictions: The observation of each entry of ``[predict]``.
    """

    values: dict[str, Any]
    setup: Setup
    case: Case
    predictions: Mapping[str, Any]

    def with_changes(self, values: dict[str, Any], series_errors: dict[str, Error]) -> "Built":
        """Build the model from other content, or with errors in its series. Collective."""
        settings = problem_settings(values, self.setup.settings.source)
        setup = replace(self.setup, settings=settings, notes=[], legend=Legend())
        setup.files = self.setup.files
        setup.readings = self.setup.readings
        setup.series_errors = series_errors
        if not self.constants_in(self.values.get("mesh")):
            setup.domain = self.setup.domain
        elif is_field(self.case.model):
            raise InputError("the mesh may move with it, and the readings are at the mesh's nodes")
        case = build(setup)
        case.model.copies = self.case.model.copies
        return replace(self, values=values, setup=setup, case=case)

    def counterpart(self, model: Any, other: "Built") -> Any:
        """Return what stands to another build as a model stands to this one. Collective."""
        if model is self.case.model:
            return other.case.model
        if has_modes(model):
            return with_modes_of(model, other.case.model)
        parent, observe, changes = model.derived_from
        for name, observation in self.predictions.items():
            if observation is observe and other.case.observe is not None:
                observe = other.case.observe(other.setup.settings.table("predict"), name)
        return self.counterpart(parent, other).observing(observe, **changes)

    def constants_in(self, value: object) -> set[str]:
        """Return the constants that a value names, directly or through other constants."""
        constants = self.values.get("constants", {})
        found: set[str] = set()
        pending = [value]
        while pending:
            named = set(re.findall(r"\w+", str(pending.pop()))) & constants.keys()
            pending += [constants[name] for name in named - found]
            found |= named
        return found


@dataclass(frozen=True, eq=False)
class _Rebuilding(UncertainInput):
    """The effects of this input come from builds of the model in which it has an error."""

    built: Built
    name: str
    errors: list[Error]
    words: str

    @property
    def detail(self) -> str:
        return self.words

    @abstractmethod
    def _build_with(self, error: Error) -> Built:
        """Return the model in which the input has this error. Collective."""

    def effects(self, model: ForwardModel, x: Vector, branch: Any = None) -> Effects:
        ours = self.built.case.model
        is_relisted = has_modes(model) and model.parameter_space is ours.parameter_space
        if _first_ancestor(model) is not ours and not is_relisted:
            raise InputError("this model was not made from the problem file's model")
        whole = Numbers(model.parameter_space).gather(x)

        def readings_at(error: Error, deviations: float) -> Vector:
            # The first build has given each warning already.
            with warnings.catch_warnings(action="ignore"):
                other = self.built.counterpart(model, self._build_with(error.times(deviations)))
            if other.data_space.dimension != model.data_space.dimension:
                raise InputError("the number of readings changes with it")
            other.follow(branch)
            return np.array(other.linearize(Numbers(other.parameter_space).scatter(whole)).value)

        rows = [central_change(model, partial(readings_at, error)) for error in self.errors]
        return np.array(rows)


@dataclass(frozen=True, eq=False)
class _Constant(_Rebuilding):
    """This is a constant of all experiments, or of one. Its value is a number or a formula."""

    experiment: str | None
    value: float | str

    def _build_with(self, error: Error) -> Built:
        start = self.built.values.get("data", {}).get("start")
        if self.name in self.built.constants_in(start):
            raise InputError("data.start uses it, and the files are read only once")
        values = copy.deepcopy(self.built.values)
        shared = values.setdefault("constants", {})
        table = shared if self.experiment is None else values["experiments"][self.experiment]
        if isinstance(self.value, str):
            # As literals in the formula, these numbers would be compiled into the forms.
            shared |= {"input_error_scale": 1 + error.scale, "input_error_offset": error.offset}
            table[self.name] = f"({self.value}) * input_error_scale + input_error_offset"
        else:
            table[self.name] = error.applied_to(self.value)
        return self.built.with_changes(values, {})


class _Series(_Rebuilding):
    def _build_with(self, error: Error) -> Built:
        return self.built.with_changes(self.built.values, {self.name: error})


@dataclass(frozen=True, eq=False)
class _Positions(UncertainInput):
    """These are the positions of the sensors of all kinds of data."""

    kinds: list[Uncertain]

    @property
    def detail(self) -> str:
        return ", ".join(dict.fromkeys(kind.detail for kind in self.kinds))

    @property
    def acts_on_forecasts(self) -> bool:
        return False

    def effects(self, model: ForwardModel, x: Vector, branch: Any = None) -> Effects:
        blocks = [kind.effects(model, x, branch) for kind in self.kinds]
        return scipy.sparse.vstack(blocks, format="csr")


def read_inputs(stated: Settings, built: Built) -> dict[str, UncertainInput]:
    """Return the file's uncertain inputs, by the names of their lines in the budget.

    Args:
        stated: The file's content, with the deviations of its constants.
        built: Its model.
    """
    inputs: dict[str, UncertainInput] = {}
    for name, experiment, table in uncertain_constants(stated):
        errors, words = read_errors(table, table.value("value"))
        if errors and name in stated.table("unknowns").keys():  # noqa: SIM118
            raise table.error("deviation", f"is for the start of an unknown; give {name} a prior")
        if errors:
            title = name if experiment is None else f"{name} in {experiment}"
            value = table.quantity("value")
            inputs[title] = _Constant(built, name, errors, words, experiment, value)

    series = built.setup.settings.table("series")
    for name in built.setup.series:
        errors, words = read_errors(series.table(name))
        if errors:
            inputs[name] = _Series(built, name, errors, words)

    kinds = _uncertain_sensors(built.setup, built.case.model)
    if kinds:
        inputs[_POSITIONS] = _Positions(kinds)
    return {
        f"input {name}" if name in RESERVED_NAMES else name: source
        for name, source in inputs.items()
    }


def _uncertain_sensors(setup: Setup, model: Any) -> list[Uncertain]:
    """Return each observation at points in which some sensor's position has a deviation."""
    kinds = []
    for observation in getattr(model, "observations", []):
        if observation.sensors is None:
            continue
        if callable(observation.sensors.points):
            _refuse_position_deviations(setup)
            continue
        axes = model.mesh.geometry.dim
        shape = np.shape(observation.sensors.points)
        count = int(np.prod(shape)) // axes
        default = _deviation_by_axis(setup.settings.table("observe"), np.zeros(axes))
        deviations = np.tile(default, (count, 1))

        tables = named_tables(setup.settings, "sensors")
        sensor_numbers = getattr(observation, "numbers", range(1, count + 1))
        names = dict(enumerate(setup.legend.sensors, start=1))
        for row, number in enumerate(sensor_numbers):
            if names.get(number) in tables:
                deviations[row] = _deviation_by_axis(tables[names[number]], default)
        if deviations.any():
            kinds.append(Uncertain(observation, deviations.reshape(shape)))
    return kinds


def _refuse_position_deviations(setup: Setup) -> None:
    for table in (
        setup.settings.table("observe"),
        *named_tables(setup.settings, "sensors").values(),
    ):
        if "position_deviation" in table:
            why = "cannot stand beside a sensor whose place is unknown; use unknowns with priors"
            raise table.error("position_deviation", why)


def _deviation_by_axis(table: Settings, default: Vector) -> Vector:
    sizes = numbers(table, "position_deviation", None, like="length")
    if not sizes:
        return default
    if len(sizes) not in (1, len(default)) or min(sizes) < 0:
        why = f"needs one length, or one for each of the {len(default)} axes, and none below 0"
        raise table.error("position_deviation", why)
    return np.broadcast_to(np.array(sizes, dtype=float), default.shape)


def _first_ancestor(model: ForwardModel) -> ForwardModel:
    """Return the model from which ``observing`` has made this one, or else the model itself."""
    origin = getattr(model, "derived_from", None)
    return model if origin is None else _first_ancestor(origin[0])
