"""How the budget and the units of a few numbers are shown and stored."""

from dataclasses import replace

import numpy as np
import pytest

from inverse_fem.core.estimates import BudgetLine, Estimates
from inverse_fem.core.measure import Measure

MEASURES = {
    "d": Measure("m", "mm", 1000.0),
    "T": Measure("K", "degF", 1.8, -459.67, has_true_zero=False),
}


def estimates():
    values = np.array([0.05, 300.0])
    budget = {
        "noise": BudgetLine(np.array([0.003, 2.0]), np.zeros(2), "correlated over 3 s"),
        "mesh": BudgetLine(np.array([0.0, 1.0]), np.array([-0.004, 0.0])),
        "steps": BudgetLine(np.zeros(2), np.zeros(2), "the finer model failed", checked=False),
    }
    covariance = np.array([[1e-6, 5e-4], [5e-4, 1.0]])
    low = np.array([0.04, 295.0])
    high = np.array([0.056, 310.0])
    found = Estimates(("d[top]", "T"), values, covariance, low, high, budget=budget)
    return found.with_measures(MEASURES)


def test_a_value_takes_the_offset_of_its_unit_and_a_deviation_does_not():
    assert estimates().rows() == [
        ("d[top]", "50", "1", "2%", "40 to 56"),
        ("T", "80.33", "1.8", "", "71.33 to 98.33"),
    ]
    assert estimates().as_shown().correlation[0, 1] == pytest.approx(0.5)


def test_each_source_shows_its_deviation_its_shift_and_its_share():
    assert estimates().budget_rows() == [
        ("d[top]", "3 (36%)", "0, shift -4 (64%)", "not checked"),
        ("T", "3.6 (80%)", "1.8 (20%)", "not checked"),
    ]


def test_the_printed_table_labels_the_classical_deviation_and_gives_the_details():
    lines = repr(estimates()).splitlines()
    assert lines[0].split() == ["value", "classical", "deviation", "%", "95%", "limits", "unit"]
    assert lines[1].endswith("40 to 56   mm")
    assert lines[5].split() == ["noise", "mesh", "steps"]
    assert lines[-2:] == ["noise: correlated over 3 s", "steps: the finer model failed"]


def test_the_stored_numbers_stay_in_the_unit_of_the_problem():
    entry = estimates().summary()["estimates"]["T"]
    shown = entry.pop("shown")
    budget = entry.pop("budget")
    assert entry == {"value": 300, "std": 1, "low": 295, "high": 310, "unit": "K"}
    assert shown == pytest.approx(
        {"value": 80.33, "std": 1.8, "low": 71.33, "high": 98.33, "unit": "degF"}
    )
    assert budget["mesh"] == {"std": 1, "shift": 0, "detail": "", "checked": True}
    assert not budget["steps"]["checked"]
    assert np.isnan(budget["steps"]["std"])


def test_a_number_without_limits_has_no_shares():
    budget = {
        "noise": BudgetLine(np.array([np.inf, 0.0]), np.zeros(2)),
        "mesh": BudgetLine(np.array([0.002, 0.0]), np.zeros(2)),
    }
    rows = replace(estimates(), budget=budget).budget_rows()
    assert rows == [("d[top]", "unknown", "2"), ("T", "0", "0")]
