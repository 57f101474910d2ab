"""The tables of a problem's unknowns, constants, series, experiments and sensors."""

from collections.abc import Mapping
from typing import Any

from inverse_fem.core.spaces import Space, named_parts
from inverse_fem.report.statement import Listing
from inverse_fem.study.load import Problem
from inverse_fem.study.parameter import as_stated
from inverse_fem.study.statement.wording import as_written, interval


def unknowns(problem: Problem) -> Listing:
    """Return what is sought, with its start, its bounds and its prior. Collective."""
    settings = problem.setup.settings
    rows = []
    for name, space, _ in named_parts(problem.model.parameter_space, problem.model.initial):
        values = [as_stated(settings, name, key) for key in ("initial", "lower", "upper")]
        prior = _entry(problem.settings.get("unknowns", {}).get(name), "prior")
        nature = _nature(space, problem.legend.arguments.get(name, "its argument"))
        unit = problem.legend.measure(name).unit
        rows.append([name, nature, *map(as_written, [*values, prior]), unit])
    headings = ["Unknown", "What it is", "Start", "At least", "At most", "Prior", "Unit in files"]
    return Listing(headings, rows)


def _nature(space: Space, argument: str) -> str:
    count = space.dimension
    if hasattr(space, "knots"):
        nature = f"a function of {argument}, through {count:,} knots"
    elif hasattr(space, "regions"):
        nature = f"a number for each of {count:,} regions"
    elif space.samples_a_function:
        nature = f"a field of {count:,} values"
    else:
        nature = "a number" if count == 1 else f"{count:,} numbers"
    return f"{nature}, found by its logarithm" if space.logarithmic else nature


def constants(problem: Problem) -> Listing:
    """Return the constants with their deviations. One named like an unknown is only its start."""
    rows = []
    for name, stated in problem.settings.get("constants", {}).items():
        if name not in problem.legend.measures:
            value = _entry(stated, "value", short_form=stated)
            rows.append([name, as_written(value), _deviation(stated)])
    return Listing(["Constant", "Formula or value", "Deviation"], rows)


def series(problem: Problem) -> Listing:
    """Return where each series comes from, with the range of its values and its deviation."""
    rows = []
    for name, curve in problem.setup.series.items():
        stated = problem.settings["series"][name]
        file = stated.get("file") or problem.settings.get("data", {}).get("file")
        if "values" in stated:
            source = "listed in the problem file"
        elif file:
            source = f"column {stated.get('column', name)} of {as_written(file)}"
        else:
            source = as_written(stated.get("otherwise"))
        values = interval(curve.values.min(), curve.values.max())
        rows.append([name, source, f"{len(curve.values):,}", values, _deviation(stated)])
    return Listing(["Series", "Source", "Values", "Range", "Deviation"], rows)


def experiments(problem: Problem) -> Listing:
    """Return what differs between the experiments."""
    stated = problem.settings.get("experiments", {})
    rows = [[name, as_written(values)] for name, values in stated.items()]
    return Listing(["Experiment", "With"], rows)


def sensors(problem: Problem) -> Listing:
    """Return what each named sensor reads, and where."""
    legend = problem.legend
    listed = problem.settings.get("sensors", {})
    shared_quantity = problem.settings.get("observe", {}).get("quantity", "the state")
    rows = []
    for index, name in enumerate(legend.sensors):
        stated = listed.get(name)
        if len(legend.places):
            place = as_written(legend.places[index].tolist())
        elif _entry(stated, "over") is not None:
            place = f"the {'total' if stated.get('total') else 'mean'} over {stated['over']}"
        else:
            place = as_written(_entry(stated, "at", short_form=stated))
        quantity = legend.quantities[index] if legend.quantities else ""
        unit = legend.sensor_units[index] if legend.sensor_units else legend.units.get("value", "")
        noise = as_written(_entry(stated, "std"))
        doubt = as_written(_entry(stated, "position_deviation"))
        rows.append([name, as_written(quantity or shared_quantity), unit, noise, place, doubt])
    return Listing(["Sensor", "Reads", "Unit", "Noise", "Place", "Its deviation"], rows)


def _entry(stated: object, key: str, short_form: object = None) -> Any:
    """Return a table's value for a key, or ``short_form`` if a bare value stands for the table."""
    return stated.get(key) if isinstance(stated, Mapping) else short_form


def _deviation(stated: object) -> str:
    return as_written(_entry(stated, "deviation"))
