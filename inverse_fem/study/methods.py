"""The tables ``[method]`` and ``[stop]``."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import inverse_fem as ifem
from inverse_fem.core.metric import Penalty
from inverse_fem.io.settings import Settings
from inverse_fem.methods import stopping
from inverse_fem.methods.choice import AUTOMATIC, automatic
from inverse_fem.methods.control import Armijo, FullStep
from inverse_fem.methods.inertia import SafeguardedInertia
from inverse_fem.methods.method import Method
from inverse_fem.methods.most_probable import MAP
from inverse_fem.methods.plateau import Plateau
from inverse_fem.methods.steps import Krylov
from inverse_fem.study.setup import blaming

METHODS: dict[str, Callable[..., Method]] = {
    AUTOMATIC: automatic,
    "least-squares": ifem.LeastSquares,
    "map": ifem.MAP,
    "range-relaxed": ifem.RangeRelaxedLM,
    "geometric": ifem.GeometricLM,
    "hanke": ifem.HankeLM,
    "inertial": ifem.InertialLM,
    "singular-scaling": ifem.SingularScalingLM,
    "bouligand-lm": ifem.BouligandLM,
    "gauss-newton": ifem.GaussNewton,
    "landweber": ifem.Landweber,
    "bouligand-landweber": ifem.BouligandLandweber,
    "nesterov": ifem.Nesterov,
}
"""The constructor of each method, by its name in a problem file."""

_UNDERLYING = {AUTOMATIC: "range-relaxed"}
"""A method that takes another's options."""

_PENALTIES: dict[str, Callable[[], Callable[..., Penalty]]] = {
    "l2": lambda: ifem.L2,
    "h1": lambda: ifem.H1,
    "tv": lambda: ifem.TotalVariation,
    "matern": lambda: ifem.Matern,
    "seminorm": lambda: ifem.Seminorm,
    "differences": lambda: ifem.Differences,
}
"""Each entry returns a penalty's class when it is called, since most of them need DOLFINx."""

_RULES: dict[str, Callable[..., stopping.StoppingRule]] = {
    "discrepancy": stopping.Discrepancy,
    "nesterov": stopping.NesterovDiscrepancy,
    "plateau": Plateau,
    "steps": stopping.FixedSteps,
}


class _Layers:
    """``[method]`` over ``[method.<name>]``, whose keys hold for that method alone."""

    def __init__(self, *tables: Settings) -> None:
        self._tables = tables

    def get(self, key: str, kind: str = "number", *arguments: Any) -> Any:
        values = [getattr(table, kind)(key, *arguments, None) for table in self._tables]
        return next((value for value in values if value is not None), None)

    def options(self, constructor: Callable[..., Any], prefix: str = "") -> dict[str, Any]:
        """The constructor's named arguments that are set."""
        found = {}
        for name, parameter in inspect.signature(constructor).parameters.items():
            kind = {int: "integer", bool: "boolean"}.get(parameter.annotation, "number")
            if parameter.kind != parameter.VAR_KEYWORD and name not in ("prior", "mean"):
                found[name] = self.get(prefix + name, kind)
                if found[name] is None and parameter.default is parameter.empty:
                    raise self._tables[0].error(prefix + name, "is missing")
        return {name: value for name, value in found.items() if value is not None}


def read_method(table: Settings) -> tuple[str, Method]:
    """The chosen method and its name. The tables of the other methods are checked too."""
    name = table.choice("name", METHODS, AUTOMATIC)
    own = _UNDERLYING.get(name, name)
    for other in METHODS.keys() - {own}:
        if other in table:
            _method(table.table(other), other, _Layers(table.table(other)))
    return name, _method(table, name, _Layers(table, table.table(own)))


def read_stop(
    table: Settings, method: Method, noise_level: float | None
) -> stopping.StoppingRule | None:
    """The stopping rule; None leaves the choice to ``solve``."""
    name = table.choice("rule", ("auto", *_RULES), "auto")
    gradient, change = table.number("gradient", None), table.number("change", None)
    table.number("steps", None)
    with blaming(table):
        if name != "auto":
            inherited = {"tau": method.tau} if name in ("discrepancy", "nesterov") else {}
            return _RULES[name](**inherited | _Layers(table).options(_RULES[name]))
        if noise_level != 0 or (gradient is None and change is None):
            return None
        rule = stopping.SmallStep(1e-6 if change is None else change)
        return rule if gradient is None else stopping.SmallGradient(gradient) | rule


def read_penalty(table: Settings, key: str, default: str) -> Penalty:
    """The penalty that a key names, with the options beside that key."""
    with blaming(table):
        return _penalty(_Layers(table), key, default)


def _method(table: Settings, name: str, keys: _Layers) -> Method:
    parts = {
        "tau": keys.get("tau"),
        "radius": keys.get("radius"),
        "inertia": keys.get("inertia"),
        "balanced": keys.get("balanced", "boolean"),
        "max_iterations": keys.get("max_iterations", "integer"),
    }
    search, budget = keys.get("line_search", "boolean"), keys.get("safeguard")
    with blaming(table):
        options = keys.options(METHODS[_UNDERLYING.get(name, name)])
        options |= {key: value for key, value in parts.items() if value is not None}
        if search is not None:
            options["control"] = Armijo() if search else FullStep()
        if budget is not None:
            options["inertia"] = SafeguardedInertia(options.get("inertia", 0.5), budget)
        penalty = _penalty(keys, "penalty", "l2")
        method = (
            MAP(penalty, **options) if name == "map" else METHODS[name](penalty=penalty, **options)
        )
        return replace(method, krylov=replace(method.krylov, **keys.options(Krylov, "krylov_")))


def _penalty(keys: _Layers, key: str, default: str) -> Penalty:
    name = keys.get(key, "choice", _PENALTIES) or default
    order = keys.get("order", "integer")
    kind = _PENALTIES["l2" if order == 0 else name]()
    for unused_by_some in ("length", "smoothing", "deviation", "weight"):
        keys.get(unused_by_some)
    return kind(**keys.options(kind))
