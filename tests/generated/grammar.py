"""The grammar: from a seed to the description of a model.

Compiling a form costs more than checking a model. So consecutive seeds make up a *family*, which
shares all that shapes the weak form. Its members differ in what needs little or no compiling.

An option that is listed twice is twice as likely. Each choice has a random stream of its own, so a
new choice leaves the others as they were.
"""

import random
from dataclasses import dataclass

FAMILY_SIZE = 20
"""So many consecutive seeds share their weak form."""

DIMENSIONS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}

LARGE_COUNTS = [45, 48]
"""A square with so many cells along each side gets our own factors, with no limit lowered."""

QUANTITIES = ("length", "time", "state", "second field", "equation", "unknown", "other unknowns")
"""Each has a unit of its own."""

KINDS = {
    "conductivity": ["number", "array", "cells", "field", "history", "curve of the state"],
    "capacity": ["number", "cells"],
    "source": ["number", "array", "cells", "field", "history"],
    "inflow": ["number", "boundary field", "history"],
    "held": ["number", "array", "boundary field", "history"],
    "start": ["number", "field", "state"],
    "gain": ["number", "field"],
}
"""The terms that may be unknown, and the kinds of unknown that each may be."""


@dataclass(frozen=True)
class Family:
    """What shapes the weak form.

    Attributes:
        equation: A key of ``equations.EQUATIONS``.
        scheme: "steady", or how time is stepped.
        law: What the conductivity depends on. If it is "invariant", only loads are unknown, so
            all steps of one length have the same derivatives.
        wall: The condition on the right side of the built-in diffusion model.
        on_step: Whether ``on_step`` sets some of the terms.
        start: Whether the initial state is given, or is an expression of the terms.
        reading: An observation that is written in UFL, and has the gain in it.
        flow: What the built-in diffusion model has beside conduction: a velocity that follows the
            conductivity, and so its unknown; and perhaps a second state that stays in place.
        unknowns: The kind of unknown in each term that has one.
        switches: The terms whose unknown number is also the "place" or the "time" of a jump.
    """

    equation: str
    cell: str
    element: str
    scheme: str
    law: str
    wall: str
    axisymmetric: bool
    on_step: bool
    start: str
    reading: str | None
    unknowns: dict[str, str]
    switches: dict[str, str]
    flow: str = "none"

    @property
    def dimension(self):
        return DIMENSIONS[self.cell]

    @property
    def steady(self):
        return self.scheme == "steady"


@dataclass(frozen=True)
class Description:
    """One model. The numbers that are not listed here follow from the seed.

    Attributes:
        solver: The solver that a large mesh would get, on a mesh that stays small.
        support: How the left side is held. A "floating" state has a null space.
        experiments: What tells the experiments apart; None for a model without any.
        stepped: The terms that ``on_step`` sets.
        coarse: The unknowns that have fewer values than the mesh: by region, or on a coarser mesh.
        exponents: For each quantity, the power of ten that is its unit.
    """

    seed: int
    family: Family
    cells: list[int]
    solver: str
    support: str
    drift: bool
    experiments: str | None
    experiment_count: int
    steps: str
    step_count: int
    max_states: int
    observe_at: str
    stepped: list[str]
    logarithms: list[str]
    coarse: list[str]
    observations: list[str]
    exponents: dict[str, int]


class Dice:
    """Named random choices that follow from a seed."""

    def __init__(self, seed):
        self._seed = seed

    def stream(self, name):
        return random.Random(f"{self._seed}: {name}")

    def pick(self, name, options):
        return self.stream(name).choice(options)

    def some(self, name, options, counts):
        """Return a sample whose size is one of ``counts``, in the order of the options."""
        stream = self.stream(name)
        chosen = stream.sample(options, min(stream.choice(counts), len(options)))
        return [option for option in options if option in chosen]


