"""The ground's meshes fit the electrodes, the relief and the known borders."""

from dataclasses import replace

import dolfinx
import numpy as np
import pytest
from mpi4py import MPI
from scipy.spatial import KDTree

from benchmarks.ert import simulated
from inverse_fem import InputError
from inverse_fem.ert.ground import FAR, Region, make_ground
from inverse_fem.ert.ground.meshed import corners_of, signed_volumes
from inverse_fem.ert.ground.relief import continued_profile, surface_height
from inverse_fem.ert.ground.simplices import Simplices
from inverse_fem.ert.survey import REMOTE, Survey
from inverse_fem.fem.domains.tagged import mesh_from_arrays


def line(count=12, heights=0.0):
    electrodes = simulated.line(count, 2.0)
    electrodes[:, 2] = heights
    return Survey(electrodes, simulated.wenner(count))


def area(jitter=0.0, slope=0.0):
    electrodes = simulated.grid(5, 4, 2.0)
    electrodes[:, :2] += np.random.default_rng(3).uniform(-jitter, jitter, (20, 2))
    electrodes[:, 2] = slope * electrodes[:, 0]
    return Survey(electrodes, simulated.grid_dipole_dipole(5, 4))


def uneven_line():
    x = np.cumsum([100, 4, 4, 2, 0.5, 0.5, 1, 1, 2, 7, 3.0])
    z = 800 + np.array([0, 1, 5, 7, 7.2, 7, 5.6, 4.2, 6, 6, 2])
    return Survey(np.column_stack([x, 0 * x, z]), simulated.wenner(11))


def boreholes(with_surface):
    electrodes = simulated.boreholes([1.3, 5.0], 6, 0.7)
    if with_surface:
        electrodes = np.vstack([electrodes, simulated.line(8)])
    return Survey(electrodes, simulated.crosshole(2, 6))


def zone_volumes(ground):
    sums = np.bincount(ground.zone_of_cell, ground.volumes)
    return {zone.name: volume for zone, volume in zip(ground.zones, sums, strict=True)}


def rectangle(left=-60.0, top=0.0, cell=dolfinx.mesh.CellType.triangle):
    corners = [[left, -40.0], [80.0, top]]
    return dolfinx.mesh.create_rectangle(MPI.COMM_SELF, corners, [31, 10], cell)


@pytest.mark.parametrize(
    "survey", [uneven_line(), boreholes(False), boreholes(True), area(), area(0.5, 0.4)]
)
def test_the_mesh_has_the_electrodes_and_no_gap(survey):
    ground = make_ground(survey)
    axes = [0, 2] if ground.dim == 2 else [0, 1, 2]
    points = ground.mesh.geometry.x[:, : ground.dim]
    assert ground.electrodes == pytest.approx(survey.electrodes[:, axes], abs=1e-9)
    assert KDTree(points).query(ground.electrodes)[0].max() == 0

    # A hanging vertex or a hole would show as a facet that is neither far nor on the surface.
    far = ground.domain.facets(FAR)
    surface = np.setdiff1d(ground.domain.facets(), far)
    on_surface = points[dolfinx.mesh.entities_to_geometry(ground.mesh, ground.dim - 1, surface)]
    on_surface = on_surface.reshape(-1, ground.dim)
    assert on_surface[:, -1] == pytest.approx(ground.height(on_surface[:, :-1]), abs=0.03)
    middles = dolfinx.mesh.compute_midpoints(ground.mesh, ground.dim - 1, far)[:, : ground.dim]
    assert KDTree(ground.electrodes).query(middles)[0].min() > 4 * np.ptp(survey.electrodes[:, 0])


@pytest.mark.parametrize("survey", [uneven_line(), area(0.5, 0.4)])
def test_each_parameter_cell_holds_forward_cells_of_its_own(survey):
    ground = make_ground(survey)
    corners = corners_of(ground.mesh)
    polygons = ground.polygons[ground.parameter_of_cell]
    edges = (polygons[:, 1:] - polygons[:, :1]).mT
    shares = np.linalg.solve(edges, (corners.mean(axis=1) - polygons[:, 0])[..., None])[..., 0]
    inside = (shares.min(axis=1) > 0) & (shares.sum(axis=1) < 1)
    volumes = np.abs(signed_volumes(corners))
    assert np.bincount(ground.parameter_of_cell, volumes * inside) == pytest.approx(ground.volumes)
    assert ground.space.tabulate_dof_coordinates()[:, : ground.dim] == pytest.approx(ground.centres)


