"""What an image and a recording say about their own fit, and about what they may lack."""

import json

import numpy as np
import pytest
from mpi4py import MPI

import inverse_fem as ifem
from benchmarks import eit_tanks
from benchmarks.phantoms import SimulatedRig, Target
from inverse_fem.cli.main import main
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.result import Record, Result, State
from inverse_fem.eit.imaging import imager, verdict
from inverse_fem.eit.imaging.inclusions.search import Search
from inverse_fem.eit.imaging.inclusions.shapes import Inclusions, ShapePrior
from inverse_fem.eit.imaging.reconstruction import Finding, Reconstruction

PRIOR = ShapePrior((4.0, 0.7))
TANK = ifem.Tank.even(0.1, 16, 10)
PROTOCOL = ifem.Protocol.named(16).undriven()
DEVICE = """
[tank]
radius = 0.1
cell_size = 0.1
[electrodes]
count = 16
width_degrees = 10
[protocol]
currents = "adjacent"
frame_rate = 10
"""


@pytest.fixture(scope="module")
def body():
    return TANK.body(MPI.COMM_SELF, 0.1)


@pytest.fixture(scope="module")
def model(body):
    return ifem.ElectrodeModel(body, PROTOCOL, 1e-3)


def rod(body, x, y, radius=0.25):
    return np.hypot(*(body.nodes.points / 0.1 - [x, y]).T) < radius


def disks(*rows):
    """Return inclusions from rows of a sign, x, y and a radius."""
    shapes = [PRIOR.disk(row[1:3], row[3]) for row in rows]
    return Inclusions(np.array(shapes), np.array([row[0] for row in rows], dtype=float))


def run_that(converged):
    state = State(None, None, None, (Record(0, 1.0),), SolveCounts())
    return Result(None, None, converged, "the run ended", 0, None, state)


@pytest.mark.slow
@pytest.mark.parametrize(
    "places",
    [
        [(-0.02, -0.49), (0.6, 0.07), (-0.31, 0.25)],
        [(-0.2, 0.55), (-0.41, -0.4), (0.5, 0.36), (0.48, -0.45)],
    ],
    ids=["three", "four"],
)
def test_every_plastic_rod_is_found_without_a_reference(places):
    targets = [Target("disk", place, 0.24, 1e-3) for place in places]
    tank = ifem.Tank.even(1.0, 16, 8)
    frame = SimulatedRig(tank, PROTOCOL, seed=3).measure(targets, 3)
    found = ifem.Imager(tank.body(MPI.COMM_SELF, 0.06), PROTOCOL, contrast="high").reconstruct(
        frame
    )
    assert eit_tanks.count_found(targets, found.findings) == len(found.findings) == len(places)
    assert found.result.converged
    assert not found.result.notes


@pytest.mark.parametrize("prior", ["inclusions", "pixels"])
def test_the_residual_is_that_of_the_returned_image(body, model, prior):
    frame = model(np.where(rod(body, 0.4, 0.2), 0.05, 1.0))
    tank = ifem.Imager(body, PROTOCOL, model(1.0), prior=prior)
    result = tank.reconstruct(frame).result
    whitening = tank.baseline.whitening(np.ones(PROTOCOL.size, dtype=bool), frame, None)
    assert result.converged
    assert result.residual == pytest.approx(np.linalg.norm(whitening.data(frame) - result.fitted))
    assert [record.iteration for record in result.history] == [*range(result.iterations + 1)]


def run_command(folder, frames, *options):
    np.save(folder / "frames.npy", frames)
    (folder / "device.toml").write_text(DEVICE)
    words = ["eit", folder / "frames.npy", "--device", folder / "device.toml", *options]
    status = main([*map(str, words), "--out", str(folder / "out")])
    summary = json.loads((folder / "out" / "result.json").read_text())
    return status, summary, (folder / "out" / "report.html").read_text()


