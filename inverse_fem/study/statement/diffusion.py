"""The kinds "elliptic" and "heat", in words and symbols."""

from inverse_fem.io.settings import Settings
from inverse_fem.report.statement import Statement, numbered
from inverse_fem.study.kinds.built_in import BuiltIn
from inverse_fem.study.statement.body import Description
from inverse_fem.study.statement.wording import as_written

_SCHEMES = {0.5: "Crank–Nicolson", 1.0: "backward Euler"}
"""These weights θ of a step's end have names."""


def describe_diffusion(terms: BuiltIn, sought: str | None, is_transient: bool) -> Statement:
    """Return the equation with only the terms that the file has, and its conditions. Collective."""
    model = terms.table
    description = Description(terms, sought)
    weight = description.weight
    has_solution = "solution" in model
    left_out = "from the exact solution" if has_solution else "0"

    description.symbol("u", "the state, such as a temperature or a head")
    left = f"−∇·({weight}k ∇u)"
    if is_transient:
        left = f"{weight}c ∂u/∂t − ∇·({weight}k ∇u)"
        description.term("c", "capacity", "capacity")
    description.term("k", "conductivity", "conductivity")
    if description.has("reaction"):
        left += f" + {weight}q u"
        description.term("q", "reaction coefficient", "reaction")

    sources = []
    if description.has("source") or has_solution:
        sources.append(f"{weight}f")
        description.term("f", "source", "source", default=left_out)
    for number, table in enumerate(model.tables("sources"), start=1):
        rate = numbered("Q", number)
        place = numbered("x", number)
        sources.append(f"{rate} δ(x − {place})")
        description.term(rate, "whole inflow of a point source", "rate", table)
        description.term(place, "its position", "at", table)

    if is_transient:
        description.initial_condition("u = u₀", "initial state")
        description.term("u₀", "initial state", "initial_state", default=left_out)
    conditions = model.tables("boundary")
    for number, table in enumerate(conditions, start=1):
        _add_condition(description, table, number, left_out)
    if not conditions and not is_transient:
        description.fixed_value("all", "u = g", "fixed value")
        description.symbol("g", "value on the boundary", left_out)
    description.remaining_boundary("k ∂u/∂n = 0", "insulated: nothing flows through")

    facts = {"exact solution": as_written(model.value("solution", None))}
    words = "Steady diffusion, as of heat or of groundwater."
    if is_transient:
        facts["time scheme"] = _scheme(terms.setup.settings.table("time"))
        words = "Diffusion in time, as of heat or of groundwater."
    return description.statement(words, [f"{left} = {' + '.join(sources) or 0}"], facts)


def _add_condition(description: Description, table: Settings, number: int, left_out: str) -> None:
    """Add a boundary condition, whose symbols have its number."""
    value = numbered("g", number)
    area = numbered("A", number)
    region = table.value("region")
    kind = table.choice("kind")
    if kind == "dirichlet":
        description.term(value, "value on the boundary", "value", table, left_out)
        description.fixed_value(region, f"u = {value}", "fixed value")
        return

    is_total = kind in ("flux", "capacity") and table.boolean("total") and "value" in table
    per_area = f"{value}/{area}" if is_total else value
    extent = "of the whole region" if is_total else "per area"

    if kind == "flux":
        inflow = per_area
        meaning = "given inflow"
        description.term(value, f"inflow {extent}", "value", table, left_out)
    elif kind == "capacity":
        inflow = f"−{per_area} ∂u/∂t"
        meaning = "storage in the boundary"
        description.term(value, f"capacity {extent}", "value", table, left_out)
    elif kind == "robin":
        transfer = numbered("h", number)
        inflow = f"{transfer} ({value} − u)"
        meaning = "transfer to the surroundings"
        description.term(value, "value in the surroundings", "value", table, left_out)
        description.term(transfer, "transfer coefficient", "transfer", table)
    else:
        emissivity = numbered("ε", number)
        inflow = f"{emissivity} σ ({value}⁴ − u⁴)"
        meaning = "radiation, with absolute temperatures and the Stefan–Boltzmann constant σ"
        description.term(value, "temperature of the surroundings", "value", table)
        description.term(emissivity, "emissivity", "emissivity", table)

    if is_total:
        description.symbol(area, "area of that region")
    description.boundary_load(region, "k ∂u/∂n", inflow, meaning)


def _scheme(time: Settings) -> str:
    theta = time.number("theta")
    scheme = _SCHEMES.get(theta, f"the θ scheme with θ = {theta:g}")
    jumps = as_written(time.value("jumps", None))
    return f"{scheme}; sudden changes at {jumps}" if jumps else scheme
