"""The manual's slug test, skin and recovery, each against its closed form."""

import re

import numpy as np
import pytest
from scipy import integrate, special

from tests.conftest import ROOT

TRANSMISSIVITY = 2e-3
STORATIVITY = 3e-4


@pytest.fixture
def readings(problem):
    """``readings(heading, times)`` runs the manual's aquifer with the keys under that heading."""
    page = (ROOT / "docs" / "well-tests.md").read_text("utf-8")

    def block(heading):
        return re.search(rf"# {heading}\n.*?```toml\n(.*?)```", page, re.DOTALL)[1]

    def readings(heading, times, *overrides):
        truth = [f"unknowns.T.truth={TRANSMISSIVITY}", f"unknowns.S.truth={STORATIVITY}"]
        keys = block("Well tests") + block(heading)
        return problem(keys, {}, f"time.observe={times.tolist()}", *truth, *overrides).data

    return readings


def theis(radius, times, rate=0.01):
    argument = radius**2 * STORATIVITY / (4 * TRANSMISSIVITY * np.maximum(times, 1e-30))
    return rate / (4 * np.pi * TRANSMISSIVITY) * special.exp1(argument)


def cooper_bredehoeft_papadopulos(time, screen=0.1, casing=0.05):
    alpha = screen**2 * STORATIVITY / casing**2
    beta = TRANSMISSIVITY * time / casing**2

    def integrand(logarithm):
        u = np.exp(logarithm)
        first = u * special.j0(u) - 2 * alpha * special.j1(u)
        second = u * special.y0(u) - 2 * alpha * special.y1(u)
        return np.exp(-beta * u**2 / alpha) / (first**2 + second**2)

    return 8 * alpha / np.pi**2 * integrate.quad(integrand, -20, 3, limit=200)[0]


def test_a_slug_follows_cooper_bredehoeft_and_papadopulos(readings):
    times = np.array([0.1, 0.5, 2.0, 6.0, 20.0])
    expected = [0.56 * cooper_bredehoeft_papadopulos(time) for time in times]
    assert readings("A slug", times) == pytest.approx(expected, abs=5e-4)


def test_a_skin_adds_its_loss_to_theis(readings):
    times = np.array([10.0, 100.0, 3000.0])
    expected = theis(0.1, times) + 4.5 * 0.01 / (2 * np.pi * TRANSMISSIVITY)
    found = readings("A skin", times, "unknowns.skin.truth=4.5")
    assert found == pytest.approx(expected, rel=1e-3)


def test_recovery_is_the_difference_of_two_theis_curves(readings):
    times = np.array([600.0, 3600.0, 3700.0, 5000.0, 9000.0])
    expected = theis(25, times) - theis(25, times - 3600)
    assert readings("Recovery", times, "time.jumps=['stop']") == pytest.approx(expected, rel=3e-3)


def test_steps_add_theis_curves_and_a_loss_in_the_well(readings):
    times = np.array([600.0, 3600.0, 3700.0, 7200.0, 9000.0])
    step = 100 * 3.785411784e-3 / 60
    expected = sum(theis(0.1, times - start, step) for start in (0, 3600, 7200))
    expected += 2000 * (step * np.array([1, 1, 2, 2, 3])) ** 2
    found = readings("Steps", times, "time.jumps=[3600, 7200]", "unknowns.C.truth=2000")
    assert found == pytest.approx(expected, rel=1e-3)
