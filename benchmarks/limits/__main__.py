"""Count how often the 95% limits hold the truth. The exit status is 1 if a figure misses its band.

python -m benchmarks.limits [--quick] [--first-seed 1000] [WORD ...]
"""

import argparse
import sys
import warnings

import inverse_fem as ifem  # isort: skip (first, so that DOLFINx finds MPI)
import numpy as np
from scipy import stats

from benchmarks.limits.cases import CASES, Trial
from benchmarks.report import Table, publish

FITS = 600
"""Each case has this many fits."""

QUICK_FITS = 100
"""With ``--quick`` it has this many."""

COVERAGE = (91.0, 98.0)
"""The limits must hold the truth in this percentage of the fits."""

WIDEST = 1.4
"""Typical limits may be this many times as wide as those from the true covariance."""


def measure(trial: Trial) -> dict[str, np.ndarray]:
    """Fit one trial, and return what is counted, with an entry for each number."""
    with warnings.catch_warnings(action="ignore", category=ifem.ModelErrorWarning):
        result = ifem.solve(trial.model, trial.data, **trial.arguments)
    estimates = result.estimates
    low = np.asarray(estimates.low)
    high = np.asarray(estimates.high)
    reach = stats.t.ppf(0.975, len(trial.data) - len(trial.truth)) * estimates.std
    return {
        "holds": (low <= trial.truth) & (trial.truth <= high),
        "classical holds": np.abs(np.asarray(estimates.values) - trial.truth) <= reach,
        "width": (high - low) / (2 * stats.norm.ppf(0.975) * trial.true_error),
        "near classical": np.abs((high - low) / (2 * reach) - 1) <= 0.05,
        "warned": np.full(len(low), bool(result.doubts)),
    }


def add_case(table: Table, name: str, seeds: range) -> None:
    """Add the row of one case. Few fits get wider bands, by three of their standard errors."""
    fits = [measure(CASES[name](np.random.default_rng(seed))) for seed in seeds]
    counted = {key: np.array([fit[key] for fit in fits]) for key in fits[0]}
    coverage = 100 * counted["holds"].mean(axis=0)
    row = {
        "case": name,
        "% held, least": coverage.min(),
        "% held, most": coverage.max(),
        "% held, classical": 100 * counted["classical holds"].mean(),
        "width": np.median(counted["width"], axis=0).max(),
        "% near classical": 100 * counted["near classical"].all(axis=1).mean(),
        "% warned": 100 * counted["warned"].mean(),
    }
    chance = 0.0 if len(seeds) >= FITS else 300 * np.sqrt(0.05 * 0.95 / len(seeds))
    bands = {
        "% held, least": (COVERAGE[0] - chance, 100.0),
        "% held, most": (0.0, COVERAGE[1] + chance),
        "width": (0.0, WIDEST * (1 + chance / 50)),
    }
    if name == "white noise":
        bands |= {"% near classical": (90 - chance, 100.0), "% warned": (0.0, 5 + chance)}
    table.add(row, bands)


def main() -> int:
    """Run the chosen cases. A whole run rewrites the table of docs/uncertainty.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the cases whose names hold one of these")
    parser.add_argument("--quick", action="store_true", help=f"{QUICK_FITS} fits for each case")
    parser.add_argument("--first-seed", type=int, default=1000)
    arguments = parser.parse_args()
    count = QUICK_FITS if arguments.quick else FITS
    table = Table(f"The 95% limits of {count:,} fits for each case")
    for name in CASES:
        if not arguments.words or any(word in name for word in arguments.words):
            add_case(table, name, range(arguments.first_seed, arguments.first_seed + count))
    if not (arguments.quick or arguments.words):
        publish("uncertainty", "limits", [table])
    return 1 if table.misses else 0


if __name__ == "__main__":
    sys.exit(main())