def test_ground_points_shape_the_surface_between_and_beyond_the_electrodes():
    points = np.array([[-9.0, 0, 3.0], [5.0, 0, -0.8], [12.6, 0, 0.5], [40.0, 0, -7.0]])
    ground = make_ground(replace(line(), ground=points))
    surface = np.setdiff1d(ground.domain.facets(), ground.domain.facets(FAR))
    vertices = dolfinx.mesh.entities_to_geometry(ground.mesh, 1, surface)
    x, z, _ = np.unique(ground.mesh.geometry.x[vertices.ravel()], axis=0).T
    assert np.interp(points[:, 0], x, z) == pytest.approx(points[:, 2])


def test_relief_that_is_finer_than_the_mesh_of_an_area_is_noted():
    def notes(height):
        return make_ground(replace(area(), ground=[[2.7, 3.4, height]])).notes

    assert notes(0.15) == ()
    assert "up to 0.4 m" in notes(0.4)[0]


def test_electrodes_that_differ_by_rounding_share_a_vertex():
    electrodes = np.vstack([line().electrodes, [8 + 1e-9, 0, 0]])
    ground = make_ground(Survey(electrodes, [[0, 12, 1, 2]]))
    assert ground.electrodes[12].tolist() == ground.electrodes[4].tolist()


def test_a_slope_goes_on_beyond_the_last_point_and_a_level_end_stays_level():
    profile = continued_profile(np.array([[0, 9.0], [4, 9.0], [6, 5.0], [30, -1.0]]))
    assert np.interp([-50, 54], *profile.T) == pytest.approx([9, -7])
    plane = area(0.5).electrodes
    plane[:, 2] = 70 + plane[:, :2] @ [0.3, -0.1]
    places = np.array([[3.3, 2.1], [-8, 4], [20, -5]])
    assert surface_height(plane)(places) == pytest.approx(70 + places @ [0.3, -0.1])


def test_the_cells_grow_in_proportion_to_the_line_whatever_the_units():
    def cells(count, spacing):
        survey = Survey(simulated.line(count, spacing), simulated.dipole_dipole(count, 20))
        ground = make_ground(survey)
        return np.array([len(ground.volumes), len(ground.parameter_of_cell)])

    short = cells(30, 1.0)
    assert 300 < short[0] < 700
    assert np.all(cells(300, 1.0) < 10 * short)
    assert cells(30, 1e-3) == pytest.approx(short, rel=0.05)


def test_the_image_is_as_deep_as_the_spreads_see():
    def depth(quadrupole, **settings):
        survey = Survey(simulated.line(30, 2.0), [quadrupole])
        return -make_ground(survey, **settings).polygons[:, :, 1].min()

    assert depth([0, 15, 5, 10]) == pytest.approx(0.35 * 30)
    assert depth([0, REMOTE, 14, 15]) == pytest.approx(0.55 * 30)
    assert depth([0, REMOTE, 15, REMOTE]) == pytest.approx(30)
    assert depth([0, 15, 5, 10], depth=7.0) == pytest.approx(7)


def test_a_distant_electrode_does_not_widen_the_image():
    near = line()
    survey = Survey(np.vstack([near.electrodes, [300, 900, 0]]), [[0, 12, 8, 9]])
    ground = make_ground(survey)
    assert np.ptp(ground.polygons[:, :, 0]) == pytest.approx(30)
    assert np.linalg.norm(ground.electrodes[12]) > 400


def test_the_mesh_of_a_line_follows_layers_and_regions():
    regions = [
        "name=wall x=3.3..5.1 depth=1.9..4.2 resistivity=900",
        Region(outline=[(12, 45.0), (19, 44.0), (14, 42.5)], uniform=True),
    ]
    ground = make_ground(line(heights=50 - 0.4 * np.arange(12)), layers=[1.3], regions=regions)
    volumes = zone_volumes(ground)
    depths = 50 - ground.polygons @ [0.2, 1]
    assert depths[ground.zone_of_cell == 0].max() == pytest.approx(1.3)
    assert depths[ground.zone_of_cell == 1].min() == pytest.approx(1.3)
    assert volumes["wall"] == pytest.approx(1.8 * 2.3)
    assert volumes["region 2"] == pytest.approx(7.75)
    assert [zone.resistivity for zone in ground.zones] == [None, None, 900, None]
    assert [zone.uniform for zone in ground.zones] == [False, False, False, True]


@pytest.mark.parametrize("survey", [line(), area()])
def test_a_layer_goes_on_through_the_padding(survey):
    ground = make_ground(survey, layers="1.7")
    heights = corners_of(ground.mesh)[:, :, -1]
    upper = ground.zone_of_cell[ground.parameter_of_cell] == 0
    assert heights[upper].min() == pytest.approx(-1.7)
    assert heights[~upper].max() == pytest.approx(-1.7)


def test_a_layer_may_dip():
    ground = make_ground(line(), layers=["-4,-1;26,-4"])
    above = ground.polygons @ [0.1, 1] + 1.4
    assert above[ground.zone_of_cell == 0].min() == pytest.approx(0, abs=0.04)
    assert above[ground.zone_of_cell == 1].max() == pytest.approx(0, abs=0.04)


