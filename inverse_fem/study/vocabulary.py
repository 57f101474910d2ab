"""The names in a file's formulas: ``[constants]``, ``[series]``, ``[experiments]``, unknowns."""

import keyword
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import ufl
from dolfinx import fem

from inverse_fem.core.errors import InputError
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.io.settings import REQUIRED, Settings
from inverse_fem.models.terms import Arguments, Dependent, needs
from inverse_fem.study.constants import MAX_NESTING
from inverse_fem.study.formulas import WORDS, Formula
from inverse_fem.study.series import SeriesInForms, argument_of, read_series
from inverse_fem.study.setup import Setup, origin
from inverse_fem.study.unknowns import curve_arguments

MAX_EXPERIMENTS = 1000
"""A problem may have this many experiments."""

type Derived = Mapping[str, Callable[[Arguments], Any]]
"""Further names that stand for expressions of the state, such as a flux."""


class Vocabulary:
    """The names of a problem, by which its formulas become terms of ``models.terms``. Collective.

    Args:
        setup: The problem file.
        domain: The mesh.
        variables: What the model has beside x, y and z: "t", "u" or both. One that oscillates
            has "frequency" and the imaginary unit "i", unless the file defines those names.
        states: The names of the states, if they have any. Formulas may use them too.

    Attributes:
        experiments: Their names, which terms get as their ``experiment``; None without the table.
    """

    def __init__(
        self,
        setup: Setup,
        domain: TaggedMesh,
        variables: Collection[str],
        states: Sequence[str] = (),
    ) -> None:
        settings = setup.settings
        self._setup = setup
        self._mesh = domain.mesh
        self._axes = tuple("xyz"[: domain.mesh.geometry.dim])
        self._states = tuple(states)
        self._ufl_constants: dict[tuple[str, float], fem.Constant] = {}
        self._used: set[str] = set()

        experiments = _experiment_tables(settings.table("experiments"))
        self.experiments = list(experiments) or None
        setup.legend.experiments = list(experiments)
        self._unknowns = curve_arguments(settings)
        _check_names(settings, list(experiments.values()))

        series = settings.table("series")
        self._series = {name: read_series(setup, series, name) for name in series}
        setup.series = self._series
        self._series_in_forms = SeriesInForms(setup, self._mesh, self._ufl_constants)
        self._curves = {name: argument_of(series, name) for name in series}
        for name, argument in self._unknowns.items():
            if argument is not None:
                self._curves[name] = argument

        constants = settings.table("constants")
        given = [name for table in (constants, *experiments.values()) for name in _names_in(table)]
        self._names = list(dict.fromkeys([*given, *self._unknowns]))
        defined = {*self._names, *self._series, *states}
        self._variables = (
            *self._axes,
            *(name for name in variables if name not in defined),
            *states,
        )
        self._oscillates = "frequency" in variables
        self._given = {"frequency", "i"}.intersection(variables) - defined
        self._shared = self._definitions(constants)
        self._by_experiment = {
            name: self._definitions(table) for name, table in experiments.items()
        }
        for name in given:
            for experiment, table in experiments.items():
                if name not in self._shared and name not in self._by_experiment[experiment]:
                    raise table.error(name, "is missing; or give it a default in [constants]")

    def term(self, table: Settings, key: str, default: object = REQUIRED) -> Any:
        """Return the term under a key: a formula, a list of them, or a table of them by region."""
        value = table.quantity(key, default, "difference" if self._oscillates else None)
        if isinstance(value, Mapping):
            regions = table.table(key)
            return {name: self.term(regions, name) for name in value}
        return None if value is None else self.parse(value, origin(table, key))

    def parse(self, value: Any, source: str, derived: Derived | None = None) -> Any:
        """Return the term for a formula or a list of them. ``source`` opens each message."""
        if isinstance(value, list):
            return [self.parse(item, source, derived) for item in value]
        derived = derived or {}
        parsed = Formula(value, [*self._variables, *self._names, *derived], source, self._curves)
        reached = self._reach(parsed)
        self._used |= reached
        wanted = self._arguments_for(reached, derived)

        def evaluate(x: Any = None, **arguments: Any) -> Any:
            at = Arguments(**arguments)
            known = {name: derived[name](at) for name in parsed.names & derived.keys()}
            return self._evaluate(parsed, at, known)

        return Dependent(evaluate, frozenset(wanted)) if wanted else evaluate()

    def _arguments_for(self, names: set[str], derived: Derived) -> set[str]:
        """Return the arguments that a term needs if it depends on these names."""
        arguments = names & ({"t", "u", *self._given} - {"i"})
        if not names.isdisjoint(self._states):
            arguments.add("u")
        if not names.isdisjoint(self._axes):
            arguments.add("x")
        if not names.isdisjoint(self._unknowns):
            arguments.add("m")
        if not names.isdisjoint(derived):
            arguments |= {"t", "u", "m", "experiment"}
            if self._oscillates:
                arguments.add("frequency")
        if any(not names.isdisjoint(constants) for constants in self._by_experiment.values()):
            arguments.add("experiment")
        if self.experiments is None:
            arguments.discard("experiment")
        return arguments

    def position(self, table: Settings, key: str) -> list[Any]:
        """Return the coordinates of a point, which may depend on the time and on unknowns."""
        value = table.quantity(key, like="length")
        terms = self.parse(value if isinstance(value, list) else [value], origin(table, key))
        if needs(terms) & {"x", "u"}:
            raise table.error(key, "must be made of numbers, constants, unknowns and t alone")
        return list(terms)

    def unknowns_in(self, value: Any) -> list[str]:
        """Return the unknowns that a formula, or a list or a table of them, depends on."""
        if isinstance(value, Mapping):
            value = list(value.values())
        if isinstance(value, list):
            reached = {name for item in value for name in self.unknowns_in(item)}
        elif isinstance(value, str) and value != "free":
            reached = self._reach(
                Formula(value, [*self._variables, *self._names], "", self._curves)
            )
        else:
            reached = set()
        return [name for name in self._unknowns if name in reached]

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
        """Return a constant's formula. A constant named like an unknown is only a first guess."""
        if name in self._unknowns:
            return None
        return self._by_experiment.get(experiment or "", {}).get(name) or self._shared.get(name)

    def _reach(self, parsed: Formula) -> set[str]:
        """Return the names that a formula depends on in any experiment, through constants too."""
        reached: set[str] = set()
        for experiment in self.experiments or [None]:  # type: ignore[list-item]
            level = set(parsed.names)
            for _ in range(MAX_NESTING):
                reached |= level
                definitions = filter(None, (self._definition(name, experiment) for name in level))
                level = {name for definition in definitions for name in definition.names}
            if level:
                why = f"are made of each other, or nest more than {MAX_NESTING} deep"
                raise InputError(f"{parsed.source}: constants such as '{min(level)}' {why}")
        return reached

    def _evaluate(self, parsed: Formula, at: Arguments, known: dict[str, Any]) -> Any:
        """Return a float for a formula of numbers alone, else UFL. ``known`` caches each name."""
        for name in sorted(parsed.names - known.keys()):
            known[name] = self._meaning(name, at, known)
        values = {name: known[name] for name in sorted(parsed.names)}
        if all(isinstance(value, float) for value in values.values()):
            return float(parsed.numpy(**values))

        # Numbers enter as constants, so that a change to one compiles no new form.
        for name, value in values.items():
            if isinstance(value, float) and name != "t":
                constant = fem.Constant(self._mesh, value)
                values[name] = self._ufl_constants.setdefault((name, value), constant)
        return parsed.ufl(**values)

    def _meaning(self, name: str, at: Arguments, known: dict[str, Any]) -> Any:
        if name in self._axes:
            return ufl.SpatialCoordinate(self._mesh)[self._axes.index(name)]
        if name in self._states:
            return at.u[self._states.index(name)] if len(self._states) > 1 else at.u
        if name == "i" and name in self._given:
            return ufl.as_ufl(1j)
        if name in ("t", "u", *self._given):
            return getattr(at, name)
        if name in self._unknowns:
            return getattr(at.m, name)
        if name in self._series:
            return self._series_in_forms.function(name)
        definition = self._definition(name, at.experiment)
        assert definition is not None
        return self._evaluate(definition, at, known)


