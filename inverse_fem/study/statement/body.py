"""The statement of a built-in model on a mesh, put together term by term."""

from collections.abc import Mapping, Sequence

import numpy as np

from inverse_fem.core.parallel import anywhere
from inverse_fem.io.settings import Settings
from inverse_fem.report.statement import Constraint, Statement, Symbol
from inverse_fem.study.kinds.built_in import BuiltIn
from inverse_fem.study.statement.wording import as_written


class Description:
    """A description collects the symbols and the conditions of a built-in model.

    Args:
        terms: The reader that has built the model.
        sought: The key of the term that is itself the unknown, if there is one.

    Attributes:
        weight: The factor that the thickness puts before a term of the equation.
    """

    def __init__(self, terms: BuiltIn, sought: str | None = None) -> None:
        self._terms = terms
        self._sought = sought
        self._symbols: list[Symbol] = []
        self._conditions: list[Constraint] = []
        self._regions: list[str | int] = []
        self._overlaps = False
        self.weight = "b " if "thickness" in terms.table else ""

    def has(self, key: str) -> bool:
        """Return whether ``[model]`` states a term, or it is sought."""
        return key == self._sought or key in self._terms.table

    def symbol(self, name: str, meaning: str, value: str = "") -> None:
        """Explain a symbol that no key gives."""
        self._symbols.append(Symbol(name, meaning, value))

    def term(
        self, name: str, meaning: str, key: str, table: Settings | None = None, default: str = ""
    ) -> None:
        """Explain a symbol by a key of ``[model]``, or of another table.

        ``default`` stands for a key that is left out, in place of the schema's default.
        """
        terms = self._terms
        if table is None and key == self._sought:
            unknowns = list(terms.setup.legend.measures)
            self._symbols.append(Symbol(name, meaning, "the unknown field", unknowns))
            return
        table = terms.table if table is None else table
        if default and key not in table:
            self.symbol(name, meaning, default)
            return
        unknowns = terms.vocabulary.unknowns_in(table.quantity(key, like="difference"))
        self._symbols.append(Symbol(name, meaning, as_written(table.value(key)), unknowns))

    def oscillation(self) -> str:
        """Explain ω, and return a sentence on what the complex amplitudes mean."""
        frequencies = sorted({value for row in self._terms.frequencies.values() for value in row})
        shown = f"{frequencies[0]:g}"
        if len(frequencies) > 1:
            shown = f"{len(frequencies)} frequencies from {shown} to {frequencies[-1]:g}"
        unit = self._terms.setup.settings.units.unit_of("Hz") or "cycles per unit of time"
        self.symbol("ω/2π", "frequency", f"{shown} {unit}")
        return (
            " The state and the loads are complex amplitudes: at the time t, the state differs"
            " from its mean by Re(u exp(iωt))."
        )

    def initial_condition(self, equation: str, meaning: str) -> None:
        """Add a condition at the start."""
        self._conditions.append(Constraint("at the start", equation, meaning))

    def fixed_value(self, region: str | int, equation: str, meaning: str) -> None:
        """Add a condition that fixes the state on a region of the boundary."""
        self._regions.append(region)
        self._conditions.append(Constraint(self._where(region), equation, meaning))

    def boundary_load(self, region: str | int, flux: str, term: str, meaning: str) -> None:
        """Add the condition ``flux = term``. Several on one region become one sum."""
        self._regions.append(region)
        where = self._where(region)
        for index, earlier in enumerate(self._conditions):
            if earlier.where == where and earlier.equation.startswith(f"{flux} = "):
                equation = f"{earlier.equation} + {term}".replace("+ −", "− ")
                self._conditions[index] = Constraint(
                    where, equation, f"{earlier.meaning}; {meaning}"
                )
                return
        self._conditions.append(Constraint(where, f"{flux} = {term}", meaning))

    def remaining_boundary(self, equation: str, meaning: str) -> None:
        """Add what holds where no other condition does, if there is such a place. Collective."""
        domain = self._terms.domain
        remaining = domain.facets("all")
        for region in self._regions:
            remaining = np.setdiff1d(remaining, domain.facets(region))
        if anywhere(domain.mesh.comm, len(remaining) > 0):
            where = "on the rest of the boundary" if self._regions else "on the whole boundary"
            self._conditions.append(Constraint(where, equation, meaning))

    def next_state(self) -> None:
        """Begin the conditions of another state, which has the whole boundary anew. Collective."""
        self._overlaps |= self._has_overlap()
        self._regions = []

    def statement(
        self, words: str, equations: Sequence[str], facts: Mapping[str, str] | None = None
    ) -> Statement:
        """Return all that was collected, with the body's thickness and symmetry. Collective."""
        if self.weight:
            self.term("b", "thickness or section that the mesh leaves out", "thickness")
        if self._terms.body.axisymmetric:
            words += " The body is axisymmetric: x is the radius"
            words += ", and y runs along the axis." if self._terms.domain.dim > 1 else "."
        if self._has_overlap() or self._overlaps:
            words += " Where regions overlap, their loads add up, and a fixed value prevails."
        if self._conditions:
            self.symbol("n", "outward normal")
        return Statement(words, equations, self._conditions, self._symbols, facts=facts or {})

    def _where(self, region: str | int) -> str:
        domain = self._terms.domain
        is_whole = domain.tag(region, domain.dim - 1) == "everywhere"
        return "on the whole boundary" if is_whole else f"on the boundary “{region}”"

    def _has_overlap(self) -> bool:
        """Return whether two different regions with conditions share a facet. Collective."""
        domain = self._terms.domain
        facets = [domain.facets(region) for region in dict.fromkeys(self._regions)]
        listed = np.concatenate([[], *facets])
        return anywhere(domain.mesh.comm, len(np.unique(listed)) < len(listed))
