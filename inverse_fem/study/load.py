"""From a problem file to a model, its data and a method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import on_root, total
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector, named_parts
from inverse_fem.io.settings import Settings, apply_override
from inverse_fem.io.sources import Source
from inverse_fem.io.text import read_toml
from inverse_fem.methods.driver import solve
from inverse_fem.methods.method import Method
from inverse_fem.methods.stopping import StoppingRule
from inverse_fem.noise.robust import Robust
from inverse_fem.report.legend import Legend
from inverse_fem.study.catalogue import find_problem
from inverse_fem.study.data.matching import match
from inverse_fem.study.data.readings import Readings
from inverse_fem.study.data.simulation import NOISE_KEYS, Noise, describe, exact_data
from inverse_fem.study.kinds import build
from inverse_fem.study.methods import read_method, read_stop
from inverse_fem.study.parameter import parameter_value, stated_value
from inverse_fem.study.ranks import Copies, divide_ranks
from inverse_fem.study.setup import Case, Setup
from inverse_fem.study.uncertainty import Uncertainty, read_uncertainty, with_prior

FORMAT_VERSION = 1
_ALTERNATIVES = {"noise": NOISE_KEYS, "observe": ("kind", "sensors", "grid")}
"""Ways to say one thing: an override of any of them replaces all that the file has."""


@dataclass(frozen=True)
class Problem:
    """A model with the arguments for ``solve``, which the attributes are named after.

    Attributes:
        settings: The file's content, with the overrides applied.
        notes: What was read from which file, and what else the user should be told.
        observed_by_default: Whether the whole state is observed because nothing else was said.
        case: What the model's kind knows beside the model.
        noise_norm: δ, even where the method is not told of it.
        uncertainty: What the table ``[uncertainty]`` asks for.
        legend: The names and units by which to show data and unknowns.
        sources: What was read from which file.
        setup: What the model was built from.
        check: The factor by which the table ``[check]`` asks to refine.
    """

    name: str
    settings: dict[str, Any]
    model: ForwardModel
    data: Vector
    noise_level: float | None
    noise_std: Vector | float | None
    method: Method
    stop: StoppingRule | None
    bounds: tuple[Vector, Vector] | None
    truth: Vector | None
    notes: list[str]
    observed_by_default: bool
    case: Case
    noise_norm: float | None
    uncertainty: Uncertainty | None
    legend: Legend
    sources: list[Source]
    robust: Robust | None
    setup: Setup
    check: int | None

    def solve(self, **changes: Any) -> Result:
        """``solve`` with the file's arguments, or with those given here. Collective."""
        names = ("data", "noise_level", "noise_std", "method", "stop", "bounds", "truth", "robust")
        return solve(self.model, **({name: getattr(self, name) for name in names} | changes))

    def kept_data(self, result: Result) -> Vector:
        """The data, with NaN for the readings that a robust fit has set aside."""
        wild = result.set_aside
        return self.data if wild is None else np.where(wild, np.nan, self.data)

    def figures(self, result: Result) -> dict[str, float]:
        """The error of each of several unknowns, and what the model's kind reports. Collective."""
        figures = dict(self.case.report(result))
        parts = named_parts(self.model.parameter_space, result.vector)
        if self.truth is not None and (len(parts) > 1 or self.model.compared is not None):
            truths = named_parts(self.model.parameter_space, self.truth)
            for (name, part, x), (_, _, truth) in zip(parts, truths, strict=True):
                key = f"error_{name}" if len(parts) > 1 else "error_everywhere"
                x, truth = part.physical(x), part.physical(truth)
                figures[key] = part.norm(x - truth) / (part.norm(truth) or 1.0)
        return figures


def load_problem(
    problem: str | Path,
    overrides: Mapping[str, Any] | Sequence[str] = (),
    comm: MPI.Comm = MPI.COMM_WORLD,
    *,
    copies: Copies = 1,
) -> Problem:
    """Read a problem file or a shipped problem, and read or simulate its data. Collective.

    ``overrides`` maps dotted keys to values, or lists them as ``KEY=VALUE``. ``copies`` is the
    default of ``ranks.copies``: with 1, all ranks split one mesh.
    """
    path, values = on_root(comm, lambda: read_problem_file(problem, overrides))
    return assemble(path, values, comm, copies=copies)


