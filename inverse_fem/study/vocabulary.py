"""The names in a file's formulas: ``[constants]``, ``[series]``, ``[experiments]``, unknowns."""

import keyword
import unicodedata
from collections.abc import Callable, Collection, Mapping
from typing import Any

import ufl
from dolfinx import fem

from inverse_fem.core.errors import InputError
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.io.settings import Settings
from inverse_fem.models.terms import Arguments, Dependent, needs
from inverse_fem.study.formulas import FUNCTIONS, Formula
from inverse_fem.study.series import read_series
from inverse_fem.study.setup import Setup, origin
from inverse_fem.study.unknowns import curve_arguments

MAX_EXPERIMENTS = 1000
MAX_NESTING = 12
"""How deeply constants may be made of constants. Each level can multiply a form's size."""

type Derived = Mapping[str, Callable[[Arguments], Any]]
"""Further names that stand for expressions of the state, such as a flux."""


class Vocabulary:
    """Turns formulas into the terms of ``models.terms``. Collective.

    Args:
        variables: What the model has beside x, y and z: "t", "u" or both.

    Attributes:
        experiments: Their names, which terms get as their ``experiment``; None without the table.
    """

    def __init__(self, setup: Setup, domain: TaggedMesh, variables: Collection[str]) -> None:
        settings, self._mesh = setup.settings, domain.mesh
        self._setup = setup
        self._axes = tuple("xyz"[: domain.mesh.geometry.dim])
        self._variables = (*self._axes, *variables)
        self._numbers: dict[tuple[str, float], fem.Constant] = {}

        constants, series = settings.table("constants"), settings.table("series")
        experiments = _experiment_tables(settings.table("experiments"))
        self.experiments = list(experiments) or None
        setup.legend.experiments = list(experiments)
        self._unknowns = curve_arguments(settings.table("unknowns"))
        _check_names(settings, list(experiments.values()))

        self._series = {name: read_series(setup, series, name) for name in series.keys()}  # noqa: SIM118
        setup.series = self._series
        self._curves = dict.fromkeys(self._series, "t")
        self._curves |= {name: each for name, each in self._unknowns.items() if each is not None}
        given = [name for table in (constants, *experiments.values()) for name in _names_in(table)]
        self._names = list(dict.fromkeys([*given, *self._unknowns]))
        self._used: set[str] = set()

        self._shared = self._definitions(constants)
        self._own = {name: self._definitions(table) for name, table in experiments.items()}
        for name in given:
            for experiment, table in experiments.items():
                if name not in self._shared and name not in self._own[experiment]:
                    raise table.error(name, "is missing; or give it a default in [constants]")

    def term(
        self, table: Settings, key: str, default: Any = None, derived: Derived | None = None
    ) -> Any:
        """The term under a key: a formula, a list of them, or a table of them by region."""
        value = table.quantity(key, None)
        if isinstance(value, Mapping):
            regions = table.table(key)
            return {name: self.term(regions, name) for name in value}
        return default if value is None else self.parse(value, origin(table, key), derived)

    def parse(self, value: Any, source: str, derived: Derived | None = None) -> Any:
        """The term for a formula or a list of them. ``source`` opens each message."""
        if isinstance(value, list):
            return [self.parse(each, source, derived) for each in value]
        derived = derived or {}
        parsed = Formula(value, [*self._variables, *self._names, *derived], source, self._curves)
        reached = self._reach(parsed)
        self._used |= reached

        wanted = reached & {"t", "u"}
        wanted |= {"x"} if reached & {*self._axes} else set()
        wanted |= {"m"} if reached & self._unknowns.keys() else set()
        wanted |= {"t", "u", "m", "experiment"} if reached & derived.keys() else set()
        wanted |= (
            {"experiment"} if any(reached & own.keys() for own in self._own.values()) else set()
        )
        if self.experiments is None:
            wanted.discard("experiment")

        def evaluate(x: Any = None, **arguments: Any) -> Any:
            at = Arguments(**arguments)
            known = {name: derived[name](at) for name in parsed.names & derived.keys()}
            return self._evaluate(parsed, at, known)

        return Dependent(evaluate, frozenset(wanted)) if wanted else evaluate()

    def position(self, table: Settings, key: str) -> Any:
        """A point, whose coordinates may be constants that differ between experiments."""
        value = table.quantity(key, like="length")
        terms = self.parse(value if isinstance(value, list) else [value], origin(table, key))
        if needs(terms) - {"experiment"}:
            raise table.error(key, "must be made of numbers and constants alone")

        def point(experiment: str | None = None) -> list[float]:
            return [term(experiment=experiment) if callable(term) else term for term in terms]

        return Dependent(point, needs(terms))

    def require_every_unknown(self) -> None:
        """Refuse an unknown that no formula has used."""
        for name in self._unknowns:
            if name not in self._used:
                raise self._setup.settings.table("unknowns").error(name, "is in no formula")

    def _definitions(self, table: Settings) -> dict[str, Formula]:
        names = [*self._variables, *self._names]
        return {
            name: Formula(table.quantity(name), names, origin(table, name), self._curves)
            for name in _names_in(table)
        }

    def _definition(self, name: str, experiment: str | None) -> Formula | None:
        """An unknown has none: a constant of its name is only its first guess."""
        if name in self._unknowns:
            return None
        return self._own.get(experiment or "", {}).get(name) or self._shared.get(name)

    def _reach(self, parsed: Formula) -> set[str]:
        """The names that a formula depends on in any experiment, through constants too."""
        reached: set[str] = set()
        for experiment in self.experiments or [None]:  # type: ignore[list-item]
            level = set(parsed.names)
            for _ in range(MAX_NESTING):
                reached |= level
                found = [self._definition(name, experiment) for name in level]
                level = {name for each in found if each is not None for name in each.names}
            if level:
                why = f"are made of each other, or nest more than {MAX_NESTING} deep"
                raise InputError(f"{parsed.source}: constants such as '{min(level)}' {why}")
        return reached

    def _evaluate(self, parsed: Formula, at: Arguments, known: dict[str, Any]) -> Any:
        """A float if the formula is made of numbers alone, else UFL. ``known`` keeps each name."""
        for name in sorted(parsed.names - known.keys()):
            known[name] = self._meaning(name, at, known)
        values = {name: known[name] for name in sorted(parsed.names)}
        if all(isinstance(value, float) for value in values.values()):
            return float(parsed.numpy(**values))

        for name, value in values.items():
            if isinstance(value, float) and name != "t":  # so that other numbers compile no form
                constant = fem.Constant(self._mesh, value)
                values[name] = self._numbers.setdefault((name, value), constant)
        return parsed.ufl(**values)

    def _meaning(self, name: str, at: Arguments, known: dict[str, Any]) -> Any:
        if name in self._axes:
            return ufl.SpatialCoordinate(self._mesh)[self._axes.index(name)]
        if name in ("t", "u"):
            return getattr(at, name)
        if name in self._unknowns:
            return getattr(at.m, name)
        if name in self._series:
            return self._series[name]
        definition = self._definition(name, at.experiment)
        assert definition is not None
        return self._evaluate(definition, at, known)


