"""The key ``initial`` of a capacity on the boundary, such as the water in a well after a slug."""

from typing import Any

from dolfinx import fem

from inverse_fem.io.settings import Settings
from inverse_fem.io.values import plain_spelling
from inverse_fem.models.medium import Manufactured
from inverse_fem.models.terms import Arguments, Dependent, needs
from inverse_fem.study.kinds.built_in import BuiltIn


def with_initial_layers(terms: BuiltIn, table: Settings, initial_state: Any) -> Any:
    """Return the initial state, in which each capacity that has ``initial`` starts from that.

    Args:
        terms: The reader of the model.
        table: The table with the list ``boundary``.
        initial_state: The term for the state in the body.
    """
    is_sought = plain_spelling(terms.table.text("unknown", "")) == "initial-state"
    for condition in table.tables("boundary"):
        if condition.choice("kind") != "capacity" or "initial" not in condition:
            continue
        if isinstance(initial_state, Manufactured) or is_sought:
            raise condition.error("initial", "needs an initial_state that is stated, or left at 0")
        initial_state = _with_layer(terms, condition, initial_state)
    return initial_state


def _with_layer(terms: BuiltIn, condition: Settings, in_body: Any) -> Dependent:
    """Only the nodes on the boundary get the layer's value, so its error falls with the cells."""
    domain = terms.domain
    space = fem.functionspace(domain.mesh, ("Lagrange", terms.table.integer("degree", 1)))
    facets = domain.facets(terms.region(condition))
    on_layer = fem.Function(space)
    on_layer.x.array[fem.locate_dofs_topological(space, domain.dim - 1, facets)] = 1.0
    in_layer = terms.term(condition, "initial")

    def state(x: Any = None, **arguments: Any) -> Any:
        at = Arguments(**arguments)
        of_body = terms.body.evaluate(in_body, at, "initial state")
        of_layer = terms.body.evaluate(in_layer, at, "initial state of a capacity")
        return (1 - on_layer) * of_body + on_layer * of_layer

    return Dependent(state, needs([in_body, in_layer]))
