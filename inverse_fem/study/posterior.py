"""The posterior of a finished run, as a problem file asks for it."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError, ModelErrorWarning
from inverse_fem.core.numbers import Numbers, are_few
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector, named_parts
from inverse_fem.noise import Misfit
from inverse_fem.report.charts import Axis, Band, Chart, Panel, Series, in_rows, with_unit
from inverse_fem.report.folder import ResultFolder
from inverse_fem.report.legend import Legend
from inverse_fem.report.page import Page
from inverse_fem.report.pairs import pairs_chart
from inverse_fem.report.result_page import add_estimates
from inverse_fem.report.supplement import Supplement
from inverse_fem.report.unknowns import unknowns_chart
from inverse_fem.study.load import Problem
from inverse_fem.study.prediction_units import unit_of_prediction
from inverse_fem.uncertainty.budget.propagation import narrower_than_the_budget
from inverse_fem.uncertainty.design import choose_sensors
from inverse_fem.uncertainty.laplace import Posterior, laplace
from inverse_fem.uncertainty.prediction import Prediction, predict
from inverse_fem.uncertainty.sampling import sample
from inverse_fem.uncertainty.sampling.samples import MixingWarning, Samples

_GAUSSIAN_DRAWS = 1500
"""The chart of pairs shows this many draws from a Laplace approximation."""

_CAPTIONS = {
    "uncertainty.png": "The posterior's standard deviation.",
    "posterior.png": "The posterior's mean, with its 95% interval on curves and numbers.",
    "pairs.png": "Draws from the posterior.",
    "predictions.png": "Predictions, with their 95% intervals.",
}

_CLASSICAL_DRAWS = (
    "The draws and deviations here are classical, and so narrower than the limits above. "
    "The 95% intervals allow for the whole budget."
)

_PREDICTION_AXES = ("experiment", "frequency", "time", "component", "part")
"""These labels tell the entries of a prediction apart."""

_PREDICTION: str = "{:<14} {:.5g} ± {:.2g}{kind}, 95% from {:.5g} to {:.5g}"
"""The terminal shows a prediction's title, mean, deviation and limits in this form."""


@dataclass
class _Findings:
    """The findings of a posterior, to which each analysis adds in turn."""

    summary: dict[str, Any] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    pictures: dict[str, Chart] = field(default_factory=dict)
    tables: list[tuple[list[str], list[list[Any]]]] = field(default_factory=list)


def analyse_posterior(problem: Problem, result: Result, folder: ResultFolder) -> Supplement:
    """Find the deviations, draws, predictions and further sensors asked for. Collective."""
    request = problem.uncertainty
    assert request is not None
    given = _beyond_the_fit(problem, result)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        gaussian = laplace(result, max_rank=request.max_rank, **given)
    samples = _sample(problem, result, given, folder) if request.sampling else None
    posterior = samples or gaussian
    fields = {"std_": posterior.deviations()}
    if samples is not None:
        fields["mean_"] = samples.means

    found = _Findings(pictures=_pictures(problem, result, posterior, fields))
    if samples is not None:
        _describe(samples, problem.legend, found)
    _predict(problem, posterior, found)
    if request.candidates is not None:
        noise: Any = given.get("noise_std", result.noise_std)
        deviations = np.concatenate(problem.model.data_space.comm.allgather(np.ravel(noise)))
        _choose(problem, gaussian, float(np.nanmedian(deviations)), found)

    parts = named_parts(problem.model.parameter_space, result.vector)
    has_only_lone_numbers = all(part.dimension == 1 for _, part, _ in parts)

    def add_section(page: Page, pictures: Mapping[str, bytes]) -> None:
        page.section("Uncertainty")
        page.text(repr(samples) if samples else "From the Gaussian approximation at the estimate.")
        if samples is None and not given and narrower_than_the_budget(result, "the draws"):
            page.warning(_CLASSICAL_DRAWS)
        if samples is not None and samples.estimates is not None:
            add_estimates(page, samples.estimates.with_measures(problem.legend.measures))
        for name, chart in found.pictures.items():
            if name == "posterior.png" and has_only_lone_numbers:
                continue  # Their histograms say more than a dot with a bar.
            zooming = None if name == "pairs.png" else chart
            page.figure(pictures[name], _CAPTIONS[name], chart=zooming)
        for headings, rows in found.tables:
            page.table(headings, rows)

    doubts = [samples.verdict()] if samples and not samples.mixed else []
    doubts += sorted({str(warning.message) for warning in caught} - set(result.notes))
    if not samples and "prior" in given:
        doubts.append('the deviations are around a fit without the prior; method.name = "map" does')
    if samples and not given:
        doubts += narrower_than_the_budget(result, "the draws")
    doubts += found.doubts
    return Supplement(found.summary, found.lines, doubts, fields, found.pictures, add_section)


