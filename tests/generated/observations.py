"""The observations of the grammar. All of their readings have the state's unit."""

import numpy as np
import ufl

import inverse_fem as ifem


def first_component(u):
    return u[0] if u.ufl_shape else u


def points(terms):
    return ifem.PointSensors(_places(terms), component=_component(terms))


def whole_field(terms):
    return ifem.WholeField(component=_component(terms))


def boundary(terms):
    scalar = terms.family.element != "vector" and terms.family.equation != "built-in elasticity"
    zero_mean = scalar and terms.dice.pick("zero mean", [False, True])
    return ifem.Boundary(component=_component(terms), zero_mean=zero_mean)


def electrodes(terms):
    sides = [terms.domain.ds(1), terms.domain.ds(2)]
    return ifem.Electrodes(sides, patterns=[[1.0, 0.3, 0.0], [-1.0, 0.5, 1.0]])


def expression(terms):
    def reading(u, gain):
        state = first_component(u)
        slope = terms.scales["length"] * state.dx(0)
        return gain * (state + slope + state**2 / terms.scales["state"])

    return ifem.PointSensors(_places(terms), expression=_with_gain(terms, reading))


def integrals(terms):
    def reading(u, gain):
        state = first_component(u)
        return [gain * state * terms.domain.ds(2), state**2 / terms.scales["state"] * ufl.dx]

    return ifem.Integrals(_with_gain(terms, reading), mean=True)


OBSERVATIONS = {
    "points": points,
    "whole field": whole_field,
    "boundary": boundary,
    "electrodes": electrodes,
    "expression": expression,
    "integrals": integrals,
}


def observe(terms):
    """Return the argument ``observe``: a dict of observations, or a lone one."""
    names = terms.description.observations
    kinds = {name.replace(" ", "_"): OBSERVATIONS[name](terms) for name in names}
    return kinds if len(kinds) > 1 else next(iter(kinds.values()))


def _component(terms):
    """Return the part of a mixed state that has the state's unit."""
    return 0 if terms.family.element == "mixed" or terms.family.flow == "two states" else None


def _places(terms):
    stream = terms.dice.stream("sensors")
    count = stream.choice([1, 3, 7])
    axes = range(terms.family.dimension)
    shares = np.array([[stream.uniform(0.05, 0.95) for _ in axes] for _ in range(count)])
    return shares * terms.size


def _with_gain(terms, reading):
    """Return a function that asks for the experiment only if the gain differs between them."""

    def by_experiment(u, m, t, experiment):
        return reading(u, terms.value("gain", m, t, None, experiment))

    def shared(u, m, t):
        return by_experiment(u, m, t, None)

    gains = {id(experiment.constants["gain"]) for experiment in terms.experiments}
    return by_experiment if len(gains) > 1 else shared
