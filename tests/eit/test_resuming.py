"""A recording that is stopped, killed or out of room goes on to the output of an unbroken run."""

import json
import resource
import signal
import sys
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.cli.main import main
from inverse_fem.eit import sequence
from inverse_fem.eit.chest import ventilation
from inverse_fem.eit.outputs.checkpoint import Checkpoint

DEVICE = """
tank = { radius = 0.3, height = 0.05, cell_size = 0.2 }
electrodes = { count = 8, width_degrees = 15 }
protocol = { currents = "adjacent", amplitude = 0.01, frame_rate = 2 }
"""

KINDS = {
    "tank": ["--prior", "pixels", "--frames", "2:5"],
    "linear": ["--linear", "--frames", "1:12"],
    "chest": ["--subject", "chest", "--store", "compact"],
    "full chest": ["--subject", "chest", "--store", "full", "--frames", "0:12"],
}

SIGNALLED_RUN = """
import os, sys
from mpi4py import MPI
from inverse_fem.cli.main import main
from inverse_fem.eit import sequence
image = sequence.SequenceJob._image
def signalling(job, index):
    if index == int(sys.argv[1]):
        os.kill(os.getpid(), int(sys.argv[2]))
    return image(job, index)
sequence.SequenceJob._image = signalling
sequence._LINEAR_BATCH = 4
sys.exit(main(sys.argv[3:]))
"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A folder with a device, its reference, and 26 noisy frames of a patch that breathes."""
    folder = tmp_path_factory.mktemp("lab")
    (folder / "tank.toml").write_text(DEVICE)
    body = ifem.read_device(folder / "tank.toml").body(MPI.COMM_SELF)
    model = ifem.ElectrodeModel(body, ifem.Protocol.named(8, amplitude=0.01), 0.015)
    water = np.ravel(model(0.2))
    full = np.ravel(model(lambda x: np.where(np.hypot(x[0] - 0.12, x[1]) < 0.1, 0.14, 0.2)))
    depths = np.sin(np.pi * np.arange(26) / 8)[:, None] ** 2
    noise = 1e-6 * np.random.default_rng(0).normal(size=(26, 64))
    np.save(folder / "water.npy", water)
    np.save(folder / "frames.npy", water + depths * (full - water) + noise)
    return folder


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(sequence, "_LINEAR_BATCH", 4)
    monkeypatch.setattr(ventilation, "FRAMES_AT_ONCE", 8)


def command(lab, kind, out, *more):
    files = [lab / "frames.npy", "--reference", lab / "water.npy", "--device", lab / "tank.toml"]
    return list(map(str, ["eit", *files, *KINDS[kind], "--out", out, *more]))


def unbroken(lab, kind):
    if not (lab / kind).exists():
        assert main(command(lab, kind, lab / kind)) == 0
    return lab / kind


def report(folder):
    return json.loads((folder / "result.json").read_text())


def content(file):
    """Return what a file holds, but for times, paths and the work of each rank's set-up."""
    if file.suffix == ".h5":
        with h5py.File(file) as heavy:
            return {
                name: data[()].tobytes() for name, data in heavy["Function/conductivity"].items()
            }
    if file.suffix != ".json":
        return None if file.suffix == ".html" else file.read_bytes()
    varying = {"seconds", "settings", "ranks", "pde_solves"}
    return json.loads(
        file.read_text(), object_hook=lambda keys: {k: keys[k] for k in keys.keys() - varying}
    )


def assert_same(folder, other):
    names = sorted(file.name for file in folder.glob("[!.]*"))
    assert names == sorted(file.name for file in other.glob("[!.]*"))
    assert [name for name in names if content(folder / name) != content(other / name)] == []


def stopped(argv, batches=1, number=signal.SIGTERM):
    """Run a command that gets a signal as it records a batch. Return its status."""
    add = Checkpoint._add
    calls = []

    def signalling(*arguments):
        calls.append(add(*arguments))
        if len(calls) == batches:
            signal.raise_signal(number)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Checkpoint, "_add", signalling)
        return main(argv)


