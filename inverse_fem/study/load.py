"""From a problem file to a model, its data and a method."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from inverse_fem.core.inputs import UncertainInput
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import on_root, total
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Space, Vector, named_parts
from inverse_fem.io.settings import Settings
from inverse_fem.io.sources import Source
from inverse_fem.methods.method import Method
from inverse_fem.methods.stopping import StoppingRule
from inverse_fem.noise.polar import PolarNoise
from inverse_fem.noise.robust import Robust
from inverse_fem.report.legend import Legend
from inverse_fem.study.cautions import recording_cautions
from inverse_fem.study.data.loading import read_data, within_the_fit
from inverse_fem.study.data.selection import (
    leave_out_beyond_the_mesh,
    outside_the_fit,
    warn_of_early_end,
)
from inverse_fem.study.data.simulation import Noise
from inverse_fem.study.deviations import without_deviations
from inverse_fem.study.dimensions.uses import check_dimensions
from inverse_fem.study.inputs import Built, read_inputs
from inverse_fem.study.kinds import build
from inverse_fem.study.methods import read_method, read_starts, read_stop
from inverse_fem.study.overrides import Overrides, read_problem_file
from inverse_fem.study.parameter import keep_positive, parameter_value, stated_value
from inverse_fem.study.ranks import Copies, Ranks, divide_ranks
from inverse_fem.study.refinements import CheckRequest, Refinements
from inverse_fem.study.refitting import solve_until_fine
from inverse_fem.study.schema.problem import problem_settings
from inverse_fem.study.setup import Case, Refinement, Setup
from inverse_fem.study.uncertainty import Uncertainty, read_uncertainty, with_prior
from inverse_fem.study.unknown_units import measures_of_unknowns
from inverse_fem.uncertainty.correlated import Correlation
from inverse_fem.uncertainty.solving import solve


@dataclass(frozen=True)
class Problem:
    """A model with the arguments for ``solve``, as `load_problem` reads them from a file.

    Attributes:
        name: The file's name, or its folder's if the file is ``problem.toml``.
        settings: The file's content, with the overrides applied.
        model: The forward model.
        data: The readings, measured or simulated, in the model's layout.
        noise_level: δ, if the method is told of it.
        noise_std: The standard deviation of each reading, if the method is told of it.
        method: The method.
        stop: The stopping rule. None leaves the choice to ``solve``.
        bounds: The lower and the upper bound of the parameter.
        truth: The true parameter, if it is known.
        notes: What was read from which file, and what else the user should be told.
        observed_by_default: Whether the whole state is observed because nothing else was said.
        case: What the model's kind knows beside the model.
        noise_norm: δ, even where the method is not told of it.
        uncertainty: What the table ``[uncertainty]`` asks for.
        legend: The names and units by which to show data and unknowns.
        sources: The files that were read, and what each gave.
        robust: The loss by which outliers are set aside.
        correlation: The correlation time or length to fit under, or "estimate".
        inputs: The constants, series and positions that have deviations.
        starts: From how many starts it is fitted, if the file says so.
        setup: What the model was built from.
        check: The factor by which the table ``[check]`` asks to refine.
        refinements: The finer models by which a fit is checked.
        remake: Returns the same problem with another refinement.
        unfitted: The readings that the table ``[fit]`` leaves out, with NaN for all others.
        gains: The labels by which the readings share fitted gains.
        continuation: Whether the fit finds its start from the lowest frequencies.
    """

    name: str
    settings: dict[str, Any]
    model: ForwardModel
    data: Vector
    noise_level: float | None
    noise_std: Vector | float | PolarNoise | None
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
    correlation: Correlation
    inputs: dict[str, UncertainInput]
    starts: int | None
    setup: Setup
    check: int | None
    refinements: Refinements
    remake: Callable[[Refinement], "Problem"]
    unfitted: Vector | None = None
    gains: str | list[str] | None = None
    continuation: bool = False

    def solve(self, **changes: Any) -> Result:
        """Solve the problem as its file says. Collective.

        Args:
            **changes: Any arguments of `solve`. They replace those of the file.

        Returns:
            The result of `solve`. With ``check.until_fine``, its model may be a finer one.
        """
        _, result = solve_until_fine(self, changes)
        return result

    def solve_on_its_mesh(self, **changes: Any) -> Result:
        """Solve the problem once, whatever ``check.until_fine`` says. Collective.

        Args:
            **changes: Any arguments of `solve`. They replace those of the file.
        """
        arguments: dict[str, Any] = {
            "data": self.data,
            "noise_level": self.noise_level,
            "noise_std": self.noise_std,
            "method": self.method,
            "stop": self.stop,
            "bounds": self.bounds,
            "truth": self.truth,
            "robust": self.robust,
            "correlation": self.correlation,
            "gains": self.gains,
            "continuation": self.continuation,
            "starts": self.starts,
            "finer": self.refinements.finer(is_other_data="data" in changes),
            "inputs": self.inputs,
        }
        arguments |= changes
        return solve(self.model, **arguments).doubting(*self.setup.cautions)

    def kept_data(self, result: Result) -> Vector:
        """Return the data without the outliers that a robust fit has set aside.

        Args:
            result: The fit.

        Returns:
            The data, with NaN for each outlier.
        """
        outliers = result.set_aside
        return self.data if outliers is None else np.where(outliers, np.nan, self.data)

    def figures(self, result: Result) -> dict[str, float]:
        """Return the figures that the problem adds to a result. Collective.

        Args:
            result: The fit.

        Returns:
            What the model's kind reports, and the relative error of each of several unknowns.
        """
        figures = dict(self.case.report(result))
        space = self.model.parameter_space
        parts = named_parts(space, result.vector)
        if self.truth is None or (len(parts) == 1 and self.model.compared is None):
            return figures
        true_parts = named_parts(space, self.truth)
        for (name, part, found), (_, _, true) in zip(parts, true_parts, strict=True):
            key = f"error_{name}" if len(parts) > 1 else "error_everywhere"
            true_values = part.physical(true)
            error = part.norm(part.physical(found) - true_values)
            figures[key] = error / (part.norm(true_values) or 1.0)
        return figures


def load_problem(
    problem: str | Path,
    overrides: Overrides = (),
    comm: MPI.Comm = MPI.COMM_WORLD,
    *,
    copies: Copies = 1,
) -> Problem:
    """Read a problem file, and read or simulate its data. Collective.

    Args:
        problem: The path of a problem file or of its folder, or the name of a shipped problem.
        overrides: Values that replace the file's: a mapping from dotted keys, or a list of texts
            ``KEY=VALUE``.
        comm: The ranks that work on the problem.
        copies: The default of ``ranks.copies``. With 1, all ranks split one mesh.

    Returns:
        The problem, ready to be solved.

    Example:
        ```python
        problem = ifem.load_problem("diagonal", {"noise.level": 0.01, "method.name": "geometric"})
        result = problem.solve()
        ```
    """
    path, values = on_root(comm, lambda: read_problem_file(problem, overrides))
    return assemble(path, values, comm, copies=copies)


def assemble(
    path: Path,
    values: dict[str, Any],
    comm: MPI.Comm,
    simulated: bool = False,
    copies: Copies = 1,
    factors: Refinement = Refinement(),  # noqa: B008  (it is immutable)
) -> Problem:
    """Return the problem that a file's content describes. Collective.

    With ``simulated``, a data file gives only the places and times of the readings.
    ``factors`` make the mesh and the time steps finer than the file says.
    """
    with recording_cautions(comm) as cautions:
        problem = _assemble(path, values, comm, simulated, copies, factors)
    problem.setup.cautions[:] = cautions
    return problem


def _assemble(
    path: Path,
    values: dict[str, Any],
    comm: MPI.Comm,
    simulated: bool,
    copies: Copies,
    factors: Refinement,
) -> Problem:
    # What needs no model comes first, so that a mistake in it is reported without a wait.
    with_deviations = problem_settings(values, path)
    plain = without_deviations(with_deviations, values)
    settings = problem_settings(plain, path)
    states_units = settings.units.stated
    noise = Noise(settings.table("noise"))
    refinement = _refinement(settings.table("simulation"))
    check = CheckRequest.of(settings)
    method_name, method = read_method(settings.table("method"))
    starts = read_starts(settings.table("method"))

    ranks = divide_ranks(settings, values, comm, copies)
    setup = Setup(settings, ranks.mesh, factors.mesh, step_refinement=factors.steps)
    if simulated:
        setup.files.skip_missing()
    leave_out_beyond_the_mesh(setup)
    stated = read_model(setup, ranks)
    uncertainty = read_uncertainty(setup, stated.case)
    predictions = {} if uncertainty is None else uncertainty.predictions
    inputs = read_inputs(with_deviations, Built(plain, setup, stated.case, predictions))
    method = with_prior(setup, uncertainty, method_name, method)
    read_stop(settings.table("stop"), method, noise_level=None)  # Refuse a wrong rule early.
    readings = setup.readings if stated.case.data is None else None
    is_outside = outside_the_fit(setup, stated.case.model)
    gains = setup.model.value("gains", None) or None
    continuation = settings.boolean("method.continuation", stated.case.continuation)
    settings.finish()

    measured = None if simulated else readings
    data = read_data(setup, stated.case, stated.truth, noise, measured, refinement)
    if is_outside is not None and not simulated:
        data = within_the_fit(setup, stated.case.model, noise, data, is_outside)
    if readings is not None:
        warn_of_early_end(setup)
    _note_series(setup)
    if states_units:
        _note_axis_units(setup)
        check_dimensions(setup, plain)
    stated.case.model.data_space.units = setup.legend.units
    stated.case.model.data_space.name_of = setup.legend.name_of
    noise_level = data.noise_norm if noise.known else None
    return Problem(
        name=path.absolute().parent.name if path.stem == "problem" else path.stem,
        settings=values,
        model=stated.case.model,
        data=data.values,
        noise_level=noise_level,
        noise_std=data.noise_std if noise.known else None,
        method=method,
        stop=read_stop(settings.table("stop"), method, noise_level),
        bounds=stated.bounds,
        truth=stated.truth,
        notes=setup.notes,
        observed_by_default=setup.observed_by_default,
        case=stated.case,
        noise_norm=data.noise_norm,
        uncertainty=uncertainty,
        legend=setup.legend,
        sources=setup.files.sources,
        robust=noise.robust,
        correlation=noise.correlation,
        inputs=inputs,
        starts=starts,
        setup=setup,
        check=check.factor if check.is_asked else None,
        refinements=Refinements(setup, stated.case.model, check, predictions, data.is_from_model),
        remake=partial(assemble, path, values, comm, simulated, copies),
        unfitted=data.unfitted,
        gains=gains,
        continuation=continuation,
    )


@dataclass(frozen=True)
class StatedModel:
    """A model, with what the file says of its parameter."""

    case: Case
    truth: Vector | None
    bounds: tuple[Vector, Vector] | None


def read_model(setup: Setup, ranks: Ranks) -> StatedModel:
    """Build the model, and give it the file's first guess. Collective."""
    case = build(setup)
    model = case.model
    space = model.parameter_space
    ranks.assign(model)

    keep_positive(setup, model)
    _start_numbers_at_one(setup, model)
    initial = stated_value(setup, "initial", space, model.initial)
    if initial is not None:
        model.initial = initial
    truth = stated_value(setup, "truth", space)
    if truth is None and case.truth is not None:
        truth = space.vector(case.truth, "the truth")

    table = setup.settings.table("parameter")
    region = parameter_value(table, "error_region", space)
    if region is not None:
        model.compared = region > 0
        if not total(space.comm, model.compared.sum()):
            raise table.error("error_region", "holds nowhere")
    bounds = _bounds(setup, space)
    names = [name for name, _, _ in named_parts(space, model.initial)]
    space.measures = measures_of_unknowns(setup.settings, names)
    setup.legend.measures = dict(space.measures)
    return StatedModel(case, truth, bounds)


