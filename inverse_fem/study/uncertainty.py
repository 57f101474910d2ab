"""The tables ``[uncertainty]`` and ``[predict]``, and each unknown's ``prior``."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from inverse_fem.core.numbers import are_few
from inverse_fem.core.spaces import ProductSpace, Space, Vector, named_parts
from inverse_fem.io.settings import Settings
from inverse_fem.io.units import is_quantity
from inverse_fem.methods.method import Method
from inverse_fem.methods.most_probable import MAP, Prior
from inverse_fem.study.methods import read_penalty
from inverse_fem.study.parameter import parameter_value, unknown_tables
from inverse_fem.study.setup import Case, Setup, blaming, numbers, whole_numbers
from inverse_fem.uncertainty.priors import Gaussian, LogNormal

MAX_DRAWS = 10_000_000
"""A file may ask for this many draws, and as many steps of warm-up."""

MIN_DRAWS = 8
"""Fewer draws than this are too few to judge the chains by."""

MAX_CHAINS = 256
"""A file may ask for this many chains."""

_PRIOR_KEYS = ("prior", "deviation", "length", "weight")
"""With any of these keys, ``[uncertainty]`` states a prior for unknowns that have none."""


@dataclass(frozen=True)
class Uncertainty:
    """What a problem file asks of the posterior.

    Attributes:
        prior: The prior, or None for a few numbers of which only the bounds are known.
        max_rank: The most directions of the Laplace approximation.
        sampling: The arguments of ``sample``; empty for the Laplace approximation alone.
        predictions: An observation for each name.
        candidates: The places for further sensors, of which to ``choose`` some.
    """

    prior: Prior | None
    max_rank: int
    sampling: dict[str, Any] = field(default_factory=dict)
    predictions: dict[str, Any] = field(default_factory=dict)
    candidates: Vector | None = None
    choose: int = 1


def read_uncertainty(setup: Setup, case: Case) -> Uncertainty | None:
    """Return what the file asks of the posterior, or None if it asks nothing. Collective."""
    settings = setup.settings
    table = settings.table("uncertainty")
    predicted = settings.table("predict")
    is_map = settings.text("method.name").lower() == "map"
    if not ("uncertainty" in settings or predicted.keys() or is_map or _prior_tables(settings)):
        return None
    if predicted.keys() and case.observe is None:
        raise predicted.error("", "needs a built-in model; in Python, call predict")

    return Uncertainty(
        prior=_prior(setup, case.model.parameter_space),
        max_rank=_at_least(table, "max_rank", 1),
        sampling=_sampling(table),
        predictions={name: case.observe(predicted, name) for name in predicted if case.observe},
        candidates=_candidates(table, case),
        choose=_at_least(table, "choose", 1),
    )


def with_prior(setup: Setup, uncertainty: Uncertainty | None, name: str, method: Method) -> Method:
    """Return MAP if the method is so named, or is left open while unknowns have priors."""
    if uncertainty is None:
        return method
    is_map = name == "map" or (name == "auto" and bool(_prior_tables(setup.settings)))
    if not is_map:
        return method

    table = setup.settings.table("method")
    if "penalty" in table and name == "map":
        raise table.error("penalty", "has no meaning for map; its prior is in [uncertainty]")
    if uncertainty.prior is None:
        raise table.error("name", "is map, which needs a prior: set uncertainty.deviation")
    plain_map = MAP(uncertainty.prior)
    return replace(method, penalty=plain_map.penalty) if name == "map" else plain_map


def _prior_tables(settings: Settings) -> dict[str, Settings]:
    """Return the table ``prior`` of each unknown that has one."""
    tables = unknown_tables(settings)
    return {name: table.table("prior") for name, table in tables.items() if "prior" in table}


def _prior(setup: Setup, space: Space) -> Prior | None:
    """Return each unknown's prior. One that has none gets that of ``[uncertainty]``, if any."""
    table = setup.settings.table("uncertainty")
    prior_tables = _prior_tables(setup.settings)
    has_shared_prior = any(key in table for key in _PRIOR_KEYS)
    has_named_unknowns = bool(setup.settings.table("unknowns").keys())
    if has_named_unknowns and not (prior_tables or has_shared_prior or space.samples_a_function):
        return None
    if not isinstance(space, ProductSpace):
        return _shared_prior(table, space, level=has_named_unknowns)

    priors = {}
    for name, part, _ in named_parts(space, np.zeros(space.size)):
        if name in prior_tables:
            priors[name] = _prior_of_unknown(prior_tables[name], part)
        elif has_shared_prior or not has_named_unknowns:
            priors[name] = _shared_prior(table, part, level=has_named_unknowns)
        elif not are_few(part):
            why = "is missing; only a few numbers need none"
            raise setup.settings.table("unknowns").error(f"{name}.prior", why)
    return priors


