"""A survey of an area finds what is buried under it."""

import pytest

from benchmarks.ert import blocks
from inverse_fem import Region
from inverse_fem.ert.inversion import invert_survey


@pytest.mark.slow
def test_a_small_grid_finds_a_conductive_and_a_resistive_block():
    buried = (
        Region(x=(1.6, 5.3), y=(1.2, 5.1), depth=(0.6, 2.7), resistivity=15.0),
        Region(x=(8.4, 12.5), y=(4.7, 8.6), depth=(0.5, 2.4), resistivity=700.0),
    )
    section = invert_survey(blocks.survey_over(buried, 8, 6, seed=4))
    assert section.converged
    for block in buried:
        assert blocks.is_found(blocks.finding(section, block), block)
