"""A seed gives each reading the same random number on any number of ranks."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem


def random_sensor_readings(comm):
    space = fem.functionspace(ifem.box_mesh(comm, [4]).mesh, ("Lagrange", 1))
    model = ifem.StationaryModel(
        lambda u, m, v, experiment: ufl.inner(u - m, v) * ufl.dx,
        space,
        space,
        observe={"field": ifem.WholeField(), "sensors": ifem.PointSensors([[0.1], [0.4], [0.8]])},
        experiments=["first", "second"],
    )
    return model.data_space.wrap(model.data_space.random(seed=5)).sensors


@pytest.mark.ranks
def test_sensors_beside_a_field_get_the_same_random_numbers_on_any_ranks():
    expected = random_sensor_readings(MPI.COMM_SELF)
    np.testing.assert_array_equal(random_sensor_readings(MPI.COMM_WORLD), expected)
