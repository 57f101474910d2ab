"""The kind "elasticity", in words and symbols."""

from inverse_fem.io.settings import Settings
from inverse_fem.report.statement import Statement, numbered
from inverse_fem.study.kinds.built_in import BuiltIn
from inverse_fem.study.statement.body import Description

_HOOKES_LAW = "σ = {} (ε + ν/(1 − 2ν) tr(ε) I)"
_STRAIN = "ε = (∇u + ∇uᵀ)/2"


def describe_elasticity(terms: BuiltIn, sought: str | None) -> Statement:
    """Return the balance of forces, Hooke's law, the supports and the loads. Collective."""
    model = terms.table
    description = Description(terms, sought)
    description.symbol("u", "the state: the displacement")
    description.symbol("σ, ε", "stress and strain")
    hookes_law = _HOOKES_LAW.format(_twice_the_shear_modulus(description))
    description.term("ν", "Poisson's ratio", "poisson")
    load = "0"
    if description.has("body_force"):
        load = f"{description.weight}f"
        description.term("f", "force per volume", "body_force")
    forces = "−∇·(b σ)" if description.weight else "−∇·σ"
    if terms.frequencies:
        forces += f" − {description.weight}ρ ω² u"
        description.term("ρ", "density", "density")

    for number, table in enumerate(model.tables("boundary"), start=1):
        _add_condition(description, table, number)
    description.remaining_boundary("σ n = 0", "free of load")

    words = "A linear, isotropic elastic body in equilibrium."
    if terms.frequencies:
        words = "A linear, isotropic body in steady vibration." + description.oscillation()
    if terms.domain.dim == 2 and not terms.body.axisymmetric:
        plane = model.choice("plane")
        words += f" It is in plane {plane}: there is no {plane} across the plane."
    return description.statement(words, [f"{forces} = {load}", hookes_law, _STRAIN])


def _twice_the_shear_modulus(description: Description) -> str:
    """Return 2μ in terms of the moduli that the file has, and explain those."""
    is_shear = description.has("shear")
    modulus = "G" if is_shear else "E"
    if is_shear:
        description.term(modulus, "shear modulus", "shear")
    else:
        description.term(modulus, "Young's modulus", "young")
    if description.has("loss"):
        description.term(f"{modulus}″", "loss modulus", "loss")
        modulus = f"({modulus} + i{modulus}″)"
    if description.has("loss_factor"):
        description.term("η", "loss factor", "loss_factor")
        modulus += " (1 + iη)"
    return f"2{modulus}" if is_shear else f"{modulus}/(1 + ν)"


def _add_condition(description: Description, table: Settings, number: int) -> None:
    """Add a support or a load, whose symbols have its number."""
    value = numbered("g", number)
    region = table.value("region")
    if table.choice("kind") == "dirichlet":
        description.term(value, "displacement on the boundary", "value", table, default="0")
        description.fixed_value(region, f"u = {value}", "held")
        return

    traction = value if isinstance(table.value("value", None), list) else f"{value} n"
    if table.boolean("total"):
        area = numbered("A", number)
        description.term(value, "force on the whole region", "value", table, default="0")
        description.symbol(area, "area of that region")
        traction += f"/{area}"
    else:
        description.term(value, "force per area", "value", table, default="0")
    description.boundary_load(region, "σ n", traction, "loaded")