def _names_in(table: Settings) -> list[str]:
    """Return the constants of a table. An experiment's ``file`` is none: it names readings."""
    return [name for name in table if name != "file"]


def _experiment_tables(table: Settings) -> dict[str, Settings]:
    if len(table.keys()) > MAX_EXPERIMENTS:
        raise table.error("", f"has more than the limit of {MAX_EXPERIMENTS:,} experiments")
    return {name: table.table(name) for name in table}


def _check_names(settings: Settings, experiments: list[Settings]) -> None:
    """Each name must be one that a formula can hold, and must mean one thing."""
    constants = settings.table("constants")
    series = settings.table("series")
    unknowns = settings.table("unknowns")
    series_names = series.keys()
    unknown_names = unknowns.keys()
    for table in (constants, series, unknowns, *experiments):
        for name in table:
            is_plain = name.isidentifier() and unicodedata.normalize("NFKC", name) == name
            if not is_plain or name.startswith("_"):
                raise table.error(name, "must be a name of letters, digits and _, a letter first")
            if name in (*"xyztu", *WORDS):
                raise table.error(name, f"has a meaning in formulas already; call it {name}_1")
            if table is unknowns and keyword.iskeyword(name):
                raise table.error(name, f"is a word that Python reserves; call it {name}_1")
            if table is not series and name in series_names:
                raise table.error(name, "is the name of a series too")
            if table in experiments and name in unknown_names:
                remedy = f'for one of its own, set it to another unknown: {name} = "{name}_1"'
                raise table.error(name, f"is an unknown that all experiments share; {remedy}")
