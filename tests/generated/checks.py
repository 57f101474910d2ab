"""What must hold for every model. Each check takes a probe, and the answers of its first call."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

import inverse_fem as ifem
from inverse_fem.core.numbers import Numbers
from tests.generated.probe import Probe
from tests.generated.shortcuts import counting

SAME = 1e-9
"""Two ways to one answer may differ by this share of its largest entry."""

SMALL = 1e-2
"""In the probe's units, an answer counts as at least so large. Some are rightly 0."""

DIFFERENCE_STEPS = (1e-4, 1e-5, 1e-6)
"""A step may cross a kink, and the next one is then tried."""

DIFFERENCE_ERROR = 1e-6
"""The share of the tangent by which central differences may miss it."""


def gap(found, expected):
    """Return the largest difference, as a share of the largest entry that is expected."""
    assert found.shape == expected.shape
    return np.abs(found - expected).max() / max(np.abs(expected).max(), SMALL)


def require_same(found, expected, when):
    gaps = {name: gap(found[name], expected[name]) for name in expected}
    wrong = [f"{name} by {size:.1e}" for name, size in gaps.items() if not size <= SAME]
    assert not wrong, f"{when}, the answers differ: {', '.join(wrong)}"


def adjoint_is_the_transpose(probe, first):
    forwards = first["duals"] @ first["tangents"].T
    backwards = first["gradients"] @ first["directions"].T
    error = gap(backwards, forwards)
    assert error <= SAME, f"the adjoint misses the tangent's transpose by {error:.1e}"


def tangent_equals_differences(probe, first):
    data = Numbers(probe.model.data_space)
    errors = []
    for step in DIFFERENCE_STEPS:
        ahead = probe.value(probe.point + step * probe.directions[0])
        behind = probe.value(probe.point - step * probe.directions[0])
        errors.append(gap(first["tangents"][0], data.gather(ahead - behind) / (2 * step)))
        if errors[-1] <= DIFFERENCE_ERROR:
            return
    raise AssertionError(f"the tangent misses central differences by {min(errors):.1e}")


def earlier_calls_do_not_matter(probe, first):
    kept = probe.linearize(probe.point)
    elsewhere = 1.5 * probe.point[::-1]
    probe.linearize(elsewhere).transpose(probe.duals[0])
    probe.model.state(probe.parameter(elsewhere), experiment=-1)
    require_same(probe.answers(kept), first, "in a linearisation that was kept during other calls")

    constants = set(probe.terms.experiments[-1].constants.values())
    for constant in constants:
        constant.value *= 2
    probe.linearize(probe.point).apply(probe.directions[0])
    for constant in constants:
        constant.value /= 2
    with suppress(ifem.SolveError, ifem.InputError):
        probe.linearize(np.nan * probe.point)
    require_same(probe.answers(), first, "after calls with other constants, and one with NaN")


def shortcuts_and_units_do_not_matter(probe, first):
    """One more model tests both. A third is made only to say which of the two has failed."""
    description = probe.terms.description
    unitless = replace(description, exponents=dict.fromkeys(description.exponents, 0))
    with ifem.no_shortcuts(), counting() as taken:
        plain = Probe(unitless).answers()
    assert not taken, f"with the shortcuts off, these were taken: {', '.join(taken)}"
    try:
        require_same(first, plain, "in other units")
    except AssertionError:
        require_same(Probe(unitless).answers(), plain, "with and without shortcuts")
        raise


CHECKS = [
    adjoint_is_the_transpose,
    tangent_equals_differences,
    earlier_calls_do_not_matter,
    shortcuts_and_units_do_not_matter,
]