def test_the_mesh_of_an_area_follows_a_box_and_a_prism():
    regions = ["x=0.7..3.3 y=1.2..4.9 z=-2.5..-0.9", "outline=4.5,1;7.5,1.5;5,5.2 depth=..2.2"]
    volumes = zone_volumes(make_ground(area(), regions=regions))
    assert volumes["region 1"] == pytest.approx(2.6 * 3.7 * 1.6, rel=0.01)
    assert volumes["region 2"] == pytest.approx(6.175 * 2.2, rel=0.01)


def test_rough_relief_over_a_thin_layer_folds_no_cell():
    electrodes = area().electrodes
    electrodes[:, 2] = 1.2 * np.sin(electrodes[:, 0]) * np.cos(0.6 * electrodes[:, 1])
    ground = make_ground(replace(area(), electrodes=electrodes), layers=0.8)
    cells = Simplices.of(ground.mesh.geometry.x, ground.mesh.geometry.dofmaps[0])
    facets, owners = cells.boundary()

    # By the divergence theorem the boundary gives the volume, in which a fold would count twice.
    corners = cells.points[facets]
    inner = np.concatenate([cells.centres[owners, None], corners], axis=1)
    enclosed = np.sign(signed_volumes(inner)) @ np.linalg.det(corners) / 6
    total = np.abs(signed_volumes(cells.points[cells.cells])).sum()
    assert total == pytest.approx(enclosed, rel=1e-12)


def test_water_lies_on_the_ground_up_to_its_level():
    bed = np.abs(np.arange(13) - 6) * 0.5 + 7
    ground = make_ground(line(13, bed), regions="water=9.25 resistivity=25")
    assert zone_volumes(ground)["water"] == pytest.approx(9 * 2.25, rel=0.005)
    assert ground.electrodes[:, 1] == pytest.approx(bed)
    assert ground.height(np.array([[12.0], [0.0]])) == pytest.approx([9.25, 10])


def test_a_given_mesh_takes_the_electrodes_and_names_regions():
    plain = rectangle()
    points = plain.geometry.x[:, :2]
    cells = plain.geometry.dofmaps[0]
    deep = (points[cells].mean(axis=1)[:, 1] < -4).astype(int)
    domain = mesh_from_arrays(
        MPI.COMM_SELF, points, cells, "triangle", cell_tags=deep, names={2: {"rock": 1}}
    )
    ground = make_ground(line(), mesh=domain, regions="name=rock uniform")
    corners = corners_of(ground.mesh)
    in_rock = ground.zone_of_cell[ground.parameter_of_cell] == 1
    assert np.abs(signed_volumes(corners))[in_rock].sum() == pytest.approx(140 * 36)
    assert ground.electrodes == pytest.approx(line().electrodes[:, [0, 2]])
    assert len(ground.domain.facets(FAR)) == 31 + 2 * 10
    assert ground.notes == ()
    assert "ends 5 m from" in make_ground(line(), mesh=rectangle(left=-5.0)).notes[0]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"mesh": rectangle(top=-1.0)}, "outside the mesh"),
        ({"mesh": rectangle(cell=dolfinx.mesh.CellType.quadrilateral)}, "has the quadrilateral"),
        ({"layers": [-2.0]}, "depth of a layer"),
        ({"layers": ["1,2"]}, "two or more points"),
        ({"layers": ["0,5;20,5"]}, "'layer 1' holds no ground"),
        ({"regions": "z=2..5"}, "'region 1' holds no ground"),
        ({"regions": "water=-3"}, "'water' holds no ground"),
        ({"regions": "x=5..2"}, "a lower and a higher"),
        ({"regions": "x=2:5"}, "cannot read 'x=2:5'"),
        ({"regions": "deep=2..5"}, "no key 'deep'"),
        ({"regions": "y=2..5"}, "has no y"),
        ({"regions": "name=rock"}, "no mesh is given"),
        ({"regions": "x=1..5 resistivity=-3"}, "resistivity"),
        ({"fineness": 0}, "fineness"),
    ],
)
def test_bad_settings_are_refused_with_their_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        make_ground(line(), **settings)


def test_bisection_keeps_the_volume_and_the_boundary():
    mesh = Simplices.of(np.vstack([np.zeros(3), np.diag([1.0, 2, 3])]), np.array([[0, 1, 2, 3]]))
    for _ in range(9):
        mesh = mesh.bisected(np.linalg.norm(mesh.centres, axis=1) < 1.2)
    sides = np.diff(mesh.points[mesh.boundary()[0]], axis=1)
    assert len(mesh.cells) > 50
    assert np.abs(signed_volumes(mesh.points[mesh.cells])).sum() == pytest.approx(1)
    assert np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2 == pytest.approx(9)