def _pictures(
    problem: Problem, result: Result, posterior: Posterior | Samples, fields: Mapping[str, Vector]
) -> dict[str, Chart]:
    """Return the charts of the posterior's deviation, its mean and its pairs of numbers."""
    assert problem.uncertainty is not None
    space = problem.model.parameter_space
    pictures = {}
    if problem.uncertainty.prior is not None or space.samples_a_function:
        shown = {"standard deviation": fields["std_"]}
        pictures["uncertainty.png"] = unknowns_chart(
            space, shown, problem.legend, are_deviations=True
        )
    mean = fields.get("mean_", space.physical(result.vector))
    pictures["posterior.png"] = unknowns_chart(
        space, {"mean": mean}, problem.legend, limits=posterior.limits()
    )
    if are_few(space):
        pictures["pairs.png"] = _pairs(posterior, problem.legend)
    return pictures


def _beyond_the_fit(problem: Problem, result: Result) -> dict[str, Any]:
    """Return the arguments of a posterior that the fit does not bring.

    These are the prior, unless the fit had it, and the noise, unless the fit knows it. The
    residual is then spread evenly over the readings.
    """
    assert problem.uncertainty is not None
    given: dict[str, Any] = {}
    if problem.uncertainty.prior is None:
        return given
    if result.method != "map":
        given["prior"] = problem.uncertainty.prior
    if result.noise_std is None:
        misfit = Misfit(problem.model, problem.kept_data(result))
        given["noise_std"] = max(result.residual, np.finfo(float).tiny) / misfit.unit_noise_level()
    return given


def _sample(
    problem: Problem, result: Result, given: Mapping[str, Any], folder: ResultFolder
) -> Samples:
    request = problem.uncertainty
    assert request is not None
    for number in range(request.sampling.get("chains", 4)):
        folder.claim(f"chain-{number + 1}.npz")
    with warnings.catch_warnings():  # the page and the terminal show both
        warnings.simplefilter("ignore", MixingWarning)
        warnings.simplefilter("ignore", ModelErrorWarning)
        return sample(
            result,
            initial=problem.model.initial if "prior" in given else None,
            checkpoint=folder.path,
            comm=problem.model.copies,
            **given,
            **request.sampling,
        )


def _pairs(posterior: Posterior | Samples, legend: Legend) -> Chart:
    space = posterior.model.parameter_space
    numbers = Numbers(space)
    if isinstance(posterior, Samples):
        draws = np.vstack([*posterior.values])
    else:
        vectors = (space.physical(posterior.draw(seed)) for seed in range(_GAUSSIAN_DRAWS))
        draws = np.array([numbers.gather(vector) for vector in vectors])

    titles = []
    columns = []
    for name, column in zip(numbers.names, draws.T, strict=True):
        measure = legend.measure(name.partition("[")[0])
        titles.append(with_unit(name, measure.shown))
        columns.append(measure.value(column))
    return pairs_chart(titles, np.column_stack(columns))


def _describe(samples: Samples, legend: Legend, found: _Findings) -> None:
    names = ("sampler", "acceptance", "r_hat", "effective_size", "mixed", "pde_solves", "notes")
    found.summary["posterior"] = {name: getattr(samples, name) for name in names}
    found.lines += ["", repr(samples)]
    if samples.estimates is not None:
        estimates = samples.estimates.with_measures(legend.measures)
        found.summary["posterior"] |= estimates.summary()
        found.lines.append(repr(estimates))


