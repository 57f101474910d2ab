"""The kinds "elliptic" and "heat", in words and symbols."""

from inverse_fem.io.settings import Settings
from inverse_fem.report.statement import Statement, numbered
from inverse_fem.study.kinds.built_in import BuiltIn
from inverse_fem.study.statement.body import Description
from inverse_fem.study.statement.wording import as_written

_SCHEMES = {0.5: "Crank–Nicolson", 1.0: "backward Euler"}
"""These weights θ of a step's end have names."""


def describe_diffusion(terms: BuiltIn, sought: str | None, is_transient: bool) -> Statement:
    """Return the equations with only the terms that the file has, and conditions. Collective."""
    model = terms.table
    description = Description(terms, sought)
    tables = terms.states or {"u": model}
    equations = []
    for name, table in tables.items():
        state = _State(description, name, table, model, oscillates=bool(terms.frequencies))
        equations.append(state.equation(is_transient))
        state.add_conditions(is_transient)

    facts = {"exact solution": as_written(model.value("solution", None))}
    words = "Steady diffusion, as of heat or of groundwater."
    if is_transient:
        facts["time scheme"] = _scheme(terms.setup.settings.table("time"))
        words = "Diffusion in time, as of heat or of groundwater."
    if any("velocity" in table for table in tables.values()):
        facts["stabilisation"] = "streamline upwinding (SUPG)"
        words = f"{'Transport in time' if is_transient else 'Steady transport'}, with a flow."
    if terms.frequencies:
        words = "Steady oscillation, as of a thermal wave or of oscillatory pumping."
        words += description.oscillation()
    return description.statement(words, equations, facts)


