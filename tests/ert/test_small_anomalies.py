"""The few readings that see a small body are fitted, and only true outliers are set aside."""

from dataclasses import replace

import numpy as np
import pytest

import inverse_fem as ifem
from benchmarks.ert.simulated import dipole_dipole, half_space, line


@pytest.mark.parametrize(("resistivity", "outliers"), [(3.0, 0), (2000.0, 5)])
def test_one_block_in_uniform_ground_is_not_taken_for_outliers(resistivity, outliers):
    survey = half_space(line(32, 1.5), dipole_dipole(32))
    fine = ifem.make_ground(survey, fineness=2)
    in_block = (np.abs(fine.centres[:, 0] - 18) < 1.5) & (np.abs(fine.centres[:, -1] + 1.3) < 0.8)
    model = ifem.SurveyModel(fine, survey)
    apparent = model.linearize(np.log(np.where(in_block, resistivity, 100.0))).value
    random = np.random.default_rng(7)
    apparent = apparent * random.normal(1, 0.01, len(apparent))
    spoilt = random.choice(len(apparent), outliers, replace=False)
    apparent[spoilt] *= 12

    section = ifem.invert_survey(replace(survey, resistances=survey.resistances * apparent))

    assert section.converged
    assert section.outliers[spoilt].all()
    assert section.outliers.sum() <= outliers + 3
    contrast = np.log(section.resistivity / 100) * np.sign(resistivity - 100)
    assert contrast.max() > np.log(4)
    assert section.ground.centres[contrast.argmax(), 0] == pytest.approx(18, abs=1.5)
