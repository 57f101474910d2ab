"""A survey with its electrodes as a mesh can hold them."""

from dataclasses import replace

import numpy as np

from inverse_fem.ert.quality.factors import factors_from, pole_potentials, resistances_of
from inverse_fem.ert.quality.layout import layout_of
from inverse_fem.ert.quality.remote import without_remote
from inverse_fem.ert.survey import Survey


def as_modelled(survey: Survey) -> Survey:
    """Return a survey with all of its readings, and its electrodes as a mesh can hold them.

    Distant electrodes become remote ones, and leave the list. A crooked line is modelled as a
    straight one. Each resistance is scaled so that neither changes its apparent resistivity.
    """
    layout = layout_of(survey)
    survey = replace(survey, resistances=resistances_of(survey), apparent_resistivities=None)
    survey = without_remote(survey, layout.remote)

    near = ~layout.remote
    true = pole_potentials(layout.positions[near], layout.depths[near], survey.quadrupoles)
    straight = pole_potentials(layout.points[near], layout.depths[near], survey.quadrupoles)
    with np.errstate(invalid="ignore"):
        scales = factors_from(true) / factors_from(straight)
    scales = np.where(np.isfinite(scales) & (scales != 0), scales, 1.0)
    return replace(survey, resistances=scales * resistances_of(survey))
