"""The kinds "elliptic" and "heat": any mesh, boundary conditions and sensors, with no Python."""

from collections.abc import Callable
from typing import Any

import ufl

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.model import WeakFormModel
from inverse_fem.io.settings import Settings
from inverse_fem.models.conditions import (
    STEFAN_BOLTZMANN,
    Dirichlet,
    Flux,
    LumpedCapacity,
    PointSource,
    Radiation,
    Robin,
)
from inverse_fem.models.diffusion import (
    HEAT_UNKNOWNS,
    STEADY_UNKNOWNS,
    Condition,
    Manufactured,
    Medium,
    elliptic_model,
    heat_model,
)
from inverse_fem.models.terms import Arguments
from inverse_fem.study.kinds.built_in import BuiltIn
from inverse_fem.study.setup import Case, Setup, formula
from inverse_fem.study.statement.diffusion import describe_diffusion
from inverse_fem.study.times import time_grid
from inverse_fem.study.vocabulary import Derived

_TERM_OF = {
    "orthotropic": "conductivity",
    "perfusion": "reaction",
    "initial-state": "initial_state",
}
"""These unknowns take the place of a key that is named otherwise."""


def elliptic(setup: Setup) -> Case:
    """Return the model −∇·(k∇u) + qu = f."""
    terms = _Terms(setup, is_transient=False)
    unknown = terms.unknown(STEADY_UNKNOWNS)
    options = terms.common(unknown)
    return terms.finish(lambda: elliptic_model(terms.domain, unknown, **options))


def heat(setup: Setup) -> Case:
    """Return the model c ∂u/∂t − ∇·(k∇u) + qu = f."""
    terms = _Terms(setup, is_transient=True)
    unknown = terms.unknown((*HEAT_UNKNOWNS, "perfusion"))
    time = setup.settings.table("time")
    grid = time_grid(setup)
    start = grid.times[0]
    jumps = list(grid.jumps)
    if time.boolean("sudden_start", terms.has_named_unknowns):
        jumps.insert(0, start)

    initial_state = terms.manufactured(setup.model, "initial_state")
    options = terms.common(unknown, initial_state, start)
    options |= {
        "times": grid.times,
        "observe_at": grid.observed,
        "jumps": jumps,
        "theta": time.number("theta"),
        "max_states": time.integer("max_states"),
        "capacity": terms.term(setup.model, "capacity"),
        "initial_state": initial_state,
    }
    unknown = "reaction" if unknown == "perfusion" else unknown
    return terms.finish(lambda: heat_model(terms.domain, unknown, **options))


