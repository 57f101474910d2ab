"""The equations of the grammar. Each makes a model from the terms."""

from functools import partial

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

import inverse_fem as ifem
from tests.generated.observations import first_component, observe

THETAS = {"θ = 1": 1.0, "θ = 0.5": 0.5, "θ = 0.7": 0.7, "θ = 0.5, with a jump": 0.5}
DEGREES = {"P1": 1, "P2": 2}


def transport(terms):
    """Diffusion, drift and reaction of one field, or of two that feed each other."""
    cell = terms.mesh.basix_cell()
    linear = basix.ufl.element("Lagrange", cell, 1)
    second = basix.ufl.element("Lagrange", cell, 2 if terms.family.dimension < 3 else 1)
    elements = {
        "P1": linear,
        "P2": basix.ufl.element("Lagrange", cell, 2),
        "vector": basix.ufl.blocked_element(linear, (2,)),
        "mixed": basix.ufl.mixed_element([linear, second]),
    }
    space = fem.functionspace(terms.mesh, elements[terms.family.element])
    mixed = terms.family.element == "mixed"
    ratio = terms.scales["state"] / terms.scales["second field"] if mixed else 1

    def spatial(u, v, value):
        conductivity = value("conductivity")
        first = first_component(u)
        test = first_component(v)
        inside = conductivity * ufl.inner(ufl.grad(first), ufl.grad(test))
        inside += (terms.drift * first.dx(0) + terms.reaction * first - value("source")) * test
        if u.ufl_shape:
            other = ratio * u[1]
            other_test = ratio * v[1]
            inside += conductivity * ufl.inner(ufl.grad(other), ufl.grad(other_test))
            inside += terms.reaction * ((other - first / 2) * other_test - other / 2 * test)
        return inside * ufl.dx - value("inflow") * test * terms.domain.ds(2)

    def conditions(experiment=None):
        if terms.description.support in ("none", "floating"):
            return []
        experiment = experiment or terms.experiments[0]
        swapped = terms.description.experiments == "sides" and experiment.index == 1
        facets = terms.domain.facets("right" if swapped else "left")
        part = space.sub(0) if space.num_sub_spaces else space
        dofs = fem.locate_dofs_topological(part, terms.domain.dim - 1, facets)
        if terms.description.support == "constant":
            return [fem.dirichletbc(experiment.constants["held"], dofs, part)]
        return [
            ifem.BoundaryValue(lambda m, t: terms.value("held", m, t, None, experiment), dofs, part)
        ]

    storage = ufl.diag(ufl.as_vector([1, ratio**2])) if mixed else 1
    return _from_weak_form(terms, space, spatial, storage, bcs=conditions, **_null_space(terms))


def darcy(terms):
    """A pressure and its flux: a saddle point, whose factors must pivot."""
    cell = terms.mesh.basix_cell()
    dimension = terms.family.dimension
    fluxes = basix.ufl.element("RT", cell, 1) if dimension > 1 else None
    fluxes = fluxes or basix.ufl.element("Lagrange", cell, 1, shape=(1,))
    element = basix.ufl.mixed_element([basix.ufl.element("DG", cell, 0), fluxes])
    space = fem.functionspace(terms.mesh, element)
    normal = ufl.FacetNormal(terms.mesh)
    inflow_unit = fem.Constant(terms.mesh, terms.units["drift"])

    def spatial(u, v, value):
        pressure, flux = ufl.split(u)
        test, flux_test = ufl.split(v)
        inside = ufl.dot(flux, flux_test) / value("conductivity") - pressure * ufl.div(flux_test)
        inside += (ufl.div(flux) + terms.reaction * pressure - value("source")) * test
        outward = ufl.dot(flux_test, normal)
        form = inside * ufl.dx + value("held") * outward * terms.domain.ds(1)
        return form + value("inflow") / inflow_unit * outward * terms.domain.ds(2)

    storage = ufl.diag(ufl.as_vector([1] + [0] * dimension))
    return _from_weak_form(terms, space, spatial, storage)


def built_in_diffusion(terms):
    """``elliptic_model`` or ``heat_model``."""
    family = terms.family
    term = partial(_built_in_term, terms)
    transfer = fem.Constant(terms.mesh, terms.units["drift"])
    emissivity = fem.Constant(terms.mesh, 0.1 * terms.units["drift"] / terms.units["state"] ** 3)
    ambient = term("inflow", divisor=transfer)
    walls = {
        "flux": ifem.Flux("right", term("inflow")),
        "Robin": ifem.Robin("right", ambient, transfer),
        "radiation": ifem.Radiation("right", ambient, emissivity, stefan_boltzmann=1.0),
    }
    boundary = [walls[family.wall]]
    if terms.description.support == "constant":
        boundary.append(ifem.Dirichlet("left", 0.7 * terms.units["held"]))
    if terms.description.support == "expression":
        boundary.append(ifem.Dirichlet("left", term("held")))

    degree = DEGREES[family.element]
    unknowns = terms.unknowns(fem.functionspace(terms.mesh, ("Lagrange", degree)))
    options = _options(terms) | _null_space(terms)
    options |= {"degree": degree, "axisymmetric": family.axisymmetric}
    first = {
        "conductivity": term("conductivity"),
        "reaction": terms.reaction,
        "source": term("source"),
        "boundary": boundary,
    }
    if family.flow != "none":
        along = term("conductivity", divisor=terms.scales["length"] / 5)
        first["velocity"] = [along] + [-transfer] * (family.dimension - 1)
        boundary.append(ifem.Inflow("all", ambient))
    if not family.steady:
        start = term("start") if family.start == "expression" else terms.units["start"] / 2
        if family.unknowns.get("start") == "state":
            start = partial(terms.unknown, "start")
        first |= {"capacity": term("capacity"), "initial_state": start}
    options |= _with_immobile_state(terms, first) if family.flow == "two states" else first

    if family.steady:
        return ifem.elliptic_model(terms.domain, unknowns, **options)
    return ifem.heat_model(terms.domain, unknowns, theta=THETAS[family.scheme], **options)