def _predict(problem: Problem, posterior: Posterior | Samples, found: _Findings) -> None:
    """Add a table of each prediction at its last time, and its curves over time."""
    assert problem.uncertainty is not None
    rows = []
    panels = []
    deviation_heading = "Deviation"
    for name, observation in problem.uncertainty.predictions.items():
        with warnings.catch_warnings(action="ignore", category=ModelErrorWarning):
            prediction = predict(posterior, observation)
        if isinstance(posterior, Posterior):
            found.doubts += [f"for {name}, {note}" for note in prediction.notes]
        labels = prediction.model.labels()  # type: ignore[attr-defined]
        columns = {
            key: _entries(getattr(prediction, key)) for key in ("mean", "std", "low", "high")
        }
        axes = {key: labels[key] for key in _PREDICTION_AXES if key in labels}
        entry = {key: _figure(column) for key, column in (axes | columns).items()}
        if prediction.budget:
            entry["budget"] = {
                source: {"std": _figure(line.std), "shift": _figure(line.shift)}
                for source, line in prediction.budget.items()
                if line.checked or np.any(line.std)
            }
        unit = unit_of_prediction(problem.setup.settings, problem.legend, name)
        found.summary.setdefault("predictions", {})[name] = entry | {"unit": unit}
        label = with_unit(name, unit)
        kind = ""
        if prediction.budget:
            kind = " (classical)"
            deviation_heading = "Classical deviation"

        times = labels.get("time", np.zeros(len(columns["mean"])))
        for row in np.flatnonzero(times == times.max()):
            title = ", ".join([label, *(f"{key} {axis[row]:g}" for key, axis in axes.items())])
            rows.append([title, *(column[row] for column in columns.values())])
            found.lines.append(_PREDICTION.format(*rows[-1], kind=kind))
        if np.ptp(times) > 0:
            panels.append(_over_time(label, prediction, times, problem.legend))
    found.tables.append((["Prediction", "Mean", deviation_heading, "95% from", "To"], rows))
    if panels:
        found.pictures["predictions.png"] = in_rows(panels, 2)


def _entries(values: Any) -> Vector:
    """Return a figure as a flat array, with the two parts of complex values side by side."""
    flat = np.ravel(values)
    return flat.view(float) if np.iscomplexobj(flat) else flat


def _figure(values: Any) -> Any:
    """Return a flat array, or its number if it has only one."""
    flat = _entries(values)
    return flat[0] if len(flat) == 1 else flat


def _over_time(name: str, prediction: Prediction, times: Vector, legend: Legend) -> Panel:
    along, distinct = legend.time_axis(np.unique(times))
    panel = Panel("mean and 95% band", along, Axis(name))
    order = np.argsort(times, kind="stable").reshape(len(distinct), -1)
    mean = np.ravel(prediction.mean)
    low = np.ravel(prediction.low)
    high = np.ravel(prediction.high)
    for rows in order.T:
        panel.marks.extend([Band(distinct, low[rows], high[rows]), Series(distinct, mean[rows])])
    return panel


def _choose(problem: Problem, gaussian: Posterior, noise: float, found: _Findings) -> None:
    from inverse_fem.fem.observations import PointSensors

    request = problem.uncertainty
    assert request is not None and request.candidates is not None
    try:
        design = choose_sensors(
            gaussian, PointSensors(request.candidates), request.choose, noise_std=noise
        )
    except InputError as error:
        raise InputError(f"in [uncertainty], for the candidates: {error}") from None
    places = request.candidates[design.indices]
    found.summary["next_sensors"] = {"points": places, "variance_left": design.remaining}
    rows = [
        [", ".join(f"{coordinate:.4g}" for coordinate in place), f"{left:.1%}"]
        for place, left in zip(places, design.remaining, strict=True)
    ]
    found.tables.append((["Measure next at", "Variance left"], rows))
    found.lines += [
        f"{'measure next':<15}at {place}, which leaves {left} of the variance"
        for place, left in rows
    ]