def _names_in(table: Settings) -> list[str]:
    """An experiment's ``file`` is that of its readings."""
    return [name for name in table.keys() if name != "file"]  # noqa: SIM118


def _experiment_tables(table: Settings) -> dict[str, Settings]:
    if len(table.keys()) > MAX_EXPERIMENTS:
        raise table.error("", f"has more than the limit of {MAX_EXPERIMENTS:,} experiments")
    return {name: table.table(name) for name in table.keys()}  # noqa: SIM118


def _check_names(settings: Settings, experiments: list[Settings]) -> None:
    """Each name must be one that a formula can hold, and must mean one thing."""
    constants, series, unknowns = map(settings.table, ("constants", "series", "unknowns"))
    for table in (constants, series, unknowns, *experiments):
        for name in table.keys():  # noqa: SIM118
            plain = name.isidentifier() and unicodedata.normalize("NFKC", name) == name
            if not plain or name.startswith("_"):
                raise table.error(name, "must be a name of letters, digits and _, a letter first")
            if keyword.iskeyword(name) or name in (*"xyztu", "pi", *FUNCTIONS):
                raise table.error(name, f"has a meaning in formulas already; call it {name}_1")
            if table is not series and name in series.keys():  # noqa: SIM118
                raise table.error(name, "is the name of a series too")
            if table in experiments and name in unknowns.keys():  # noqa: SIM118
                remedy = f'for one of its own, set it to another unknown: {name} = "{name}_1"'
                raise table.error(name, f"is an unknown that all experiments share; {remedy}")