def _shared_prior(table: Settings, space: Space, level: bool) -> Any:
    kind = table.choice("prior")
    if kind in ("gaussian", "lognormal"):
        return _independent(table, logarithmic=kind == "lognormal")
    if kind == "matern":
        return _matern(table, space, level)
    return read_penalty(table, "prior", kind)


def _prior_of_unknown(table: Settings, space: Space) -> Any:
    if space.samples_a_function or "length" in table:
        return _matern(table, space, level=True)
    return _independent(table, logarithmic=space.logarithmic or "median" in table)


def _independent(table: Settings, logarithmic: bool) -> Gaussian | LogNormal:
    with blaming(table):
        if logarithmic:
            return LogNormal(table.numeric("median", None), table.numeric("deviation"))
        deviation = table.numeric("deviation", like="difference")
        return Gaussian(table.numeric("mean", None), deviation)


def _matern(table: Settings, space: Space, level: bool) -> Any:
    """Return a Matérn prior, or an independent one for a space that has no distances."""
    lengths = numbers(table, "length", None)
    deviation = table.number("deviation", 1.0, like="difference")
    mean = parameter_value(table, "mean", space)
    if not hasattr(space, "function_space") and not hasattr(space, "regions"):
        return Gaussian(mean, deviation)
    from inverse_fem.fem.penalties.matern import Matern

    angle = table.number("angle")
    if is_quantity(table.value("angle")):
        angle = math.degrees(angle)  # A quantity such as "30 deg" is converted to radians.
    level = table.boolean("level", level)
    with blaming(table):
        return Matern(lengths or None, deviation, mean=mean, angle=angle, level=level)


def _sampling(table: Settings) -> dict[str, Any]:
    """Return the arguments of ``sample``, or none if the file asks for no draws."""
    keys = ("draws", "chains", "warmup", "seed", "leaps")
    given = {key: table.integer(key) for key in keys if key in table}
    sampler = table.choice("sampler")
    if not given:
        return {}
    if "draws" not in given:
        raise table.error(next(iter(given)), "needs uncertainty.draws")

    ranges = {"draws": (MIN_DRAWS, MAX_DRAWS), "warmup": (0, MAX_DRAWS), "chains": (1, MAX_CHAINS)}
    for key, (least, most) in ranges.items():
        if not least <= given.get(key, least) <= most:
            raise table.error(key, f"must be from {least} to the limit of {most:,}")
    for key, least in (("seed", 0), ("leaps", 1)):
        if key in given:
            _at_least(table, key, least)
    return {**given, "sampler": sampler}


def _at_least(table: Settings, key: str, least: int) -> int:
    number = table.integer(key)
    if number < least:
        raise table.error(key, f"must be at least {least}, not {number}")
    return number


def _candidates(table: Settings, case: Case) -> Vector | None:
    """Return the listed points, or a grid with so many points along each axis."""
    value = table.numeric("candidates", None, like="length")
    if value is None:
        return None
    from inverse_fem.fem.domains.points import as_coordinates, extent
    from inverse_fem.study.observing import grid_points

    mesh = getattr(case.model, "mesh", None)
    if mesh is None or not hasattr(case.model, "observing"):
        raise table.error("candidates", "needs a model from a weak form")
    if isinstance(value, list) and value and isinstance(value[0], list):
        with blaming(table):
            return as_coordinates(value, mesh.geometry.dim, "candidates")
    return grid_points(table, "candidates", whole_numbers(table, "candidates"), *extent(mesh))
