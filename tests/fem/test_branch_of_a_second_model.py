"""A second model continues the fitted solution, though it has a mesh and spaces of its own."""

import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem


def cubic():
    """Return the model of u³ − 3u = m, which has three solutions for |m| < 2."""
    mesh = ifem.box_mesh(MPI.COMM_WORLD, [4]).mesh
    return ifem.StationaryModel(
        lambda u, m, v: (u**3 - 3 * u - m) * v * ufl.dx,
        fem.functionspace(mesh, ("Lagrange", 1)),
        ifem.ScalarSpace(mesh),
        observe=ifem.PointSensors([[0.5]]),
        state_guess=-0.1,
    )


@pytest.mark.ranks
def test_a_model_that_is_made_anew_follows_the_fit():
    model = cubic()
    branch = model.linearize(model.parameter_space.vector(1.0)).branch
    model.follow(branch._replace(states={0: 0 * branch.states[0] + 2.0}))
    result = ifem.solve(model, [1.8], noise_std=0.01, initial=1.0)

    assert result.parameter == pytest.approx(1.8**3 - 3 * 1.8)
    assert ifem.predict(result, cubic()).mean == pytest.approx(1.8)
