"""The tables ``[method]`` and ``[stop]``."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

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
    "evidence": ifem.Evidence,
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
    "sparse": lambda: ifem.SparseVariation,
    "matern": lambda: ifem.Matern,
    "seminorm": lambda: ifem.Seminorm,
    "differences": lambda: ifem.Differences,
}
"""Each entry returns a penalty's class when it is called, since most of them need DOLFINx."""

_PENALTY_KEYS = ("length", "smoothing", "sparsity", "sharpness", "enclosed", "deviation", "weight")
"""These may stay in a file whose penalty has no use for them, so that ``--set`` can change it."""

_RULES: dict[str, Callable[..., stopping.StoppingRule]] = {
    "discrepancy": stopping.Discrepancy,
    "nesterov": stopping.NesterovDiscrepancy,
    "plateau": Plateau,
    "steps": stopping.FixedSteps,
}

_OBJECT_ARGUMENTS = (
    "prior",
    "mean",
    "penalty",
    "control",
    "krylov",
    "regions",
    "factors",
    "robust",
)
"""These arguments of constructors take objects, which no single key of a file can give."""


class Option(NamedTuple):
    """An argument of a constructor that a key can set. Its kind is float, int or bool."""

    name: str
    kind: type
    is_required: bool = False


_SHARED_OPTIONS = (
    Option("tau", float),
    Option("radius", float),
    Option("inertia", float),
    Option("balanced", bool),
    Option("max_iterations", int),
)
"""Every method takes these."""


def constructor_options(constructor: Callable[..., object]) -> list[Option]:
    """Return the named arguments of a constructor that a problem file can set."""
    options = []
    for name, parameter in inspect.signature(constructor).parameters.items():
        if parameter.kind == parameter.VAR_KEYWORD or name in _OBJECT_ARGUMENTS:
            continue
        kind = _kind_of(parameter.annotation)
        options.append(Option(name, kind, is_required=parameter.default is parameter.empty))
    return options


def _kind_of(annotation: object) -> type:
    for kind in (int, bool):
        if annotation in (kind, kind | None):
            return kind
    return float


class _Layers:
    """Tables of which the first one that has a key decides: ``[method]`` over ``[method.NAME]``."""

    def __init__(self, *tables: Settings) -> None:
        self.tables = tables

    def get(self, key: str, kind: type = float) -> Any:
        """Return the value of a key, or None."""
        return self._first([_optional(table, key, kind) for table in self.tables])

    def penalty_name(self, key: str) -> str | None:
        """Return the penalty that a key names, or None."""
        return self._first([table.choice(key, _PENALTIES, None) for table in self.tables])

    def arguments(self, options: list[Option], prefix: str = "") -> dict[str, Any]:
        """Return the values of those options that are set, under keys that start with a prefix."""
        arguments = {}
        for option in options:
            value = self.get(prefix + option.name, option.kind)
            if value is not None:
                arguments[option.name] = value
            elif option.is_required:
                raise self.tables[0].error(prefix + option.name, "is missing")
        return arguments

    @staticmethod
    def _first[T](values: list[T | None]) -> T | None:
        return next((value for value in values if value is not None), None)


def _optional(table: Settings, key: str, kind: type) -> float | int | bool | None:
    if kind is bool:
        return table.boolean(key, None)
    if kind is int:
        return table.integer(key, None)
    return table.number(key, None)


def read_method(table: Settings) -> tuple[str, Method]:
    """Return the name of the chosen method, and the method.

    The tables of the other methods are built too, so that a wrong value in one is refused.
    """
    name = table.choice("name")
    chosen = _UNDERLYING.get(name, name)
    for other in METHODS:
        if other != chosen and other in table:
            _build_method(other, _Layers(table.table(other)))
    return name, _build_method(name, _Layers(table, table.table(chosen)))


def read_starts(table: Settings) -> int | None:
    """Return the number of starts, or None if there is only the initial guess."""
    starts = table.integer("starts", None)
    if starts is not None and starts < 1:
        raise table.error("starts", "must be at least 1")
    return None if starts == 1 else starts


def read_stop(
    table: Settings, method: Method, noise_level: float | None
) -> stopping.StoppingRule | None:
    """Return the stopping rule. None leaves the choice to ``solve``."""
    name = table.choice("rule")
    gradient = table.number("gradient", None)
    change = table.number("change", None)
    table.tolerate("steps")
    with blaming(table):
        if name != "auto":
            inherited = {"tau": method.tau} if name in ("discrepancy", "nesterov") else {}
            stated = _Layers(table).arguments(constructor_options(_RULES[name]))
            return _RULES[name](**inherited | stated)
        if noise_level != 0 or (gradient is None and change is None):
            return None
        small_step = stopping.SmallStep(1e-6 if change is None else change)
        return small_step if gradient is None else stopping.SmallGradient(gradient) | small_step


def read_penalty(table: Settings, key: str, default: str) -> Penalty:
    """Return the penalty that a key names, with the options beside that key."""
    with blaming(table):
        return _build_penalty(_Layers(table), key, default)


def _build_method(name: str, keys: _Layers) -> Method:
    options = constructor_options(METHODS[_UNDERLYING.get(name, name)])
    with blaming(keys.tables[0]):
        arguments = keys.arguments([*options, *_SHARED_OPTIONS])
        line_search = keys.get("line_search", bool)
        if line_search is not None:
            arguments["control"] = Armijo() if line_search else FullStep()
        budget = keys.get("safeguard")
        if budget is not None:
            arguments["inertia"] = SafeguardedInertia(arguments.get("inertia", 0.5), budget)

        penalty = _build_penalty(keys, "penalty", "l2")
        if name == "map":
            method = MAP(penalty, **arguments)
        else:
            method = METHODS[name](penalty=penalty, **arguments)
        krylov_arguments = keys.arguments(constructor_options(Krylov), prefix="krylov_")
        return replace(method, krylov=replace(method.krylov, **krylov_arguments))


def _build_penalty(keys: _Layers, key: str, default: str) -> Penalty:
    name = keys.penalty_name(key) or default
    if keys.get("order", int) == 0:
        name = "l2"
    for table in keys.tables:
        table.tolerate(*_PENALTY_KEYS)
    constructor = _PENALTIES[name]()
    return constructor(**keys.arguments(constructor_options(constructor)))
