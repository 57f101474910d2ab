"""The mesh, the unknowns and the terms of a described model, in its units.

Every number is a ``Constant``, and the constants are made in one order. Models that differ only in
their numbers then have the same signature, and share their compiled forms.
"""

from dataclasses import dataclass

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

import inverse_fem as ifem
from tests.generated.grammar import Dice

STATE_KNOTS = [-0.45, 0.83, 2.9]
"""Those of a curve of the state, in the state's unit. They are literals in the form."""

OWN_TERMS = {
    None: [],
    "on_step alone": [],
    "loads": ["source", "inflow", "held", "start"],
    "sides": ["source", "held", "gain"],
    "materials": ["conductivity", "source", "inflow", "held", "start", "gain"],
    "one material": ["conductivity", "source", "inflow"],
}
"""For each way of telling experiments apart, the terms of which each has its own constant."""


@dataclass(frozen=True, eq=False)
class Experiment:
    """The constant of each term, which other experiments may share."""

    index: int
    constants: dict[str, fem.Constant]


class Terms:
    """What all equations are written in. Collective.

    Attributes:
        units: The size of each quantity's unit, and of each term's.
        scales: Some of those, as constants for the forms.
        unknown_units: The unit of the unknown in each term that has one.
    """

    def __init__(self, description, comm):
        self.description = description
        self.family = description.family
        self.dice = Dice(description.seed)
        self.units = _units(description.exponents)
        self.size = self.units["length"] * np.array([1.0, 0.8, 0.6][: self.family.dimension])
        self.domain = self._box(comm, description.cells)
        self.mesh = self.domain.mesh
        self.times = self._times()

        self.unknown_units = {}
        for term, kind in self.family.unknowns.items():
            quantity = "other unknowns" if self.unknown_units else "unknown"
            self.unknown_units[term] = self.units["state" if kind == "state" else quantity]

        names = ["length", "time", "state", "second field"]
        scales = {name: self.units[name] for name in names} | self.unknown_units
        self.scales = {name: fem.Constant(self.mesh, unit) for name, unit in scales.items()}
        self.x = ufl.SpatialCoordinate(self.mesh)[0] / self.scales["length"]

        floating = description.support == "floating"
        self.reaction = fem.Constant(self.mesh, 0.0 if floating else self.units["equation"])
        drifts = description.drift and not floating
        self.drift = fem.Constant(self.mesh, 0.6 * self.units["drift"] if drifts else 0.0)
        self.first_time = fem.Constant(self.mesh, self.times[0])
        self.experiments = self._experiments()
        self.schedule = ifem.Curve(self.times[[0, -1]], [0.7, 1.4])

    def value(self, term, m, t, u=None, experiment=None):
        """Return a term in UFL: its constant, times its unknown, times what else it follows."""
        value = (experiment or self.experiments[0]).constants[term]
        if term in self.family.unknowns:
            value *= self._unknown_factor(term, m, t, u)
        if term in ("source", "start"):
            value *= 1 + self.x
        if term in ("held", "gain") and not self.family.steady:
            value *= 1 + ufl.sin(t / self.scales["time"]) / 4
        if term == "conductivity" and self.family.law in ("of the state", "lagged"):
            value *= 1 + (u / self.scales["state"]) ** 2 / 4
        if term == "conductivity" and self.family.law == "in time":
            value *= self.schedule(t)
        return value

    def on_step(self, t, experiment=None):
        """Set the stepped terms, in another way for each experiment."""
        experiment = experiment or self.experiments[0]
        for term in self.description.stepped:
            phase = 3 * t / self.units["time"] + experiment.index + len(term)
            experiment.constants[term].value = self.units[term] * (1 + 0.4 * np.sin(phase))

    def unknowns(self, state_space):
        """Return the parameter space: a dict of spaces, or the space of a lone unknown."""
        spaces = {}
        for term, kind in self.family.unknowns.items():
            space = state_space if kind == "state" else self._unknown_space(term, kind)
            spaces[term] = ifem.Log(space) if term in self.description.logarithms else space
        return spaces if len(spaces) > 1 else next(iter(spaces.values()))

    def unknown(self, term, m):
        """Return the unknown of a term, as a form receives it."""
        return getattr(m, term) if len(self.family.unknowns) > 1 else m

    def _unknown_factor(self, term, m, t, u):
        unknown = self.unknown(term, m)
        kind = self.family.unknowns[term]
        if kind == "array":
            unknown = (unknown[0] + unknown[1] * self.x) / 2
        if kind == "history":
            unknown = unknown(t)
        if kind == "curve of the state":
            unknown = unknown(u / self.scales["state"])
        factor = unknown / self.scales[term]
        switch = self.family.switches.get(term)
        if switch == "place":
            return ufl.conditional(self.x < 0.45 * factor, 1.5 * factor, factor)
        if switch == "time":
            elapsed = (t - self.first_time) / self.scales["time"]
            return ufl.conditional(elapsed < 0.45 * factor, 1.5 * factor, factor)
        return factor

    def _unknown_space(self, term, kind):
        coarse = term in self.description.coarse
        if kind == "number":
            return ifem.ScalarSpace(self.mesh)
        if kind == "array":
            element = basix.ufl.real_element(self.mesh.basix_cell(), (2,))
            return fem.functionspace(self.mesh, element)
        if kind == "cells" and coarse:
            return ifem.RegionValues(self.domain)
        if kind == "cells":
            return fem.functionspace(self.mesh, ("DG", 0))
        if kind == "field" and coarse:
            other = self._box(self.mesh.comm, [2] * self.family.dimension)
            return fem.functionspace(other.mesh, ("Lagrange", 1))
        if kind == "field":
            return fem.functionspace(self.mesh, ("Lagrange", 1))
        if kind == "boundary field":
            side = self.domain.ds(1 if term == "held" else 2)
            return ifem.FieldSpace(fem.functionspace(self.mesh, ("Lagrange", 1)), measure=side)
        if kind == "history":
            count = self.dice.pick(f"knots of {term}", [2, 3, 5])
            return ifem.CurveSpace(self.mesh, np.linspace(self.times[0], self.times[-1], count))
        assert kind == "curve of the state"
        return ifem.CurveSpace(self.mesh, STATE_KNOTS)

    def _box(self, comm, cells):
        length = self.units["length"]
        tensor = self.family.cell in ("quadrilateral", "hexahedron")
        uniform = self.family.equation == "built-in nonsmooth"
        domain = ifem.box_mesh(
            comm,
            cells,
            self.size,
            "tensor" if tensor else "simplex",
            grading=1.0 if uniform else self.dice.pick("grading", [1.0, 1.7]),
        )
        regions = {
            "near": lambda x: x[0] < 0.47 * length,
            "far": lambda x: x[0] >= 0.47 * length,
        }
        return domain.with_regions(len(cells), regions)

    def _times(self):
        count = self.description.step_count
        lengths = np.ones(count)
        if self.description.steps == "two lengths":
            lengths[count // 2 :] = 2.5
        if self.description.steps == "uneven":
            stream = self.dice.stream("step lengths")
            lengths = np.array([stream.uniform(0.3, 1.0) for _ in range(count)])
        first = self.dice.pick("first time", [0.0, 0.0, -0.4, 2.0])
        return self.units["time"] * (first + np.cumsum([0, *lengths]) / lengths.sum())

    def _experiments(self):
        differences = self.description.experiments
        count = self.description.experiment_count
        experiments = [Experiment(index, {}) for index in range(count)]
        for term in ("capacity", "conductivity", "source", "inflow", "held", "start", "gain"):
            stream = self.dice.stream(f"size of {term}")
            for experiment in experiments:
                has_its_own = term in OWN_TERMS[differences]
                if differences == "one material" and term == "conductivity":
                    has_its_own = experiment.index == 1
                if experiment.index == 0 or has_its_own:
                    constant = fem.Constant(self.mesh, self.units[term] * stream.uniform(0.5, 1.2))
                else:
                    constant = experiments[0].constants[term]
                experiment.constants[term] = constant
        return experiments


def _units(exponents):
    """Return units in which c ∂u/∂t − ∇·(k∇u) + b·∇u + qu = f has terms of one size."""
    units = {name: 10.0**exponent for name, exponent in exponents.items()}
    equation = units["equation"]
    length = units["length"]
    state = units["state"]
    return units | {
        "capacity": equation * units["time"],
        "conductivity": equation * length**2,
        "drift": equation * length,
        "source": equation * state,
        "inflow": equation * length * state,
        "held": state,
        "start": state,
        "gain": 1.0,
    }
