"""EIT against pyEIT, and a long recording."""

import tempfile
from pathlib import Path

from benchmarks.report import Table
from benchmarks.speed.runs import COMMAND, Build, Run, Stopwatch, running

# On the unit disk, these cell sizes give about 3,000 and 12,000 triangles.
CELL_SIZES = (0.0525, 0.0252)
# The long recording has this many frames.
FRAMES = 10_000


def tables(stopwatch: Stopwatch) -> list[Table]:
    """Time one Gauss–Newton step at two sizes, and then frames."""
    return [_steps(stopwatch), _frames(stopwatch)]


def _steps(stopwatch: Stopwatch) -> Table:
    table = Table("One Gauss–Newton step")
    for size in CELL_SIZES:
        peer = stopwatch.peer(running("eit", "pyeit-step", size))
        triangles = peer.result["triangles"]
        name = f"an EIT step on {triangles:,} triangles"
        (ours,) = stopwatch.fastest({name: running("eit", "step", size)})
        table.add(
            {
                "triangles": triangles,
                "seconds, pyEIT": peer.seconds,
                "MB, pyEIT": peer.megabytes,
                "seconds, ours": ours.seconds,
                "MB, ours": ours.megabytes,
                "speed-up": peer.seconds / ours.seconds,
            }
        )
    return table


def _frames(stopwatch: Stopwatch) -> Table:
    size = CELL_SIZES[0]
    jobs = {
        "linearised, the conductivity alone": running("eit", "linear-frame", size),
        "linearised, with images and labels": running("eit", "linear-image", size),
        "the full method": running("eit", "full-image", size),
    }
    runs = {"pyEIT's `JAC.solve`": stopwatch.peer(running("eit", "pyeit-frame", size))}
    runs |= dict(zip(jobs, stopwatch.fastest(jobs, rounds=2), strict=True))
    runs[f"`inverse-fem eit` on {FRAMES:,} frames of a chest"] = _recording(stopwatch)
    table = Table("Frames")
    for name, run in runs.items():
        table.add({"reconstruction": name, "frames a second": 1 / run.seconds, "MB": run.megabytes})
    return table


def _recording(stopwatch: Stopwatch) -> Run:
    """Time the whole command on simulated breathing, and return its time for one frame."""
    with tempfile.TemporaryDirectory() as folder:
        frames = Path(folder, "frames.npy")
        stopwatch.build.task("breathing", frames, FRAMES)

        def reconstruct(build: Build) -> Run:
            with tempfile.TemporaryDirectory() as out:
                options = ("--device", "swisstom", "--out", out)
                process = build.execute(*COMMAND, "eit", frames, *options)
            return Run(process.seconds / FRAMES, process.megabytes)

        (run,) = stopwatch.fastest({"a long EIT recording": reconstruct}, rounds=2)
    return run
