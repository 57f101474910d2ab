"""The whole problem file."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import create_model

from inverse_fem.io.schema import Boolean, Integer, Number, Table, Text, UnitsTable, key, one_of
from inverse_fem.io.settings import Settings
from inverse_fem.methods.choice import AUTOMATIC
from inverse_fem.study.constants import ProblemSettings
from inverse_fem.study.methods import METHODS, constructor_options
from inverse_fem.study.schema.domain import Mesh, Time
from inverse_fem.study.schema.measurements import (
    ConstantOrFormula,
    Data,
    ExperimentOrName,
    Fit,
    Noise,
    Observe,
    ProbeOrPosition,
    SensorOrPosition,
    Series,
    Simulation,
)
from inverse_fem.study.schema.model import AnyModel
from inverse_fem.study.schema.solving import Check, MethodKeys, Ranks, Stop
from inverse_fem.study.schema.unknowns import Parameter, Uncertainty, UnknownOrStart

FORMAT_VERSION = 1
"""This release reads problem files of this version."""

_OPTION_TYPES = {int: Integer, bool: Boolean, float: Number}


class ProblemKeys(Table):
    """The top of a problem file. `problem_schema` completes the table of the method."""

    format_version: Integer = key("The version of the file's format.", FORMAT_VERSION)
    description: Text = key("A line about the problem, for the report.")
    units: UnitsTable = key("The units that the file is written in.")  # type: ignore[valid-type]
    model: AnyModel = key("The forward model.")
    mesh: Mesh = key("The mesh.")
    time: Time = key("The time steps.")
    unknowns: dict[str, UnknownOrStart] = key("What is sought, by name.")
    parameter: Parameter = key("The first guess, the bounds and the truth of the whole parameter.")
    constants: dict[str, ConstantOrFormula] = key("Names for numbers, quantities and formulas.")
    series: dict[str, Series] = key("Names for values over time, or along an axis.")
    experiments: dict[str, ExperimentOrName] = key("What differs in each experiment.")
    sensors: dict[str, SensorOrPosition] = key("The sensors, by name.")
    observe: Observe = key("What is observed, where `[sensors]` does not say.")
    data: Data = key("The files of readings.")
    fit: Fit = key("Which of the readings are fitted.")
    noise: Noise = key("The noise of the readings.")
    simulation: Simulation = key("How data is simulated when there is no file.")
    without_data: dict[str, Any] = key(
        "Tables that hold only while no data file is named, such as a scene to simulate."
    )
    method: MethodKeys = key("The method.")
    stop: Stop = key("When the iteration stops.")
    uncertainty: Uncertainty = key("What is asked of the posterior.")
    predict: dict[str, ProbeOrPosition] = key("The quantities to predict, by name.")
    check: Check = key("The check of the mesh and the time steps.")
    solver: dict[str, Any] = key("PETSc options for the state's linear solver.")
    ranks: Ranks = key("How several ranks share the work.")


def problem_schema() -> type[Table]:
    """Return the schema of a problem file, with the keys of every method in `METHODS`."""
    return _schema_with(tuple(METHODS.items()))


def problem_settings(values: dict[str, Any], path: Path | None = None) -> Settings:
    """Return a problem file's content for reading, once the schema has accepted it."""
    settings = ProblemSettings(values, path, schema=problem_schema())
    version = settings.integer("format_version")
    if version != FORMAT_VERSION:  # A later format may well have keys that this one lacks.
        raise settings.error("format_version", f"is {version}; this release reads {FORMAT_VERSION}")
    settings.validate()
    settings.tolerate("description")
    return settings


@cache
def _schema_with(methods: tuple[tuple[str, Callable[..., Any]], ...]) -> type[Table]:
    """A method's keys are its constructor's arguments, so a new method needs no entry here."""
    undeclared: dict[str, Any] = {}
    for name, constructor in methods:
        for option in constructor_options(constructor):
            if option.name not in MethodKeys.model_fields:
                description = f"`{name}`: the argument of this name."
                undeclared[option.name] = (_OPTION_TYPES[option.kind], key(description))
    options = create_model("MethodOptions", __base__=MethodKeys, **undeclared)

    names = [name for name, _ in methods]
    keys: dict[str, Any] = {name: (options, key(f"Settings for `{name}` alone.")) for name in names}
    keys["name"] = (Annotated[str, one_of(names)], key("The method.", AUTOMATIC))
    method = create_model("Method", __base__=options, **keys)
    return create_model("ProblemFile", __base__=ProblemKeys, method=(method, key("The method.")))