def _refinement(table: Settings) -> int:
    factor = table.integer("refine")
    if factor < 1:
        raise table.error("refine", "must be at least 1")
    return factor


def _start_numbers_at_one(setup: Setup, model: ForwardModel) -> None:
    """A named number with no start takes the constant of its name, or 1: most factors fail at 0."""
    names = setup.settings.table("unknowns").keys()
    constants = setup.settings.table("constants")
    for name, part, entries in named_parts(model.parameter_space, model.initial):
        is_function = part.samples_a_function or hasattr(part, "knots")
        if name in names and not is_function:
            entries[:] = part.from_values(constants.number(name, 1.0))


def _bounds(setup: Setup, space: Space) -> tuple[Vector, Vector] | None:
    infinity = np.full(space.size, np.inf)
    lower = stated_value(setup, "lower", space, -infinity)
    upper = stated_value(setup, "upper", space, infinity)
    if lower is None and upper is None:
        return None
    return (-infinity if lower is None else lower), (infinity if upper is None else upper)


def _note_series(setup: Setup) -> None:
    for source in setup.files.sources:
        if source.purpose == "series":
            setup.notes += [line for line in source.describe("a series") if line not in setup.notes]


def _note_axis_units(setup: Setup) -> None:
    for dimension, si_unit in (("time", "s"), ("length", "m")):
        setup.legend.units.setdefault(dimension, setup.settings.units.unit_of(si_unit) or si_unit)
