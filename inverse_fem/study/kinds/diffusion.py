"""The kinds "elliptic" and "heat": any mesh, boundary conditions and sensors, with no Python."""

from typing import Any

import ufl
from dolfinx import fem

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.model import WeakFormModel
from inverse_fem.io.settings import Settings
from inverse_fem.models.diffusion import (
    HEAT_UNKNOWNS,
    STEADY_UNKNOWNS,
    Condition,
    Dirichlet,
    Flux,
    Manufactured,
    Robin,
    elliptic_model,
    heat_model,
)
from inverse_fem.study import geometry
from inverse_fem.study.observing import observation
from inverse_fem.study.setup import Case, Setup, formula, in_ufl, solver_options
from inverse_fem.study.times import time_grid


def elliptic(setup: Setup) -> Case:
    """−∇·(k∇u) + qu = f."""
    terms = _Terms(setup, "")
    unknown = setup.model.choice("unknown", STEADY_UNKNOWNS)
    options = terms.common([Dirichlet("all")])
    return terms.case(elliptic_model(terms.domain, unknown, **options))


def heat(setup: Setup) -> Case:
    """c ∂u/∂t − ∇·(k∇u) + qu = f."""
    terms, time = _Terms(setup, "t"), setup.settings.table("time")
    unknown = setup.model.choice("unknown", (*HEAT_UNKNOWNS, "perfusion"))
    times, observed, _ = time_grid(setup)
    model = heat_model(
        terms.domain,
        "reaction" if unknown == "perfusion" else unknown,
        times=times,
        observe_at=observed,
        theta=time.number("theta", 0.5),
        max_states=time.integer("max_states", 256),
        capacity=terms.value(setup.model, "capacity", 1.0),
        initial_state=terms.value(setup.model, "initial_state", 0.0, derived=True),
        **terms.common([]),
    )
    return terms.case(model)


class _Terms:
    def __init__(self, setup: Setup, time: str) -> None:
        self.setup, self.domain = setup, geometry.domain(setup)
        self.axes = "xyz"[: self.domain.mesh.geometry.dim]
        self.variables = self.axes + time
        self.solution = formula(setup.model, "solution", variables=self.variables)

    def value(self, table: Settings, key: str, default: float, *, derived: bool = False) -> Any:
        """A formula; a ``derived`` one that is left out comes from ``model.solution``."""
        if isinstance(table.value(key, None), dict):
            return self._by_region(table.table(key))
        parsed = formula(table, key, variables=self.variables)
        if parsed is not None:
            return in_ufl(parsed)
        if not derived or self.solution is None:
            return default
        return Manufactured(in_ufl(self.solution), self._truth())

    def common(self, default_boundary: list[Condition]) -> dict[str, Any]:
        model = self.setup.model
        unknown = {"orthotropic": "conductivity", "perfusion": "reaction"}
        name = model.text("unknown").lower().replace("-", "_")
        if (name := unknown.get(name, name)) in model:
            raise model.error(name, "is the unknown; its first guess goes in parameter.initial")
        boundary = [self._condition(table) for table in model.tables("boundary")]
        if not boundary and default_boundary:
            boundary = [Dirichlet("all", self.value(Settings({}), "value", 0.0, derived=True))]
        return {
            "conductivity": self.value(model, "conductivity", 1.0),
            "reaction": self.value(model, "reaction", 0.0),
            "source": self.value(model, "source", 0.0, derived=True),
            "boundary": boundary,
            "degree": model.integer("degree", 1),
            "parameter_degree": model.integer("parameter_degree", 1),
            "nodal": model.boolean("nodal", False),
            "observe": observation(self.setup, self.domain),
            "petsc_options": solver_options(self.setup),
        }

    def case(self, model: WeakFormModel) -> Case:
        solution = self.solution

        def exact_data() -> Vector:
            assert solution is not None
            labels = model.labels()
            at = {name: labels["time" if name == "t" else name] for name in self.variables}
            return solution.numpy(**at)

        return Case(model, exact_data=exact_data if solution else None)

    def _by_region(self, table: Settings) -> Any:
        """A formula for each region of cells; later regions cover earlier ones."""
        number = fem.Function(fem.functionspace(self.domain.mesh, ("DG", 0)))
        formulas = []
        for region in table.keys():  # noqa: SIM118
            formulas.append(self.value(table, region, 0.0))
            cells = self.domain.cells(int(region) if region.isdecimal() else region)
            number.x.array[number.function_space.dofmap.list[cells, 0]] = len(formulas)
        if anywhere(self.setup.comm, not number.x.array.all()):
            raise InputError(f"{table.source}: {table.prefix} leaves cells out; start with all = …")
        return lambda x, t: sum(
            ufl.conditional(ufl.eq(number, index), each(x, t), 0.0)
            for index, each in enumerate(formulas, start=1)
        )

    def _condition(self, table: Settings) -> Condition:
        kind = table.choice("kind", ("dirichlet", "flux", "robin"))
        region, value = table.value("region"), self.value(table, "value", 0.0, derived=True)
        try:
            self.domain.tag(region, self.domain.dim - 1)
        except InputError as error:
            raise table.error("region", f"is wrong: {error}") from None
        if kind == "robin":
            return Robin(region, value, self.value(table, "transfer", 1.0))
        return (Dirichlet if kind == "dirichlet" else Flux)(region, value)

    def _truth(self) -> Any:
        parameter = self.setup.settings.table("parameter")
        if isinstance(parameter.value("truth"), dict):
            table = parameter.table("truth")
            return {key: self.value(table, key, 0.0) for key in table.keys()}  # noqa: SIM118
        return self.value(parameter, "truth", 0.0)