def draw_family(number):
    """Return the family with this number."""
    dice = Dice(f"family {number}")
    equations = ["transport"] * 9 + ["built-in diffusion"] * 4 + ["Darcy"] * 2
    equation = dice.pick("equation", [*equations, "built-in elasticity", "built-in nonsmooth"])

    cells = ["interval"] * 3 + ["triangle"] * 3 + ["quadrilateral", "tetrahedron", "hexahedron"]
    elements = ["P1", "P1", "P2"]
    schemes = ["steady"] * 3 + ["θ = 1"] * 3 + ["θ = 0.5", "θ = 0.7", "θ = 0.5, with a jump"]
    laws = ["constant", "invariant", "of the state", "in time", "lagged", "lagged"]
    if equation == "transport":
        elements += ["vector", "mixed"]
    if equation == "Darcy":
        elements = ["mixed"]
    if equation.startswith("built-in"):
        laws = without(laws, "lagged")
    if equation == "built-in elasticity":
        cells = without(cells, "interval")
        schemes = ["steady"]
        laws = ["constant"]
    if equation == "built-in nonsmooth":
        return Family(
            equation=equation,
            cell="triangle",
            element="P1",
            scheme="steady",
            law="constant",
            wall="flux",
            axisymmetric=False,
            on_step=False,
            start="given",
            reading=dice.pick("reading", [None, "expression", "integrals"]),
            unknowns={"source": "field"},
            switches={},
        )

    cell = dice.pick("cell", cells)
    if cell == "hexahedron":  # quadratic ones take many seconds to compile
        elements = without(elements, "P2")
    element = dice.pick("element", elements)
    scheme = dice.pick("scheme", schemes)
    steady = scheme == "steady"
    law = dice.pick("law", without(laws, "invariant", "in time", "lagged") if steady else laws)
    invariant = law == "invariant"
    reading = None if invariant else dice.pick("reading", [None, "expression", "integrals"])

    terms = ["source", "inflow", "start"] if invariant else ["conductivity", *KINDS]
    if steady:
        terms = without(terms, "capacity", "start")
    if reading is None:
        terms = without(terms, "gain")
    unknowns = {}
    for term in dice.some("unknowns", terms, [1, 2, 2, 3]):
        kinds = KINDS[term]
        if steady:
            kinds = without(kinds, "history")
        if element == "mixed":
            kinds = without(kinds, "state")
        if equation == "built-in elasticity":
            kinds = without(kinds, "curve of the state")
        unknowns[term] = dice.pick(f"kind of {term}", kinds)

    switches = {}
    for term in [term for term, kind in unknowns.items() if kind == "number"]:
        options = [None, "place", "time"]
        if steady or invariant or term in ("start", "gain"):
            options = without(options, "time")
        if switch := dice.pick(f"switch of {term}", options):
            switches[term] = switch

    walls = ["flux", "Robin", "radiation"] if equation == "built-in diffusion" else ["flux"]
    may_revolve = equation.startswith("built-in") and DIMENSIONS[cell] < 3
    starts = ["expression"] if "start" in unknowns else ["given", "expression"]
    flows = ["none"]
    if equation == "built-in diffusion":
        flows += ["none", "velocity"]
        if unknowns.get("start") != "state":
            flows.append("two states")
    return Family(
        equation=equation,
        cell=cell,
        element=element,
        scheme=scheme,
        law=law,
        wall=dice.pick("wall", without(walls, "radiation") if invariant else walls),
        axisymmetric=may_revolve and dice.pick("axisymmetric", [False, False, True]),
        on_step=not (steady or invariant) and dice.pick("on_step", [False, True]),
        start="given" if steady else dice.pick("start", starts),
        reading=reading,
        unknowns=unknowns,
        switches=switches,
        flow=dice.pick("flow", flows),
    )


def draw(seed):
    """Return the description of the model with this seed."""
    family = draw_family(seed // FAMILY_SIZE)
    dice = Dice(seed)
    nonsmooth = family.equation == "built-in nonsmooth"

    solvers = ["default", "default", "library factors", "multigrid"]
    if family.dimension == 2:
        solvers += ["own factors", "own factors"]
    solver = dice.pick("solver", solvers)

    counts = {1: [2, 5, 9], 2: [2, 3, 4], 3: [2]}[family.dimension]
    if nonsmooth or solver == "own factors":
        counts = [3, 4, 7]
    may_be_large = family.dimension == 2 and family.steady and family.element == "P1"
    if may_be_large and solver == "default" and dice.pick("large", [False, False, True]):
        counts = LARGE_COUNTS
    cells = [dice.pick(f"cells {axis}", counts) for axis in range(family.dimension)]

    supports = ["constant", "expression", "expression", "none"]
    linear = family.law == "constant" and "curve of the state" not in family.unknowns.values()
    may_float = family.equation != "Darcy" and family.element in ("P1", "P2")
    may_float = may_float and family.flow == "none"
    if family.steady and linear and may_float and family.wall == "flux":
        supports.append("floating")
    if family.equation == "built-in elasticity":
        supports = ["expression"] if family.axisymmetric else ["expression", "floating"]
    if "held" in family.unknowns:
        supports = ["expression"]

    differences = [None, None, "loads", "loads", "materials", "one material", "sides"]
    if family.on_step:
        differences += ["on_step alone"] * 2
    experiments = None if nonsmooth else dice.pick("experiments", differences)

    observations = ["points", "points", "whole field", "boundary"]
    is_scalar = family.element in ("P1", "P2") and family.flow != "two states"
    if is_scalar and family.equation != "built-in elasticity":
        observations.append("electrodes")
    sizes = [1, 1, 2] if family.reading is None else [0, 0, 1, 2]
    observations = sorted(set(dice.some("observations", observations, sizes)))

    terms = ["conductivity", "source", "inflow", "held", "start", "gain"]
    unknowns = [] if nonsmooth else list(family.unknowns)
    exponents = [0] if nonsmooth else [-9, -6, -3, 0, 0, 3, 6, 9]
    return Description(
        seed=seed,
        family=family,
        cells=cells,
        solver=solver,
        support=dice.pick("support", supports),
        drift=dice.pick("drift", [False, True]),
        experiments=experiments,
        experiment_count=1 if experiments is None else dice.pick("experiment count", [2, 2, 3]),
        steps=dice.pick("steps", ["even", "even", "two lengths", "uneven"]),
        step_count=dice.pick("step count", [1, 3, 5, 8]),
        max_states=dice.pick("max_states", [4, 6, 256, 256]),
        observe_at=dice.pick("observe_at", ["every step", "some steps", "between steps"]),
        stepped=dice.some("stepped", terms, [1, 2, 4, 6]) if family.on_step else [],
        logarithms=dice.some("logarithms", unknowns, [0, 0, 1, 3]),
        coarse=dice.some("coarse", unknowns, [0, 1, 3]),
        observations=observations + ([family.reading] if family.reading else []),
        exponents={name: dice.pick(f"unit of {name}", exponents) for name in QUANTITIES},
    )


def without(options, *left_out):
    return [option for option in options if option not in left_out]