def test_an_image_that_loses_its_object_in_the_last_stage_says_so(
    body, model, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(imager.Edges, "at", lambda _, points: np.zeros(len(points)))
    np.save(tmp_path / "water.npy", model(1.0))
    frame = model(np.where(rod(body, 0.4, 0.2), 0.05, 1.0))
    status, summary, page = run_command(tmp_path, frame, "--reference", tmp_path / "water.npy")
    assert status == 1
    assert not summary["converged"]
    assert summary["residual"] == pytest.approx(summary["history"][0]["residual"])
    (dropped,) = summary["doubtful_inclusions"]
    np.testing.assert_allclose(dropped["centre"], [0.04, 0.02], atol=0.005)
    (warning,) = summary["warnings"]
    assert "a resistive object" in warning
    assert warning in page
    assert "Not converged" in page
    assert "".join(capsys.readouterr()).count(warning) == 1


@pytest.mark.parametrize(
    ("run_converged", "excess", "free_excess", "converged"),
    [
        (True, 9.9, None, True),
        (True, 10.1, None, False),
        (False, 1.0, None, False),
        (False, 3.9, 0.5, True),
        (True, 4.1, 0.5, False),
        (True, 7.9, 2.0, True),
        (True, 8.1, 2.0, False),
        (True, 2.0, 30.0, True),
        (True, 10.1, 30.0, False),
    ],
)
def test_the_verdict_follows_the_images_fit(run_converged, excess, free_excess, converged):
    judged = verdict.judge_fit(run_that(run_converged), excess, free_excess, absolute=False)
    assert judged.converged == converged
    assert not judged.notes


@pytest.mark.parametrize(("excess", "notes"), [(1.4, 0), (1.6, 1)])
def test_a_loose_fit_without_a_reference_is_remarked(excess, notes):
    assert len(verdict.judge_fit(run_that(True), excess, 1.0, absolute=True).notes) == notes


def test_the_excess_is_in_deviations():
    assert verdict.excess_of(np.array([2.0, 21.0]), np.diag([4.0, 9.0])) == pytest.approx(5)


@pytest.mark.parametrize(("lag", "count"), [(89, 2), (91, 1)])
def test_an_object_that_only_the_rule_against_ghosts_forbids_is_favoured(lag, count):
    one = disks((-1, 0.5, 0, 0.2))
    two = disks((-1, 0.5, 0, 0.2), (-1, -0.5, 0, 0.2))
    tried = [(200.0, one), (200.0 + lag, two)]
    search = Search(None, None, None, PRIOR, one, distrusts_model=True, tried=tried)
    assert len(search.best_at_ordinary_price()) == count


def test_objects_that_are_merged_missing_or_of_the_other_sign_are_mentioned(body):
    shown = Finding((0.03, 0.005), 0.04, 0.3), Finding((-0.05, 0.0), 0.02, 0.1)
    found = Reconstruction(run_that(True), 1.0, "inclusions", None, None, None, shown, {})
    favoured = disks(
        (-1, 0.3, 0.25, 0.22), (-1, 0.3, -0.3, 0.2), (1, -0.5, 0, 0.18), (-1, -0.3, 0.7, 0.1)
    )
    found = verdict.mention_dropped(found, body, favoured)
    centres = [finding.centre for finding in found.doubtful]
    np.testing.assert_allclose(centres, [(0.03, -0.03), (-0.05, 0), (-0.03, 0.07)], atol=1e-3)
    assert [note.split()[1] for note in found.result.notes] == [
        "resistive",
        "conductive",
        "resistive",
    ]


def test_a_breathing_chest_is_counted_without_a_warning(body, model, tmp_path):
    still = model(1.0)
    breath = model(1 - 0.2 * (rod(body, -0.45, 0) | rod(body, 0.45, 0))) - still
    air = np.sin(np.pi * np.arange(60) / 15) ** 2 + 3 * (np.arange(60) >= 30)
    options = "--subject", "chest", "--store", "compact"
    _, summary, _ = run_command(tmp_path, still + np.outer(air, breath), *options)
    assert summary["warnings"] == []
    assert summary["ventilation"]["breath_count"] == 4
    assert summary["ventilation"]["breaths_a_minute"] == pytest.approx(40, rel=0.05)


def test_a_circling_ball_is_not_passed_off_as_a_chest(body, model, tmp_path):
    places = 0.2 + 0.4 * np.exp(2j * np.pi * np.arange(20) / 20)
    distances = np.abs(np.subtract.outer(places, body.nodes.points @ [10, 10j]))
    turn = [model(np.exp(-np.exp(-((row / 0.2) ** 2)))) for row in distances]
    options = "--subject", "chest", "--store", "compact"
    _, summary, page = run_command(tmp_path, np.tile(turn, (3, 1)), *options)
    assert "does not look like a breathing chest" in summary["warnings"][0]
    assert "does not look like a breathing chest" in page
