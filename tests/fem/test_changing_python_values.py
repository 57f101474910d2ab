"""Python values that change while a model is made, or before it is made again to predict."""

import warnings

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem

SENSOR = ifem.PointSensors([[0.5]])


@pytest.fixture(scope="module")
def space():
    return fem.functionspace(ifem.box_mesh(MPI.COMM_WORLD, [4]).mesh, ("Lagrange", 1))


def growth(space, rate=lambda experiment: experiment, **arguments):
    """Return the model of u' = m · rate, in two experiments by default."""

    def residual(u, previous, m, v, t, dt, experiment):
        return ((u - previous) / dt - m * rate(experiment)) * v * ufl.dx

    defaults = {"times": [0, 1], "experiments": [1.0, 3.0], "observe": SENSOR}
    return ifem.TransientModel(
        residual, space, ifem.ScalarSpace(space.mesh), **defaults | arguments
    )


@pytest.mark.ranks
@pytest.mark.parametrize("place", ["observe", "initial_state_from", "bcs"])
def test_experiments_must_not_set_one_constant(space, place):
    shared = fem.Constant(space.mesh, 0.0)
    left = fem.locate_dofs_geometrical(space, lambda x: x[0] < 0.1)

    def set_to(value):
        shared.value = value
        return shared

    def conditions(experiment):
        factor = set_to(experiment)
        return [ifem.BoundaryValue(lambda m: factor * m, left, space)]

    uses = {
        "observe": ifem.Integrals(lambda u, experiment: set_to(experiment) * u * ufl.dx),
        "initial_state_from": lambda m, experiment: set_to(experiment) * m,
        "bcs": conditions,
    }
    with pytest.raises(ifem.InputError, match="one experiment changes"):
        growth(space, **{place: uses[place]})


def test_later_changes_of_the_arguments_reach_no_prediction(space):
    times = np.array([0.0, 2.0])
    experiments = [1.0, 3.0]
    model = growth(space, times=times, experiments=experiments)
    times *= 5
    experiments.reverse()
    assert model.observing(SENSOR)(0.5).ravel() == pytest.approx([1, 3])


def test_experiments_may_come_from_a_generator(space):
    model = growth(space, experiments=iter([1.0, 3.0]))
    assert model.observing(SENSOR)(2.0).ravel() == pytest.approx([2, 6])


@pytest.mark.ranks
@pytest.mark.parametrize("as_constant", [False, True])
def test_a_variable_that_has_changed_since_gets_a_warning(space, as_constant):
    load = 1.0
    model = growth(space, lambda _: fem.Constant(space.mesh, load) if as_constant else load)
    with warnings.catch_warnings(action="error"):
        model.observing(SENSOR, times=[0, 1, 2])

    load = 3.0
    with pytest.warns(UserWarning, match="other equations"):
        model.observing(SENSOR)


def test_a_constant_may_be_changed_for_a_forecast(space):
    load = fem.Constant(space.mesh, 1.0)
    model = growth(space, lambda _: load)
    load.value = 3.0
    with warnings.catch_warnings(action="error"):
        assert model.observing(SENSOR)(2.0).ravel() == pytest.approx([6, 6])
