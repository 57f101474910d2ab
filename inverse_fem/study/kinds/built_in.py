"""What the built-in kinds on a mesh share: formulas, unknowns, experiments and sensors."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from inverse_fem.core.errors import InputError
from inverse_fem.fem.model import WeakFormModel
from inverse_fem.io.settings import Settings
from inverse_fem.models.terms import Body
from inverse_fem.study import geometry
from inverse_fem.study.observing import Quantities, observation, observation_of, read_sensor
from inverse_fem.study.setup import Case, Setup, blaming, solver_options
from inverse_fem.study.unknowns import positive_unknowns, unknown_spaces
from inverse_fem.study.vocabulary import Derived, Vocabulary

_ALWAYS_POSITIVE = ("conductivity", "capacity", "young", "thickness")
"""An unknown that stands alone as one of these terms is kept positive."""

_MOST_DEGREE = 8


class BuiltIn:
    """Reads ``[model]`` for one kind. Collective.

    Args:
        variables: What formulas have beside x, y and z.
    """

    def __init__(self, setup: Setup, variables: str) -> None:
        self.setup, self.table, self.domain = setup, setup.model, geometry.domain(setup)
        self.vocabulary = Vocabulary(setup, self.domain, variables)
        self.term = self.vocabulary.term
        self.shape: dict[str, Any] = {
            "thickness": self.term(self.table, "thickness"),
            "axisymmetric": self.table.boolean("axisymmetric", False),
        }
        with blaming(self.table):
            self.body = Body(self.domain, **self.shape)
        self._quantities: Quantities | None = None

    @property
    def has_named_unknowns(self) -> bool:
        """Whether ``[unknowns]`` says what is sought, and not ``model.unknown``."""
        return bool(self.setup.settings.table("unknowns").keys())

    def unknown(self, words: Collection[str]) -> Any:
        """One of the words for a term, or the spaces of ``[unknowns]``."""
        if not self.has_named_unknowns:
            return self.table.choice("unknown", words)
        if "unknown" in self.table:
            raise self.table.error("unknown", "and [unknowns] are both set; give one")
        return unknown_spaces(self.setup, self.domain)

    def region(self, table: Settings) -> Any:
        """That of a boundary condition."""
        region = table.value("region")
        try:
            self.domain.tag(region, self.domain.dim - 1)
        except InputError as error:
            raise table.error("region", f"is wrong: {error}") from None
        return region

    def options(self, derived: Derived, degree: int) -> dict[str, Any]:
        """The arguments that every built-in model takes. ``derived`` is what sensors may read."""
        self._quantities = Quantities(
            self.body, lambda text, source: self.vocabulary.parse(text, source, derived)
        )
        options = {
            **self.shape,
            "degree": self._degree("degree", degree),
            "parameter_degree": self._degree("parameter_degree", 1),
            "observe": observation(self.setup, self.domain, (), self._quantities),
            "experiments": self.vocabulary.experiments,
            "petsc_options": solver_options(self.setup),
        }
        if not self.has_named_unknowns:
            return options
        alone = [text for key in _ALWAYS_POSITIVE for text in _texts(self.table.value(key, None))]
        positive = positive_unknowns(self.setup, alone)
        return options | {"positive": positive}

    def case(self, build: Callable[[], WeakFormModel], **known: Any) -> Case:
        """The model, once all of its terms are read."""
        self.vocabulary.require_every_unknown()
        with blaming(self.table):
            model = build()

        def observe(listed: Settings, name: str) -> Any:
            sensor = read_sensor(listed, name, self.domain)
            tolerance = self.setup.settings.table("observe").number("tolerance", 1e-4)
            return observation_of([sensor], self.domain, self._quantities, tolerance)

        return Case(model, observe=observe, **known)

    def _degree(self, key: str, default: int) -> int:
        if (degree := self.table.integer(key, default)) > _MOST_DEGREE:
            raise self.table.error(key, f"is above the limit of {_MOST_DEGREE}")
        return degree


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value.strip().removesuffix("(u)")
    elif isinstance(value, Mapping | list):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(each)
