"""A null space may come and go with the parameter, in any order."""

import itertools

import numpy as np
import pytest
import ufl
from dolfinx import fem

import inverse_fem as ifem
from tests.problems import COMM

pytestmark = pytest.mark.ranks


def two_species(**options):
    """−u″ + ku = cos πx + 2k for each of two rates k, between insulated ends."""
    mesh = ifem.box_mesh(COMM, [16]).mesh
    space = fem.functionspace(mesh, ("Lagrange", 3, (2,)))
    wave = ufl.cos(np.pi * ufl.SpatialCoordinate(mesh)[0])

    def residual(u, rates, v):
        terms = [
            u[i].dx(0) * v[i].dx(0) + (k * (u[i] - 2) - wave) * v[i] for i, k in enumerate(rates)
        ]
        return sum(terms) * ufl.dx

    numbers = ifem.ScalarSpace(mesh)
    sensor = ifem.PointSensors([[0.0]])
    return ifem.StationaryModel(
        residual, space, {"a": numbers, "b": numbers}, observe=sensor, **options
    )


def test_each_matrix_has_its_own_null_space():
    model = two_species(null_space="constant")
    kinds = [(1.0, 3.0), (0.0, 3.0), (1.0, 0.0), (0.0, 0.0)]
    for rates in itertools.chain.from_iterable(itertools.permutations(kinds, 2)):
        expected = [1 / (np.pi**2 + k) + (2 if k else 0) for k in rates]
        got = model({"a": rates[0], "b": rates[1]})
        np.testing.assert_allclose(got[0], expected, rtol=1e-7)


def test_a_null_space_that_is_not_stated_is_found_after_a_regular_matrix():
    model = two_species()
    model({"a": 1.0, "b": 3.0})
    with pytest.warns(UserWarning, match="zero mean"):
        assert model({"a": 0.0, "b": 3.0})[0, 0] == pytest.approx(1 / np.pi**2)
