"""The tables ``[uncertainty]`` and ``[predict]``, and each unknown's ``prior``."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from inverse_fem.core.spaces import ProductSpace, Space, Vector, named_parts
from inverse_fem.io.settings import Settings
from inverse_fem.methods.method import Method
from inverse_fem.methods.most_probable import MAP, Prior
from inverse_fem.study.methods import read_penalty
from inverse_fem.study.parameter import entry, parameter_value
from inverse_fem.study.setup import Case, Setup, blaming, numbers, whole_numbers
from inverse_fem.uncertainty.priors import Gaussian, LogNormal

MAX_DRAWS = 10_000_000
MAX_CHAINS = 256

_SAMPLERS = ("auto", "adaptive", "pcn", "hamiltonian")
_KINDS = ("l2", "h1", "tv", "matern", "seminorm", "differences", "gaussian", "lognormal")
_PRIOR_KEYS = ("prior", "deviation", "length", "weight")


@dataclass(frozen=True)
class Uncertainty:
    """What a problem file asks of the posterior.

    Attributes:
        prior: None for a few numbers of which nothing is known but their bounds.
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
    """None unless the file has one of the tables, or a prior. Collective."""
    settings = setup.settings
    table, listed = settings.table("uncertainty"), settings.table("predict")
    is_map = settings.table("method").text("name", "").lower() == "map"
    if not ("uncertainty" in settings or listed.keys() or is_map or _own_priors(settings)):
        return None
    if listed.keys() and case.observe is None:
        raise listed.error("", "needs a built-in model; in Python, call predict")

    choose = table.integer("choose", 1)
    return Uncertainty(
        _prior(setup, case.model.parameter_space),
        table.integer("max_rank", 300),
        _sampling(table),
        {name: case.observe(listed, name) for name in listed.keys() if case.observe},  # noqa: SIM118
        _candidates(table, case),
        choose,
    )


def with_prior(setup: Setup, uncertainty: Uncertainty | None, name: str, method: Method) -> Method:
    """The method: MAP if it is so named, or if it is left open and unknowns have priors."""
    if uncertainty is None or not (
        name == "map" or (name == "auto" and _own_priors(setup.settings))
    ):
        return method
    table = setup.settings.table("method")
    if "penalty" in table and name == "map":
        raise table.error("penalty", "has no meaning for map; its prior is in [uncertainty]")
    if uncertainty.prior is None:
        raise table.error("name", "is map, which needs a prior: set uncertainty.deviation")
    wanted = MAP(uncertainty.prior)
    return replace(method, penalty=wanted.penalty) if name == "map" else wanted


def _own_priors(settings: Settings) -> dict[str, Settings]:
    unknowns = settings.table("unknowns")
    tables = {name: entry(unknowns, name) for name in unknowns.keys()}  # noqa: SIM118
    return {name: table.table("prior") for name, table in tables.items() if "prior" in table}


def _prior(setup: Setup, space: Space) -> Prior | None:
    """Each unknown's own, and for the others that of ``[uncertainty]``."""
    table, own = setup.settings.table("uncertainty"), _own_priors(setup.settings)
    is_stated = any(key in table for key in _PRIOR_KEYS)
    is_named = bool(setup.settings.table("unknowns").keys())
    if is_named and not (own or is_stated or space.samples_a_function):
        return None

    def shared(part: Space) -> Any:
        kind = table.choice("prior", _KINDS, "matern")
        if kind in ("gaussian", "lognormal"):
            return _independent(table, kind == "lognormal")
        if kind != "matern":
            return read_penalty(table, "prior", "matern")
        return _matern(table, part, level=is_named)

    if not isinstance(space, ProductSpace):
        return shared(space)  # type: ignore[no-any-return]
    priors = {}
    for name, part, _ in named_parts(space, np.zeros(space.size)):
        if name not in own and is_named and not is_stated:
            raise setup.settings.table("unknowns").error(f"{name}.prior", "is missing")
        priors[name] = _own(own[name], part) if name in own else shared(part)
    return priors


def _own(table: Settings, space: Space) -> Any:
    if space.samples_a_function or "length" in table:
        return _matern(table, space, level=True)
    return _independent(table, space.logarithmic or "median" in table)


def _independent(table: Settings, logarithmic: bool) -> Gaussian | LogNormal:
    with blaming(table):
        if logarithmic:
            return LogNormal(table.quantity("median", None), table.quantity("deviation"))
        deviation = table.quantity("deviation", like="difference")
        return Gaussian(table.quantity("mean", None), deviation)


def _matern(table: Settings, space: Space, level: bool) -> Any:
    lengths, deviation = (
        numbers(table, "length", None),
        table.number("deviation", 1.0, "difference"),
    )
    mean = parameter_value(table, "mean", space)
    if not hasattr(space, "function_space") and not hasattr(space, "regions"):
        return Gaussian(mean, deviation)
    from inverse_fem.fem.penalties.matern import Matern

    options: dict[str, Any] = {
        "angle": table.number("angle", 0.0),
        "level": table.boolean("level", level),
    }
    with blaming(table):
        return Matern(lengths or None, deviation, mean=mean, **options)


def _sampling(table: Settings) -> dict[str, Any]:
    given = {
        key: table.integer(key, None) for key in ("draws", "chains", "warmup", "seed", "leaps")
    }
    sampler = table.choice("sampler", _SAMPLERS, "auto")
    if given["draws"] is None:
        for key in (key for key, value in given.items() if value is not None):
            raise table.error(key, "needs uncertainty.draws")
        return {}
    for key, most in (("draws", MAX_DRAWS), ("warmup", MAX_DRAWS), ("chains", MAX_CHAINS)):
        if not (8 if key == "draws" else 0) <= (given[key] or 0) <= most:
            raise table.error(key, f"must be from 8 to the limit of {most:,}")
    return {key: value for key, value in given.items() if value is not None} | {"sampler": sampler}


def _candidates(table: Settings, case: Case) -> Vector | None:
    """A list of points, or a grid with so many along each axis."""
    if (value := table.quantity("candidates", None, like="length")) is None:
        return None
    from inverse_fem.fem.domains.points import as_coordinates, extent
    from inverse_fem.study.observing import grid_points

    mesh = getattr(case.model, "mesh", None)
    if mesh is None or not hasattr(case.model, "observing"):
        raise table.error("candidates", "needs a model from a weak form")
    if isinstance(value, list) and value and isinstance(value[0], list):
        with blaming(table):
            return as_coordinates(value, mesh.geometry.dim, "candidates")
    return grid_points(table, "candidates", whole_numbers(table, "candidates", None), *extent(mesh))
