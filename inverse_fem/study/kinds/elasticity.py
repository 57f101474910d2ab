"""The kind "elasticity": a linear elastic body under supports and loads."""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any

import ufl

from inverse_fem.io.settings import Settings
from inverse_fem.models.conditions import Dirichlet, Traction
from inverse_fem.models.elasticity import ELASTIC_UNKNOWNS, elasticity_model
from inverse_fem.models.solid import Solid
from inverse_fem.models.terms import Arguments, the_unknown
from inverse_fem.study.frequencies import oscillates
from inverse_fem.study.kinds.built_in import BuiltIn
from inverse_fem.study.setup import Case, Setup, blaming, origin
from inverse_fem.study.statement.elasticity import describe_elasticity
from inverse_fem.study.vocabulary import Derived

_DEGREE = 2
"""The displacement's elements have this degree by default."""


def elasticity(setup: Setup) -> Case:
    """Return the model −∇·σ = f, or −∇·σ − ρω²u = f."""
    model = setup.model
    terms = BuiltIn(setup, "u", oscillates=oscillates(setup, is_implied="density" in model))
    unknown = terms.unknown(ELASTIC_UNKNOWNS)
    sought = unknown if isinstance(unknown, str) else None
    if sought is not None and sought in model:
        raise model.error(sought, "is the unknown; its first guess goes in parameter.initial")
    moduli = [key for key in ELASTIC_UNKNOWNS if key == sought or key in model]
    if len(moduli) > 1:
        raise model.error("shear", "and model.young are both set or sought; give one")
    law = {
        "young": the_unknown if sought == "young" else terms.term(model, "young"),
        "shear": the_unknown if sought == "shear" else terms.term(model, "shear", None),
        "loss": terms.term(model, "loss", None),
        "loss_factor": terms.term(model, "loss_factor", None),
        "poisson": terms.term(model, "poisson"),
        "plane": model.choice("plane"),
    }
    loads = {
        "density": terms.term(model, "density", None),
        "body_force": terms.term(model, "body_force", None),
        "boundary": [read_condition(terms, table) for table in model.tables("boundary")],
    }
    degree = model.integer("degree", _DEGREE)
    with blaming(model):
        solid = Solid(terms.body, **law, degree=degree, vibrates=bool(terms.frequencies))
    options = terms.options(_derived(solid), degree=_DEGREE)
    return terms.case(
        lambda: elasticity_model(terms.domain, unknown, **law, **loads, **options),
        lambda: describe_elasticity(terms, sought),
    )


def read_condition(terms: BuiltIn, table: Settings) -> Dirichlet | Traction:
    """Return a support or a load."""
    kind = table.choice("kind", ("dirichlet", "traction"))
    region = terms.region(table)
    if kind == "traction":
        return Traction(region, terms.term(table, "value", 0.0), table.boolean("total"))
    value = table.quantity("value", 0.0)
    if not isinstance(value, list):
        return Dirichlet(region, terms.term(table, "value", 0.0))
    source = origin(table, "value")
    components = [
        None if item == "free" else terms.vocabulary.parse(item, source) for item in value
    ]
    return Dirichlet(region, components)


def _derived(solid: Solid) -> Derived:
    """Return the names that a sensor's formula may use."""

    def von_mises(at: Arguments) -> Any:
        deviator = ufl.dev(solid.stress(at))
        return ufl.sqrt(1.5 * ufl.inner(deviator, deviator))

    def component(tensor: Callable[[Arguments], Any], *index: int) -> Callable[[Arguments], Any]:
        return lambda at: tensor(at)[index]

    derived: dict[str, Any] = {"von_mises": von_mises}
    for i in range(solid.body.domain.dim):
        derived[f"u_{'xyz'[i]}"] = component(lambda at: at.u, i)
    for i, j in combinations_with_replacement(range(3), 2):
        axes = "xyz"[i] + "xyz"[j]
        derived[f"strain_{axes}"] = component(solid.strain, i, j)
        derived[f"stress_{axes}"] = component(solid.stress, i, j)
    return derived