def _with_immobile_state(terms, first):
    """Return the argument ``states``. The second state has another unit, and feeds the first."""
    ratio = terms.scales["state"] / terms.scales["second field"]

    def source(m, t, u, experiment):
        return terms.value("source", m, t, None, experiment) + terms.reaction * ratio * u[1] / 2

    unused = {"experiment": None} if terms.description.experiments is None else {}
    mobile = ifem.Species(**first | {"source": partial(source, **unused)})
    immobile = ifem.Species(
        conductivity=0.0,
        capacity=terms.units["capacity"],
        reaction=terms.reaction,
        source=lambda u: terms.reaction * u[0] / ratio / 3,
    )
    return {"states": {"mobile": mobile, "immobile": immobile}}


def built_in_elasticity(terms):
    """``elasticity_model``, in which the conductivity stands for Young's modulus."""
    term = partial(_built_in_term, terms)
    others = terms.family.dimension - 1
    boundary = [ifem.Traction("right", term("inflow"))]
    if terms.description.support != "floating":
        boundary.append(ifem.Dirichlet("left", [term("held")] + [0.0] * others))
    return ifem.elasticity_model(
        terms.domain,
        terms.unknowns(None),
        young=term("conductivity"),
        body_force=[0.0] * others + [term("source")],
        boundary=boundary,
        degree=DEGREES[terms.family.element],
        axisymmetric=terms.family.axisymmetric,
        **_options(terms),
    )


def built_in_nonsmooth(terms):
    """``nonsmooth_model``, which solves by sine transforms."""
    return ifem.nonsmooth_model(terms.domain, **_options(terms))


EQUATIONS = {
    "transport": transport,
    "Darcy": darcy,
    "built-in diffusion": built_in_diffusion,
    "built-in elasticity": built_in_elasticity,
    "built-in nonsmooth": built_in_nonsmooth,
}


def _from_weak_form(terms, space, spatial, storage, **options):
    """Return the model of ``spatial(u, v, value)``, where ``value(term)`` gives a term in UFL."""
    family = terms.family
    options |= _options(terms)

    def form(u, m, v, t, experiment=None, lagged=None):
        state = first_component(u if lagged is None else lagged)
        return spatial(u, v, lambda term: terms.value(term, m, t, state, experiment))

    def steady(u, m, v, *experiment):
        return form(u, m, v, 0.0, *experiment)

    def step(u, before, m, v, t, dt, *experiment):
        lagged = before if family.law == "lagged" else None
        capacity = terms.value("capacity", m, t) * storage
        scheme = ifem.theta_scheme(partial(form, lagged=lagged), THETAS[family.scheme], capacity)
        return scheme(u, before, m, v, t, dt, *experiment)

    def start(m, experiment=None):
        if family.unknowns.get("start") == "state":
            return terms.unknown("start", m)
        value = terms.value("start", m, None, None, experiment)
        if not space.value_shape:
            return value
        return ufl.as_vector([value] + [0] * (space.value_shape[0] - 1))

    if family.steady:
        return ifem.StationaryModel(steady, space, terms.unknowns(space), **options)
    if family.start == "expression":
        options["initial_state_from"] = start
    elif family.element != "mixed":
        options["initial_state"] = terms.units["start"] / 2
    return ifem.TransientModel(step, space, terms.unknowns(space), **options)


def _built_in_term(terms, name, divisor=1):
    """Return a term as a function that names only the arguments that it may depend on."""

    def function(m, t, u, experiment):
        state = None if u is None else first_component(u)
        return terms.value(name, m, t, state, experiment) / divisor

    unused = {} if name == "conductivity" else {"u": None}
    if terms.description.experiments is None:
        unused["experiment"] = None
    return partial(function, **unused)


def _null_space(terms):
    return {"null_space": "constant"} if terms.description.support == "floating" else {}


def _options(terms):
    """Return the arguments that all equations take."""
    description = terms.description
    options = {"observe": observe(terms)}
    if description.experiments is not None:
        options["experiments"] = terms.experiments
    if terms.family.steady:
        return options

    times = terms.times
    observed = {
        "every step": None,
        "some steps": times[1::2],
        "between steps": times[0] + (times[-1] - times[0]) * np.array([0.0, 0.77, 0.31]),
    }
    return options | {
        "times": times,
        "observe_at": observed[description.observe_at],
        "max_states": description.max_states,
        "on_step": terms.on_step if terms.family.on_step else None,
        "jumps": [times[len(times) // 3]] if "jump" in terms.family.scheme else [],
    }
