"""The non-smooth problem against the approach of its paper."""

import json
import sys
from functools import partial
from pathlib import Path

from benchmarks.process import measure
from benchmarks.report import Table
from benchmarks.speed.runs import ROUNDS, fastest, run


def tables() -> list[Table]:
    """Whole processes near 512² and at δ = 1.06e-4; then the Krylov counts down to 1.06e-7."""
    run("nonsmooth", "mesh.cells=16", "noise.norm=0.01")  # compiles the forms
    script = Path(__file__).with_name("nonsmooth_baseline.py")
    baseline = measure([sys.executable, script, 511, 1.06e-4])
    paper = json.loads(baseline.output)
    table = Table(
        "Whole process, δ = 1.06e-4",
        f"Ours is the best of {ROUNDS}. Speed-ups are for each unknown, against the first row.",
    )
    row = {"code": "SciPy `spsolve`", "cells": "511²", "ranks": 1, "seconds": baseline.seconds}
    row |= {"MB": baseline.megabytes, "steps": paper["iterations"]}
    table.add(row | {"error": paper["relative_error"], "speed-up": 1.0})

    cases = [(cells, ranks) for ranks in (1, 2) for cells in (500, 511, 512)]
    runs = fastest(*(partial(run, "nonsmooth", f"mesh.cells={n}", ranks=r) for n, r in cases))
    for (cells, ranks), ours in zip(cases, runs, strict=True):
        row = {"code": "inverse_fem", "cells": f"{cells}²", "ranks": ranks, "seconds": ours.seconds}
        row |= {"MB": ours.megabytes, "steps": len(ours.krylov)}
        row["error"] = ours.result["relative_error"]
        row["speed-up"] = baseline.seconds / ours.seconds * (cells / 511) ** 2
        table.add(row, {"speed-up": ({1: 70, 2: 100}[ranks], 1e9)})
    alone = [row["speed-up"] for row in table.rows[1:4]]
    table.require(max(alone) <= 1.2 * min(alone), "the sizes differ by more than 1.2 times")

    deep = run("nonsmooth", "model.start=zero", "noise.norm=1.06e-7")
    counts = Table("From zero down to δ = 1.06e-7")
    row = {"steps": len(deep.krylov), "most Krylov iterations in a step": max(deep.krylov)}
    counts.add(row | {"seconds": deep.seconds}, {"most Krylov iterations in a step": (1, 15)})
    return [table, counts]