@pytest.mark.parametrize(
    ("kind", "batches", "stored"),
    [
        ("tank", 1, 1),
        ("linear", 2, 8),
        ("chest", 2, 16),
        ("full chest", 1, 0),
        ("full chest", 3, 4),
    ],
)
def test_a_signal_leaves_whole_frames_and_the_run_goes_on(
    lab, tmp_path, capsys, kind, batches, stored
):
    whole = unbroken(lab, kind)
    number = signal.SIGINT if kind == "linear" else signal.SIGTERM
    assert stopped(command(lab, kind, tmp_path), batches, number) == 1
    assert "go on with --resume" in capsys.readouterr().out
    assert report(tmp_path)["converged"] is False
    assert report(tmp_path)["frames_stored"] == stored
    name = "change.npy" if kind == "chest" else "image.npy"
    np.testing.assert_array_equal(np.load(tmp_path / name), np.load(whole / name)[:stored])
    if kind != "chest":
        assert (tmp_path / "series.xdmf").read_text().count("<Time ") == stored

    assert main(command(lab, kind, tmp_path, "--resume")) == 0
    assert (f"Resuming after {stored} of" in capsys.readouterr().out) == (stored > 0)
    assert_same(tmp_path, whole)
    assert not list(tmp_path.glob("checkpoint*"))


def test_torn_and_damaged_files_are_imaged_again_from_the_last_sound_batch(lab, tmp_path, capsys):
    stopped(command(lab, "linear", tmp_path), batches=2)
    # A killed run has left no fingerprints of its files in the folder's ledger.
    ledger = (tmp_path / ".inverse-fem").read_text().splitlines(keepends=True)
    (tmp_path / ".inverse-fem").write_text("".join(line for line in ledger if "null" in line))
    with (tmp_path / "checkpoint.jsonl").open("a") as file:
        file.write('{"stored": 1')
    np.load(tmp_path / "image.npy", mmap_mode="r+")[5, 128, 128] = 0
    assert main(command(lab, "linear", tmp_path, "--resume")) == 0
    assert "Resuming after 4 of 11" in capsys.readouterr().out
    assert_same(tmp_path, unbroken(lab, "linear"))


def test_other_input_is_refused_and_a_finished_run_is_left_alone(lab, tmp_path, capsys):
    out = tmp_path / "out"
    resume = command(lab, "linear", out, "--resume")
    stopped(resume)
    assert "nothing to resume" in capsys.readouterr().out
    before = (out / "image.npy").read_bytes()

    frames = np.load(lab / "frames.npy")
    frames[10, 3] *= 1.001
    np.save(tmp_path / "frames.npy", frames)
    np.save(tmp_path / "water.npy", 1.001 * np.load(lab / "water.npy"))
    (tmp_path / "tank.toml").write_text(DEVICE.replace("0.05", "0.06"))
    others = {
        "frames": ["eit", tmp_path / "frames.npy", *resume[2:]],
        "reference": [*resume, "--reference", tmp_path / "water.npy"],
        "device": [*resume, "--device", tmp_path / "tank.toml"],
        "options": [*resume, "--store", "compact"],
    }
    for name, argv in others.items():
        assert main(list(map(str, argv))) == 2
        assert f"differs from this one in the {name};" in capsys.readouterr().err
    assert (out / "image.npy").read_bytes() == before

    assert main(resume) == 0
    finished = report(out)
    assert main(resume) == 0
    assert report(out) == finished
    assert main([*resume, "--frames", "1:5"]) == 2


@contextmanager
def files_of_at_most(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_is_one_line_and_loses_no_frame(lab, tmp_path, capsys):
    whole = unbroken(lab, "linear")
    capsys.readouterr()
    with files_of_at_most(1_500_000):
        assert main(command(lab, "linear", tmp_path)) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "image.npy" in line
    assert "--resume" in line
    np.testing.assert_array_equal(np.load(tmp_path / "image.npy"), np.load(whole / "image.npy")[:5])
    assert main(command(lab, "linear", tmp_path, "--resume")) == 0
    assert_same(tmp_path, whole)


@pytest.mark.slow
@pytest.mark.parametrize(("number", "index"), [(signal.SIGTERM, 5), (signal.SIGKILL, 9)])
def test_two_ranks_stop_or_die_when_one_is_signalled(lab, tmp_path, mpirun, number, index):
    argv = command(lab, "linear", tmp_path)
    done = mpirun(2, sys.executable, "-c", SIGNALLED_RUN, index, int(number), *argv)
    assert done.returncode != 0
    assert number == signal.SIGKILL or done.stderr == ""
    assert len(np.load(tmp_path / "image.npy")) == 8
    done = mpirun(2, sys.executable, "-m", "inverse_fem.cli.main", *argv, "--resume")
    assert done.returncode == 0, done.stderr
    assert "Resuming after 8 of 11" in done.stdout
    assert_same(tmp_path, unbroken(lab, "linear"))
