"""How the mesh follows a boundary, and a boundary's profile as the unknown."""

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest

from inverse_fem.fem.geometry.mapped import bind_geometry
from inverse_fem.fem.geometry.quality import distortion
from inverse_fem.fem.solvers.matrices import owned
from tests.fem.geometry.bodies import assert_exact_derivatives, ring
from tests.problems import COMM

pytestmark = [pytest.mark.ranks, pytest.mark.slow]


def moved(geometry, spaces, mesh, parameter):
    """Return all nodes, their displacements, and what is said of the moved mesh."""
    unknowns, formulas = bind_geometry(geometry, spaces, mesh, None, 8)
    unknowns.seal()
    unknowns.assign(unknowns.space.vector(parameter))
    displacement = formulas.displacement
    moves = owned(displacement).reshape(-1, mesh.geometry.dim)
    nodes = displacement.function_space.tabulate_dof_coordinates()[: len(moves), : moves.shape[1]]
    gathered = [np.concatenate(COMM.allgather(rows)) for rows in (nodes, moves)]
    return *gathered, distortion(displacement)


@pytest.mark.parametrize(("radius", "shift"), [(4.0, 0.0), (0.25, 0.0), (1.0, 4.0), (2.0, -3.0)])
def test_a_hole_may_move_and_grow_by_several_times_its_size(radius, shift):
    domain = ring(1.0, 10.0, rings=12)
    spaces = dict.fromkeys(["radius", "shift"], ifem.ScalarSpace(domain.mesh))

    def displacement(x, m):
        return [(m.radius - 1) * x[0] + m.shift, (m.radius - 1) * x[1]]

    hole = ifem.MovingBoundary(domain, "hole", displacement)
    nodes, moves, doubts = moved(hole, spaces, domain.mesh, {"radius": radius, "shift": shift})
    distances = np.linalg.norm(nodes, axis=1)
    on_the_hole = (nodes + moves)[np.isclose(distances, 1.0)]
    np.testing.assert_allclose(np.linalg.norm(on_the_hole - [shift, 0], axis=1), radius)
    assert not moves[np.isclose(distances, 10.0)].any()
    assert not doubts


def test_a_narrow_pit_may_take_most_of_a_wall():
    domain = ifem.box_mesh(COMM, [40, 4], [10.0, 1.0])
    wall = ifem.MovingBoundary(domain, "bottom", lambda m: -m)
    space = ifem.ProfileSpace(domain, "bottom")

    def pit(x):
        return 0.7 * np.exp(-(((x[0] - 4) / 0.6) ** 2))

    nodes, moves, _ = moved(wall, space, domain.mesh, pit)
    is_inner = nodes[:, 1] == 0
    np.testing.assert_allclose(moves[is_inner, 1], pit(nodes[is_inner].T), atol=1e-14)


def test_sides_slide_and_the_borders_of_regions_stay():
    domain = ifem.box_mesh(COMM, [4, 8], [2.0, 1.0], layers={"steel": 0.25, "coat": 0.75})
    domain = domain.with_regions(1, {"heater": lambda x: (x[0] == 2) & (x[1] < 0.5)})
    top = ifem.MovingBoundary(domain, "top", lambda m: m)
    nodes, moves, _ = moved(top, ifem.ScalarSpace(domain.mesh), domain.mesh, 0.3)
    x, y = nodes.T
    assert not moves[:, 0].any()
    assert not moves[y <= 0.25].any()
    assert not moves[(x == 2) & (y == 0.5)].any()
    np.testing.assert_allclose(moves[x == 0, 1], 0.4 * np.fmax(y[x == 0] - 0.25, 0), atol=0.01)


def test_a_region_of_cells_grows_along_its_outward_normal():
    domain = ring(1.0, 9.0, rings=4)
    domain = domain.with_regions(2, {"core": lambda x: np.hypot(x[0], x[1]) < 2.9})
    core = ifem.MovingBoundary(domain, "core", lambda m: m)
    nodes, moves, _ = moved(core, ifem.ScalarSpace(domain.mesh), domain.mesh, 0.6)
    distances = np.linalg.norm(nodes, axis=1)
    on_the_border = np.isclose(distances, 3.0)
    np.testing.assert_allclose(moves[on_the_border], 0.2 * nodes[on_the_border], atol=1e-12)
    assert not moves[np.isclose(distances, 1.0)].any()


def test_a_mesh_that_is_stretched_into_slivers_is_doubted():
    mesh = ifem.box_mesh(COMM, [2, 2]).mesh

    def doubts(length):
        return moved(lambda x, m: [m * x[0], x[1]], ifem.ScalarSpace(mesh), mesh, length)[2]

    assert not doubts(8.0)
    assert "badly distorted" in doubts(40.0)[0]


def test_boundaries_that_cannot_move_so_are_refused():
    domain = ifem.box_mesh(COMM, [2, 2])

    def move(*regions):
        boundaries = [ifem.MovingBoundary(domain, region, lambda m: m) for region in regions]
        moved(boundaries, ifem.ScalarSpace(domain.mesh), domain.mesh, 0.1)

    with pytest.raises(ifem.InputError, match="two moving boundaries touch"):
        move("top", "left")
    with pytest.raises(ifem.InputError, match="no boundary region 'tpo'"):
        move("tpo")


def wall(cells):
    """Return a wall that is cooled inside, with its outside temperatures as the data."""
    domain = ifem.box_mesh(COMM, cells, [4.0, 1.0, 3.0][: len(cells)])
    places = np.array([[x, 1.0, 1.3] for x in np.linspace(0.1, 3.9, 20)])
    return ifem.elliptic_model(
        domain,
        ifem.ProfileSpace(domain, "bottom"),
        boundary=[ifem.Flux("top", 1.0), ifem.Dirichlet("bottom", 0.0)],
        geometry=ifem.MovingBoundary(domain, "bottom", lambda m: -m),
        observe=ifem.PointSensors(places[:, : len(cells)]),
    )


def loss(x):
    return 0.2 + 0.15 * np.cos(np.pi * x[0] / 4)


@pytest.mark.parametrize("cells", [[5, 2], [3, 2, 2]])
def test_a_profile_has_exact_derivatives(cells):
    model = wall(cells)
    np.testing.assert_allclose(model(0.35), 0.65)
    assert_exact_derivatives(model, loss)


def test_a_profile_is_found_in_as_many_steps_on_any_mesh():
    data = wall([48, 12])(loss)
    results = [
        ifem.solve(wall([4 * cells, cells]), data, noise_std=1e-3, truth=loss) for cells in (4, 8)
    ]
    for result in results:
        assert result.converged
        assert result.model.relative_error(result.vector, _truth(result.model)) < 0.05
    assert abs(results[0].iterations - results[1].iterations) <= 1


def test_a_profiles_posterior_covers_the_truth_and_is_narrower_than_its_prior():
    model = wall([16, 4])
    data = wall([48, 12])(loss)
    method = ifem.MAP(ifem.Matern(length=2.0, deviation=0.2))
    result = ifem.solve(model, data, noise_std=2e-3, method=method, bounds=(0.0, None))
    deviations = model.parameter_space.vector(ifem.laplace(result).standard_deviation())
    assert result.converged
    assert np.all(deviations < 0.2 / 2)
    assert np.all(np.abs(result.vector - _truth(model)) < 2 * deviations)


def _truth(model):
    return model.parameter_space.vector(loss)
