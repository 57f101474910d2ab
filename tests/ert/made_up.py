"""Sections that are made up, so that the outputs are tested without an inversion."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

import inverse_fem as ifem
from inverse_fem.ert.ground import make_ground
from inverse_fem.ert.inversion import Section
from inverse_fem.ert.survey import Survey


def wenner(count):
    gaps = range(1, (count - 1) // 3 + 1)
    return np.array(
        [[a, a + 3 * gap, a + gap, a + 2 * gap] for gap in gaps for a in range(count - 3 * gap)]
    )


def slope(direction=(1.0, 0.0), start=(-80.0, 0.0), count=12):
    """A line of electrodes 2 m apart on the map, which climbs from a height of 540 m."""
    distances = 2.0 * np.arange(count)
    places = start + np.outer(distances, direction)
    return survey_of(np.column_stack([places, 540 + 0.2 * distances]), wenner(count))


def grid():
    electrodes = [[10 + 2.0 * x, 50 + 3.0 * y, 7.0] for y, x in product(range(3), range(7))]
    return survey_of(np.array(electrodes), np.vstack([wenner(7) + 7 * row for row in range(3)]))


def boreholes():
    electrodes = [[x, 0.0, -1.0 - depth] for x, depth in product((0.0, 4.0), range(6))]
    return survey_of(np.array(electrodes), np.array([[a, a + 6, a + 1, a + 7] for a in range(5)]))


def survey_of(electrodes, quadrupoles):
    return Survey(electrodes, quadrupoles, resistances=np.ones(len(quadrupoles)), name="site.dat")


@cache
def any_result():
    model = ifem.ArrayModel(lambda x: 2 * x, lambda x, h: 2 * h, lambda x, d: 2 * d, 1, 1)
    return ifem.solve(model, [6.0], noise_std=0.1)


def section_of(survey, **changes):
    """Resistivity grows with depth. Reading 0 is dropped, 1 is an outlier and 2 is held out."""
    ground = make_ground(survey)
    numbers = np.arange(len(survey.quadrupoles))
    fitted = np.where(numbers == 0, np.nan, 100.0 + numbers)
    section = Section(
        ground=ground,
        survey=survey,
        resistivity=50 * (1 + ground.depths),
        coverage=(0.5 + ground.depths) ** -3,
        measured=(100.0 + numbers) * np.where(numbers == 1, 3, 1.02),
        fitted=fitted,
        errors=fitted * 0 + 0.02,
        used=numbers > 2,
        held_out=numbers == 2,
        outliers=numbers == 1,
        dropped=("no current flowed", *[""] * (len(numbers) - 1)),
        result=any_result(),
    )
    return replace(section, **changes)
