"""Whole runs of the command line."""

import json
import os
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.process import measure

CUBE = Path(__file__).with_name("cube.toml")
ROUNDS = int(os.environ.get("BENCH_ROUNDS", "3"))
COMMAND = [sys.executable, "-m", "inverse_fem.cli.main"]


@dataclass(frozen=True)
class Run:
    """The process's time and peak memory, and its ``result.json``."""

    seconds: float
    megabytes: float
    result: dict[str, Any]

    @property
    def krylov(self) -> list[int]:
        """The Krylov iterations of each step."""
        return [record["krylov_iterations"] for record in self.result["history"][1:]]


def run(problem: object, *settings: str, ranks: int = 1, tree: Path | None = None) -> Run:
    """``inverse-fem run``, from its start to its last picture."""
    with tempfile.TemporaryDirectory() as folder:
        words = [word for setting in settings for word in ("--set", setting)]
        measured = measure([*COMMAND, "run", problem, *words, "--out", folder], ranks, tree=tree)
        result = json.loads(Path(folder, "result.json").read_text())
    return Run(measured.seconds, measured.megabytes, result)


def fastest(*tasks: Callable[[], Run]) -> list[Run]:
    """The best of ``ROUNDS`` runs of each task. They take turns, to share the machine's moods."""
    rounds = [[task() for task in tasks] for _ in range(ROUNDS)]
    return [min(runs, key=lambda each: each.seconds) for runs in zip(*rounds, strict=True)]