class _Terms(BuiltIn):
    """The reader of the terms that both kinds have."""

    def __init__(self, setup: Setup, is_transient: bool) -> None:
        time = "t" if is_transient else ""
        super().__init__(setup, time + "u")
        self._is_transient = is_transient
        self._sought: str | None = None
        self._axes = "xyz"[: self.domain.mesh.geometry.dim]
        self._solution = formula(setup.model, "solution", variables=self._axes + time)

    def manufactured(self, table: Settings, key: str) -> Any:
        """Return a term. One that is left out comes from ``model.solution``, or else is 0."""
        if key in table:
            return self.term(table, key)
        return self._left_out()

    def _left_out(self) -> Manufactured | float:
        if self._solution is None:
            return 0.0
        truth = self.term(self.setup.settings.table("parameter"), "truth", None)
        if truth is None:
            raise self.table.error("solution", "needs a parameter.truth")
        return Manufactured(self.term(self.table, "solution"), truth)

    def common(self, unknown: Any, initial_state: Any = 0.0, start: float = 0.0) -> dict[str, Any]:
        """Return the arguments that both models take."""
        model = self.table
        if isinstance(unknown, str):
            key = _TERM_OF.get(unknown, unknown)
            self._sought = key
            if key in model:
                raise model.error(key, "is the unknown; its first guess goes in parameter.initial")
        boundary = [self._condition(table) for table in model.tables("boundary")]
        if not boundary and not self._is_transient:
            boundary = [Dirichlet("all", self._left_out())]
        conductivity = self.term(model, "conductivity")
        point_sources = [
            PointSource(self.vocabulary.position(table, "at"), self.term(table, "rate"))
            for table in model.tables("sources")
        ]

        # What sensors derive from a term must follow the unknown, if that term is the unknown.
        medium = Medium(self.body, conductivity)
        if unknown in ("conductivity", "orthotropic"):
            medium = Medium(self.body, lambda m: list(m) if isinstance(m, tuple) else m)
        initial_state = (lambda m: m) if unknown == "initial-state" else initial_state
        return self.options(self._derived(medium, initial_state, start), degree=1) | {
            "conductivity": conductivity,
            "reaction": self.term(model, "reaction"),
            "source": self.manufactured(model, "source"),
            "boundary": boundary,
            "point_sources": point_sources,
            "nodal": model.boolean("nodal"),
        }

    def finish(self, build: Callable[[], WeakFormModel]) -> Case:
        """Return the case, whose simulated data is ``model.solution`` if that is given."""
        case = self.case(build, lambda: describe_diffusion(self, self._sought, self._is_transient))
        solution = self._solution

        def exact_data() -> Vector:
            assert solution is not None and isinstance(case.model, WeakFormModel)
            labels = case.model.labels()
            variables = {name: labels[name] for name in self._axes}
            if "time" in labels:
                variables["t"] = labels["time"]
            return solution.numpy(**variables)

        has_shared_quantity = "observe.quantity" in self.setup.settings
        reads_the_state = not has_shared_quantity and not any(self.setup.legend.quantities)
        case.exact_data = exact_data if solution and reads_the_state else None
        return case

    def _derived(self, medium: Medium, initial_state: Any, start: float) -> Derived:
        """Return the names that a sensor's formula may use."""
        if isinstance(initial_state, Manufactured):
            initial_state = initial_state.solution

        def drawdown(at: Arguments) -> Any:
            return self.body.evaluate(initial_state, at._replace(t=start), "start") - at.u

        derived: dict[str, Callable[[Arguments], Any]] = {
            "flux": lambda at: ufl.sqrt(ufl.dot(medium.flux(at), medium.flux(at))),
            "outflow": lambda at: ufl.dot(medium.flux(at), ufl.FacetNormal(self.domain.mesh)),
            "drawdown": drawdown,
        }
        for index, axis in enumerate(self._axes):
            derived[f"u_{axis}"] = lambda at, i=index: at.u.dx(i)  # type: ignore[misc]
            derived[f"flux_{axis}"] = lambda at, i=index: medium.flux(at)[i]  # type: ignore[misc]
        return derived

    def _condition(self, table: Settings) -> Condition:
        kind = table.choice("kind", ("dirichlet", "flux", "robin", "radiation", "capacity"))
        region = self.region(table)
        value = self.manufactured(table, "value")
        if kind == "dirichlet":
            return Dirichlet(region, value)
        if kind == "robin":
            return Robin(region, value, self.term(table, "transfer"))
        if kind == "radiation":
            table.require("value")
            emissivity = self.term(table, "emissivity")
            return Radiation(region, value, emissivity, *self._radiation_constants(table))
        if kind == "flux":
            return Flux(region, value, table.boolean("total"))
        return LumpedCapacity(region, value, table.boolean("total"))

    def _radiation_constants(self, table: Settings) -> tuple[float, float]:
        """Return absolute zero and the Stefan–Boltzmann constant, in the problem's units."""
        units = self.setup.settings.units
        if not units.stated:
            return table.number("absolute_zero"), STEFAN_BOLTZMANN
        return units.quantity("0 K"), units.quantity(f"{STEFAN_BOLTZMANN} W/(m^2 K^4)")
