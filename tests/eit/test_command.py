"""``inverse-fem eit`` from files to pictures, on one rank and on several."""

import json
import re
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from PIL import Image
from scipy.io import loadmat, savemat

import inverse_fem as ifem
from benchmarks import phantoms
from inverse_fem.cli.main import main
from inverse_fem.eit.bodies.raster import score
from inverse_fem.eit.instruments.device import describe

COMMAND = (sys.executable, "-m", "inverse_fem.cli.main", "eit")
ROOT = Path(__file__).parents[2]
MESHES = ROOT / "meshes"

DEVICE = """
contrast = "high"
[tank]
radius = 0.1
height = 0.05
cell_size = 0.07
[electrodes]
count = 12
width = 0.02
[protocol]
currents = ["adjacent", "opposite"]
"""

PYEIT = """
[tank]
radius = 1
[electrodes]
count = 16
width_degrees = 3
first = 180
direction = "clockwise"
[protocol]
currents = "adjacent"
order = "pyeit"
"""


def eit(*argv):
    return main(["eit", *map(str, argv)])


def report(folder):
    return json.loads((folder / "result.json").read_text())


def assert_same_images(one, other):
    first, second = (np.load(folder / "image.npy") for folder in (one, other))
    np.testing.assert_allclose(second, first, rtol=1e-4)
    assert report(one)["iterations"] == report(other)["iterations"]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A folder with a device, its reference, and frames of a metal rod that moves to the right."""
    folder = tmp_path_factory.mktemp("lab")
    (folder / "tank.toml").write_text(DEVICE)
    device = ifem.read_device(folder / "tank.toml")
    protocol = ifem.Protocol.complete(device.currents, ifem.Protocol.named(12).measurements)
    rig = phantoms.SimulatedRig(device.geometry, protocol)
    rods = [phantoms.Target("disk", (x, 0.3), 0.2, 100.0) for x in (-0.4, 0.0, 0.4)]
    frames = np.array([rig.measure([rod], seed) for seed, rod in enumerate(rods, 1)])
    np.savetxt(folder / "water.csv", rig.measure([], 0))
    np.savetxt(folder / "rod.csv", frames[0].reshape(24, 12), delimiter=",")
    np.save(folder / "moving.npy", frames)
    np.save(folder / "dead.npy", np.where(protocol.involves()[:, 6], 0.0, frames[0]))
    return folder


def options(lab, out):
    return "--reference", lab / "water.csv", "--device", lab / "tank.toml", "--out", out


def test_one_frame_gives_every_output_and_the_same_on_two_ranks(lab, tmp_path, mpirun):
    one = tmp_path / "1"
    assert eit(lab / "rod.csv", *options(lab, one)) == 0
    found, image, labels = report(one), np.load(one / "image.npy"), np.load(one / "labels.npy")
    fixed = (
        "format_version converged reason residual noise_norm pde_solves seconds settings versions"
    )
    assert set(fixed.split()) <= set(found) and len(found["history"]) == found["iterations"] + 1
    assert found["inclusions"][0]["centre"] == pytest.approx([-0.04, 0.03], abs=0.004)
    assert image.shape == labels.shape == (256, 256) and np.isnan(image[0, 0]) and not labels[0, 0]
    assert labels[90, 77] == 2 and image[200, 128] == pytest.approx(1 / 0.05, rel=0.1)
    for name in ("reconstruction.png", "convergence.png", "reconstruction.xdmf"):
        assert (one / name).stat().st_size > 100
    done = mpirun(2, *COMMAND, lab / "rod.csv", *options(lab, tmp_path / "2"))
    assert done.returncode == 0, done.stderr
    assert_same_images(one, tmp_path / "2")


def test_a_rank_without_an_electrode(tmp_path, mpirun):
    (tmp_path / "run.py").write_text(
        "import inverse_fem as ifem, numpy as np\nfrom mpi4py import MPI\n"
        "tank, residuals = ifem.Tank.even(1, 4, 8), []\n"
        "tank = ifem.Tank(1, (0, 15, 30, 45), tank.widths)\n"
        "for comm in MPI.COMM_SELF, MPI.COMM_WORLD:\n"
        "    body = tank.body(comm, 0.4)\n"
        "    model = ifem.ElectrodeModel(body, ifem.Protocol.named(4), 0.1)\n"
        "    data = model(2 + body.nodes.points[:, 0])\n"
        "    method = ifem.GaussNewton(penalty=ifem.H1(), damping=0.1)\n"
        "    result = ifem.solve(model, data, method=method, stop=ifem.FixedSteps(3))\n"
        "    residuals.append([record.residual for record in result.history])\n"
        "    assert ifem.adjoint_test(model).passed\n"
        "assert not all(comm.allgather(body.footprints.any()))\n"
        "np.testing.assert_allclose(*residuals, rtol=1e-6)\n"
    )
    done = mpirun(4, sys.executable, tmp_path / "run.py")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("mode", [(), ("--linear",)], ids=["full", "linear"])
def test_a_sequence_follows_the_rod_with_its_frames_spread_over_ranks(lab, tmp_path, mpirun, mode):
    one = tmp_path / "1"
    assert eit(lab / "moving.npy", *mode, *options(lab, one)) == 0
    places = [frame["inclusions"][0]["centre"][0] for frame in report(one)["frames"]]
    assert places == pytest.approx([-0.04, 0.0, 0.04], abs=0.01)
    assert np.load(one / "labels.npy").shape == (3, 256, 256)
    assert (one / "series.xdmf").read_text().count("<Time ") == 3
    with Image.open(one / "animation.gif") as animation:
        assert animation.n_frames == 3
    done = mpirun(2, *COMMAND, lab / "moving.npy", *mode, *options(lab, tmp_path / "2"))
    assert done.returncode == 0, done.stderr
    assert_same_images(one, tmp_path / "2")


def test_a_dead_electrode_is_reported_and_dropped_and_earlier_results_stay(lab, tmp_path, capsys):
    assert eit(lab / "dead.npy", "--drop", "dead", *options(lab, tmp_path)) == 0
    assert "electrode 7 looks dead" in capsys.readouterr().err
    found = report(tmp_path)
    assert found["dropped_electrodes"] == [7] and len(found["inclusions"]) == 1
    assert found["inclusions"][0]["centre"] == pytest.approx([-0.04, 0.03], abs=0.004)
    assert eit(lab / "dead.npy", "--drop", "7", "--linear", *options(lab, tmp_path)) == 0
    assert report(tmp_path / "earlier-1") == found


@pytest.mark.parametrize("glitch", [-1, 0, np.nan])
def test_a_bad_frame_is_skipped_and_the_others_are_kept(lab, tmp_path, mpirun, glitch):
    frames = np.load(lab / "moving.npy")
    frames[1] *= glitch  # only rank 1 meets this frame
    np.save(tmp_path / "v.npy", frames)
    done = mpirun(2, *COMMAND, tmp_path / "v.npy", "--linear", *options(lab, tmp_path))
    assert done.returncode == 1 and len(done.stderr.splitlines()) == 1
    assert "frame 2 is skipped" in done.stderr
    _, skipped, last = report(tmp_path)["frames"]
    assert "reference" in skipped["skipped"]
    assert last["inclusions"][0]["centre"][0] == pytest.approx(0.04, abs=0.01)
    assert np.isnan(np.load(tmp_path / "image.npy")[:, 128, 128]).tolist() == [False, True, False]


@pytest.mark.parametrize("noise", [1e-3, 1.0], ids=["unplugged", "floating"])
def test_an_electrode_that_dies_in_a_sequence_is_dropped(lab, tmp_path, capsys, noise):
    frames = np.load(lab / "moving.npy")
    hit = np.load(lab / "dead.npy") == 0
    frames[1:, hit] = np.random.default_rng(0).normal(0, noise * frames.std(), (2, hit.sum()))
    np.save(tmp_path / "v.npy", frames)
    assert eit(tmp_path / "v.npy", "--linear", "--drop", "dead", *options(lab, tmp_path)) == 0
    assert "electrode 7 looks dead, first in frame 2" in capsys.readouterr().err
    places = [frame["inclusions"][0]["centre"][0] for frame in report(tmp_path)["frames"]]
    assert places == pytest.approx([-0.04, 0.0, 0.04], abs=0.01)


def test_bad_input_is_one_line_and_status_two_on_every_rank(lab, tmp_path, mpirun):
    np.save(tmp_path / "v.npy", 1000 * np.load(lab / "moving.npy"))
    for data, message in [("v.npy", "times the reference"), ("missing.npy", "no such file")]:
        done = mpirun(2, *COMMAND, tmp_path / data, *options(lab, tmp_path / "out"))
        assert done.returncode == 2
        assert message in done.stderr and len(done.stderr.splitlines()) == 1
    assert eit(lab / "rod.csv", "--drop", "13", *options(lab, tmp_path)) == 2


@pytest.mark.slow
def test_two_rings_on_a_gmsh_cylinder_tell_an_inclusions_height(tmp_path, mpirun):
    device = ifem.read_device(MESHES / "cylinder.toml")
    tank = ifem.Tank.even(
        0.1, 8, np.degrees(0.3), height=0.2, rings=(0.06, 0.14), electrode_height=0.03
    )
    protocol = ifem.Protocol.complete(1e-3 * device.currents, device.measurements)
    model = ifem.ElectrodeModel(tank.body(MPI.COMM_SELF, 0.16), protocol, 1e-3)
    np.save(tmp_path / "water.npy", water := model(0.1))
    shared = "--reference", tmp_path / "water.npy", "--device", MESHES / "cylinder.toml", "--out"
    for seed, height in enumerate([0.06, 0.14]):
        centre = [0.04, -0.02, height]
        ball = np.linalg.norm(model.parameter_space.points - centre, axis=1) < 0.03
        noise = 1e-3 * water.std() * model.data_space.random(seed)
        np.save(tmp_path / "ball.npy", model(np.where(ball, 1.0, 0.1)) + noise)
        one = tmp_path / str(height)
        assert eit(tmp_path / "ball.npy", *shared, one) == 0
        (found,) = report(one)["inclusions"]
        assert found["contrast"] > 1 and found["centre"] == pytest.approx(centre, abs=0.015)
    done = mpirun(2, *COMMAND, tmp_path / "ball.npy", *shared, tmp_path / "2")
    assert done.returncode == 0, done.stderr
    assert report(tmp_path / "2")["inclusions"][0]["centre"] == pytest.approx(found["centre"], 1e-4)
    assert report(tmp_path / "2")["iterations"] == report(one)["iterations"]


@pytest.mark.parametrize("contrast", [10.0, 0.5])
def test_frames_from_pyeit(tmp_path, contrast):
    mesh = pytest.importorskip("pyeit.mesh")
    from pyeit.eit import fem, protocol

    disk = mesh.create(16, h0=0.1)
    forward = fem.EITForward(disk, protocol.create(16))
    inside = np.hypot(*(disk.elem_centers[:, :2] - [0.4, -0.3]).T) < 0.25
    np.save(tmp_path / "v0.npy", forward.solve_eit())
    np.save(tmp_path / "v1.npy", forward.solve_eit(np.where(inside, contrast, 1.0)))
    (tmp_path / "pyeit.toml").write_text(PYEIT)
    shared = (
        "--device",
        tmp_path / "pyeit.toml",
        "--out",
        tmp_path,
        "--reference",
        tmp_path / "v0.npy",
    )
    for mode in [(), ("--linear",)]:
        assert eit(tmp_path / "v1.npy", *shared, *mode) == 0
        (found,) = report(tmp_path)["inclusions"]
        assert found["centre"] == pytest.approx([0.4, -0.3], abs=0.06)
        assert (found["contrast"] > 1) == (contrast > 1)


@pytest.mark.slow
def test_a_challenge_file_with_withheld_readings_on_one_and_two_ranks(
    shared_data, tmp_path, mpirun
):
    folder = shared_data / "ktc2023"
    content = {key: value for key, value in loadmat(folder / "data1.mat").items() if key[0] != "_"}
    content["Uel"] = phantoms.at_level(phantoms.challenge_protocol(), content["Uel"][:, 0], 5)[
        :, None
    ]
    savemat(tmp_path / "data.mat", content)
    shared = (
        tmp_path / "data.mat",
        "--reference",
        folder / "ref.mat",
        "--device",
        "ktc2023",
        "--out",
    )
    assert eit(*shared, tmp_path / "1") == 0
    assert report(tmp_path / "1")["readings_used"] == 1012
    assert score(loadmat(folder / "true1.mat")["truth"], np.load(tmp_path / "1/labels.npy")) > 0.85
    assert mpirun(2, *COMMAND, *shared, tmp_path / "2").returncode == 0
    assert_same_images(tmp_path / "1", tmp_path / "2")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_examples_in_the_docs():
    names = {}
    exec(blocks("eit.md", "python")[0], names)
    (finding,) = names["found"].findings
    assert finding.centre == pytest.approx([0.04, 0], abs=0.002)
    assert finding.contrast == pytest.approx(10, rel=0.3)
    devices = [describe("", tomllib.loads(text)) for text in blocks("eit-devices.md", "toml")]
    assert [device.electrodes for device in devices] == [16, 16, 32, 16]
    assert devices[0].geometry.widths == pytest.approx(ifem.read_device("kit4").geometry.widths)
