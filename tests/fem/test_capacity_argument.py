"""The capacity of a theta scheme is a function of the unknown, and never of the state."""

import warnings

import pytest
import ufl

import inverse_fem as ifem


def spatial(temperature, m, v, t):
    return m * temperature * v * ufl.dx


def test_a_capacity_that_names_the_state_gets_a_warning():
    with pytest.warns(UserWarning, match="temperature has the state's name"):
        ifem.theta_scheme(spatial, capacity=lambda temperature: 1 + temperature)


@pytest.mark.parametrize("capacity", [2.0, lambda m: 1 + m, lambda density: density])
def test_other_capacities_get_none(capacity):
    with warnings.catch_warnings(action="error"):
        assert callable(ifem.theta_scheme(spatial, capacity=capacity))
