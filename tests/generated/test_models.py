"""Every drawn model passes every check, on one rank and on two."""

import os
import pickle
import subprocess
import sys
import traceback
from collections import Counter
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cache
from itertools import batched
from pprint import pformat

import pytest

from tests.conftest import ROOT
from tests.generated import checks
from tests.generated.grammar import draw
from tests.generated.on_ranks import answers_file
from tests.generated.probe import Probe, surroundings
from tests.generated.shortcuts import SHORTCUTS, counting

QUICK = [152, 713, 719, 762, 3240, 3770, 3778, 6402, 6589, 6949, 12319, 13402, 13414]
"""Few families, which between them take every shortcut.

They also have what is easily got wrong: a lagged coefficient in two experiments, experiments that
differ by ``on_step`` alone, and a start, a boundary value and a sensor that read what it sets.
"""

SLOW = [145, 200, 740, 1060, 1341, 2444, 2944, 3361, 4205, 4208, 7080, 7094, 9422]
"""These add the equations, cells, elements and kinds of unknown that the quick set lacks."""

MODELS_PER_LAUNCH = 100
"""So many models share one start of mpirun."""

SECONDS_PER_MODEL = 30
"""A launch that takes longer, beyond the first minutes, has ranks that wait for each other."""

ENOUGH_FOR_ALL = 1000
"""So many fresh models are sure to take every shortcut."""


def chosen_seeds():
    """Return the seeds that the environment asks for; an empty range if it asks for none."""
    count = os.environ.get("GENERATED_COUNT")
    first = os.environ.get("GENERATED_SEED")
    if not (count or first):
        return range(0)
    start = int(first or 0)
    return range(start, start + int(count or 1))


def in_groups(size):
    """Return the seeds to test, as parameters that each hold at most so many."""
    sets = [(chosen_seeds(), [])] if chosen_seeds() else [(QUICK, []), (SLOW, [pytest.mark.slow])]
    return [
        pytest.param(group, marks=marks, id=str(group[0]))
        for seeds, marks in sets
        for group in batched(seeds, size)
    ]


@dataclass
class Findings:
    """What one rank has found for a model."""

    answers: dict | None = None
    shortcuts: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


@cache
def examine(seed):
    """Run all checks, so that a fault shows each of its symptoms."""
    description = draw(seed)
    findings = Findings()
    with surroundings(description):
        try:
            with counting() as taken:
                probe = Probe(description)
                findings.answers = probe.answers()
            findings.shortcuts = list(taken)
            for check in checks.CHECKS:
                try:
                    check(probe, findings.answers)
                except AssertionError as error:
                    findings.faults.append(str(error) or traceback.format_exc())
        except Exception:
            findings.faults.append(traceback.format_exc())
    return findings


def report(seed, faults):
    replay = f"Replay it with: make test-long GENERATED_SEED={seed} GENERATED_COUNT=1"
    return "\n".join([f"The model with seed {seed} fails:", *faults, pformat(draw(seed)), replay])


def faults_on_ranks(seed, folder):
    """Return how the answers that two ranks have stored differ from those of one rank."""
    faults = []
    for rank in range(2):
        for way, answers in pickle.loads(answers_file(folder, seed, rank).read_bytes()).items():
            try:
                checks.require_same(answers, examine(seed).answers, f"on rank {rank} of 2, {way}")
            except AssertionError as error:
                faults.append(str(error))
    return faults


@pytest.mark.parametrize("seeds", in_groups(1))
def test_a_model_passes_every_check(seeds):
    (seed,) = seeds
    if faults := examine(seed).faults:
        pytest.fail(report(seed, faults), pytrace=False)


@pytest.mark.parametrize("seeds", in_groups(MODELS_PER_LAUNCH))
def test_two_ranks_give_what_one_gives(seeds, mpirun, tmp_path):
    command = [sys.executable, "-m", "tests.generated.on_ranks", tmp_path]
    pending = [seed for seed in seeds if examine(seed).answers is not None]
    reports = []
    while pending:
        try:
            seconds = 180 + SECONDS_PER_MODEL * len(pending)
            output = mpirun(2, *command, *pending, cwd=ROOT, timeout=seconds).stderr
        except subprocess.TimeoutExpired:
            output = "the two ranks never finished"
        while pending:
            seed = pending.pop(0)
            if not all(answers_file(tmp_path, seed, rank).exists() for rank in range(2)):
                reports.append(report(seed, [output]))
                break  # the launch ended here, so the other models need a new one
            if faults := faults_on_ranks(seed, tmp_path):
                reports.append(report(seed, faults))
    if reports:
        pytest.fail("\n\n".join(reports), pytrace=False)


def test_the_models_take_every_shortcut(capsys):
    if 0 < len(chosen_seeds()) < ENOUGH_FOR_ALL:
        pytest.skip("so few models need not take every shortcut")
    seeds = chosen_seeds() or QUICK
    models = Counter(name for seed in seeds for name in examine(seed).shortcuts)
    with capsys.disabled() if chosen_seeds() else nullcontext():
        print(f"\nOf {len(seeds)} models, so many take each shortcut:")
        for name in SHORTCUTS:
            print(f"{models[name]:6} {name}")
    assert set(models) == set(SHORTCUTS)
