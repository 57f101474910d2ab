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
from inverse_fem.study.times import time_grid
from inverse_fem.study.vocabulary import Derived

_TERM_OF = {
    "orthotropic": "conductivity",
    "perfusion": "reaction",
    "initial-state": "initial_state",
}


def elliptic(setup: Setup) -> Case:
    """−∇·(k∇u) + qu = f."""
    terms = _Terms(setup, "")
    unknown = terms.unknown(STEADY_UNKNOWNS)
    options = terms.common(unknown, held=True)
    return terms.finish(lambda: elliptic_model(terms.domain, unknown, **options))


def heat(setup: Setup) -> Case:
    """c ∂u/∂t − ∇·(k∇u) + qu = f."""
    terms, time = _Terms(setup, "t"), setup.settings.table("time")
    unknown = terms.unknown((*HEAT_UNKNOWNS, "perfusion"))
    times, observed, jumps = time_grid(setup)
    sudden = time.boolean("sudden_start", terms.has_named_unknowns)
    first = terms.manufactured(setup.model, "initial_state")
    options = terms.common(unknown, held=False, first=first, start=times[0]) | {
        "times": times,
        "observe_at": observed,
        "jumps": [*times[:sudden], *jumps],
        "theta": time.number("theta", 0.5),
        "max_states": time.integer("max_states", 256),
        "capacity": terms.term(setup.model, "capacity", 1.0),
        "initial_state": first,
    }
    unknown = "reaction" if unknown == "perfusion" else unknown
    return terms.finish(lambda: heat_model(terms.domain, unknown, **options))


class _Terms(BuiltIn):
    def __init__(self, setup: Setup, time: str) -> None:
        super().__init__(setup, time + "u")
        self._axes = "xyz"[: self.domain.mesh.geometry.dim]
        self._solution = formula(setup.model, "solution", variables=self._axes + time)

    def manufactured(self, table: Settings, key: str) -> Any:
        """A term; one that is left out comes from ``model.solution``, or else is 0."""
        if self._solution is None or key in table:
            return self.term(table, key, 0.0)
        truth = self.term(self.setup.settings.table("parameter"), "truth")
        if truth is None:
            raise self.table.error("solution", "needs a parameter.truth")
        return Manufactured(self.term(self.table, "solution"), truth)

    def common(self, unknown: Any, held: bool, first: Any = 0.0, start: float = 0.0) -> Any:
        """The arguments of both models. Without conditions, a ``held`` boundary is at 0."""
        model = self.table
        if isinstance(unknown, str) and (name := _TERM_OF.get(unknown, unknown)) in model:
            raise model.error(name, "is the unknown; its first guess goes in parameter.initial")
        boundary = [self._condition(table) for table in model.tables("boundary")]
        if held and not boundary:
            boundary = [Dirichlet("all", self.manufactured(Settings({}), "value"))]
        conductivity = self.term(model, "conductivity", 1.0)
        wells = [
            PointSource(self.vocabulary.position(table, "at"), self.term(table, "rate", 1.0))
            for table in model.tables("sources")
        ]

        medium = Medium(self.body, conductivity)
        if unknown in ("conductivity", "orthotropic"):
            medium = Medium(self.body, lambda m: list(m) if isinstance(m, tuple) else m)
        first = (lambda m: m) if unknown == "initial-state" else first
        return self.options(self._derived(medium, first, start), degree=1) | {
            "conductivity": conductivity,
            "reaction": self.term(model, "reaction", 0.0),
            "source": self.manufactured(model, "source"),
            "boundary": boundary,
            "point_sources": wells,
            "nodal": model.boolean("nodal", False),
        }

    def finish(self, build: Callable[[], WeakFormModel]) -> Case:
        """The case, whose simulated data is ``model.solution`` if that is given."""
        case, solution = self.case(build), self._solution

        def exact_data() -> Vector:
            assert solution is not None and isinstance(case.model, WeakFormModel)
            labels = case.model.labels()
            at = {name: labels[name] for name in self._axes}
            return solution.numpy(**at, **({"t": labels["time"]} if "time" in labels else {}))

        is_state = not any(self.setup.legend.quantities)
        is_state &= "quantity" not in self.setup.settings.table("observe")
        case.exact_data = exact_data if solution and is_state else None
        return case

    def _derived(self, medium: Medium, first: Any, start: float) -> Derived:
        """What a sensor's formula may use."""
        first = first.solution if isinstance(first, Manufactured) else first
        derived: dict[str, Callable[[Arguments], Any]] = {
            "flux": lambda at: ufl.sqrt(ufl.dot(medium.flux(at), medium.flux(at))),
            "outflow": lambda at: ufl.dot(medium.flux(at), ufl.FacetNormal(self.domain.mesh)),
            "drawdown": lambda at: self.body.evaluate(first, at._replace(t=start), "start") - at.u,
        }
        for index, axis in enumerate(self._axes):
            derived[f"u_{axis}"] = lambda at, i=index: at.u.dx(i)  # type: ignore[misc]
            derived[f"flux_{axis}"] = lambda at, i=index: medium.flux(at)[i]  # type: ignore[misc]
        return derived

    def _condition(self, table: Settings) -> Condition:
        kind = table.choice("kind", ("dirichlet", "flux", "robin", "radiation", "capacity"))
        region, value = self.region(table), self.manufactured(table, "value")
        if kind == "dirichlet":
            return Dirichlet(region, value)
        if kind == "robin":
            return Robin(region, value, self.term(table, "transfer", 1.0))
        if kind == "radiation":
            return Radiation(
                region, value, self.term(table, "emissivity", 1.0), *self._radiant(table)
            )
        return (Flux if kind == "flux" else LumpedCapacity)(
            region, value, table.boolean("total", False)
        )

    def _radiant(self, table: Settings) -> tuple[float, float]:
        """Absolute zero and σ, in the problem's units."""
        units = self.setup.settings.units
        table.value("value")
        if not units.stated:
            return table.number("absolute_zero", 0.0), STEFAN_BOLTZMANN
        return units.quantity("0 K"), units.quantity(f"{STEFAN_BOLTZMANN} W/(m^2 K^4)")
