"""EIT against pyEIT."""

import tempfile
from pathlib import Path

import numpy as np

import inverse_fem as ifem
from benchmarks.process import measure
from benchmarks.report import Table
from benchmarks.speed import eit_runs
from benchmarks.speed.runs import COMMAND


def long_recording(count: int = 10_000) -> Table:
    """The whole command, on simulated breathing."""
    device = ifem.read_device("swisstom")
    body, protocol = device.body(), ifem.Protocol.complete(device.currents, device.measurements)
    model = ifem.ElectrodeModel(body, protocol.select(~protocol.near_driven()), 0.01)
    x, y = body.scaled(body.nodes.points).T
    exhaled, inhaled = (
        model(0.3 - air * (np.hypot(np.abs(x) - 0.45, y) < 0.3)) for air in (0, 0.1)
    )
    table = Table(f"{count:,} frames of a chest", "The whole command, for 736 readings a frame.")
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "frames.npy"), Path(folder, "out")
        frames = np.lib.format.open_memmap(path, "w+", np.float32, (count, len(exhaled)))
        random = np.random.default_rng(0)
        for index in range(count):
            frame = exhaled + np.sin(index / 8) ** 2 * (inhaled - exhaled)
            frames[index] = random.normal(frame, 1e-4 * np.abs(exhaled).max()) / device.volts
        frames.flush()
        run = measure([*COMMAND, "eit", path, "--device", "swisstom", "--out", out])
        written = sum(file.stat().st_size for file in out.iterdir()) / 1e6
    row = {"seconds": run.seconds, "MB": run.megabytes, "MB written": written}
    table.add(row, {"seconds": (0, 20), "MB": (0, 500), "MB written": (0, 100)})
    return table


def tables() -> list[Table]:
    """One Gauss–Newton step at two sizes, and frames per second."""
    recording, figures = long_recording(), eit_runs.measure()
    step = Table("One Gauss–Newton step, 16 electrodes and 208 measurements", "Against `JAC.gn`.")
    for size, least in ((3_000, 20), (12_000, 200)):
        each = figures[f"gauss_newton_{size}"]
        row = {"triangles": each["ours"]["triangles"]}
        for who, name in (("pyeit", "pyEIT"), ("ours", "ours")):
            row |= {f"seconds, {name}": each[who]["seconds"], f"MB, {name}": each[who]["megabytes"]}
        step.add(
            row | {"speed-up": each["speedup"]}, {"speed-up": (least, 1e9), "MB, ours": (0, 500)}
        )
    rates = figures["frames_per_second"]
    frames = Table("Frames per second", "One frame at a time, on the same 3,000 triangles.")
    row = {
        "full": rates["full"],
        "linearised, with images and labels": rates["linear_with_images"],
        "linearised over full": rates["linear_with_images_over_full"],
        "linearised, conductivity alone": rates["linear"],
        "pyEIT `JAC.solve`": rates["pyeit"],
        "ours over pyEIT": rates["linear_over_pyeit"],
    }
    frames.add(row, {"linearised over full": (10, 1e9), "ours over pyEIT": (1, 1e9)})
    return [step, frames, recording]