class _State:
    """This writes one state's equation and conditions into a description.

    Args:
        description: The description of the whole model.
        name: The state's name.
        table: The table with its terms.
        model: The table ``[model]``, which is that table too if the state has no name of its own.
        oscillates: Whether the state is a complex amplitude.
    """

    def __init__(
        self,
        description: Description,
        name: str,
        table: Settings,
        model: Settings,
        oscillates: bool,
    ) -> None:
        self._description = description
        self._name = name
        self._table = table
        self._is_named = table is not model
        self._oscillates = oscillates
        self._rate = f"iω{name}" if oscillates else f"∂{name}/∂t"
        self._is_held = model.choice("kind") == "elliptic" and not self._is_named
        self._has_solution = "solution" in model
        self._left_out = "from the exact solution" if self._has_solution else "0"
        self._flows = "velocity" in table
        self._conducts = not self._is_named or table.value("conductivity") not in (0, "0")
        self._conduction = f"{self._symbol('k')} ∂{name}/∂n"

    def equation(self, is_transient: bool) -> str:
        """Return the equation, and explain its symbols."""
        description = self._description
        weight = description.weight
        u = self._name
        meaning = "a state" if self._is_named else "the state, such as a temperature or a head"
        description.symbol(u, meaning)

        left = []
        if is_transient or self._oscillates:
            left.append(f"{weight}{self._term('c', 'capacity', 'capacity')} {self._rate}")
        if self._flows:
            left.append(f"{weight}{self._term('v', 'velocity', 'velocity')}·∇{u}")
        if self._conducts:
            left.append(f"−∇·({weight}{self._term('k', 'conductivity', 'conductivity')} ∇{u})")
        if self._has("reaction"):
            left.append(f"{weight}{self._term('q', 'reaction coefficient', 'reaction')} {u}")

        right = []
        if self._has("source") or self._has_solution:
            right.append(weight + self._term("f", "source", "source", self._left_out))
        for number, table in enumerate(self._table.tables("sources"), start=1):
            rate = self._symbol(numbered("Q", number))
            place = self._symbol(numbered("x", number))
            right.append(f"{rate} δ(x − {place})")
            description.term(rate, "whole inflow of a point source", "rate", table)
            description.term(place, "its position", "at", table)
        return f"{' + '.join(left) or 0} = {' + '.join(right) or 0}".replace("+ −", "− ")

    def add_conditions(self, is_transient: bool) -> None:
        """Add the initial state and the boundary conditions. Collective."""
        description = self._description
        u = self._name
        if is_transient:
            description.initial_condition(f"{u} = {u}₀", "initial state")
            table = self._table if self._is_named else None
            description.term(f"{u}₀", "initial state", "initial_state", table, self._left_out)
        conditions = self._table.tables("boundary")
        for number, condition in enumerate(conditions, start=1):
            self._add_condition(condition, number)
        if not conditions and self._is_held:
            description.fixed_value("all", "u = g", "fixed value")
            description.symbol("g", "value on the boundary", self._left_out)
        if self._flows:
            meaning = "nothing is conducted, and the flow passes freely"
            description.remaining_boundary(f"{self._conduction} = 0", meaning)
        elif self._conducts:
            meaning = "insulated: nothing flows through"
            description.remaining_boundary(f"{self._conduction} = 0", meaning)
        description.next_state()

    def _symbol(self, letter: str) -> str:
        """Return a term's symbol. That of a named state has the name beside it."""
        return f"{letter}[{self._name}]" if self._is_named else letter

    def _has(self, key: str) -> bool:
        return key in self._table if self._is_named else self._description.has(key)

    def _term(self, letter: str, meaning: str, key: str, default: str = "") -> str:
        """Explain a term of the equation, and return its symbol."""
        symbol = self._symbol(letter)
        table = self._table if self._is_named else None
        self._description.term(symbol, meaning, key, table, default)
        return symbol

    def _add_condition(self, table: Settings, number: int) -> None:
        """Add a boundary condition, whose symbols have its number."""
        description = self._description
        left_out = self._left_out
        u = self._name
        value = self._symbol(numbered("g", number))
        area = self._symbol(numbered("A", number))
        region = table.value("region")
        kind = table.choice("kind")
        if kind == "dirichlet":
            description.term(value, "value on the boundary", "value", table, left_out)
            description.fixed_value(region, f"{u} = {value}", "fixed value")
            return

        is_total = kind in ("flux", "capacity") and table.boolean("total") and "value" in table
        per_area = f"{value}/{area}" if is_total else value
        extent = "of the whole region" if is_total else "per area"

        if kind == "flux":
            inflow = per_area
            meaning = (
                "given inflow, beside what the flow carries" if self._flows else "given inflow"
            )
            description.term(value, f"inflow {extent}", "value", table, left_out)
        elif kind == "inflow":
            inflow = f"max(−{self._symbol('v')}·n, 0) ({value} − {u})"
            meaning = "the flow brings a given value in"
            description.term(value, "value in what flows in", "value", table, left_out)
        elif kind == "outflow":
            inflow = "0"
            meaning = "the flow carries the state out"
        elif kind == "capacity":
            inflow = f"−{per_area} {self._rate}"
            meaning = "storage in the boundary"
            description.term(value, f"capacity {extent}", "value", table, left_out)
        elif kind == "robin":
            transfer = self._symbol(numbered("h", number))
            inflow = f"{transfer} ({value} − {u})"
            meaning = "transfer to the surroundings"
            description.term(value, "value in the surroundings", "value", table, left_out)
            description.term(transfer, "transfer coefficient", "transfer", table)
        else:
            emissivity = self._symbol(numbered("ε", number))
            inflow = f"{emissivity} σ ({value}⁴ − {u}⁴)"
            meaning = "radiation, with absolute temperatures and the Stefan–Boltzmann constant σ"
            description.term(value, "temperature of the surroundings", "value", table)
            description.term(emissivity, "emissivity", "emissivity", table)

        if is_total:
            description.symbol(area, "area of that region")
        description.boundary_load(region, self._conduction, inflow, meaning)


def _scheme(time: Settings) -> str:
    theta = time.number("theta")
    scheme = _SCHEMES.get(theta, f"the θ scheme with θ = {theta:g}")
    jumps = as_written(time.value("jumps", None))
    return f"{scheme}; sudden changes at {jumps}" if jumps else scheme
