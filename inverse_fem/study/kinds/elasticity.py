"""The kind "elasticity": a linear elastic body under supports and loads."""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any

import ufl

from inverse_fem.io.settings import Settings
from inverse_fem.models.conditions import Dirichlet, Traction
from inverse_fem.models.elasticity import elasticity_model
from inverse_fem.models.solid import Solid
from inverse_fem.models.terms import Arguments
from inverse_fem.study.kinds.built_in import BuiltIn
from inverse_fem.study.setup import Case, Setup, blaming, origin
from inverse_fem.study.statement.elasticity import describe_elasticity
from inverse_fem.study.vocabulary import Derived


def elasticity(setup: Setup) -> Case:
    """Return the model −∇·σ = f."""
    terms = BuiltIn(setup, "u")
    model = setup.model
    unknown = terms.unknown(["young"])
    if unknown == "young" and "young" in model:
        raise model.error("young", "is the unknown; its first guess goes in parameter.initial")
    law = {
        "young": (lambda m: m) if unknown == "young" else terms.term(model, "young"),
        "poisson": terms.term(model, "poisson"),
        "plane": model.choice("plane"),
    }
    loads = {
        "body_force": terms.term(model, "body_force", None),
        "boundary": [_condition(terms, table) for table in model.tables("boundary")],
    }
    with blaming(model):
        solid = Solid(terms.body, **law)
    options = terms.options(_derived(solid), degree=2)
    return terms.case(
        lambda: elasticity_model(terms.domain, unknown, **law, **loads, **options),
        lambda: describe_elasticity(terms, "young" if unknown == "young" else None),
    )


def _condition(terms: BuiltIn, table: Settings) -> Dirichlet | Traction:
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
