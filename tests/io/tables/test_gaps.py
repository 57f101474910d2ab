"""A logger's code for no reading is told from a reading that only looks like one."""

import numpy as np
import pytest

from inverse_fem.io.tables.roles.gaps import with_gaps


@pytest.mark.parametrize(
    ("values", "is_code"),
    [
        ([-9999, -9999], True),
        ([9.9e37, 9.9e37], True),
        ([999, 999], False),
        ([1e32, 1e32], False),
        ([999, 20, 25], True),
        ([999, 700, 900], False),
        ([999, 300, 500], True),
        ([999, 900, 900], False),
        ([-99, 20, 25], True),
        ([-99, -10, 60], False),
        ([-999, 0, 5000], True),
        ([-999, -1, 5000], False),
        ([9.9e37, 1e20, 2e20], True),
        ([1e32, 1e28, 2e28], False),
    ],
)
def test_a_usual_code_counts_only_where_it_cannot_be_a_reading(values, is_code):
    cleaned, phrases = with_gaps(np.array(values, float), None)
    assert np.isnan(cleaned[0]) == bool(phrases) == is_code


def test_stated_codes_replace_the_usual_ones_and_are_counted():
    cleaned, phrases = with_gaps(np.array([0, 5, 0, -9999.0]), [0])
    np.testing.assert_array_equal(cleaned, [np.nan, 5, np.nan, -9999])
    assert phrases == ["0 (2 times)"]
