"""What the built-in kinds on a mesh share: formulas, unknowns, experiments and sensors."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from inverse_fem.core.errors import InputError
from inverse_fem.fem.domains.tagged import Region
from inverse_fem.fem.model import WeakFormModel
from inverse_fem.fem.observations import Observation
from inverse_fem.io.settings import REQUIRED, Required, Settings
from inverse_fem.models.terms import Body
from inverse_fem.report.statement import Statement
from inverse_fem.study import geometry
from inverse_fem.study.frequencies import read_frequencies
from inverse_fem.study.observing import Quantities, observation, observation_of, read_sensor
from inverse_fem.study.setup import Case, Setup, blaming, solver_options
from inverse_fem.study.shapes import geometry_in_words, read_geometry
from inverse_fem.study.unknowns import positive_unknowns, unknown_spaces
from inverse_fem.study.vocabulary import Derived, Vocabulary

_ALWAYS_POSITIVE = ("conductivity", "capacity", "young", "shear", "density", "thickness")
"""An unknown that stands alone as one of these terms is kept positive."""

_MOST_DEGREE = 8
"""Elements of a higher degree are refused."""


class BuiltIn:
    """The reader of ``[model]`` for one kind. Collective.

    Args:
        setup: The problem file.
        variables: What formulas have beside x, y and z.
        states: The table of each state by its name, if the states have names.
        oscillates: Whether the model has frequencies.

    Attributes:
        frequencies: Those of each experiment, or of None; nothing unless the model oscillates.
    """

    def __init__(
        self,
        setup: Setup,
        variables: str,
        states: Mapping[str, Settings] | None = None,
        oscillates: bool = False,
    ) -> None:
        self.setup = setup
        setup.oscillates = oscillates
        self.table = setup.model
        self.domain = geometry.domain(setup)
        self.states = dict(states or {})
        names = [*variables, "frequency", "i"] if oscillates else list(variables)
        self.vocabulary = Vocabulary(setup, self.domain, names, list(self.states))
        self.frequencies = read_frequencies(setup, self.vocabulary) if oscillates else {}
        self.term = self.vocabulary.term
        self.shape: dict[str, Any] = {
            "thickness": self.term(self.table, "thickness", None),
            "axisymmetric": self.table.boolean("axisymmetric"),
        }
        with blaming(self.table):
            self.body = Body(self.domain, **self.shape)
        self._quantities: Quantities | None = None

    @property
    def has_named_unknowns(self) -> bool:
        """Whether ``[unknowns]`` says what is sought, and not ``model.unknown``."""
        return bool(self.setup.settings.table("unknowns").keys())

    def unknown(self, words: Collection[str]) -> Any:
        """Return one of the words for a term, or the spaces of ``[unknowns]``."""
        if not self.has_named_unknowns:
            return self.table.choice("unknown", words)
        if "unknown" in self.table:
            raise self.table.error("unknown", "and [unknowns] are both set; give one")
        return unknown_spaces(self.setup, self.domain)

    def region(self, table: Settings) -> Region:
        """Return the region of a boundary condition, and refuse one that the mesh lacks."""
        region = table.value("region")
        try:
            self.domain.tag(region, self.domain.dim - 1)
        except InputError as error:
            raise table.error("region", f"is wrong: {error}") from None
        return region

    def options(self, derived: Derived, degree: int) -> dict[str, Any]:
        """Return the arguments that every built-in model takes. Sensors may read ``derived``."""
        self._quantities = Quantities(
            self.body,
            lambda text, source: self.vocabulary.parse(text, source, derived),
            list(self.states),
            self._unknown_place,
        )
        options = {
            **self.shape,
            "degree": self._degree("degree", degree),
            "parameter_degree": self._degree("parameter_degree"),
            "observe": observation(self.setup, self.domain, (), self._quantities),
            "experiments": self.vocabulary.experiments,
            "petsc_options": solver_options(self.setup),
        }
        if self.frequencies:
            options["frequency"] = self.frequencies.get(None, self.frequencies.get)
        if not self.has_named_unknowns:
            return options
        options["geometry"] = read_geometry(self.table, self.body, self.vocabulary)
        terms = [self.table.value(key, None) for key in _ALWAYS_POSITIVE]
        for state in self.states.values():
            terms += [state.value("conductivity"), state.value("capacity", None)]
        positive = positive_unknowns(self.setup, by_default=list(_bare_names(terms)))
        return options | {"positive": positive}

    def case(
        self, build: Callable[[], WeakFormModel], describe: Callable[[], Statement] = Statement
    ) -> Case:
        """Build the model, once all of its terms are read. ``describe`` is that of `Case`."""
        self.vocabulary.require_every_unknown()
        with blaming(self.table):
            model = build()

        def observe(listed: Settings, name: str) -> Observation:
            sensor = read_sensor(listed, name, self.domain, self._quantities)
            tolerance = self.setup.settings.number("observe.tolerance")
            return observation_of([sensor], self.domain, self._quantities, tolerance)

        def describe_with_geometry() -> Statement:
            statement = describe()
            return replace(statement, facts={**geometry_in_words(self.table), **statement.facts})

        return Case(model, observe=observe, describe=describe_with_geometry)

    def _unknown_place(self, table: Settings, key: str) -> list[Any] | None:
        """Return the terms of a sensor's position, if an unknown has a part in it."""
        value = table.quantity(key, like="length")
        with suppress(InputError):  # The reader of known positions says what is wrong, and where.
            if self.vocabulary.unknowns_in(value):
                return self.vocabulary.position(table, key)
        return None

    def _degree(self, key: str, default: int | Required = REQUIRED) -> int:
        degree = self.table.integer(key, default)
        if degree > _MOST_DEGREE:
            raise self.table.error(key, f"is above the limit of {_MOST_DEGREE}")
        return degree


def _bare_names(value: object) -> Iterator[str]:
    """Yield each formula in a term, with ``k(u)`` as ``k``. An unknown alone is then its name."""
    if isinstance(value, str):
        yield value.strip().removesuffix("(u)")
    elif isinstance(value, Mapping):
        yield from _bare_names(list(value.values()))
    elif isinstance(value, list):
        for item in value:
            yield from _bare_names(item)
