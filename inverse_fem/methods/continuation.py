"""Continuation from low frequencies to high, which keeps a fit of waves out of local minima.

A wave that is delayed by more than half a period seems to be early. The lowest frequencies are
delayed least, so a few steps with them alone bring the fit near enough for the next octave (Chew
and Lin, 1995). These stages only find the start of the fit, which has all the readings.
"""

from dataclasses import replace

import numpy as np

from inverse_fem.core.plan import Plan, TrialFit
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.stopping import FixedSteps
from inverse_fem.noise.gains import label_of

_GROWTH = 2.0 * (1 + 1e-6)
"""Each stage reaches up to this many times the highest frequency of the last one."""

_STEPS = 2
"""A stage takes this many steps."""


def continued(plan: Plan, fit: TrialFit) -> Plan:
    """Return the plan with the start that the lower frequencies lead to. Collective."""
    model = plan.model
    space = model.data_space
    labels = label_of(model, "frequency")
    data = space.vector(plan.data, "the data")
    frequencies = np.unique(np.concatenate(space.comm.allgather(labels[~np.isnan(data)])))
    tops = highest_frequencies(frequencies)
    if not tops:
        return plan

    initial = plan.initial
    for top in [] if plan.is_resumed else tops:
        lower = np.where(labels <= top, data, np.nan)
        stage = replace(plan, data=lower, initial=initial, stop=FixedSteps(_STEPS))
        if hasattr(model, "at_frequencies"):  # The others then cost no solve.
            stage = replace(stage, model=model.at_frequencies(frequencies[frequencies <= top]))
        initial = fit(stage).vector

    def conclude(result: Result) -> Result:
        counts = ", then ".join(str(np.sum(frequencies <= top)) for top in tops)
        remark = (
            f"the fit started from a few steps with the lowest {counts} of the "
            f"{len(frequencies)} frequencies"
        )
        return plan.conclude(result.replacing(remarks=(*result.remarks, remark)))

    # A resumed fit needs the same prior, whose mean is kept apart from any other start.
    if plan.is_resumed:
        initial = model.initial.copy() if initial is None else model.parameter_space.vector(initial)
    return replace(plan, initial=initial, conclude=conclude)


def highest_frequencies(frequencies: Vector) -> list[float]:
    """Return the highest frequency of each stage but the last, from all in ascending order."""
    tops = []
    index = 0
    while index < len(frequencies) - 1:
        tops.append(float(frequencies[index]))
        within_reach = np.searchsorted(frequencies, _GROWTH * frequencies[index], "right") - 1
        index = max(int(within_reach), index + 1)
    return tops
