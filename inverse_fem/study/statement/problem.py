"""The whole statement of a solved problem."""

from dataclasses import replace
from typing import Any

import numpy as np

from inverse_fem.core.parallel import total
from inverse_fem.core.result import Result
from inverse_fem.noise.polar import PolarNoise
from inverse_fem.report.data_labels import is_field
from inverse_fem.report.statement import Statement
from inverse_fem.study.load import Problem
from inverse_fem.study.methods import METHODS
from inverse_fem.study.statement import listings
from inverse_fem.study.statement.wording import as_written, interval

_METHODS = {
    "least-squares": "least squares, to the minimum",
    "map": "the most probable value under the prior (MAP)",
}
"""These methods are put into words. The others are named as in a problem file."""

_SIMULATION_KEYS = ("seed", "distribution", "known")
"""These keys of ``[noise]`` say nothing of how the fit took the noise."""

_SIZES_OF_NOISE = {
    "std": "a deviation of {} for each reading",
    "level": "a norm of {} times that of the data",
    "norm": "a norm of {}",
}
"""These keys of ``[noise]`` state its size."""


def statement_of(problem: Problem, result: Result) -> Statement:
    """Return what the problem's kind says of the model, with what all kinds share. Collective."""
    of_kind = problem.case.describe()
    tables = [
        listings.unknowns(problem),
        listings.constants(problem),
        listings.series(problem),
        listings.experiments(problem),
        listings.sensors(problem),
    ]
    facts = {
        "plain numbers": _units(problem),
        "mesh": _mesh(problem),
        "elements": _elements(problem.model),
        "time steps": _steps(problem),
        **of_kind.facts,
        "measured": _measured(problem),
        "noise": _noise(problem, result),
        "method": _method(problem, result),
    }
    return replace(
        of_kind,
        listings=[*of_kind.listings, *tables],
        facts={name: text for name, text in facts.items() if text},
    )


def _units(problem: Problem) -> str:
    if not problem.setup.settings.units.stated:
        return "their units are not stated"
    stated = [f"{key} in {unit}" for key, unit in problem.settings.get("units", {}).items()]
    if not stated:
        return "in SI"
    return ", ".join([*stated, "others as they follow from these and from SI"])


def _mesh(problem: Problem) -> str:
    """Return the mesh's dimension, cells and extent, if the model has one. Collective."""
    mesh: Any = getattr(problem.model, "mesh", None)
    if not hasattr(mesh, "topology"):
        return ""
    from inverse_fem.fem.domains.points import extent

    topology = mesh.topology
    count = topology.index_map(topology.dim).size_global
    unit = problem.legend.units.get("length", "")
    sides = [
        f"{axis} from {interval(low, high, unit)}"
        for axis, low, high in zip("xyz", *extent(mesh), strict=False)
    ]
    text = f"{topology.dim}D, {count:,} {topology.cell_type.name} cells; {', '.join(sides)}"
    stated = problem.settings.get("mesh", {})
    keys = ("file",) if "file" in stated else ("grading", "spacing", "layers")
    for key in (*keys, "regions", "boundaries"):
        if key in stated:
            text += f". {key.capitalize()}: {as_written(stated[key])}"
    return text


def _elements(model: Any) -> str:
    """Return the elements of the state, if the model comes from a weak form."""
    space = getattr(getattr(model, "states", None), "function_space", None)
    if space is None:
        return ""
    element = space.ufl_element()
    parts = element.sub_elements if element.is_mixed else [element]
    names = []
    for part in parts:
        family = "Lagrange" if part.family_name in ("P", "Q") else part.family_name
        name = f"{family} of degree {part.embedded_superdegree}"
        names.append(f"discontinuous {name}" if part.discontinuous else name)
    return f"{' and '.join(names)}, with {model.states.dimension:,} degrees of freedom"


def _steps(problem: Problem) -> str:
    """Return the number and the lengths of the time steps, if the model has any."""
    model: Any = problem.model
    if not hasattr(model, "clock") or not hasattr(model, "states"):
        return ""
    times = model.times
    steps = np.diff(times)
    unit = problem.legend.units.get("time", "")
    span = interval(times[0], times[-1], unit)
    return f"{len(steps):,} from {span}, each of {interval(steps.min(), steps.max(), unit)}"


def _measured(problem: Problem) -> str:
    """Return how many readings there are, of what, where and when. Collective."""
    model: Any = problem.model
    comm = model.data_space.comm
    count = int(total(comm, np.count_nonzero(~np.isnan(problem.data))))
    stated = problem.settings.get("observe", {})
    if is_field(model):
        text = f"{count:,} nodal values of the state"
        if stated.get("kind") == "boundary":
            text += " on the boundary"
    else:
        text = f"{count:,} readings"
    for key, words in (("quantity", "of"), ("component", "of component"), ("region", "in")):
        if key in stated:
            text += f" {words} {as_written(stated[key])}"

    labels = model.labels() if hasattr(model, "labels") else {}
    for key in ("x", "y", "z", "time"):
        column = np.asarray(labels.get(key, ()), float)
        column = column[np.isfinite(column)]
        low = min(comm.allgather(column.min(initial=np.inf)))
        high = max(comm.allgather(column.max(initial=-np.inf)))
        if low <= high:
            unit = problem.legend.units.get("time" if key == "time" else "length", "")
            text += f"; {key} {interval(low, high, unit)}"
    if "position_deviation" in stated:
        text += f"; each position has a deviation of {as_written(stated['position_deviation'])}"
    return text


def _noise(problem: Problem, result: Result) -> str:
    """Return how the fit took the noise."""
    stated = problem.settings.get("noise", {})
    key = next((key for key in _SIZES_OF_NOISE if key in stated), None)
    if isinstance(problem.noise_std, PolarNoise):
        text = "stated for amplitudes and phases"
    elif isinstance(problem.noise_std, np.ndarray):
        text = "stated for each reading or each sensor"
    elif key is not None and stated.get("known", True):
        text = "stated as " + _SIZES_OF_NOISE[key].format(as_written(stated[key]))
    elif problem.noise_level == 0:
        text = "none"
    elif result.noise_std is not None:
        text = "estimated from the residuals"
    else:
        text = "not known to the fit"
    others = {
        key: value
        for key, value in stated.items()
        if key not in _SIZES_OF_NOISE and key not in _SIMULATION_KEYS
    }
    return f"{text}; {as_written(others)}" if others else text


def _method(problem: Problem, result: Result) -> str:
    """Return the method, with the options and the stopping rule that the file states."""
    stated = problem.settings.get("method", {})
    options = {key: value for key, value in stated.items() if key != "name" and key not in METHODS}
    options |= stated.get(str(stated.get("name", result.method)), {})
    if "stop" in problem.settings:
        options["stop"] = problem.settings["stop"]
    name = _METHODS.get(result.method, result.method)
    return f"{name}; {as_written(options)}" if options else name
