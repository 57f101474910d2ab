"""The kinds "elliptic" and "heat": any mesh, boundary conditions and sensors, with no Python."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import ufl

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.model import WeakFormModel
from inverse_fem.io.settings import Settings
from inverse_fem.models.conditions import (
    STEFAN_BOLTZMANN,
    Dirichlet,
    Flux,
    Inflow,
    LumpedCapacity,
    Outflow,
    PointSource,
    Radiation,
    Robin,
)
from inverse_fem.models.diffusion import Species, elliptic_model, heat_model, media_of
from inverse_fem.models.medium import (
    HEAT_UNKNOWNS,
    STEADY_UNKNOWNS,
    Condition,
    Manufactured,
    Medium,
)
from inverse_fem.models.terms import Arguments
from inverse_fem.study.data.paths import has_table
from inverse_fem.study.frequencies import oscillates
from inverse_fem.study.kinds.built_in import BuiltIn
from inverse_fem.study.kinds.slug import with_initial_layers
from inverse_fem.study.kinds.states import state_tables
from inverse_fem.study.schema.model import DIFFUSION_CONDITIONS
from inverse_fem.study.setup import Case, Setup, blaming, formula
from inverse_fem.study.statement.diffusion import describe_diffusion
from inverse_fem.study.times import time_grid
from inverse_fem.study.vocabulary import Derived

_TERM_OF = {
    "orthotropic": "conductivity",
    "perfusion": "reaction",
    "initial-state": "initial_state",
}
"""These unknowns take the place of a key that is named otherwise."""

_PARTS_AFTER_A_JUMP = 4
"""In a model with a flow, the step after a jump is divided into this many."""


def elliptic(setup: Setup) -> Case:
    """Return the model v·∇u − ∇·(k∇u) + qu = f."""
    has_frequency = oscillates(setup, is_implied="capacity" in setup.model)
    terms = _Terms(setup, is_transient=False, oscillates=has_frequency)
    unknown = terms.unknown(STEADY_UNKNOWNS)
    options = terms.common(unknown)
    return terms.finish(lambda: elliptic_model(terms.domain, unknown, **options))


def heat(setup: Setup) -> Case:
    """Return the model c ∂u/∂t + v·∇u − ∇·(k∇u) + qu = f."""
    has_times = has_table(setup.settings, "time") or (
        setup.readings is not None and "time" in setup.readings.labels
    )
    if oscillates(setup, is_implied=not has_times):
        return _thermal_wave(setup)
    terms = _Terms(setup, is_transient=True)
    unknown = terms.unknown((*HEAT_UNKNOWNS, "perfusion"))
    time = setup.settings.table("time")
    grid = time_grid(setup)
    start = grid.times[0]
    jumps = list(grid.jumps)
    if time.boolean("sudden_start", terms.has_named_unknowns):
        jumps.insert(0, start)

    options = terms.common(unknown, start)
    flows = any(state.velocity is not None for state in options["states"].values())
    is_damped = flows and time.number("theta") < 1
    options |= {
        "times": _with_short_damped_steps(grid.times, jumps) if is_damped else grid.times,
        "observe_at": grid.observed,
        "jumps": jumps,
        "theta": time.number("theta"),
        "max_states": time.integer("max_states"),
    }
    unknown = "reaction" if unknown == "perfusion" else unknown
    return terms.finish(lambda: heat_model(terms.domain, unknown, **options))


def _thermal_wave(setup: Setup) -> Case:
    """Return the model iωcu + v·∇u − ∇·(k∇u) + qu = f."""
    terms = _Terms(setup, is_transient=False, oscillates=True)
    unknown = terms.unknown((*STEADY_UNKNOWNS, "perfusion"))
    options = terms.common(unknown)
    unknown = "reaction" if unknown == "perfusion" else unknown
    return terms.finish(lambda: elliptic_model(terms.domain, unknown, **options))


def _with_short_damped_steps(times: Vector, jumps: Sequence[float]) -> Vector:
    """Return the times with the step after each jump divided.

    The damped steps after a jump spread a moving front as a conductivity would, by the square of
    their length. Short ones keep that out of a fitted dispersion.
    """
    steps = np.searchsorted(times, jumps)
    parts = [np.linspace(times[n], times[n + 1], _PARTS_AFTER_A_JUMP + 1)[1:-1] for n in steps]
    return np.unique(np.concatenate([times, *parts]))


class _Terms(BuiltIn):
    """The reader of the terms that both kinds have."""

    def __init__(self, setup: Setup, is_transient: bool, oscillates: bool = False) -> None:
        time = "t" if is_transient else ""
        states = state_tables(setup)
        super().__init__(setup, time if states else time + "u", states, oscillates)
        if oscillates and "solution" in setup.model:
            raise setup.model.error("solution", "is for a model without a frequency")
        self._holds_boundary = setup.model.choice("kind") == "elliptic" and not states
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

    def common(self, unknown: Any, start: float = 0.0) -> dict[str, Any]:
        """Return the arguments that both models take."""
        model = self.table
        if isinstance(unknown, str):
            key = _TERM_OF.get(unknown, unknown)
            self._sought = key
            if key in model:
                raise model.error(key, "is the unknown; its first guess goes in parameter.initial")
        tables = self.states or {"u": model}
        states = {name: self._species(table) for name, table in tables.items()}

        with blaming(model):
            media = media_of(self.body, list(states.values()))
        # What sensors derive from a term must follow the unknown, if that term is the unknown.
        if unknown in ("conductivity", "orthotropic"):
            media = [replace(media[0], conductivity=_unknown_conductivity)]
        if unknown == "initial-state":
            media = [replace(media[0], unknown=unknown)]
        derived: dict[str, Callable[[Arguments], Any]] = {}
        for name, medium in zip(states, media, strict=True):
            derived |= self._derived(name, medium, start)
        return self.options(derived, degree=1) | {"states": states, "nodal": model.boolean("nodal")}

    def _species(self, table: Settings) -> Species:
        """Return the terms of one state, from its own table or from ``[model]``."""
        boundary = [self._condition(condition) for condition in table.tables("boundary")]
        if not boundary and self._holds_boundary:
            boundary = [Dirichlet("all", self._left_out())]
        point_sources = [
            PointSource(self.vocabulary.position(well, "at"), self.term(well, "rate"))
            for well in table.tables("sources")
        ]
        species = Species(
            conductivity=self.term(table, "conductivity"),
            velocity=self.term(table, "velocity", None),
            reaction=self.term(table, "reaction"),
            source=self.manufactured(table, "source"),
            boundary=boundary,
            point_sources=point_sources,
        )
        if self.frequencies:
            return replace(species, capacity=self.term(table, "capacity"))
        if not self._is_transient:
            return species
        initial_state = with_initial_layers(self, table, self.manufactured(table, "initial_state"))
        return replace(species, capacity=self.term(table, "capacity"), initial_state=initial_state)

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

    def _derived(self, name: str, medium: Medium, start: float) -> Derived:
        """Return the names that a sensor's formula may derive from one state."""
        flux = medium.total_flux

        def drawdown(at: Arguments) -> Any:
            initial = self.body.evaluate(medium.start, at._replace(t=start), "start")
            return initial - medium.part(at.u)

        def slope(axis: int, at: Arguments) -> Any:
            return medium.part(at.u).dx(axis)

        def flux_along(axis: int, at: Arguments) -> Any:
            return flux(at)[axis]

        prefix = f"{name}_" if self.states else ""
        normal = ufl.FacetNormal(self.domain.mesh)
        derived: dict[str, Callable[[Arguments], Any]] = {
            f"{prefix}flux": lambda at: ufl.sqrt(ufl.inner(flux(at), flux(at))),
            f"{prefix}outflow": lambda at: ufl.dot(flux(at), normal),
            f"{prefix}drawdown": drawdown,
        }
        for index, axis in enumerate(self._axes):
            derived[f"{name}_{axis}"] = partial(slope, index)
            derived[f"{prefix}flux_{axis}"] = partial(flux_along, index)
        return derived

    def _condition(self, table: Settings) -> Condition:
        kind = table.choice("kind", DIFFUSION_CONDITIONS)
        region = self.region(table)
        if kind == "outflow":
            return Outflow(region)
        value = self.manufactured(table, "value")
        if kind == "dirichlet":
            return Dirichlet(region, value)
        if kind == "inflow":
            return Inflow(region, value)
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


def _unknown_conductivity(m: Any) -> Any:
    return list(m) if isinstance(m, tuple) else m
