"""The quick subset of the benchmark of the 95% limits."""

import pytest

from benchmarks.limits.__main__ import QUICK_FITS, add_case
from benchmarks.limits.cases import CASES
from benchmarks.report import Table

TOO_WIDE = {"drift over a tenth of the record"}
"""These limits are known to be wider than their band; the manual has the figure."""


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_limits_hold_the_truth_as_often_as_they_promise(name):
    table = Table("coverage")
    add_case(table, name, range(QUICK_FITS))
    known = [miss for miss in table.misses if name in TOO_WIDE and "width" in miss]
    assert table.misses == known
