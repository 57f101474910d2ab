"""The speed benchmark compares two builds fairly, and writes its figures into the page."""

import json
import sys
from pathlib import Path

import pytest

from benchmarks import report
from benchmarks.speed import __main__ as speed, ranks
from benchmarks.speed.runs import Build, Run, Stopwatch

FIRST = Build(Path("first/python"))
SECOND = Build(Path("second/python"))


def test_builds_take_turns_and_the_fastest_run_of_each_counts():
    seconds = {FIRST: iter([9.0, 3.0, 4.0]), SECOND: iter([5.0, 6.0, 2.0])}
    megabytes = {FIRST: 100.0, SECOND: 400.0}
    turns = []

    def job(build):
        turns.append(build)
        return Run(next(seconds[build]), megabytes[build])

    stopwatch = Stopwatch(FIRST, SECOND)
    assert stopwatch.fastest({"job": job}) == [Run(3.0, 100.0)]
    assert turns == [FIRST, SECOND] * 3
    assert stopwatch.ratios == {"job": {"time": 1.5, "memory": 0.25}}


def test_a_peer_is_repeated_like_our_side_unless_it_is_long():
    stopwatch = Stopwatch(FIRST, SECOND)
    short = iter([3.0, 2.0, 1.0, 0.5])
    assert stopwatch.peer(lambda _: Run(next(short), 1.0)).seconds == 1.0
    long = iter([600.0, 500.0])
    assert stopwatch.peer(lambda _: Run(next(long), 1.0)).seconds == 600.0


def test_a_build_runs_its_own_interpreter_under_its_own_launcher(tmp_path):
    for name in ("python", "mpirun"):
        program = tmp_path / name
        program.write_text(f'#!/bin/sh\necho {name} "$@"\n')
        program.chmod(0o755)
    build = Build(tmp_path / "python")
    assert build.execute("a.py").output == "python a.py\n"
    assert build.execute("a.py", ranks=2).output == f"mpirun -n 2 {build.python} a.py\n"


@pytest.mark.parametrize(
    ("seconds", "megabytes", "status"), [(1.1, 1.1, 0), (1.3, 1.0, 1), (1.0, 1.3, 1)]
)
def test_a_figure_over_a_fifth_worse_fails(seconds, megabytes, status, tmp_path, monkeypatch):
    page = tmp_path / "speed.md"
    page.write_text((report.DOCS / "speed.md").read_text("utf-8"), "utf-8")
    other = tmp_path / "python"
    other.touch()

    def solve(build, *_, **__):
        return Run(1.0, 1.0) if build.python == other else Run(seconds, megabytes)

    monkeypatch.setattr(report, "DOCS", tmp_path)
    monkeypatch.setattr(Build, "solve", solve)
    monkeypatch.setattr(sys, "argv", ["speed", "--only", "ranks", "--compare", str(other)])
    assert speed.main() == status
    assert f"Time: {seconds:.2f} to {seconds:.2f}" in page.read_text("utf-8")
    ratios = json.loads((tmp_path / "speed.json").read_text("utf-8"))["builds"]
    assert len(ratios) == 2 * len(ranks.PROBLEMS)


def test_a_page_without_the_markers_is_refused_and_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "DOCS", tmp_path)
    page = tmp_path / "page.md"
    page.write_text("<!-- eit -->\ntext")
    with pytest.raises(ValueError, match="<!-- /eit -->"):
        report.fill("page", "eit", "figures")
    assert page.read_text() == "<!-- eit -->\ntext"
