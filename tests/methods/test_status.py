"""A result tells how its run ended as a value, and a method's state has its own type."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.methods.stopping import Claim, StoppingRule, Verdict
from tests.problems import linear_model

LINE = linear_model(np.vander(np.arange(5.0), 2))
READINGS = [1.0, 2.9, 5.1, 7.0, 8.9]


@pytest.mark.parametrize(
    ("options", "status", "converged"),
    [
        ({}, "MINIMUM", True),
        ({"method": ifem.MAP(ifem.L2())}, "MOST_PROBABLE", True),
        ({"method": ifem.GeometricLM(), "noise_std": 0.3}, "DISCREPANCY", True),
        ({"method": ifem.Landweber(), "stop": ifem.FixedSteps(2)}, "STEPS_DONE", True),
        ({"method": ifem.Landweber(max_iterations=2)}, "ITERATION_LIMIT", False),
    ],
)
def test_the_status_says_how_the_run_ended(options, status, converged):
    result = ifem.solve(LINE, READINGS, **options)
    assert result.status is ifem.Status[status]
    assert result.converged is converged


def test_a_rule_with_a_reason_of_its_own_gives_no_status():
    class Impatient(StoppingRule):
        def check(self, progress):
            return Verdict(False, "{too slow}")

    result = ifem.solve(LINE, READINGS, interrupt=Impatient())
    assert (result.status, result.converged, result.reason) == (None, False, "{too slow}")


def test_a_state_reads_by_attribute_and_as_the_released_mapping():
    memory = ifem.solve(LINE, READINGS).state.memory
    assert memory.scales == pytest.approx(np.sqrt([30, 5]))
    assert dict(memory) == {"radius": [memory.radius], "scales": list(memory.scales)}


def test_an_interrupt_is_heard_while_a_claimed_plateau_is_rejected():
    class Hasty(StoppingRule):
        def check(self, progress):
            if len(progress.history) == 1:
                return None
            return Verdict(True, "flat", claim=Claim.PLATEAU)

    model = linear_model(np.diag(np.repeat([1.0, 0.1], 20)))
    method = ifem.Landweber(max_iterations=6)
    result = ifem.solve(
        model, np.ones(40), method=method, stop=Hasty(), interrupt=ifem.FixedSteps(3)
    )
    assert result.status is ifem.Status.STEPS_DONE
    assert result.iterations == 3
