"""Timed processes, under one build of DOLFINx or under two that take turns.

A run on one rank has one thread, and its time is the processor time, which other work on the
machine changes far less than the time on the clock. A run on several ranks is timed by the clock.
"""

import json
import os
import resource
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from benchmarks.process import Measured, measure

# Every build runs the source in this folder.
CHECKOUT = Path(__file__).resolve().parents[2]
# This problem file has a conductivity in 3D.
CUBE = Path(__file__).with_name("cube.toml")
# These arguments make an interpreter run the command line.
COMMAND = ("-m", "inverse_fem.cli.main")
# A time is the least of this many runs, unless a section says otherwise.
ROUNDS = 3
# A peer that takes this many seconds runs only once.
LONG_RUN = 15


@dataclass(frozen=True)
class Run:
    """A run's time, the peak memory of its largest process, and the figures that it reported."""

    seconds: float
    megabytes: float
    result: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Build:
    """An installation of DOLFINx.

    Attributes:
        python: Its interpreter, with its ``mpirun`` beside it or on the PATH.
        preload: A library that each process loads before all others.
    """

    python: Path
    preload: Path | None = None

    def execute(self, *arguments: object, ranks: int = 1) -> Measured:
        """Run the interpreter with these arguments, as if its environment were activated."""
        command = ["env", f"PATH={self.python.parent}{os.pathsep}{os.environ['PATH']}"]
        if ranks > 1:
            command += ["mpirun", "-n", str(ranks)]
        if self.preload:
            command += ["env", f"LD_PRELOAD={self.preload}"]
        before = _processor_seconds()
        process = measure([*command, self.python, *arguments], tree=CHECKOUT)
        if ranks > 1:
            return process
        return replace(process, seconds=_processor_seconds() - before)

    def solve(self, problem: object, *settings: str, ranks: int = 1) -> Run:
        """Time ``inverse-fem run`` from its start to its last picture, and read its result."""
        with tempfile.TemporaryDirectory() as folder:
            arguments = [*COMMAND, "run", problem, "--out", folder]
            for setting in settings:
                arguments += ["--set", setting]
            process = self.execute(*arguments, ranks=ranks)
            result = json.loads(Path(folder, "result.json").read_text("utf-8"))
        return Run(process.seconds, process.megabytes, result)

    def task(self, name: str, *arguments: object, ranks: int = 1) -> Run:
        """Run a program of ``tasks``. If it reports ``seconds``, they replace the process's."""
        process = self.execute("-m", f"benchmarks.speed.tasks.{name}", *arguments, ranks=ranks)
        result = json.loads(process.output.splitlines()[-1])
        return Run(result.get("seconds", process.seconds), process.megabytes, result)


def _processor_seconds() -> float:
    """Return the processor time of all child processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


Job = Callable[[Build], Run]


def solving(problem: object, *settings: str, ranks: int = 1) -> Job:
    """Return a job that calls ``Build.solve`` with these arguments."""
    return lambda build: build.solve(problem, *settings, ranks=ranks)


def running(name: str, *arguments: object) -> Job:
    """Return a job that calls ``Build.task`` with these arguments."""
    return lambda build: build.task(name, *arguments)


@dataclass
class Stopwatch:
    """Times our side of each figure, and compares it with another build's if there is one.

    Attributes:
        build: The build whose figures the page shows. It also runs the peers.
        other: The build to compare it with.
        ratios: For each job, the time and memory under ``build`` over those under ``other``.
        loads: The machine's load average after each run.
    """

    build: Build
    other: Build | None = None
    ratios: dict[str, dict[str, float]] = field(default_factory=dict)
    loads: list[float] = field(default_factory=list)

    @property
    def builds(self) -> list[Build]:
        """The one or two builds that run each job."""
        return [self.build, self.other] if self.other else [self.build]

    def warm_up(self, job: Job) -> None:
        """Run a job without timing it, so that each build has compiled its forms."""
        for build in self.builds:
            job(build)

    def peer(self, job: Job) -> Run:
        """Return the fastest run of a peer's job under the first build. A long job runs once."""
        runs = [self._run(job, self.build)]
        if runs[0].seconds < LONG_RUN:
            runs += [self._run(job, self.build) for _ in range(ROUNDS - 1)]
        return min(runs, key=lambda run: run.seconds)

    def fastest(self, jobs: dict[str, Job], rounds: int = ROUNDS) -> list[Run]:
        """Return the fastest run of each named job under the first build.

        The jobs and the builds take turns, so that a change of load falls on all of them.
        """
        runs = {(name, build): [] for name in jobs for build in self.builds}
        for _ in range(rounds):
            for name, build in runs:
                runs[name, build].append(self._run(jobs[name], build))
        best = {key: min(runs[key], key=lambda run: run.seconds) for key in runs}
        if self.other:
            for name in jobs:
                self._compare(name, best[name, self.build], best[name, self.other])
        return [best[name, self.build] for name in jobs]

    def _run(self, job: Job, build: Build) -> Run:
        run = job(build)
        self.loads.append(os.getloadavg()[0])
        print(f"    {run.seconds:.3g} s under {build.python}", flush=True)
        return run

    def _compare(self, name: str, first: Run, second: Run) -> None:
        self.ratios[name] = {
            "time": first.seconds / second.seconds,
            "memory": first.megabytes / second.megabytes,
        }