def assemble(
    path: Path, values: dict[str, Any], comm: MPI.Comm, simulated: bool = False, copies: Copies = 1
) -> Problem:
    """The problem that a file's content describes.

    With ``simulated``, a data file gives only the places and times of the readings.
    """
    settings = Settings(values, path)
    if (version := settings.integer("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise settings.error("format_version", f"is {version}; this release reads {FORMAT_VERSION}")
    settings.text("description", "")
    _refuse_unknown_tables(settings)
    _ = settings.units
    noise = Noise(settings.table("noise"))
    refinement = _refinement(settings.table("simulation"), 1, least=1)
    check = _refinement(settings.table("check"), 2, least=2) if "check" in settings else None
    name, method = read_method(settings.table("method"))
    ranks = divide_ranks(settings, values, comm, copies)
    setup = Setup(settings, ranks.mesh)
    if simulated:
        setup.files.skip_missing()
    case = build(setup)
    ranks.assign(case.model)
    model, space, table = case.model, case.model.parameter_space, settings.table("parameter")
    _start_numbers_at_one(setup, model)
    if (initial := stated_value(setup, "initial", space, model.initial)) is not None:
        model.initial = initial
    truth = stated_value(setup, "truth", space)
    if truth is None and case.truth is not None:
        truth = space.vector(case.truth, "the truth")
    if (region := parameter_value(table, "error_region", space)) is not None:
        model.compared = region > 0
        if not total(space.comm, model.compared.sum()):
            raise table.error("error_region", "holds nowhere")
    bounds = _bounds(setup, model)
    uncertainty = read_uncertainty(setup, case)
    method = with_prior(setup, uncertainty, name, method)
    read_stop(settings.table("stop"), method, None)
    readings = setup.readings if case.data is None else None
    settings.finish()
    deviations: Vector | float | None
    if case.data is not None:
        data, deviations, norm = case.data, noise.std, noise.of_measured(model, case.data)
    elif readings is not None and not simulated:
        by_sensor = noise.by_sensor(setup, model) if readings.deviations is None else None
        data, listed = match(readings, model, by_sensor)
        norm = noise.of_measured(model, data) if listed is None else None
        deviations = noise.std if listed is None else listed
        setup.notes += describe(readings, model, data)
        _note_units(setup.legend, readings)
    else:
        if (by_sensor := noise.by_sensor(setup, model)) is not None:
            noise.std = by_sensor
        data, norm = noise.add_to(model, exact_data(setup, case, truth, refinement))
        deviations = noise.std
    for source in (each for each in setup.files.sources if each.purpose == "series"):
        setup.notes += [line for line in source.describe("a series") if line not in setup.notes]
    level = norm if noise.known else None
    for kind, unit in (("time", "s"), ("length", "m")) if settings.units.stated else ():
        setup.legend.units.setdefault(kind, settings.units.unit_of(unit) or unit)
    return Problem(
        path.absolute().parent.name if path.stem == "problem" else path.stem,
        values,
        model,
        data,
        level,
        deviations if noise.known else None,
        method,
        read_stop(settings.table("stop"), method, level),
        bounds,
        truth,
        setup.notes,
        setup.observed_by_default,
        case,
        norm,
        uncertainty,
        setup.legend,
        setup.files.sources,
        noise.robust,
        setup,
        check,
    )


def read_problem_file(
    problem: str | Path, overrides: Mapping[str, Any] | Sequence[str]
) -> tuple[Path, dict[str, Any]]:
    """The file's path, and its content with the overrides applied."""
    path = find_problem(problem)
    values, changes = read_toml(path), dict[str, Any]()
    if isinstance(overrides, Mapping):
        for key, value in overrides.items():
            *tables, last = key.split(".")
            _descend(changes, tables)[last] = value
    else:
        for assignment in overrides:
            apply_override(changes, assignment)
    for table, keys in _ALTERNATIVES.items():
        if isinstance(changes.get(table), dict) and changes[table].keys() & set(keys):
            for key in keys:
                _descend(values, [table]).pop(key, None)
    _merge(changes, values)
    return path, values


def _descend(values: dict[str, Any], tables: Sequence[str]) -> dict[str, Any]:
    for name in tables:
        if not isinstance(values.get(name), dict):
            values[name] = {}
        values = values[name]
    return values


def _merge(changes: dict[str, Any], values: dict[str, Any]) -> None:
    for key, value in changes.items():
        if isinstance(value, dict):
            _merge(value, _descend(values, [key]))
        elif key in ("file", "sensors", "facets") and isinstance(value, str | Path):
            values[key] = _as_typed(value)
        elif key == "file" and isinstance(value, list | tuple):
            values[key] = [_as_typed(each) for each in value]
        else:
            values[key] = value


def _as_typed(name: Any) -> Any:
    """A path in an override starts from the working folder, and not from the problem file's."""
    return str(Path(name).expanduser().absolute()) if isinstance(name, str | Path) else name


def _refuse_unknown_tables(settings: Settings) -> None:
    """Before the model is built, which may take long or stumble over the missing table."""
    known = "model mesh observe time parameter data noise simulation method stop solver uncertainty"
    outline = Settings(dict.fromkeys(settings.keys(), 0), settings.source)
    known += " unknowns constants series sensors experiments check predict ranks units"
    for key in ("description", "format_version", *known.split()):
        outline.value(key, None)
    outline.finish()


def _refinement(table: Settings, default: int, least: int) -> int:
    if (factor := table.integer("refine", default)) < least:
        raise table.error("refine", f"must be at least {least}")
    return factor


def _start_numbers_at_one(setup: Setup, model: ForwardModel) -> None:
    """A named number with no start takes the constant of its name, or 1: most factors fail at 0."""
    unknowns, constants = map(setup.settings.table, ("unknowns", "constants"))
    for name, part, entries in named_parts(model.parameter_space, model.initial):
        if name in unknowns.keys() and not (part.samples_a_function or hasattr(part, "knots")):  # noqa: SIM118
            entries[:] = part.from_values(constants.number(name, 1.0))


def _note_units(legend: Legend, readings: Readings) -> None:
    legend.units |= readings.units
    if len(readings.sensor_units) == len(legend.sensors):
        legend.sensor_units = readings.sensor_units


def _bounds(setup: Setup, model: ForwardModel) -> tuple[Vector, Vector] | None:
    space = model.parameter_space
    top = np.full(space.size, np.inf)
    lower, upper = (
        stated_value(setup, "lower", space, -top),
        stated_value(setup, "upper", space, top),
    )
    if lower is None and upper is None:
        return None
    return -top if lower is None else lower, top if upper is None else upper
